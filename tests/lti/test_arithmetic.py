import copy
import operator
import pickle

import control
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import opactrl as oc
from opactrl import blocks
from opactrl.errors import InputError, InputWarning
from opactrl.lti.system import network_of

s = control.tf("s")
S = np.array([0.3j, 2j, -5j, 0.4 + 1j, 0.1 + 30j])


def states(system):
    return system.ss(1).nstates


def is_stable(system):
    return system.ss(6).poles().real.max() < -1e-9


def test_closed_loop_written_as_a_fraction_settles_like_the_loop():
    L = 3 / (s - 1) * oc.delay(0.1)
    assert oc.step_response(L / (1 + L)).final_value == pytest.approx(1.5)
    assert oc.step_response(1 - L / (1 + L)).final_value == pytest.approx(-0.5)


@pytest.mark.parametrize("kind", [lambda model: model, control.ss, oc.DelaySystem])
@pytest.mark.parametrize(
    "formula",
    [
        "L / (1 + L)",
        "1 / (1 + L)",
        "1 - L / (1 + L)",
        "L * (1 / (L + 1))",
        "P * (1 / (1 + L))",
        "P * d / (1 + L)",
        "(1 - L / (1 + L)) * P",
        "(1 - L.feedback()) * P",
        "oc.feedback(1, L) * P * C",
        "C * d * P / (1 + P * d * C)",
        "(1 - L) / (1 + L)",
        "2 * L / (2 + 2 * L)",
        "L / (1 + L) + 0.5 / (1 + L)",
    ],
)
def test_each_form_of_a_closed_loop_has_the_loops_own_poles(formula, kind):
    P, C, d = kind(3 / (s - 1)), kind(1 + 0.5 / s), oc.delay(0.1)
    system = eval(formula, {"oc": oc, "P": P, "C": C, "d": d, "L": C * (P * d)})
    stock = control.feedback(
        control.ss(3 / (s - 1) * (1 + 0.5 / s) * control.tf(*control.pade(0.1)))
    )
    assert_allclose(np.sort_complex(system.ss(1).poles()), np.sort_complex(stock.poles()))


def test_plant_that_python_control_multiplied_into_the_loop_is_still_one_block():
    P, C = 3 / (s - 1) / (s / 50 + 1), 1 + 0.5 / s
    for top in (P * oc.delay(0.1), P * C * oc.delay(0.1), oc.DelaySystem(P)):
        system = top / (1 + P * C * oc.delay(0.1))
        assert_allclose(system(S), top(S) / (1 + P(S) * C(S) * np.exp(-0.1 * S)))
        assert states(system) == 4
        assert is_stable(system)


@pytest.mark.parametrize("servo", [100 / s, control.ss(100 / s), blocks.integrator(16)])
def test_servo_that_drives_two_paths_is_one_servo(servo):
    fast, slow, third = oc.delay(1e-4), oc.delay(1e-3) / (s + 1), oc.delay(2e-4) / 10
    for loop in (servo * fast + servo * slow, fast * servo + servo * slow):
        assert states(loop) == states(servo * (fast + slow))
        assert oc.margins(loop).stable
    assert oc.margins(servo * fast + 0.1 * slow + third * servo).stable


def test_two_paths_share_their_blocks_with_the_denominator():
    a, b = 10 / s * oc.delay(1e-3), 2 / (s - 1) * oc.delay(2e-3)
    assert states((a + b) / (1 + a + b)) == states(a / (1 + a + b)) == 4
    inner = b / (1 + b)
    assert states(a * inner / (1 + inner * a)) == states(a * b / (1 + b + a * b)) == 4


def test_servo_that_python_control_multiplied_into_two_paths_is_recognised_with_a_warning():
    servo = 50 * (s + 3) / s
    with pytest.warns(InputWarning, match="same servo"):
        loop = servo / (s + 1) * oc.delay(1e-3) + servo / (s + 20) * oc.delay(2e-3)
    assert_allclose(loop(S), servo(S) * (np.exp(-S / 1e3) / (S + 1) + np.exp(-S / 500) / (S + 20)))
    assert oc.margins(loop).stable


def test_channel_that_is_picked_twice_is_one_block():
    plant = oc.DelaySystem(control.ss([[1.0]], [[3.0, 1.0]], [[1.0]], 0)) * oc.delay(0.1)
    assert is_stable(plant[0, 0] / (1 + plant[0, 0]))


def test_matrix_servo_that_drives_two_paths_is_one_servo():
    rng = np.random.default_rng(0)
    servo = oc.append(1 / s, 2 / s)
    fast, slow = (rng.normal(size=(2, 2)) * oc.delay(time) for time in (0.1, 0.2))
    for total, expected in (
        (servo * fast + servo * slow, servo * (fast + slow)),
        (fast * servo - slow * servo, (fast - slow) * servo),
    ):
        assert_allclose(total(S), expected(S))
        assert states(total) == 6


@pytest.mark.parametrize(
    "build",
    [
        lambda P, d: (s - 1) / (s + 1) * P * d,
        lambda P, d: (1 / P) / (s + 2) * P * d,
        lambda P, d: P / (s + 2) / oc.DelaySystem(P) * d,
        lambda P, d: P * d + oc.DelaySystem(P) * d / 10,
        lambda P, d: P * d + copy.deepcopy(P) * d / 10,
        lambda P, d: 3 / (s - 1) * d + 1 / (s - 1) * d,
        lambda P, d: oc.feedback(1 + 1 / s, P * (1 - d)) * P * d,
    ],
)
def test_cancellation_between_different_blocks_still_counts(build):
    loop = build(oc.DelaySystem(3 / (s - 1)), oc.delay(0.1))
    assert oc.margins(loop).stable is False
    assert not is_stable(loop / (1 + loop))


def test_sensitivity_as_one_minus_the_closed_loop_keeps_its_digits():
    loop, x = blocks.integrator(1e5) * blocks.boost(1e4) * oc.delay(1e-7), 1e-3j
    assert (1 - loop.feedback())(x) * (1 + loop(x)) == pytest.approx(1, rel=1e-12)


def test_characteristic_equation_with_a_delay_can_divide():
    system = 1 / (s + 1 + 0.5 * oc.delay(1))
    assert_allclose(system(S), 1 / (S + 1 + 0.5 * np.exp(-S)))
    assert states(system) == 2


def test_formula_survives_pickling():
    L = 3 / (s - 1) * oc.delay(0.1)
    L, S_ = pickle.loads(pickle.dumps((L, 1 / (1 + L))))
    assert states(L * S_) == 2


def test_model_that_was_altered_is_another_block():
    model = control.ss(-1.0, 1.0, 1.0, 0.0)
    before = model * oc.delay(1)
    model.A[0, 0] = -2.0
    assert (before - model * oc.delay(1)).dcgain() == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(150))
def test_any_formula_has_the_value_that_it_has_on_paper(seed):
    rng = np.random.default_rng(seed)
    leaves = [(s + 2) / (s + 5), (2 * s + 1) / s, control.ss((s + 7) / (s - 3)), 1 / (s + 4)]
    pool = [(oc.DelaySystem(leaf), leaf(S)) for leaf in leaves]
    pool += [(3 + oc.delay(0.1), 3 + np.exp(-0.1 * S)), (oc.DelaySystem(1), np.ones(S.size))]
    operations = [operator.add, operator.sub, operator.mul, operator.truediv]
    for _ in range(8):
        (a, x), (b, y) = (pool[k] for k in rng.integers(len(pool), size=2))
        operation = operations[rng.integers(4)]
        if operation is operator.truediv:
            b, y = 1.37 + b, 1.37 + y
        system, values = operation(a, b), operation(x, y)
        assert_allclose(system(S), values, rtol=1e-8, atol=1e-10)
        pool.append((system, values))
    assert_allclose(system.ss(10)(S), values, rtol=1e-6, atol=1e-8)


PIDS = [2 + 3 / s + 0.1 * s, 1 + 4 / s + s, blocks.pid(2, 0.2, 3, np.inf)]


@pytest.mark.parametrize("pid", PIDS)
@pytest.mark.parametrize(
    "build",
    [
        lambda pid, lag, d: pid * (lag * (2 + d)),
        lambda pid, lag, d: (lag * lag * (2 + d)) * pid,
        lambda pid, lag, d: pid * (control.ss(lag) * d),
        lambda pid, lag, d: pid * (blocks.low_pass(1, 2) * (1 + d)),
        lambda pid, lag, d: pid * (lag * d + 0.5 / (s + 9) * oc.delay(0.02)),
        lambda pid, lag, d: pid * oc.feedback(lag * lag, d),
        lambda pid, lag, d: pid * (0.1 / s * (2 + d)),
    ],
)
def test_ideal_pid_is_accepted_where_the_loop_is_proper(pid, build):
    lag, d = 0.2 / (s + 1), oc.delay(0.01)
    loop, rest = build(pid, lag, d), build(1, lag, d)
    assert_allclose(loop(S), pid(S) * rest(S))
    assert_allclose(loop.ss(6)(S), loop(S), rtol=1e-9)
    assert_allclose(loop.feedback().ss(6)(S), loop(S) / (1 + loop(S)), rtol=1e-9)
    assert states(rest) + 1 <= states(loop) <= states(rest) + 3
    real = oc.margins(pid / (1 + s / 1e7) * rest)
    assert oc.margins(loop).stable == real.stable
    assert oc.margins(loop).phase_margin_deg == pytest.approx(real.phase_margin_deg, abs=0.01)


@pytest.mark.parametrize("pid", PIDS)
def test_ideal_pid_is_accepted_in_a_diagram_and_a_return_path(pid):
    plant = oc.DelaySystem(control.ss(1 / (s + 1) ** 2), inputs="drive", outputs="y") * oc.delay(
        0.01
    )
    gain = pid(S) * plant(S)
    diagram = oc.connect(
        [
            control.summing_junction(["r", "-y"], "e"),
            oc.DelaySystem(pid, inputs="e", outputs="u"),
            control.summing_junction(["u", "push"], "drive"),
            plant,
        ],
        ["r", "push"],
        ["y", "u"],
    )
    assert_allclose(diagram["u", "r"](S), pid(S) / (1 + gain))
    assert_allclose(diagram["y", :].ss(6)(S)[0], np.array([gain, plant(S)]) / (1 + gain))
    assert oc.margins(diagram.open_loop("e")).stable
    assert_allclose(oc.feedback(plant, pid).ss(6)(S), plant(S) / (1 + gain))
    assert_allclose((pid * plant / (1 + pid * plant)).ss(6)(S), gain / (1 + gain))
    with pytest.raises(ValueError, match="low-pass"):
        diagram.ss(2)


def test_ideal_pid_is_accepted_with_the_amplifier_and_with_measured_data():
    pid, lag = 0.2 + 2e4 / s + 1e-7 * s, blocks.low_pass(1e4, 2)
    plant = oc.OPA.aligo().sensing(3.125e6)["pump_error", "clf_phase"]
    expected = oc.margins(pid * lag * plant).phase_margin_deg
    assert oc.margins(pid * (lag * plant)).phase_margin_deg == pytest.approx(expected)
    data = oc.DelaySystem((lag * plant).frd(np.geomspace(10, 1e7, 2000)))
    assert oc.margins(pid * data).phase_margin_deg == pytest.approx(expected, abs=0.01)


def test_moving_a_derivative_never_cancels_an_unstable_pole():
    loop = (s - 1) * (1 / (s - 1) * (0.2 + 0.1 * oc.delay(0.1)) / (s + 1))
    assert oc.margins(loop).stable is False


def test_nested_lists_and_append_stack_systems():
    a, b = oc.delay(0.1, inputs="a", outputs="x"), control.tf([1], [1, 2], inputs="b", outputs="y")
    zero, d = np.zeros(S.size), np.exp(-0.1 * S)
    for both in (oc.append(a, b), control.append(a, b), oc.DelaySystem([[a, 0], [0, b]])):
        assert_allclose(both(S), [[d, zero], [zero, b(S)]])
        assert (both.input_labels, both.output_labels) == (["a", "b"], ["x", "y"])
    assert_allclose(([[1, b]] * oc.DelaySystem([[a], [2]]))(S), d + 2 * b(S))
    tiled = oc.DelaySystem([[both, np.ones((2, 1))], [np.zeros((1, 2)), a]])
    assert_allclose(tiled.dcgain(), [[1, 0, 1], [0, 0.5, 1], [0, 0, 1]])
    for bad in ([[a, b], [a]], [], [[both, a]], [a, [b]], [[a, "b"]]):
        with pytest.raises(InputError):
            oc.DelaySystem(bad)


def test_block_in_several_cells_of_a_row_or_column_is_one_block():
    P, d = oc.DelaySystem(1 / (s - 1)), oc.delay(0.1)
    for cells in ([[P, 2 * P * d]], [[P], [2 * P * d]]):
        system = oc.DelaySystem(cells)
        assert_allclose(system(S).reshape(2, -1), [P(S), 2 * P(S) * d(S)])
        assert states(system) == 2


@pytest.mark.parametrize("form", ["to_tf", "to_zpk", "to_ss"])
def test_scipy_systems_are_taken_on_either_side(form):
    model = getattr(scipy.signal.lti([2, 6], [1, 2, 5, 0]), form)()
    expected = (2 * S + 6) / (S**3 + 2 * S**2 + 5 * S) * np.exp(-0.1 * S)
    assert_allclose((oc.delay(0.1) * model)(S), expected)
    assert_allclose((model * oc.delay(0.1))(S), expected)
    sampled = getattr(scipy.signal.dlti([0.5], [1, -0.5], dt=1e-3), form)()
    same = oc.DelaySystem(control.tf([0.5], [1, -0.5], 1e-3))
    assert_allclose(oc.DelaySystem(sampled)(S), same(S))


def test_scipy_zeros_and_poles_never_pass_through_polynomials():
    model = scipy.signal.lti(*scipy.signal.butter(30, 1e9, analog=True, output="zpk"))
    assert abs(oc.DelaySystem(model)(1e9j)) == pytest.approx(0.5**0.5, rel=1e-12)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (-blocks.low_pass(1e3, 4) * oc.delay(1), 2e3 * np.pi * (10**0.3 - 1) ** (1 / 8)),
        (oc.feedback(1e9 / s), 1e9 * (10**0.3 - 1) ** 0.5),
        (oc.feedback(1e-7 / s * oc.delay(1e-9)), 1e-7 * (10**0.3 - 1) ** 0.5),
        (1 + oc.delay(1e-3), 2e3 * np.arccos(10**-0.15)),
        (
            blocks.notch(10, 1e4) * blocks.low_pass(1e6),
            20 * np.pi * (1 - 0.5e-4 / (10**0.3 - 1) ** 0.5),
        ),
        (oc.delay(1), np.inf),
        (blocks.integrator() * oc.delay(1), np.nan),
    ],
)
def test_bandwidth_is_the_first_fall_of_three_decibels(system, expected):
    assert control.bandwidth(system) == pytest.approx(expected, rel=1e-8, nan_ok=True)


def test_series_of_blocks_shows_its_roots_gain_and_delay():
    servo = blocks.pid(2, integral_hz=100) * blocks.low_pass(1e4) * oc.delay(2e-6)
    lines = [
        "zeros/2π: -100 Hz",
        "poles/2π: 0 Hz, -10 kHz",
        "gain:     200 at dc, times (i f/Hz)^-1",
        "delay:    2 µs",
    ]
    assert str(servo).splitlines()[1:] == repr(servo).splitlines()[1:] == lines
    assert "-10 kHz" in servo._repr_html_()
    in_states = blocks.pid(2, 100) * oc.delay(2e-6) * control.ss(blocks.low_pass(1e4).tf())
    assert str(in_states).splitlines()[1:] == lines
    held = str(servo * blocks.digital(1e6)).splitlines()
    assert held[1:] == [*lines, "times:    a sample and hold at 1 MHz; dc gain 1"]
    plant = oc.OPA.aligo().sensing(3.125e6)["pump_error", "clf_phase"]
    assert str(servo * plant).endswith("a cavity of round trip 1.2 ns; dc gain 2")
    assert "poles/2π: none" in str(blocks.pid(derivative_hz=10, rolloff_hz=np.inf))
    assert str(servo.feedback()).count("\n") == 0


def test_sampler_is_shared_only_where_no_filter_must_pass_it():
    def samplers(system):
        return sum(element.samples for element in network_of(system).elements)

    servo, hold = blocks.integrator(100), blocks.digital(1e4)
    a, b, c = (blocks.low_pass(corner) for corner in (1e3, 2e3, 3e3))
    for loop in (a * hold * servo + b * hold * servo, servo * hold * a + servo * hold * b):
        assert samplers(loop) == samplers(loop / (1 + loop)) == 1
        assert oc.margins(loop).stable
    assert samplers(a * hold * b + c * hold * servo) == 2


def growing(system):
    return int((system.ss(4).poles().real > -1e-9).sum())


CASCADES = {
    "a delay of the same length outside": lambda T, L, D, s: 1 / (s + 1) * D * T,
    "the same loop twice": lambda T, L, D, s: T * T,
    "as a power": lambda T, L, D, s: T**3,
    "with its sensitivity": lambda T, L, D, s: T * (1 / (1 + L)) * D,
    "as written on paper": lambda T, L, D, s: D * L * L / (1 + L) / (1 + L),
    "one of two paths": lambda T, L, D, s: D * (G := 2 / (s - 0.5)) / (1 + G + 0.1 / (s + 1) * D),
    "in a sum": lambda T, L, D, s: D * T + D * D * T * T,
    "inside a further loop": lambda T, L, D, s: (M := 0.1 / s * D * T) / (1 + M),
    "twice inside a further loop": lambda T, L, D, s: (M := 0.05 / s * D * T * T) / (1 + M) * D,
}


@pytest.mark.parametrize("cascade", CASCADES)
@pytest.mark.parametrize("closing", [lambda L: L.feedback(), lambda L: L / (1 + L)])
@pytest.mark.parametrize("pole", [0, 1])
def test_a_closed_loop_stays_closed_whatever_it_is_combined_with(cascade, closing, pole):
    s, at = control.tf("s"), 0.7j
    L, value = 3 / (s - pole) * oc.delay(0.1), 3 / (at - pole) * np.exp(-0.1 * at)
    system = CASCADES[cascade](closing(L), L, oc.delay(0.1), s)
    expected = CASCADES[cascade](value / (1 + value), value, np.exp(-0.1 * at), at)
    assert system(at) == pytest.approx(expected) and growing(system) == 0


def test_a_number_added_to_a_square_matrix_is_not_taken_for_the_identity_in_silence():
    T = oc.append(oc.delay(1), oc.delay(2))
    with pytest.warns(oc.errors.InputWarning, match=r"np.eye\(2\)"):
        assert (1 - T).dcgain().tolist() == [[0, 1], [1, 0]]
    assert not (np.eye(2) - T).dcgain().any()


def test_discrete_parts_alone_have_no_hold_between_them():
    # z − 1 + 1.5 = 0 has its root at −0.5, and a gain of 2 would put it at −1.
    assert oc.margins(scipy.signal.dlti([1.5], [1, -1], dt=0.1)).stable
    slower = scipy.signal.dlti([0.5], [1, -1], dt=0.1)
    assert oc.margins(slower).gain_margin_db == pytest.approx(20 * np.log10(4))
    closed = oc.feedback(control.tf([0.5], [1, -1], 0.1), 1)
    assert oc.step_response(closed).overshoot == pytest.approx(0, abs=1e-6)


def test_undamped_model_with_a_delay_has_a_transfer_function():
    model = (1 / (s**2 + 4) * oc.delay(0.01)).tf(order=1)
    # The first-order Padé model of the delay is (200 - s)/(200 + s).
    assert model.num[0][0] == pytest.approx([-1, 200])
    assert model.den[0][0] == pytest.approx([1, 200, 4, 800])
