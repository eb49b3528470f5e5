"""Where a single loop's gain crosses unity, −180° and its closed-loop levels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.analysis import bounds
from opactrl.analysis.survey import Survey, each_loop
from opactrl.lti import grids
from opactrl.lti.element import Array

GAIN, PHASE, BANDWIDTH, PEAK = range(4)  # the rows of `_levels`
_NOISE = 1e-10  # a level nearer to zero than this has no sign
_CLEARLY = 1 - 1e-9  # a factor that rounding does not reach
HALF_POWER = 10 ** (-3 / 20)
Point = tuple[float, complex]  # an angular frequency, and L there


@dataclass(frozen=True)
class GainCrossing:
    """``|L| = 1``. `delay_margin` is the further delay, in seconds, that takes L to −1 here."""

    frequency_hz: float
    phase_margin_deg: float
    delay_margin: float

    @classmethod
    def at(cls, omega: float, gain: complex) -> GainCrossing:
        """From the loop gain at the crossing."""
        margin = math.atan2(-gain.imag or 0.0, -gain.real)
        return cls(omega / math.tau, math.degrees(margin), margin % math.tau / omega)


@dataclass(frozen=True)
class PhaseCrossing:
    """L is real and negative. A negative margin is how far the gain may fall.

    The frequency may be 0 or inf.
    """

    frequency_hz: float
    gain_margin_db: float

    @classmethod
    def at(cls, omega: float, gain: complex) -> PhaseCrossing:
        """From the loop gain at the crossing."""
        return cls(omega / math.tau, -20 * math.log10(abs(gain)))


class Found(NamedTuple):
    """The crossings, and the grid with the loop gain on it."""

    gain_crossings: list[GainCrossing]
    phase_crossings: list[PhaseCrossing]
    peak_sensitivity: float
    peak_sensitivity_hz: float
    bandwidth_hz: float | None
    omega: Real
    gain: Complex


def _levels(gain: Complex, closed_level: Array) -> Real:
    """Smooth functions whose zeros are the crossings, and one whose minimum is the peak."""
    size = np.abs(gain) + 1e-300
    levels = np.empty((4, *gain.shape))
    levels[GAIN] = np.log(size)
    levels[PHASE] = gain.imag / size
    levels[PEAK] = np.log(np.abs(1 + gain) + 1e-300)
    levels[BANDWIDTH] = levels[GAIN] - levels[PEAK] - closed_level
    return levels


def _may_hide_crossing(omega: Real, levels: Real) -> Array:
    """Flag where a level could turn round between two points, and reach zero as it does."""
    widths = omega[1:] - omega[:-1]
    levels, shape = levels.reshape(-1, omega.size), levels.shape[:-1]
    rises = levels[:, 1:] - levels[:, :-1]
    slopes = rises / widths
    bends = np.zeros(levels.shape)
    bends[:, 1:-1] = np.abs(slopes[:, 1:] - slopes[:, :-1]) / (widths[1:] + widths[:-1])
    # Four times the sag of a parabola with the sharper of the two ends' curvatures.
    reach = np.maximum(bends[:, 1:], bends[:, :-1]) * (widths * widths)
    sizes = np.abs(levels)
    nearest = np.minimum(sizes[:, 1:], sizes[:, :-1])
    flags = (np.maximum(nearest, _NOISE) < reach) & (np.abs(rises) < 2 * reach)
    return flags.reshape(*shape, -1)


def _sign_changes(level: Real) -> tuple[Array, Array]:
    signed = (np.abs(level) > _NOISE).nonzero()[0]
    positive = level[signed] > 0
    changes = (positive[1:] != positive[:-1]).nonzero()[0]
    return signed[changes], signed[changes + 1]


def find(survey: Survey, floor: float) -> list[Found]:
    """Every crossing of each loop in a survey. All loops share each evaluation."""
    first = survey.gains[:, :1]
    dc_closed = np.abs(first) / (np.abs(1 + first) + 1e-300)
    closed_levels = np.log(HALF_POWER * dc_closed + 1e-300)
    levels, deepest = np.empty(0), math.log(min(floor, 0.1) / 4)

    def coarse(omega: Real, gains: Complex) -> Array:
        nonlocal levels
        levels = _levels(gains, closed_levels)
        # A null of L has no bottom, and is not worth following down.
        flags = _may_hide_crossing(omega, np.maximum(levels[:PEAK], deepest))
        listed = flags[BANDWIDTH] | (flags[PHASE] & (gains.real[:, 1:] < 0))
        listed &= levels[GAIN, :, 1:] > math.log(floor / 2)
        return np.logical_or.reduce(flags[GAIN] | listed)

    omega, gains = grids.refine(survey.omega, survey.gains, survey.loop.gains, coarse, 7)
    brackets = [
        ends
        for k, gain in enumerate(gains)
        for ends in _brackets(gain, levels[:, k], floor, dc_closed[k, 0] > floor)
    ]
    labels = np.repeat(np.arange(len(brackets)), [left.size for left, _ in brackets])
    left, right = (np.concatenate(ends) for ends in zip(*brackets, strict=True))
    where, values = _solve(survey, closed_levels, np.divmod(labels, 4), omega, levels, left, right)
    points: list[list[Point]] = [[] for _ in brackets]
    for label, *point in zip(labels.tolist(), where.tolist(), values.tolist(), strict=True):
        points[label].append((point[0], point[1]))
    finals = _final_gains(survey).tolist()
    return [
        _summary(survey, floor, omega, gain, points[4 * k : 4 * k + 4], finals[k])
        for k, gain in enumerate(gains)
    ]


def _brackets(
    gain: Complex, levels: Real, floor: float, has_bandwidth: bool
) -> list[tuple[Array, Array]]:
    """For each kind of level, the indices on either side of each point to be solved for."""
    brackets = [_sign_changes(level) for level in levels[:PEAK]]
    left, right = brackets[PHASE]
    wanted = np.maximum(gain.real[left], gain.real[right]) < 0
    wanted &= np.maximum(levels[GAIN, left], levels[GAIN, right]) > math.log(floor / 2)
    brackets[PHASE] = left[wanted], right[wanted]
    count = 1 if has_bandwidth else 0
    brackets[BANDWIDTH] = brackets[BANDWIDTH][0][:count], brackets[BANDWIDTH][1][:count]
    dips = _deepest_dips(levels[PEAK], levels[GAIN])
    return [*brackets, (dips - 1, dips + 1)]


def _final_gains(survey: Survey) -> Real:
    """For each loop, the real values that its gain has at infinite frequency."""
    tail, count = survey.tail, len(survey.gains)
    if tail is None or (survey.omega[-1] < tail.under_floor < math.inf):
        return np.empty((count, 0))
    rolls_off = (tail.instantaneous == np.eye(len(tail.instantaneous))).all()
    if rolls_off and math.isfinite(tail.under_floor):
        return np.zeros((count, 1))
    return each_loop(bounds.final_gains(survey.loop.network))[0].real


def _summary(
    survey: Survey,
    floor: float,
    omega: Real,
    gain: Complex,
    points: list[list[Point]],
    finals: list[float],
) -> Found:
    """One loop's results, from its solved points of each kind and its ends."""
    _add_ends(survey, omega, gain, points[PHASE])
    lowest = int(np.abs(1 + gain).argmin())
    at_end = {0: 0.0} if survey.tail is None else {0: 0.0, omega.size - 1: math.inf}
    points[PEAK].append((at_end.get(lowest, float(omega[lowest])), complex(gain[lowest])))
    peak_at, nearest = min(points[PEAK], key=lambda point: abs(1 + point[1]))
    if finals:
        _add_infinite(finals, points[PHASE], bool(survey.loop.network.delays))
        if abs(1 + (final := min(finals, key=lambda L: abs(1 + L)))) < abs(1 + nearest) * _CLEARLY:
            peak_at, nearest = math.inf, final
    # Rounding in a state-space block makes crossings of its own, far down among its integrators.
    ceiling = min((e.dynamic_range for e in survey.loop.network.elements), default=math.inf)
    return Found(
        [GainCrossing.at(*point) for point in points[GAIN]],
        [PhaseCrossing.at(*point) for point in points[PHASE] if floor <= abs(point[1]) < ceiling],
        float(1 / (abs(1 + nearest) + 1e-300)),
        peak_at / math.tau,
        points[BANDWIDTH][0][0] / math.tau if points[BANDWIDTH] else None,
        omega,
        gain,
    )


def _deepest_dips(level: Real, log_gain: Real) -> Array:
    """The local minima that could be the lowest once they are resolved."""
    middle, before, after = level[1:-1], level[:-2], level[2:]
    dips = ((middle < before) & (middle <= after)).nonzero()[0]
    dips = dips[np.maximum(before[dips], after[dips]) - middle[dips] > _NOISE]
    # No step of the survey hides more than a fifth of |1 + L|, or a doubling of |L|.
    least, most = level.min(), 2 * np.exp(np.maximum(log_gain[dips], log_gain[dips + 2]))
    return dips[(middle[dips] < least + 0.2) & (1 - most < math.exp(least))] + 1


def _add_ends(survey: Survey, omega: Real, gain: Complex, points: list[Point]) -> None:
    """L is real at dc, and at a discrete loop's Nyquist frequency; it may be negative there."""
    first, last = complex(gain[0]), complex(gain[-1])
    if first.real < 0 and abs(gain[1] - first) < 1e-3 * abs(first) * (omega[1] / omega[0] - 1):
        points.insert(0, (0.0, first.real))
    if survey.tail is None and last.real < 0 and abs(last.imag) < _NOISE * abs(last):
        points.append((float(omega[-1]), last))


def _add_infinite(finals: list[float], points: list[Point], repeats: bool) -> None:
    """L may be negative at infinite frequency. If it `repeats`, only a tighter margin is news."""
    for sign in (1, -1):
        final = min((L for L in finals if sign * L >= -sign and L < 0), key=_distance, default=None)
        listed = [_distance(L) for _, L in points if sign * (abs(L) - 1) <= 0] if repeats else []
        if final and _distance(final) < min(listed, default=math.inf) * _CLEARLY:
            points += [(math.inf, final)] * ((math.inf, final) not in points)


def _distance(gain: complex) -> float:
    return abs(math.log(abs(gain)))


def _solve(
    survey: Survey,
    closed_levels: Real,
    labels: tuple[Array, Array],
    omega: Real,
    levels: Real,
    left: Array,
    right: Array,
) -> tuple[Real, Complex]:
    """Halley's method kept within brackets, for all crossings and dips in each evaluation."""
    loops, kinds = labels
    low, high, is_dip = omega[left], omega[right], kinds == PEAK
    if kinds.size == 0:
        return low, low.astype(complex)
    before, after = levels[kinds, loops, left], levels[kinds, loops, right]
    rising = is_dip | (after > 0)
    width, index = high - low, np.arange(kinds.size)
    # A dip starts at the vertex of the parabola through its three points.
    middle, lowest = omega[left + 1], levels[kinds, loops, left + 1]
    falling, climbing = (lowest - before) / (middle - low), (after - lowest) / (high - middle)
    vertex = (low + middle + width * falling / (falling - climbing)) / 2
    x = np.where(is_dip, vertex, low + width * before / (before - after))
    stencil = np.array([[-1.0], [0.0], [1.0]]) * np.maximum(1e-4 * width, 1e-14 * high)
    reach = stencil[2] * np.where(is_dip, 10, 1)
    for _ in range(60):
        gain = survey.loop.gains((x + stencil).ravel()).reshape(-1, 3, x.size)[loops, :, index].T
        under, here, over = _levels(gain, closed_levels[loops, 0])[kinds, :, index].T
        slope, bend = (over - under) / 2, over - 2 * here + under
        value = np.where(is_dip, slope, here)
        halley = slope * np.clip(1 - here * bend / (2 * slope * slope), 0.5, 2)
        step = -stencil[2] * value / np.where(is_dip, bend, halley)
        if (np.fmin(np.abs(step), high - low) <= reach).all():
            break
        beyond = (value > 0) == rising
        low, high = np.where(beyond, low, x), np.where(beyond, x, high)
        x = np.where((x + step >= low) & (x + step <= high), x + step, (low + high) / 2)
    # The last step is so short that a parabola is as good as another evaluation.
    t = np.where(np.abs(step) <= reach, step / stencil[2], 0)
    curve = (gain[2] - gain[0]) / 2 + t * ((gain[2] + gain[0]) / 2 - gain[1])
    return x + t * stencil[2], gain[1] + t * curve
