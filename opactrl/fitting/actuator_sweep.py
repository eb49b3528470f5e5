"""A single response, weighted and condensed for a rational fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.analysis.scatter import noise

# Errors count relative to the response, until it sinks to this many times the noise.
NOISE_MARGIN = 10.0
# Frequencies within this ratio of each other share a scale for their errors.
NEARBY = 1.05
# Relative detail finer than this is not worth a pole, however clean the data.
RESOLUTION = 3e-4
# The χ² that each parameter must gain. A search over frequency finds about 4 in pure noise.
EVIDENCE = 10.0
MAX_Q = 1e5
# Above the band, a model that stands this far over the data is in doubt.
DOUBTFUL_RISE = 10.0
# Outside the band a mode's Q is at most this over its distance from the band, in ln ω. Its peak
# then stays within 20 dB of its flank at the edge. Far from the band it has no peak at all.
_Q_TIMES_DISTANCE = 5.0
_Q_OF_A_REAL_MODE = 100.0  # allowed near the band, once the data have shown such a mode


@dataclass(frozen=True)
class Sweep:
    """Values at s = iω, with ω in units of the highest, each the mean of `counts` points.

    The last three fields widen the models that may be fitted to it.
    """

    s: Complex
    values: Complex
    weight: Real
    counts: Real
    may_peak_outside: bool = False
    may_advance: bool = False
    may_be_unstable: bool = False

    @classmethod
    def from_points(cls, omega: Real, values: Complex) -> Sweep:
        # Against the mean size nearby, peaks count for more than dips, as they do in a loop.
        low, high = np.searchsorted(omega, [omega / NEARBY, omega * NEARBY])
        tails = np.append(np.cumsum(np.abs(values)[::-1])[::-1], 0)
        size = np.hypot((tails[low] - tails[high]) / (high - low), NOISE_MARGIN * noise(values))
        weight = 1 / np.maximum(size, 1e-12 * size.max())
        return cls(1j * omega / omega[-1], values, weight, np.ones(omega.size))

    @property
    def root_range(self) -> tuple[float, float]:
        """The sizes between which a pole is sought."""
        return 1e-3 * self.s[0].imag, 30.0

    @property
    def least_delay(self) -> float:
        return -math.inf if self.may_advance else 0.0

    @cached_property
    def low_slope(self) -> float:
        """The slope of the lowest octave on a Bode plot: −1 for an integrator."""
        omega, size = self.s.imag, np.abs(self.values)
        low = slice(max(5, int(np.searchsorted(omega, 2 * omega[0]))))
        level = np.log(np.maximum(size[low], 1e-12 * size.max()))
        return float(np.polyfit(np.log(omega[low]), level, 1)[0])

    @property
    def most_poles_below(self) -> int:
        """How many poles may lie below the band: one more than its slope shows, from 2 to 4."""
        return int(np.clip(round(1 - self.low_slope), 2, 4))

    def highest_q(self, omega: Real) -> Real:
        """The sharpest that a mode at each frequency may be."""
        distance = np.maximum(np.log(omega), np.log(self.s[0].imag / omega))
        # A mode above the band could stand in for part of an advance.
        distance = np.maximum(distance * (30 if self.may_advance else 1), _Q_TIMES_DISTANCE / MAX_Q)
        least = np.where(self.may_peak_outside & (distance < 1), _Q_OF_A_REAL_MODE, 0.7)
        return np.maximum(_Q_TIMES_DISTANCE / (distance * (1 + distance)), least)

    def rise_above(self, response: Callable[[Complex], Complex]) -> float:
        """A model's largest size above the band, over that of the data in the top decade."""
        above = np.abs(response(1j * np.geomspace(1, 100, 200))).max()
        return float(above / np.abs(self.values[self.s.imag >= 0.1]).max())

    def spacing(self, omega: Real) -> Real:
        """The relative step between points near each frequency."""
        return np.interp(omega, self.s.imag, np.gradient(np.log(self.s.imag)))

    def condensed(self, points: int) -> Sweep:
        """At most about `points` means of neighbours, closest where the response moves fastest."""
        if self.s.size <= points:
            return self
        if self.s.size > 8 * points:
            # In a dense sweep the noise hides the moves, until some of it is averaged away.
            return self.condensed(self.s.size // 4).condensed(points)
        relative = self.weight / np.sqrt(self.counts)
        moves = np.abs(np.diff(self.values)) * np.minimum(relative[1:], relative[:-1])
        moves = np.maximum(moves - 3 * (noise(self.values) * relative)[1:], 0)
        path = np.append(0, np.cumsum(moves + 4 * np.diff(np.log(self.s.imag))))
        path = path / path[-1] + 0.3 * np.linspace(0, 1, path.size)
        starts = np.unique((path * (points / 1.3)).astype(int), return_index=True)[1]
        s, values, variance, counts = (
            np.add.reduceat(terms * self.counts, starts)
            for terms in (self.s, self.values, self.weight**-2, np.ones(path.size))
        )
        weight = counts / np.sqrt(variance)
        return replace(self, s=s / counts, values=values / counts, weight=weight, counts=counts)

    def variance(self, residual: Complex) -> Real:
        """The part of each squared, weighted residual that is put down to noise."""
        # Noise may follow the response or be a floor. Each is level in its own units.
        relative = self.weight / np.sqrt(self.counts)
        floor = np.minimum(noise(residual / relative, 101) * relative, 2 / NOISE_MARGIN)
        peaks = np.maximum(1, np.abs(self.values) * relative)
        # A wide window is steady, but lags behind noise that grows as fast as it does in lock.
        level = np.maximum(noise(residual, 101), 0.8 * noise(residual, 15))
        return np.maximum(level * peaks, floor) ** 2 + RESOLUTION**2 * self.counts

    def worth(self, simple: Complex, rich: Complex, parameters: int, share: float) -> float:
        """What a richer model gains beyond its price, from the two weighted residuals.

        Each added parameter must gain more than the noise where it acts could give, and more than
        `share` of the misfit that is not noise.
        """
        before, after = (float(np.vdot(r, r).real) for r in (simple, rich))
        variance = self.variance(rich)
        change = np.abs(simple - rich) ** 2 + 1e-300
        chance = EVIDENCE * float(np.average(variance, weights=change)) / 2
        if parameters > 2:
            # A mode can pass through any one point, so that point is no evidence for it.
            before -= float(np.max((np.abs(simple) ** 2 - np.abs(rich) ** 2) / self.counts))
        return before - after - parameters * max(chance, share * (after - variance.sum()))
