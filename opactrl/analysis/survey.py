"""A loop's exact response on a grid that resolves it, open and closed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.analysis import bounds
from opactrl.errors import AccuracyError, InputError, OutsideDataError
from opactrl.lti import grids
from opactrl.lti.convert import as_discrete, from_discrete
from opactrl.lti.element import Array, poles_of
from opactrl.lti.flow import close
from opactrl.lti.network import Network
from opactrl.lti.system import network_of

LOWEST = 1e-6  # rad/s; the search goes lower still if a root or a crossing lies there
SPECTRAL_RANGES = 8  # searched, for a loop that never falls under the floor
DELAY_POINTS = 100_000  # spent on phase crossings beyond the band that decides stability
NEAR_AXIS = 1e-6  # the damping ratio below which a block's pole is divided out
JUMP = 1.0  # no step turns a tracked quantity by more than 60°


def loop_network(loop: Any) -> Network:
    """The graph of a real, square loop gain, continuous or discrete."""
    discrete = as_discrete(loop)
    network = network_of(loop) if discrete is None else from_discrete(discrete)
    if network.shape[0] != network.shape[1]:
        raise InputError(
            "loop",
            "must have as many outputs as inputs, not {} and {}. "
            "Pick one with sys[output, input].".format(*network.shape),
        )
    if not network.is_real:
        raise InputError("loop", 'has complex coefficients. Use basis="quadrature".')
    return network


def as_loop(network: Network) -> Network:
    """A system as a loop gain of zero, whose closed-loop poles are then the system's own."""
    return network.rewired([network.size], [network.size + 1])


class LoopGain:
    """A loop gain L with what is needed to follow its characteristic function.

    Attributes
    ----------
    network : Network
    band : (low, high)
        The angular frequencies to survey.
    elements : list of Element
        The blocks whose roots shape the grid.
    poles : array
        The blocks' poles.
    unstable_poles, integrators : int
        How many of them lie clearly right of the axis, and at 0.
    undamped : array
        Those on or very near the upper axis. No grid could tell which side they are on, so they
        are divided out of the characteristic function, and their side does not matter.
    easy_depth : float
        How far from the axis, in rad/s, the loop is as cheap to evaluate as on it.
    """

    easy_depth = math.inf

    def __init__(self, network: Network, poles: Complex | None = None) -> None:
        self.network, self.band, self.elements = network, network.band, network.elements
        self.poles = poles = poles_of(self.elements) if poles is None else poles
        near_axis = np.abs(poles.real) <= NEAR_AXIS * np.abs(poles.imag)
        self.unstable_poles = int(np.count_nonzero((poles.real > 0) & ~near_axis))
        self.integrators = int(np.count_nonzero(poles == 0))
        self.undamped = poles[near_axis & (poles.imag > 0)]

    def solve(self, s: Complex) -> tuple[Complex, Complex]:
        """L, shaped (loops, loops, points), and the determinant of the loops inside it."""
        return self.network.solve(s, self.network.whole_flow)

    def above_floor(self, omega: Real, floor: float) -> Array:
        """Flag the intervals in which the phase of the delays must be followed."""
        return bounds.above_floor(self.network, omega, floor)

    def gains(self, omega: Real) -> Complex:
        """Each loop's gain with the others closed, shaped (loops, points)."""
        return each_loop(self.solve(1j * omega)[0])[0]

    def determinant(self, s: Complex) -> Complex:
        """The closed loop's determinant. It has the blocks' poles, and is 0 at the loop's."""
        gain, inner = self.solve(s)
        return inner * close(-gain, len(gain))[1]

    def log_denominator(self, s: Complex) -> Complex:
        """The logarithm of a function that is zero at each of the blocks' poles, and only there."""
        return np.log(s - self.poles[:, None]).sum(axis=0)

    def evaluate(self, omega: Real) -> Complex:
        """The rows of `tracked`, with the `undamped` poles divided out of the last."""
        rows = tracked(*self.solve(1j * omega))
        for pole in self.undamped:
            rows[-1] *= (pole.imag - omega - 1j * pole.real) / (pole.imag + omega)
        return rows


def each_loop(gain: Complex) -> tuple[Complex, Complex | float]:
    """Of a matrix of loop gains: each one with the others closed, and the others' determinant."""
    count = len(gain)
    if count == 1:
        return gain[0], 1.0
    # All the matrices, each with another loop last, are closed in one pass.
    orders = (np.arange(count)[:, None] + np.arange(1, count + 1)) % count
    stacked = -gain[orders[:, None], orders].reshape(count, count, -1)
    last, others = close(stacked, count - 1)
    return -last.reshape(count, -1), others.reshape(count, -1)


def tracked(gain: Complex, inner: Complex) -> Complex:
    """Rows: each loop's gain, the determinant of what is closed inside each, and that of all."""
    count, (gains, others) = len(gain), each_loop(gain)
    rows = np.empty((2 * count + 1, inner.size), complex)
    rows[:count], rows[count:-1] = gains, inner * others
    rows[-1] = rows[count] * (1 + gains[0])
    return rows


@dataclass(frozen=True, eq=False)
class Survey:
    """The rows of `LoopGain.evaluate` on a grid. `complete` is whether |L| stays low above it."""

    loop: LoopGain
    omega: Real
    values: Complex
    tail: bounds.Tail | None
    complete: bool

    @property
    def gains(self) -> Complex:
        """Each loop's gain with the others closed, shaped (loops, points)."""
        return self.values[: len(self.values) // 2]


def survey(gain: Network | LoopGain, floor: float, start: float = 0.0) -> Survey:
    """Resolve everything that decides stability, and the loop gain wherever it is over `floor`.

    With `start`, the angular frequencies below it are left out.
    """
    loop, floor = LoopGain(gain) if isinstance(gain, Network) else gain, min(floor, 0.1)
    network, (low, high) = loop.network, loop.band
    sizes = np.abs(grids.landmarks(loop.elements, 0.0))
    tail = None if math.isfinite(high) else bounds.tail(network, floor)
    if tail:
        high = max(_search_limit(network, tail, float(sizes.max(initial=1.0))), 2 * start)
    low = max(low, start)
    from_dc = not low
    if from_dc:
        low = min(LOWEST, float(sizes.min(initial=math.inf)) * 1e-4, high * 1e-6)
        low = min([low, *(1e-4 / delay for delay in network.delays)])
    elif low >= high:
        raise OutsideDataError("The measured parts of this loop have no frequency in common.")
    while True:
        omega, values = resolve(loop.evaluate, _grid(loop, low, high, floor, tail), floor)
        lower = any(_crosses_lower(omega, gain) for gain in values[: len(values) // 2])
        if not from_dc or low < 1e-30 or not lower:
            complete = tail is None or omega[-1] >= tail.under_floor or not network.delays
            return Survey(loop, omega, values, tail, complete)
        low *= 1e-6


def resolve(evaluate: Callable[[Real], Complex], omega: Real, floor: float) -> tuple[Real, Complex]:
    """Evaluate a loop's rows on a grid, and refine that wherever one changes quickly."""

    def coarse(omega: Real, values: Complex) -> Array:
        flags, count = grids.jumps(values, JUMP), len(values) // 2
        relevant = np.abs(values[:count]) > floor / 4
        flags[:count] &= relevant[:, 1:] | relevant[:, :-1]
        return grids.with_neighbours(np.logical_or.reduce(flags))

    omega, values = grids.refine(omega, evaluate(omega), evaluate, coarse, 5)
    if np.isfinite(values.sum()):
        return omega, values
    usable = np.isfinite(values).all(axis=0)
    if usable.sum() < 8:
        raise AccuracyError("The loop gain overflows. Check its gain and its units.")
    return omega[usable], values[:, usable]


def _crosses_lower(omega: Real, gain: Complex) -> bool:
    first, second = abs(gain[0]), abs(gain[1])
    step = math.sqrt(omega[1] / omega[0])
    return bool(step * second < first < 1e3 or 1e-3 < first < second / step)


def _search_limit(network: Network, tail: bounds.Tail, fastest: float) -> float:
    needed = tail.pole_free if math.isfinite(tail.pole_free) else 0.0
    delays = network.delays
    if not delays:
        return max(
            needed,
            tail.under_floor if math.isfinite(tail.under_floor) else 1e4 * max(fastest, needed),
        )
    enough = max(10 * fastest, 10 * needed, SPECTRAL_RANGES * math.tau / delays[0])
    if math.isfinite(tail.under_floor) and not any(e.round_trip for e in network.elements):
        enough = math.inf
    return max(needed, min(tail.under_floor, enough))


def _grid(loop: LoopGain, low: float, high: float, floor: float, tail: bounds.Tail | None) -> Real:
    omega = grids.landmark_grid(loop.elements, low, high)
    step = grids.delay_step(loop.elements)
    if high < 300 * step:
        return grids.subdivide(omega, step) if high * grids.STEP > step else omega
    relevant = loop.above_floor(omega, floor)
    if tail:
        needed = tail.pole_free if math.isfinite(tail.pole_free) else 0.0
        spent = (np.diff(omega) * (relevant & (omega[:-1] > needed))).cumsum() / step
        end = max(int(np.searchsorted(spent, DELAY_POINTS)), 8)
        omega, relevant = omega[: end + 1], relevant[:end]
    return grids.subdivide(omega, step, relevant)
