import re
import shutil
import tomllib
from pathlib import Path

import control
import numpy as np
import pytest

import opactrl as oc
from opactrl import Spectrum, blocks
from opactrl.design.compared_file import with_source
from opactrl.errors import FitError, InputError, OpactrlError
from opactrl.fitting.comparison import fit_gain_and_delay

LOOPS = Path(__file__).parents[2] / "loops"
TAU = 2 * np.pi
PZT = "loops.pump_phase.actuators.pzt"


@pytest.fixture(scope="module")
def tabletop():
    return oc.load(LOOPS / "tabletop.toml")


def swept(system, low=100, high=1e5, points=400, noise=0.0, seed=0):
    """A sweep in lock: noise adds to the two signals whose ratio is the loop gain."""
    omega = TAU * np.geomspace(low, high, points)
    gain = system(1j * omega)
    scatter = noise * np.random.default_rng(seed).normal(size=(2, points, 2)) @ [1, 1j]
    return control.frd((gain / (1 + gain) + scatter[0]) / (1 / (1 + gain) + scatter[1]), omega)


def piezo_loop(mode_hz=20e3):
    return blocks.integrator(1e3) * blocks.boost(200) * blocks.low_pass(mode_hz, 2, 10)


@pytest.mark.parametrize("seed", range(10))
def test_gain_and_delay_are_found_in_noise_although_a_mode_has_moved(seed):
    rng = np.random.default_rng(seed)
    gain, extra = rng.uniform(0.3, 1.5), rng.uniform(0, 2e-5)
    truth = gain * piezo_loop(20e3 * rng.uniform(0.9, 1.1)) * oc.delay(extra)
    result = oc.compare(piezo_loop(), swept(truth, 3, 2e5, noise=2e-3, seed=seed))
    assert result.agrees
    assert result.gain == pytest.approx(gain, rel=0.01)
    assert result.extra_delay == pytest.approx(extra, abs=4e-7)
    assert result.band_hz[0] > 3


def test_error_bars_are_the_scatter_of_repeated_sweeps():
    omega, truth = TAU * np.geomspace(100, 1e4, 150), 0.7 * piezo_loop() * oc.delay(3e-6)
    noise = 0.03 * np.random.default_rng(0).normal(size=(40, omega.size, 2)) @ [1, 1j]
    model = piezo_loop()(1j * omega)
    fits = np.array(
        [fit_gain_and_delay(omega, truth(1j * omega) * np.exp(each), model) for each in noise]
    )
    assert np.std((fits[:, 0] - 0.7) / fits[:, 1]) == pytest.approx(1, abs=0.35)
    assert np.std((fits[:, 2] - 3e-6) / fits[:, 3]) == pytest.approx(1, abs=0.35)


def test_mode_that_pokes_through_unity_is_not_taken_for_the_crossover():
    truth = blocks.integrator(700) * blocks.low_pass(3e4, 2, 100)
    result = oc.compare(blocks.integrator(1e3), swept(truth, 1e3, 5e4, 3000))
    assert result.agrees and result.gain == pytest.approx(0.7, rel=0.01)


def test_plant_is_the_sweep_over_the_servo():
    servo, plant = blocks.integrator(1e3), 0.5 * blocks.low_pass(2e4) * oc.delay(1e-6)
    result = oc.compare(servo * blocks.low_pass(2e4), swept(servo * plant), servo=servo)
    assert result.plant.frdata[0, 0] == pytest.approx(plant(1j * result.plant.omega))
    assert result.residual == pytest.approx(1)
    assert result.notes == []


@pytest.mark.parametrize(("stated", "left"), [(5e-6, 2e-6), (1e-6, 0)])
def test_less_delay_than_the_model_has_is_taken_out_or_pointed_out(stated, left):
    omega, loop = TAU * np.geomspace(100, 1e4, 60), blocks.integrator(1e3)
    sweep = control.frd(loop(1j * omega) * np.exp(-1j * omega * (stated - 3e-6)), omega)
    result = oc.compare(loop * oc.delay(stated), sweep)
    assert result.extra_delay == pytest.approx(-3e-6)
    assert sum(result.matched.delays) == pytest.approx(left)
    assert any("2 µs less delay" in note for note in result.notes) == (not left)


def test_opposite_sign_is_refused_with_the_advice_that_mends_it():
    sweep = swept(piezo_loop())
    minus = control.frd(-sweep.frdata, sweep.omega)
    with pytest.raises(InputError, match="measured='minus_loop'") as caught:
        oc.compare(piezo_loop(), minus)
    assert caught.value.key == "measured"
    assert oc.compare(piezo_loop(), minus, measured="minus_loop").gain == pytest.approx(1)
    with pytest.raises(InputError, match="pass measured='loop'"):
        oc.compare(piezo_loop(), sweep, measured="minus_loop")


@pytest.mark.parametrize(
    ("design", "loop", "band"),
    [("tabletop", "pump_phase", (100, 1e5)), ("aligo", "coherent_control", (100, 3e5))],
)
def test_saved_design_is_the_measured_loop_with_the_same_servos(tmp_path, design, loop, band):
    squeezer = oc.load(LOOPS / f"{design}.toml")
    truth = 0.7 * squeezer.open_loop(loop) * oc.delay(4e-7)
    result = oc.compare(squeezer, swept(truth, *band), loop)
    result.save(tmp_path / "matched.toml")
    saved, s = oc.load(tmp_path / "matched.toml"), 1j * TAU * np.geomspace(*band, 50)
    assert saved.open_loop(loop)(s) == pytest.approx(truth(s), rel=1e-3)
    assert saved.loops[loop].optical_gain == pytest.approx(0.7 * squeezer.loops[loop].optical_gain)
    for name, gains in squeezer.gains.items():
        assert saved.gains[name] == pytest.approx(gains, rel=1e-3)
    for comment in re.findall("#.*", squeezer.design_file.text):
        assert comment in saved.design_file.text
    assert result.plant.frdata[0, 0] == pytest.approx(
        saved.plant(loop)(1j * result.plant.omega), rel=1e-3
    )


def test_moved_mode_is_pointed_out_and_can_be_fitted(tabletop):
    moved = {f"{PZT}.modes.0.frequency_hz": 21.5e3, f"{PZT}.modes.0.q": 45}
    sweep = swept(0.9 * tabletop.varied(moved).open_loop("pump_phase"), 300, 4e4, noise=2e-4)
    plain = oc.compare(tabletop, sweep, "pump_phase")
    assert any("fit='modes'" in note for note in plain.notes)
    fitted = oc.compare(tabletop, sweep, "pump_phase", fit="modes")
    assert {name: fitted.changes[name][1] for name in moved} == pytest.approx(moved, rel=0.02)
    assert fitted.gain == pytest.approx(0.9, rel=2e-3)
    assert not any("off by" in note for note in fitted.notes)


def test_number_that_only_scales_the_gain_is_left_as_it_was(tabletop):
    sweep = swept(0.9 * tabletop.open_loop("pump_phase"), points=60)
    result = oc.compare(tabletop, sweep, "pump_phase", fit=[f"{PZT}.metres_per_volt"])
    assert result.gain == pytest.approx(0.9)
    assert any("does not determine" in note for note in result.notes)


def test_model_of_another_shape_is_shown_but_not_saved(tabletop, tmp_path):
    other = blocks.integrator(2e3) * blocks.boost(3e3) * blocks.low_pass(2e3)
    result = oc.compare(tabletop, swept(other), "pump_phase")
    assert not result.agrees and "DOES NOT FIT" in str(result)
    assert len(result.plot().axes) == 4
    with pytest.raises(FitError):
        result.save(tmp_path / "no.toml")
    assert not list(tmp_path.iterdir())


def test_design_is_never_saved_over_itself(tmp_path):
    squeezer = oc.load(shutil.copy(LOOPS / "tabletop.toml", tmp_path))
    result = oc.compare(squeezer, swept(squeezer.open_loop("pump_phase"), points=40), "pump_phase")
    with pytest.raises(OpactrlError, match="is an input"):
        result.save(tmp_path / "tabletop.toml", overwrite=True)


def in_lock(squeezer, f, averages=None):
    """What an analyser shows at the pump's detector: each source through the closed loop."""
    power = np.zeros(f.size)
    for source in squeezer._bench.sources:
        paths = [
            squeezer.diagram.between(signal, "pump_signal")(1j * TAU * f) * gain
            for signal, gain in (
                {source.signal: 1} if isinstance(source.signal, str) else source.signal
            ).items()
        ]
        power += np.abs(sum(paths) * source.spectrum(f)) ** 2
    if averages:
        power *= np.random.default_rng(1).gamma(averages, 1 / averages, f.size)
    return Spectrum.from_table(f, np.sqrt(power), "V")


def test_bare_loop_gain_is_undone_exactly():
    f = np.geomspace(1, 1e5, 200)
    result = oc.compare(blocks.integrator(1e3), Spectrum.from_table(f, 1 / np.hypot(f, 1e3), "m"))
    assert result.free_running(f) == pytest.approx(1 / f)
    assert (result.free_running.unit, result.predicted) == ("m", None)
    assert "unlocked" in str(result) and len(result.plot().axes) == 2


def test_free_running_noise_replaces_the_designs_guess_in_its_band_only(tabletop, tmp_path):
    f = np.geomspace(30, 2e4, 300)
    truth = tabletop.varied({"noise.sources.pump path.asd": 0.03})
    result = oc.compare(tabletop, in_lock(truth, f), "pump_phase")
    assert (result.signal, result.at, result.source.spectrum.unit) == (
        "pump_signal",
        "pump_path",
        "rad",
    )
    assert result.source.spectrum(f) == pytest.approx(3 / f, rel=2e-3)
    assert result.predicted(f) == pytest.approx(in_lock(tabletop, f)(f), rel=1e-3)
    (tmp_path / "out").mkdir()
    result.save(tmp_path / "out" / "new.toml")
    saved = oc.load(tmp_path / "out" / "new.toml").budget()
    assert saved.squeezing_db == pytest.approx(result.squeezing_db["matched"], abs=1e-6)
    assert not any("counts as zero" in note for note in saved.notes)
    inside, outside = f[[0, 100, -1]], np.array([10, 5e4])
    seen = saved.spectrum("pump_signal")
    assert seen(inside) == pytest.approx(in_lock(truth, f)(inside), rel=2e-3)
    assert seen(outside) == pytest.approx(in_lock(tabletop, outside)(outside), rel=1e-3)


def test_second_span_is_joined_to_the_first(tabletop, tmp_path):
    truth, squeezer = tabletop.varied({"noise.sources.pump path.asd": 0.03}), tabletop
    for name, span in (("a.toml", (30, 3e3)), ("b.toml", (1e3, 2e4))):
        spectrum = in_lock(truth, np.geomspace(*span, 200))
        oc.compare(squeezer, spectrum, "pump_phase").save(tmp_path / name)
        squeezer = oc.load(tmp_path / name)
    f = np.array([100, 2e3, 1e4])
    assert squeezer.budget().spectrum("pump_signal")(f) == pytest.approx(
        in_lock(truth, f)(f), rel=2e-3
    )


@pytest.mark.parametrize(
    "noise",
    [
        "",
        '[[noise.sources]]\nsignal = "pump_path"\nasd = 1e-6  # guess\n',
        '[noise.sources]\nsignal = "pump_path"\nasd = 1e-6  # guess\n',
        '[noise]\nsources = { signal = "pump_path", asd = 1e-6 }\n',
        '[noise]\nsources = [\n  { signal = "pump_path", asd = 1e-6 }  # guess\n]\n',
    ],
)
def test_source_is_added_to_any_style_of_noise_table(noise):
    new = {"name": 'a "b"', "signal": "pump_path", "file": "c.csv"}
    text = with_source(f"format = 1\n{noise}[sweep]\nseed = 1\n", new, (2.0, 3.0))
    old = [{"signal": "pump_path", "asd": 1e-6, "except_hz": [2, 3]}] if noise else []
    assert tomllib.loads(text) == {
        "format": 1,
        "noise": {"sources": [*old, new]},
        "sweep": {"seed": 1},
    }
    assert ("# guess" in text) == ("# guess" in noise)


def test_scatter_on_a_known_floor_is_not_taken_for_motion(tabletop):
    floor = {"noise.sources.converters.asd": 1e-3}
    noisy = oc.load(LOOPS / "tabletop.toml").design_file.build(floor)
    result = oc.compare(noisy, in_lock(noisy, np.arange(1, 1601) * 64.0, 10), "pump_phase")
    invented = np.trapezoid(result.source.spectrum(f := result.frequency_hz[300:]) ** 2, f)
    assert invented < 0.03 * np.trapezoid(result.free_running(f) ** 2, f)
    assert not any("flat floor" in note for note in result.notes)
    unaware = oc.compare(tabletop, result.measured, "pump_phase")
    assert any("flat floor" in note for note in unaware.notes)


def test_design_that_predicts_more_than_was_measured_names_the_source(tabletop):
    spectrum = in_lock(tabletop, np.geomspace(30, 2e4, 100)) / 10
    notes = oc.compare(tabletop, spectrum, "pump_phase").notes
    assert any("chiefly 'CLF path'" in note for note in notes)


@pytest.mark.parametrize(
    ("measurement", "options", "key"),
    [
        ("sweep.csv", {}, "measurement"),
        (swept(piezo_loop()), {"loop": None}, "loop"),
        (swept(piezo_loop()), {"signal": "pump_signal"}, "signal"),
        (swept(piezo_loop()), {"servo": 1.0}, "servo"),
        (swept(piezo_loop()), {"band_hz": (100, 101)}, "band_hz"),
        (swept(piezo_loop(), high=1e3), {"fit": "modes"}, "fit"),
        (Spectrum.flat(1, "V"), {}, "measurement"),
        (Spectrum.from_table([1, 9], [1, 1], "m"), {}, "measurement"),
        (Spectrum.from_table([1, 9], [1, 1], "V"), {"measured": "minus_loop"}, "measured"),
        (Spectrum.from_table([1, 9], [1, 1], "V"), {"at": "lo_path"}, "at"),
        (Spectrum.from_table([1, 9], [1, 1], "V"), {"band_hz": (20, 30)}, "band_hz"),
    ],
)
def test_comparison_that_cannot_be_made_names_its_key(tabletop, measurement, options, key):
    with pytest.raises(OpactrlError) as caught:
        oc.compare(tabletop, measurement, **({"loop": "pump_phase"} | options))
    assert caught.value.key == key
