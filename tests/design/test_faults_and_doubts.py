import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import opactrl as oc
from opactrl.design.file import DesignFile
from opactrl.errors import DesignError, InputWarning, NoLockError
from opactrl.squeezer.assessment import assess

HERE = Path(__file__).parent
RELEASED = (HERE / "format1.toml").read_text()
SEED, DOUBLY = (oc.example(name).design_file.text for name in ("seed", "doubly-resonant"))


def load(folder, text, old="", new=""):
    assert old in text
    (folder / "mine.toml").write_text(text.replace(old, new, 1), "utf-8")
    return oc.load(folder / "mine.toml")


@pytest.fixture(scope="module")
def released():
    return oc.load(HERE / "format1.toml")


@pytest.mark.parametrize(
    ("text", "old", "new", "table", "key"),
    [
        (RELEASED, "delay = 1e-6", "delay = 1e300", "loops.pump_phase.actuators.0", "delay"),
        (RELEASED, "[32e3, 25]", "[32e3, 1e-300]", "loops.cavity_length.actuators.0", "modes.0.1"),
        (RELEASED, "q = 0.7", "q = 1e-300", "loops.cavity_length.servo.2", "q"),
        (RELEASED, "exponent = -1", "exponent = 1e9", "noise.sources.0", "exponent"),
        (RELEASED, "x = 0.8", f"x = {10**400}", "opa", "x"),
        (RELEASED, "x = 0.8", "x = 0", "opa", "x"),
        (RELEASED, "frequency_hz = 1e3", "frequency_hz = -1", "readout", "frequency_hz"),
        (RELEASED, "efficiency = 0.9", "clf_share = 2", "readout", "clf_share"),
        (RELEASED, "threshold_power = 0.05", "", "light", "threshold_power"),
        (RELEASED, "clf_power = 1e-4", "", "light", "clf_power"),
        (RELEASED, 'moves = "clf"', 'moves = "seed"', "loops.pump_phase", "moves"),
        (RELEASED, 'signal = "lo_path"', 'signal = "seed_path"', "noise", "signal"),
        (RELEASED, "[loops.pump_phase]", "[loops.pump_phse]", "loops", "pump_phse"),
        (RELEASED, "[sweep]", "[sweep]\n" + "a." * 2000 + "a = 1", None, "sweep.a.a.a"),
        (RELEASED, "[sweep]", "[sweep]\na = " + "[" * 2000 + "]" * 2000, None, None),
        (SEED, "modulation_hz = 30e6", "modulation_hz = 30", "seed", "modulation_hz"),
        (SEED, 'lock_to = "deamp', 'lock_to = "dmp', "seed", "lock_to"),
        (DOUBLY, "1064e-9", "1550e-9", "crystal", "dn_dt"),
        (DOUBLY, "{ pump_path = 40 }", '"pump_pth"', "loops.doubler", "enters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_fault_holds_its_table_and_key(tmp_path, text, old, new, table, key):
    with pytest.raises(DesignError) as caught:
        load(tmp_path, text, old, new)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (Path(error.file).name, error.table, error.key) == ("mine.toml", table, key)
    assert len(str(error)) < 500


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("delay = 1e-6", "delay = 1", "delay"),
        ("clf_power = 1e-4", "clf_power = 500", "clf_power"),
        ("lo_power = 1e-3", "lo_power = 1", "lo_power"),
        ("threshold_power = 0.05", "threshold_power = 50", "threshold_power"),
        ("modulation_hz = 80e6", "modulation_hz = 80", "modulation_hz"),
        ("[32e3, 25]", "[32, 25]", "modes"),
        ("hz_per_volt = 50e3", "hz_per_volt = 50", "hz_per_volt"),
        ("low_pass_hz = 1e6", "low_pass_hz = 1", "low_pass_hz"),
        ("optical_gain = 0.95", "optical_gain = 95", "optical_gain"),
        ("asd = 3e-13", "asd = 0.3", "asd"),
        ("asd = 20e-9", "asd = 20", "asd"),
        ("x = 0.8", "x = 0.8\npsi = 45", "psi"),
    ],
)
def test_slip_of_unit_is_doubted_by_its_key_and_still_loads(tmp_path, old, new, key):
    with pytest.warns(InputWarning, match=r"mine\.toml: \[.*unusually") as caught:
        assert len(load(tmp_path, RELEASED, old, new).loops) == 3
    assert [warning.message.key for warning in caught] == [key]


def test_offset_beyond_the_signal_has_no_locked_state(released):
    with pytest.raises(NoLockError) as caught:
        released.varied({"loops.pump_phase.offset": 1.0})
    assert (caught.value.table, caught.value.key) == ("loops.pump_phase", "offset")


def test_varied_keeps_the_mixers_unless_asked(released):
    angles = [released.varied({"opa.x": 0.84}, retrim).static_angle for retrim in (False, True)]
    assert angles == pytest.approx([-16.23e-3, 0], abs=6e-6)


def test_name_varies_every_source_that_it_fits(released):
    changed = released.varied({"noise.sources.detectors.asd": 1e-6})
    assert [float(s.spectrum(1.0)) for s in changed.noise if s.name == "detectors"] == [1e-6] * 3
    with pytest.raises(DesignError, match=r"noise\.sources\.7\.asd"):
        released.design_file.nominal("noise.sources.detectors.asd")


@pytest.mark.parametrize("two", [2, 2.0, np.int64(2), np.float64(2)])
def test_whole_number_stays_an_integer(released, two):
    changed = released.varied({"loops.pump_phase.actuators.aom.passes": two})
    ratio = changed.open_loop("pump_phase")(1e3j) / released.open_loop("pump_phase")(1e3j)
    assert ratio == pytest.approx(2)


def test_unity_gain_may_be_varied_while_the_other_gains_are_held(released):
    changed = released.varied({"loops.coherent_control.unity_gain_hz": 30e3, "opa.x": 0.7})
    assert changed.margins()["coherent_control"].unity_gain_hz == pytest.approx(30e3)
    assert changed.gains["pump_phase"] == released.gains["pump_phase"]


@pytest.mark.parametrize(
    "name",
    [
        "foo.foo",
        "opa.foo",
        "opa",
        "name",
        "opa.x.y",
        "opa.pump_power",
        "loops.pump_phase.servo.7.q",
        "sweep.draws",
    ],
)
def test_name_is_checked_before_any_value_is_drawn(released, name):
    released._check_names(
        ["opa.x", "opa.detuning", "loops.pump_phase.offset", "readout.dark_noise_db"]
    )
    with pytest.raises(DesignError):
        released._check_names([name])


@pytest.fixture
def measured(tmp_path):
    """A design that reads an actuator from two files, and a spectrum in metres on a phase."""
    hz = np.geomspace(0.5, 2e6, 400)
    response = 0.3 / (1 + 1j * hz / 2e4)
    for name, header, column in [
        ("gain.csv", "Gain (dB)", 20 * np.log10(np.abs(response))),
        ("phase.csv", "Phase (deg)", np.degrees(np.angle(response))),
        ("path.csv", "ASD (m/rtHz)", 1e-10 / hz),
    ]:
        rows = np.column_stack([hz, column])
        np.savetxt(tmp_path / name, rows, delimiter=",", header=f"Frequency (Hz),{header}")
    text = oc.example().design_file.text
    start, end = text.index('type = "pzt_mirror"'), text.index("drive_range")
    actuator = 'type = "measured"\nfile = ["gain.csv", "phase.csv"]\ncolumns = "db,deg"\n'
    text = text[:start] + actuator + text[end:]
    return text.replace("asd = 1e-3, at_hz = 100, exponent = -1", 'file = "path.csv"')


def test_every_file_that_a_design_reads_is_listed(tmp_path, measured):
    inputs = load(tmp_path, measured).design_file.inputs
    assert inputs[0] == tmp_path / "mine.toml"
    assert sorted(path.name for path in inputs[1:]) == ["gain.csv", "path.csv", "phase.csv"]


@pytest.mark.parametrize("unity", ["1e3", "3e5"])
def test_spectrum_in_the_wrong_unit_is_named_with_or_without_a_budget(tmp_path, measured, unity):
    found = assess(load(tmp_path, measured, "unity_gain_hz = 1e3", f"unity_gain_hz = {unity}"))
    assert (found.budget is None) == (unity == "3e5")
    assert "in m/√Hz, but lo_path needs rad/√Hz" in found.headline()
    assert [mismatch._asdict() for mismatch in found.unit_mismatches] == [
        {"source": "LO path", "signal": "lo_path", "spectrum_unit": "m", "signal_unit": "rad"}
    ]


def test_edited_text_reuses_its_parts_until_a_measurement_changes(tmp_path, measured):
    def build(text):
        return DesignFile.from_text(tmp_path / "mine.toml", text).build()

    first, second = build(measured), build(measured.replace("[[20e3, 20]]", "[[21e3, 20]]"))
    assert second.pump_phase is first.pump_phase
    assert second.coherent_control is not first.coherent_control

    path = tmp_path / "path.csv"
    path.write_text(path.read_text().replace("e-1", "e-0"))
    os.utime(path, (1, 1))
    assert build(measured).noise[1].spectrum(1.0) > 100 * first.noise[1].spectrum(1.0)
