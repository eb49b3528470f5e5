"""The sign of a measured response, and its turns of phase, from Bode's gain–phase relation.

The magnitude fixes the phase of a minimum-phase response of positive gain. What the data have
beyond that is their excess phase: half a turn for a wrong sign, the lag of a delay, a further lag
at each zero in the right half-plane, and a lead at each pole there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.integrate
import scipy.signal

from opactrl._checks import Complex, Real

_STEP = 0.05  # in ln ω
_OTHER_SIGN = math.radians(110)
_NOTHING = -300.0  # as a logarithm of the gain
_MOST_OF_A_TURN = math.radians(220)
_BINS = 72  # in a turn of phase
_BELOW, _ABOVE = math.log(30), math.log(5)  # how far round the crossover the sign is judged


class Excess(NamedTuple):
    """A response's excess phase in radians, without its delay and its declared unstable poles.

    Attributes
    ----------
    near_crossover : float
        From −π to π. It is near 0 for a positive gain.
    half_turns : int
        At the low end, on the branch of the phase that was given.
    lead : float
        How much of the unstable poles' lead, π for each, falls within the data.
    """

    near_crossover: float
    half_turns: int
    lead: float


def excess_phase(omega: Real, log: Complex, unstable_poles: int = 0) -> Excess:
    """Compare the phase with the slope. `log` is the log magnitude plus i × a continuous phase."""
    # A digital filter passes nothing above its Nyquist frequency, and that cliff has no slope.
    if np.count_nonzero(passes := log.real > _NOTHING) > 1:
        omega, log = omega[passes], log[passes]
    x, binned, excess = _binned(omega, log)
    level = binned.real
    falls = np.flatnonzero((level[:-1] > 0) & (level[1:] <= 0))
    crossover = x[falls[0]] if falls.size else x[-1] if level[-1] > 0 else x[0]
    lead = np.zeros(x.size)
    if unstable_poles:
        lead = _lead_of_unstable_poles(x, excess, unstable_poles)
        excess -= lead
    near = (x >= crossover - _BELOW) & (x <= max(crossover + _ABOVE, x[0] + 2))
    top = x[near][-1]
    offset, delay = _offset_and_delay(np.exp(x[near] - top), excess[near])
    low = (excess + delay * np.exp(x - top))[x <= x[0] + 1]
    # The low end has the crossover's sign, unless its phase leaves no doubt of the other.
    parity = abs(offset) > math.pi / 2
    parity ^= bool(abs(np.angle(np.exp(1j * low).sum() * (-1) ** parity)) > _OTHER_SIGN)
    first = float(np.median(low[: max(low.size // 4, 1)]))
    half_turns = 2 * round((first / math.pi - parity) / 2) + int(parity)
    return Excess(offset, half_turns, float(lead[-1] - lead[0]))


def _unstable_peaks(omega: Real, log: Complex, noise: Real) -> Real:
    """The resolved peaks over −40 dB through which the phase rises. A stable mode's falls."""
    # Between its half-power points a mode turns the phase by 90°.
    peaks, found = scipy.signal.find_peaks(log.real, height=math.log(0.01), prominence=0.5)
    bases = found["left_bases"], found["right_bases"]
    half_power = np.full(peaks.size, math.log(2) / 2)
    width, _, *ends = scipy.signal.peak_widths(log.real, peaks, 1, (half_power, *bases))
    left, right = (np.interp(end, np.arange(log.size), log.imag) for end in ends)
    is_clear = (width >= 3) & (found["prominences"] > 10 * noise[peaks])
    return omega[peaks[is_clear & (right - left > math.pi / 4)]]


def _broad_lead(omega: Real, log: Complex, noise: Real) -> float | None:
    """Where the phase gains most of a turn on the slope, as at an unstable mode with no peak.

    Only resolved, quiet stretches count, since a step over a sharp mode can also gain a turn.
    """
    passes = log.real > _NOTHING
    omega, log, noise = omega[passes], log[passes], noise[passes]
    if omega.size < 8:
        return None
    x, binned, excess = _binned(omega, log)
    rough = np.append(np.abs(np.diff(log.imag)) > math.pi / 6, False) | (noise > 0.15)
    roughness = np.interp(x, np.log(omega / omega[0]), np.cumsum(rough))
    is_heard = binned.real > math.log(0.01) + min(binned.real.max(), 0)
    reach = min(round(math.log(30) / (x[1] - x[0])), x.size - 1)
    best, where = _MOST_OF_A_TURN, None
    for width in range(1, reach + 1):
        lead = (excess[width:] - excess[:-width]) * (roughness[width:] == roughness[:-width])
        lead *= is_heard[width // 2 :][: lead.size]
        # Towards a digital filter's null the slope steepens too, but the phase does not rise.
        lead *= binned.imag[width:] - binned.imag[:-width] > math.pi / 2
        if lead.max() > best:
            best, where = lead.max(), omega[0] * math.exp(x[lead.argmax() + width // 2])
    return where


def rising_phase(omega: Real, log: Complex, noise: Real) -> Real:
    """The frequencies at which the phase rises as an unstable mode's does."""
    peaks = _unstable_peaks(omega, log, noise)
    where = None if peaks.size else _broad_lead(omega, log, noise)
    return peaks if where is None else np.array([where])


def phase_offset(omega: Real, log: Complex) -> tuple[int, float]:
    """How far the low end's phase is from 90° × its slope, as (whole turns, radians left).

    By Bode's relation the two agree, on average, for a minimum-phase response of positive gain.
    """
    x = np.log(omega / omega[0])
    under = (log.real < 0).nonzero()[0]
    reach = np.clip(x[under[0]] if under.size else math.inf, 1.0, 3.5)
    count = max(int(np.searchsorted(x, reach)), 2)
    mean_phase = np.trapezoid(log.imag[:count], x[:count]) / x[count - 1]
    offset = mean_phase - math.pi / 2 * (log[count - 1] - log[0]).real / x[count - 1]
    turns = round(offset / math.tau)
    return turns, float(offset - math.tau * turns)


def low_frequency_sign(omega: Real, log: Complex) -> int:
    """The sign of a response's gain, from its phase and slope at the low end."""
    return 1 if abs(phase_offset(omega, log)[1]) < math.pi / 2 else -1


def _evenly(x: Real, log: Complex) -> tuple[Real, Complex]:
    """Means over equal steps of ln ω, which averages a dense sweep and fills in a sparse one."""
    edges = np.linspace(0, x[-1], max(math.ceil(x[-1] / _STEP), 8) + 1)
    fine = np.union1d(x, edges)
    area = scipy.integrate.cumulative_trapezoid(np.interp(fine, x, log), fine, initial=0)
    return (edges[1:] + edges[:-1]) / 2, np.diff(np.interp(edges, fine, area)) / edges[1]


def minimum_phase(slopes: Real, step: float, before: float, after: float) -> Real:
    """Bode's integral over slopes at equal steps of ln ω, and those beyond each end."""
    reach = min(math.ceil(7 / step), 2000)
    slopes = np.pad(slopes, reach, constant_values=(before, after))
    weights = -np.log(np.tanh(np.abs(np.arange(0.5 - reach, reach)) * step / 2))
    return math.pi / 2 * np.convolve(slopes, weights / weights.sum(), "valid")


def _binned(omega: Real, log: Complex) -> tuple[Real, Complex, Real]:
    """ln ω from the first point, the response there, and its excess phase, on equal steps."""
    x, binned = _evenly(np.log(omega / omega[0]), log)
    step, level = x[1] - x[0], binned.real
    # The slope is taken to go on beyond each end as it is there.
    ends = (x <= x[0] + 0.8, x >= x[-1] - 0.8)
    beyond = (np.clip(np.polyfit(x[end], level[end], 1)[0], -4, 2) for end in ends)
    return x, binned, binned.imag - minimum_phase(np.diff(level) / step, step, *beyond)


def _offset_and_delay(ratio: Real, excess: Real) -> tuple[float, float]:
    """Fit offset − delay × ratio, blind to whole turns, which a resonance may add or take."""
    guess = max(-float(np.median(np.diff(excess) / np.diff(ratio))), 0.0)
    # A slight advance stands for a slope that steepens less than assumed above the data.
    delays = np.concatenate([np.linspace(-0.5, 8, 86), guess + np.linspace(-0.5, 0.5, 11)])
    offsets = np.linspace(-math.pi, math.pi, _BINS, endpoint=False)
    bins = np.rint((excess + delays[:, None] * ratio + math.pi) * _BINS / math.tau).astype(int)
    bins = bins % _BINS + _BINS * np.arange(delays.size)[:, None]
    counts = np.bincount(bins.ravel(), minlength=_BINS * delays.size).reshape(-1, _BINS)
    # Each point votes for the offsets near its own, so a distorted stretch pulls no answer aside.
    votes = counts @ np.exp(2 * np.cos(offsets - offsets[:, None]))
    best = np.unravel_index(votes.argmax(), votes.shape)
    return float(offsets[best[1]]), float(delays[best[0]])


def _lead_of_unstable_poles(x: Real, excess: Real, count: int) -> Real:
    """The phase, rising from −π × count to 0, of the all-pass section that suits the data best."""
    centres = np.arange(x[0] - 5, x[-1], max(x[1] - x[0], _STEP))
    ratio = np.exp(x - centres[:, None])
    qs = np.array([0.1, 0.25, 0.5, 1, 2, 5, 20])[:, None, None]
    leads = 2 * (count // 2) * np.arctan2(ratio / qs, 1 - ratio**2)
    leads = (leads + 2 * (count % 2) * np.arctan(ratio) - math.pi * count).reshape(-1, x.size)
    # What is left must be an offset and a lag. Where that lag is large, it is known less well.
    scaled = np.exp(x - x[-1])
    weight = 1 / (1 + (excess.max() - excess[-1]) * scaled / math.pi) ** 2
    weight /= weight.sum()
    rest, scaled = excess - leads, scaled - weight @ scaled
    rest -= (rest @ weight)[:, None]
    delays = np.maximum(-(rest @ (weight * scaled)) / (weight @ scaled**2), 0)
    return leads[(np.abs(rest + delays[:, None] * scaled) @ weight).argmin()]
