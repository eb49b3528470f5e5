import warnings

import control
import noisy_locks
import numpy as np
import piezos
import pytest

import opactrl as oc
from opactrl import blocks

F = np.geomspace(10, 3e6, 300_000)
s = control.tf("s")
# Only the eigenvalues of the Padé models are used.
pytestmark = pytest.mark.filterwarnings("ignore:python-control's margin")


def assert_within_limits(servo, plants):
    loops = [servo(2j * np.pi * F) * plant(2j * np.pi * F) for plant in plants]
    phase, gain, peak, unity_hz = piezos.worst_figures(loops, F)
    assert phase >= 44.98 and gain >= 7.99 and peak <= 2.0001
    for plant in plants:
        assert control.feedback((servo * plant).ss(12)).poles().real.max() < 0
    return unity_hz


@pytest.mark.parametrize("seed", range(6))
def test_drifting_piezo_gets_25_times_an_integrators_bandwidth(seed):
    plants = piezos.family(seed)
    unity_hz = assert_within_limits(oc.tune(plants).servo, plants)
    assert unity_hz >= 25 * piezos.best_integrator_hz(plants)


def test_one_section_is_the_best_plain_integrator():
    plants = piezos.family(1)
    result = oc.tune(plants, max_sections=1)
    assert result.unity_gain_hz == pytest.approx(piezos.best_integrator_hz(plants), rel=0.02)
    assert "gain_margin_db" in result.binding


def test_result_is_repeatable_and_is_its_listed_sections():
    plant = -piezos.family(2)[0]
    first, second = (oc.tune(plant, max_sections=3) for _ in range(2))
    assert first.sections == second.sections
    rebuilt = first.gain * np.prod(
        [getattr(blocks, p.type)(**p.parameters)(1e4j) for p in first.sections]
    )
    assert first.servo(1e4j) == pytest.approx(rebuilt)
    assert first.gain < 0
    assert "kHz with Q" in str(first)


@pytest.mark.parametrize(
    "plant",
    [
        blocks.aom(1e4, 1e-6),
        1e9 / s**2 * oc.delay(1e-6),
        blocks.eom(100, 1e6) * oc.delay(3e-7),
        oc.delay(1e-5) * blocks.zpk_hz([-3e4], [1e3, 1e4]),
    ],
    ids=["integrating", "free mass", "flat", "right-half-plane zero"],
)
def test_other_kinds_of_plant_are_held_within_the_limits(plant):
    assert assert_within_limits(oc.tune(plant).servo, [plant]) > 3e3


def test_further_integrators_are_boosts_near_the_bandwidth():
    plant = blocks.aom(1e4, 1e-6)
    result = oc.tune(plant, integrators=3)
    unity_hz = assert_within_limits(result.servo, [plant])
    corners = [part.parameters["corner_hz"] for part in result.sections if part.type == "boost"]
    assert len(corners) == 2 and min(corners) > unity_hz / 12


def test_servo_tuned_on_noisy_data_holds_the_true_plant():
    plant, omega = piezos.family(4)[1], 2 * np.pi * np.geomspace(100, 1e6, 4000)
    noise = np.random.default_rng(0).normal(0, 0.003, (omega.size, 2)) @ [1, 1j]
    margins = oc.margins(oc.tune(control.frd(plant(1j * omega) * (1 + noise), omega)).servo * plant)
    assert margins.stable and abs(margins.phase_margin_deg) > 44 and margins.unity_gain_hz > 5e3


@pytest.mark.parametrize(
    ("plants", "options", "message"),
    [
        (oc.delay(1e-6), {"min_unity_gain_hz": 1e6}, "held back by.*gain_margin_db"),
        (
            oc.delay(1e-6),
            {"phase_margin_deg": 120, "max_sections": 1},
            "phase_margin_deg = 120 binds",
        ),
        (oc.delay(1e-6), {"max_sensitivity": 0.9}, "max_sensitivity"),
        ([oc.delay(1e-6), -oc.delay(1e-6)], {}, "differ in sign"),
        (1 / (s - 1), {}, "unstable by itself"),
        ([], {}, "number of plants"),
    ],
)
def test_limits_that_cannot_be_met_are_named(plants, options, message):
    with pytest.raises(ValueError, match=message):
        oc.tune(plants, **options)


def test_servo_tuned_on_a_fit_keeps_its_margins_on_the_data():
    # The second mode is outside the fitted order, so the model alone would hide it.
    plant = blocks.zpk_hz([(88e3, 60)], [(2e4, 30), (9e4, 60)]) * oc.delay(1e-6)
    data = plant.frd(2 * np.pi * np.geomspace(100, 5e5, 3000))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = oc.fit_actuator(data, order=2)
    assert assert_within_limits(oc.tune(fit.system).servo, [plant]) > 3e3


@pytest.mark.parametrize("max_lift", [1, 5])
def test_high_frequency_gain_stays_within_the_lift(max_lift):
    servo = oc.tune(piezos.family(0), max_lift=max_lift).servo
    assert abs(1e12 * servo(1e12j) / servo(1j)) <= 1.01 * max_lift


def test_digital_servo_can_be_built_at_its_sample_rate():
    plant = blocks.low_pass(25e3, 2, 20) * blocks.digital(32768)
    servo = oc.tune(plant).servo
    assert np.abs([*servo.poles(), *servo.zeros()]).max() < np.pi * 32768


# What the differential evolution of benchmarks/tuning.py reaches, in Hz, with 2 and 3 sections.
@pytest.mark.parametrize(("seed", "searched"), [(3, (7730, 20013)), (5, (17427, 45802))])
def test_few_sections_reach_nine_tenths_of_a_global_search(seed, searched):
    plants = piezos.family(seed)
    for count, unity_hz in zip((2, 3), searched, strict=True):
        tuning = oc.tune(plants, max_sections=count)
        assert len(tuning.sections) <= count
        assert assert_within_limits(tuning.servo, plants) >= 0.9 * unity_hz
    assert "crosses unity above the resonance" in tuning.notes[0]


def test_one_section_leaves_an_integrating_plant_a_plain_integrator():
    result = oc.tune(blocks.aom(1e4, 1e-6), max_sections=1)
    # The phase of an integrator and a delay reaches −180° at 250 kHz.
    assert not result.sections
    assert result.unity_gain_hz == pytest.approx(250e3 * 10 ** (-8 / 20), rel=0.01)


def test_drift_percent_is_the_same_as_listing_the_drifted_plants():
    plants = [blocks.zpk_hz([], [(2e4 * k, 30)]) * oc.delay(1e-6) for k in (1, 0.95, 1.05)]
    tuning = oc.tune(plants[0], max_sections=2, drift_percent=5)
    assert assert_within_limits(tuning.servo, plants) > 5e3 and "±5 % of drift" in str(tuning)
    assert "No drift" in oc.tune(plants[0], max_sections=1).notes[0]


def test_limits_hold_on_every_one_of_many_plants():
    rng = np.random.default_rng(0)
    draws = rng.uniform([18e3, 15, 0.5e-6], [22e3, 60, 2e-6], (25, 3))
    plants = [blocks.zpk_hz([], [(hz, q)]) * oc.delay(delay) for hz, q, delay in draws]
    servo, f = oc.tune(plants, max_sections=2).servo, F[::10]
    loops = [(servo * plant)(2j * np.pi * f) for plant in plants]
    phase, gain, peak, unity_hz = piezos.worst_figures(loops, f)
    assert phase >= 44.7 and gain >= 7.9 and peak <= 2.001 and unity_hz > 3e3


def test_tuning_says_when_the_data_show_no_crossing_to_check():
    swept = noisy_locks.case(55)
    tuning = oc.tune(oc.DelaySystem(swept.data()) / blocks.integrator(1e3), max_sections=2)
    assert not tuning.margins[0].gain_crossings
    assert any("phase margin is not checked" in note for note in tuning.notes)


def test_tuning_does_not_advise_an_argument_that_it_lacks():
    plant = oc.DelaySystem(noisy_locks.case(13).data()) / blocks.integrator(1e3)
    with pytest.raises(ValueError, match="tune takes stable plants only"):
        oc.tune(plant, max_sections=2)
