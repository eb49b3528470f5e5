import control
import numpy as np
import pytest
import sampled_loops
from numpy.testing import assert_allclose

import opactrl as oc
from opactrl import blocks
from opactrl.analysis.margins import margins_of_each, margins_without_warnings
from opactrl.analysis.sampled_loop import folded_plant
from opactrl.lti.system import network_of

RATE = 1e5
MODE = blocks.low_pass(71e3, 2, 100) * blocks.low_pass(1e5)


def digital(servo, latency=3e-6, rate=RATE):
    return oc.to_sos(servo, rate).system(latency)


def growth(result):
    return abs(np.exp(result.dominant_poles(1)[0] / RATE))


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def test_mode_above_the_nyquist_frequency_makes_a_healthy_looking_loop_oscillate():
    result = oc.margins(MODE * digital(blocks.integrator(5e3)))
    assert result.verdict[:2] == (False, 2)
    assert growth(result) == pytest.approx(1.02673, abs=1e-5)


def test_first_order_loop_has_its_gain_margin_at_the_nyquist_frequency():
    result = oc.margins(blocks.low_pass(1e3) * digital(blocks.pid(10, 1e3), 0))
    assert (result.gain_margin_db, result.gain_margin_hz) == pytest.approx((10.06, 5e4), abs=5e-3)


def test_gain_above_one_at_the_nyquist_frequency_can_be_stable():
    plant = blocks.low_pass(48e3, 2, 50) * blocks.low_pass(1e4)
    result = oc.margins(plant * digital(blocks.pid(1, 1e4)))
    assert result.stable is True
    assert growth(result) == pytest.approx(0.7725, abs=1e-4)


@pytest.mark.parametrize("seed", range(50))
def test_sampled_loop_agrees_with_its_map_over_a_sample(seed):
    assert sampled_loops.check(seed)[1] == []


@pytest.mark.parametrize("seed", [*range(8), 29])
def test_poles_and_delay_margin_are_those_of_the_map(seed):
    loop = sampled_loops.draw(seed)
    result = oc.margins(loop.build())
    expected = sampled_loops.multipliers(loop.open_map())
    expected = sorted(expected[expected.imag >= 0], key=abs, reverse=True)[:3]
    assert_allclose(np.exp(result.dominant_poles(3) / loop.rate), expected, atol=1e-6)
    if 0 < result.delay_margin * loop.rate < 100:
        later = result.delay_margin * loop.rate * np.array([0.2, 0.4, 0.6, 0.8, 0.99, 1.01])
        verdicts = [sampled_loops.is_stable(loop.open_map(each)) for each in later]
        assert verdicts == [True] * 5 + [False]


@pytest.mark.parametrize("seed", range(10))
def test_coupled_loops_agree_with_their_map_at_digital_and_analogue_breaks(seed):
    gain, closed_map = sampled_loops.coupled(seed)
    unstable = np.sum(np.abs(np.linalg.eigvals(closed_map())) > 1)
    together = oc.disk_margins(gain)
    assert together.verdict[:2] == (unstable == 0, unstable)
    for change, result in zip(np.eye(2), margins_of_each(gain), strict=True):
        assert result.verdict[:2] == together.verdict[:2]
        if result.stable:
            near = (result.gain_margin_up_db + np.array([[-0.05], [0.05]])) * change
            assert radius(closed_map(near[0])) < 1 < radius(closed_map(near[1]))
    if together.stable and not together.notes:
        for signs in ([1, 1], [1, -1], [-1, 1]):
            assert radius(closed_map(0.999 * together.gain_margin_db * np.array(signs))) < 1


@pytest.mark.filterwarnings("ignore::opactrl.errors.AccuracyWarning")  # on the export of its oracle
@pytest.mark.parametrize("latency", [0, 3e-6])
def test_amplifier_and_an_analogue_loop_are_closed_around_a_digital_one(latency):
    beats = oc.OPA.aligo().sensing(3.125e6)[["pump_error", "lo_error"], ["clf_phase", "lo_phase"]]
    plant = beats * np.array([[0.5, 0.1], [0.2, -0.35]])
    fast = np.array([[1], [0]]) * (blocks.integrator(2e4) * oc.delay(1e-6)) * np.array([[1, 0]])
    seen = plant.feedback(fast)[1, 1] * MODE
    result = oc.margins(seen * digital(blocks.integrator(500), latency))
    A, B, C, _ = control.ssdata(seen.ss(5))
    held = (*sampled_loops.over_a_sample(A / RATE, B / RATE, C, latency * RATE), np.zeros((1, 1)))
    servo = sampled_loops.SampledLoop(RATE, [], 0, blocks.integrator(500), "sections").filter()
    model = sampled_loops.in_series([servo, held])
    assert result.stable is True
    assert result.gain_margin_db == pytest.approx(sampled_loops.gain_limit_db(model, 1), abs=2e-3)


def test_discrete_servos_in_series_share_one_hold():
    pi, lag = control.tf([0.3, -0.2], [1, -1], 1e-3), control.tf([0.5, 0], [1, -0.5], 1e-3)
    plant = control.tf([900], [1, 900])
    expected = -1 / (plant.sample(1e-3) * pi * lag)(-1).real
    for loop in (oc.DelaySystem(plant) * pi * lag, lag * (pi * oc.DelaySystem(plant))):
        assert oc.margins(loop).gain_margin_db == pytest.approx(20 * np.log10(expected), abs=1e-4)


def test_filter_may_sit_anywhere_in_the_path_of_its_hold():
    servo = oc.to_sos(blocks.integrator(500), RATE)
    apart = oc.margins(blocks.digital(RATE, 3e-6) * MODE * servo.filter)
    assert apart.gain_margin_db == pytest.approx(
        oc.margins(MODE * servo.system(3e-6)).gain_margin_db
    )
    assert "no hold" in oc.margins(MODE * servo.filter).notes[0]


def test_step_that_arrives_on_a_sample_counts_from_the_next_as_behind_a_real_bandwidth():
    servo = digital(blocks.integrator(5e3), 2 / RATE)
    tied, real = oc.margins(servo), oc.margins(blocks.low_pass(1e9) * servo)
    assert tied.gain_margin_db == pytest.approx(real.gain_margin_db, abs=1e-6)
    assert ("next sample" in tied.notes[0], real.notes) == (True, [])


def test_samplers_in_parallel_behind_shared_integrators_act_as_one():
    servo = blocks.integrator(500) * blocks.pid(1, 100) * blocks.pid(1, 10)
    one, other = blocks.digital(RATE, 3e-6), blocks.digital(RATE, 3e-6)
    split = oc.margins(MODE * (0.25 * one + 0.75 * other) * servo)
    whole = oc.margins(MODE * one * servo)
    assert split.stable is whole.stable is True
    assert split.gain_margin_up_db == pytest.approx(whole.gain_margin_up_db, abs=0.05)
    assert oc.step_response(
        (MODE * (0.25 * one + 0.75 * other) * servo).feedback(), 1e-4
    ).final_value


@pytest.mark.parametrize(("sign", "unstable"), [(1, 2), (-1, 0)])
def test_undamped_mode_above_the_nyquist_frequency_is_judged(sign, unstable):
    w = 2 * np.pi * 0.71
    loop = sampled_loops.SampledLoop(
        RATE, [([-sign], [1 / w**2, 0, 1])], 0.3, blocks.pid(0.05), "sections"
    )
    assert np.sum(np.abs(sampled_loops.multipliers(loop.open_map())) > 1) == unstable
    assert oc.margins(loop.build()).verdict[:2] == (unstable == 0, unstable)


def test_loops_that_do_not_feed_each_other_are_exact_at_different_rates():
    bad, good = (
        MODE * digital(blocks.integrator(5e3)),
        MODE * digital(blocks.integrator(50), 0, 9e4),
    )
    column, row = np.eye(2)[:, :, None], np.eye(2)[:, None]
    both = np.array([[1, 0], [1, 1]]) * (column[0] * bad * row[0] + column[1] * good * row[1])
    together = oc.disk_margins(both)
    assert (together.verdict[:2], together.notes) == ((False, 2), [])
    assert margins_of_each(both)[1].gain_margin_db == pytest.approx(oc.margins(good).gain_margin_db)


def test_second_rate_in_one_loop_is_bounded_and_undetermined_if_it_could_matter():
    smooth = blocks.low_pass(1e6) * blocks.digital(125e6) * blocks.low_pass(1e6)
    result = oc.margins(smooth * MODE * digital(blocks.integrator(5e3)))
    assert result.stable is False
    assert "several sample rates" in result.notes[0]
    paths = MODE * digital(blocks.integrator(3e3)) + MODE * digital(blocks.integrator(3e3), 0, 9e4)
    assert "could matter" in oc.margins(paths).verdict.reason


@pytest.mark.parametrize("unity_hz", [500, 5e3])
def test_measured_plant_is_folded_as_its_model_is(unity_hz):
    omega = 2 * np.pi * np.union1d(np.geomspace(10, 2e6, 800), np.linspace(6e4, 8e4, 600))
    servo = digital(blocks.integrator(unity_hz))
    measured, model = margins_without_warnings(servo * MODE.frd(omega)), oc.margins(servo * MODE)
    assert measured.stable is model.stable
    assert measured.gain_margin_db == pytest.approx(model.gain_margin_db, abs=0.05)


def test_folded_plant_is_the_zero_order_hold_model():
    folded = folded_plant(network_of(MODE * blocks.digital(RATE)))
    expected = MODE.ss().sample(1 / RATE)(np.exp(1j * folded.omega / RATE))
    assert_allclose(folded.values, expected, rtol=1e-7)
    assert np.abs(folded.values).max() == pytest.approx(np.abs(expected).max())
    assert folded_plant(network_of(MODE)) is None


def test_pade_model_of_a_digital_filter_converges_and_is_stable():
    block = digital(blocks.low_pass(1e4) * blocks.notch(2e4))
    s = 2j * np.pi * np.array([10, 1e3, 1e4, 3e4])
    assert_allclose(block.ss(12)(s), block(s), rtol=1e-7)
    assert all(block.ss(order).poles().real.max() < 0 for order in range(1, 9))


@pytest.mark.parametrize("rate", [10, 16384])
def test_cavity_far_faster_than_the_sampler_delays_a_step_to_the_next_sample(rate):
    amplifier = oc.OPA.aligo().sensing(3.125e6)["pump_error", "clf_phase"] / 2
    result = oc.margins(amplifier * digital(blocks.integrator(rate / 500), 0, rate))
    # L = k (z + 1)/(z (z − 1)) with k = π/500, which is −k at a quarter of the sample rate.
    assert result.gain_margin_db == pytest.approx(20 * np.log10(500 / np.pi), abs=0.1)
    assert any("uncertain" in note for note in result.notes) == (rate == 10)


@pytest.mark.parametrize("seed", range(32))
def test_undamped_poles_stay_on_the_unit_circle_and_list_no_gain_margin(seed):
    rng, s = np.random.default_rng(seed), control.tf("s")
    gain, w, zero, pole = 10 ** rng.uniform([-1, 0, -0.7, 0.7], [1, 1, 0.5, 1.5])
    loop = gain * (s + zero) / (s**2 + w**2) / (s + pole) / s ** (seed % 2)
    # The bilinear map keeps every value of the response, so it keeps every gain margin too.
    found, expected = (
        [
            each.gain_margin_db
            for each in oc.margins(model).phase_crossings
            if each.frequency_hz < 49
        ]
        for model in (loop.sample(0.01, "bilinear"), loop)
    )
    assert found == pytest.approx(expected, abs=1e-3)
