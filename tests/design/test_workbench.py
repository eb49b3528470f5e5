import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import opactrl as oc
from opactrl import blocks
from opactrl.design import sections, subjects
from opactrl.design.workbench import Workbench

TABLETOP = Path(__file__).parents[2] / "loops" / "tabletop.toml"
PIEZO = -blocks.pzt_mirror(1e-8, 1064e-9, modes=[(20e3, 40)]) * oc.delay(1e-6)


@pytest.fixture
def design(tmp_path):
    return Path(shutil.copy(TABLETOP, tmp_path / "mine.toml"))


def bench_of(subject, **options):
    return Workbench(subjects.of(subject, **options))


def notch_of(bench):
    return next(c for c in bench.corners() if bench.sections[c.section]["type"] == "notch")


def test_a_whole_drag_is_one_step_to_undo_and_to_redo(design):
    bench = bench_of(oc.load(design))
    before, notch = bench.sections, notch_of(bench)
    for hz in (24.5e3, 25e3, 26e3):
        bench.drag(notch, hz, rise_db=5.0)
    bench.release()
    after = bench.sections
    assert after[notch.section] == before[notch.section] | {"frequency_hz": 26e3, "depth_db": 25}
    bench.undo()
    assert bench.sections == before and not bench.can_undo
    bench.redo()
    assert bench.sections == after and not bench.can_redo


def test_a_refused_edit_changes_nothing(design):
    bench = bench_of(oc.load(design))
    with pytest.raises(oc.errors.DesignError, match="must be above 0"):
        bench.set(notch_of(bench).section, ("q",), -1.0)
    assert bench.now is bench.start and not bench.can_undo


@pytest.mark.parametrize("kind", [None, *sections.NEW])
def test_saved_file_gives_what_was_shown_and_keeps_every_comment(design, kind):
    bench = bench_of(oc.load(design))
    bench.set(notch_of(bench).section, ("frequency_hz",), 23.5e3)
    bench.set_unity_gain(2e3)
    if kind:
        bench.add(kind)
    saved = bench.now.save("new.toml", overwrite=False)
    shown, loaded = bench.now.margins["pump_phase"], oc.load(saved).margins()["pump_phase"]
    assert loaded.as_dict() == shown.as_dict()
    text = saved.read_text("utf-8")
    assert all(comment in text for comment in re.findall("#.*", design.read_text("utf-8")))
    assert kind or re.search(r"frequency_hz = 23500.*# on the first mode", text)


def test_saving_replaces_nothing_unasked_and_never_the_design(design):
    now = subjects.of(oc.load(design))
    design.with_name("taken.toml").write_text("my work")
    for name, overwrite, words in [
        ("taken.toml", False, "exists"),
        ("mine.toml", True, "is an input"),
        ("../outside.toml", True, "no folder"),
        ("data.csv", True, "end in .toml"),
    ]:
        with pytest.raises(ValueError, match=words):
            now.save(name, overwrite)
    assert design.with_name("taken.toml").read_text() == "my work"


@pytest.mark.parametrize("measured", [False, True], ids=["model", "sweep"])
def test_a_plant_starts_stable_whatever_its_sign_and_crosses_where_it_is_told(measured):
    bench = bench_of(PIEZO.frd(math.tau * np.geomspace(10, 2e5, 2000)) if measured else PIEZO)
    assert bench.now.margins["loop"].stable
    bench.set_unity_gain(100.0)
    assert bench.now.margins["loop"].unity_gain_hz == pytest.approx(100, rel=1e-3)
    # At 1 kHz the mode, 26 dB under the integrator's crossing, rises 32 dB.
    bench.set_unity_gain(1e3)
    assert bench.now.margins["loop"].stable is False


def test_a_squeezer_built_in_python_starts_from_its_own_servo():
    servo = blocks.integrator() * blocks.notch(3e4, 2, 20) * blocks.boost(200)
    loop = oc.Loop(servo, oc.Actuator(blocks.eom(20), "pump"), unity_gain_hz=5e3)
    light = {"clf_offset_hz": 3.125e6, "clf_power": 1e-4, "lo_power": 1e-3}
    bench = bench_of(oc.Squeezer(oc.OPA.aligo(), pump_phase=loop, **light))
    bench.add("gain")
    assert bench.now.margins["pump_phase"].unity_gain_hz == pytest.approx(5e3)
    assert sorted(round(corner.hz) for corner in bench.corners()) == [200, 30000, 30000]


@pytest.mark.parametrize("seed", range(10))
def test_any_rational_servo_becomes_sections_with_the_same_response(seed):
    rng = np.random.default_rng(seed)
    hz = 10 ** rng.uniform(1, 5, 5) * rng.choice([-1, 1], 5)
    zeros, poles = [hz[0], (abs(hz[1]), 3.0)], [*[0] * (seed % 3), hz[2], hz[3], (abs(hz[4]), 0.9)]
    servo, s = blocks.zpk_hz(zeros, poles, rng.normal()), 1j * np.geomspace(10, 1e7, 9)
    assert sections.system(sections.of_servo(servo))(s) == pytest.approx(servo(s), rel=1e-9)


def test_tuning_keeps_the_edits_in_other_loops_and_can_be_undone(design):
    bench = bench_of(oc.load(design))
    bench.set_unity_gain(2e3)
    bench.loop = "coherent_control"
    before = bench.now
    bench.accept(before.tuned(bench.loop))
    loaded = oc.load(bench.now.save("new.toml", overwrite=False))
    assert loaded.margins()["pump_phase"].unity_gain_hz == pytest.approx(2e3)
    assert loaded.budget().squeezing_db < before.found.budget.squeezing_db
    assert bench.now.for_device(bench.loop, "moku-pro-filter").margins.stable
    assert bench.corners() and len(bench.now.variants(bench.loop)) == 20
    bench.undo()
    assert bench.now is before
