import ntpath
import os
import re
import tomllib

import pytest
import tomlkit

import opactrl as oc
from opactrl.design import rewriting, studies
from opactrl.design.retuning import retune
from opactrl.synthesis.solver import Options

DESIGN = """format = 1
[opa]
T1 = 0.12
T2 = 0.001
crystal_loss = 0.002
round_trip_time = 0.3e-9
x = 0.75
[light]
wavelength = 1064e-9
clf_offset_hz = 40e6
clf_power = 5e-4
lo_power = 10e-3
[loops.pump_phase]
unity_gain_hz = 200  # from the logbook
latency = 1e-6
servo = [
  { type = "integrator" },  # first
  { type = "low_pass", corner_hz = 1e4 },
]  # last
[[loops.pump_phase.actuators]]
name = "pzt"
moves = "pump"
type = "pzt_mirror"
metres_per_volt = 30e-9
modes = [[24e3, 30]]
[sweep]
draws = 30
phase_margin_deg = 40
[sweep.vary]
"loops.pump_phase.actuators.pzt.modes.0.frequency_hz" = "15%"
"loops.pump_phase.latency" = "50%"
loops.pump_phase.servo.1.corner_hz = "5%"  # a capacitor
"""
INTEGRATOR = [{"type": "integrator", "unity_gain_hz": 5.0}]


def loaded(folder, text=DESIGN):
    (folder / "mine.toml").write_text(text)
    return oc.load(folder / "mine.toml")


def test_tuned_design_holds_fresh_draws_that_one_tuned_without_its_spreads_fails(tmp_path):
    squeezer, options = loaded(tmp_path), Options(max_sections=2)
    careful, careless = (retune(squeezer, options=options, draws=n) for n in (None, 0))
    assert careful.study.share == 1 and careless.study is None
    careful_share, careless_share = (
        studies.stated(found.squeezer).run(found.squeezer, seed=1, progress=False).share
        for found in (careful, careless)
    )
    assert careful_share == 1 and careless_share < 0.8
    assert "servo.1.corner_hz was a part of the old servo" in careful.notes[0]
    for comment in re.findall("#.*", DESIGN):
        assert comment in careful.squeezer.design_file.text


def test_design_tuned_for_a_device_exports_the_same_settings(tmp_path):
    devices = {"pump_phase": oc.devices.device("stabilizer")}
    found = retune(loaded(tmp_path), devices=devices, draws=4)
    exported = oc.to_device(found.squeezer, "pump_phase", "stabilizer")
    assert found.squeezer.loops["pump_phase"].sample_rate_hz == 781250
    assert exported.settings.values == found.tunings["pump_phase"].settings.values
    assert abs(exported.margins.phase_margin_deg) >= 45


@pytest.mark.parametrize("unity", [None, 321.0])
@pytest.mark.parametrize(
    "loop",
    [
        DESIGN[DESIGN.index("[loops.pump") :],
        '[loops.pump_phase]\nunity_gain_hz = 1 # a\n[[loops.pump_phase.servo]]\ntype = "x" # b\n',
        '[loops]\npump_phase = { unity_gain_hz = 1, servo = [{ type = "x" }], latency = 1 } # a\n',
        'loops.pump_phase.servo = { type = "x" } # a\nloops.pump_phase.unity_gain_hz = 1\n',
    ],
    ids=["array", "tables", "inline", "dotted"],
)
def test_replacing_a_servo_changes_nothing_else_in_any_style_of_toml(loop, unity):
    text = rewriting.replace_servo(loop, "pump_phase", INTEGRATOR, unity)
    expected = tomllib.loads(loop)
    expected["loops"]["pump_phase"] |= {"servo": INTEGRATOR, "unity_gain_hz": unity}
    if unity is None:
        del expected["loops"]["pump_phase"]["unity_gain_hz"]
    assert tomllib.loads(text) == expected
    assert all(text.count(comment) == 1 for comment in re.findall("#.*", loop))
    assert rewriting.replace_servo(text, "pump_phase", INTEGRATOR, unity) == text


def test_paths_follow_the_file_to_another_folder_or_windows_drive(tmp_path, monkeypatch):
    def moved():
        text = 'a = [{ file = "x.csv" }]\n[b]\nfile = ["g.txt", "p.txt"]\n'
        paths = tmp_path / "old.toml", tmp_path / "out" / "new.toml"
        document = tomlkit.parse(rewriting.relocated(text, *paths))
        return [document["a"][0]["file"], *document["b"]["file"]]

    names = ["x.csv", "g.txt", "p.txt"]
    assert moved() == [f"../{name}" for name in names]
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("C:\\data", "D:\\out"))
        found = moved()
    assert found == [(tmp_path.resolve() / name).as_posix() for name in names]
