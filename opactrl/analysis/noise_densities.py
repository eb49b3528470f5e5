"""The forms that a spectrum's density takes, and the couplings that it passes through."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from opactrl._checks import Real, finite
from opactrl.analysis.bands import common_band
from opactrl.lti import grids
from opactrl.lti.system import DelaySystem, network_of, one_channel

_RIPPLE_POINTS = 100_000  # spent on following the delays of a coupling


@dataclass(frozen=True, eq=False)
class Coupling:
    """A gain or a transfer function that noise passes through."""

    gain: float | DelaySystem

    @classmethod
    def of(cls, key: str, gain: Any) -> Coupling:
        """Check a number, or a system of one input and one output."""
        is_number = isinstance(gain, numbers.Number)
        return cls(finite(key, gain) if is_number else one_channel(key, gain))

    @property
    def band_hz(self) -> tuple[float, float]:
        """The frequencies between which it is known."""
        if isinstance(self.gain, float):
            return 0.0, math.inf
        low, high = network_of(self.gain).band
        return low / math.tau, high / math.tau

    def __call__(self, frequency_hz: Real) -> Any:
        """The complex response."""
        if isinstance(self.gain, float):
            return self.gain
        return self.gain(1j * math.tau * frequency_hz.ravel()).reshape(frequency_hz.shape)

    def corners(self, low_hz: float, high_hz: float) -> Real:
        """Frequencies that resolve the response."""
        low, high = (math.tau * edge for edge in common_band((low_hz, high_hz), self.band_hz))
        if isinstance(self.gain, float) or low >= high:
            return np.empty(0)
        return grids.resolving_grid(network_of(self.gain), low, high, _RIPPLE_POINTS) / math.tau


class Density:
    """A density that knows where it bends, so that it need not be scanned for lines."""

    def corners(self, low_hz: float, high_hz: float) -> Real:
        """Frequencies between which the density is smooth. Some may lie outside the band."""
        return np.empty(0)


@dataclass(frozen=True)
class PowerLaw(Density):
    asd: float
    at_hz: float
    exponent: float

    def __call__(self, frequency_hz: Real) -> Real:
        return self.asd * (frequency_hz / self.at_hz) ** self.exponent


@dataclass(frozen=True, eq=False, repr=False)
class Table(Density):
    log_frequency: Real
    log_asd: Real

    def __call__(self, frequency_hz: Real) -> Real:
        return np.exp(np.interp(np.log(frequency_hz), self.log_frequency, self.log_asd))

    def corners(self, low_hz: float, high_hz: float) -> Real:
        return np.exp(self.log_frequency)


class Bins(Table):
    """An FFT's bins, joined so that the integral of their power is their sum.

    Straight lines on log–log axes would lose a quarter of a line's power under a Hann window. So
    only the slope that nine steps in a row share is joined in that way, which keeps a power law
    exact, and the rest is joined linearly in power.
    """

    @cached_property
    def _steps(self) -> tuple[Real, Real, Real]:
        """For each step: its width, the shared part of its rise, and the rest as a power ratio."""
        width, rise = np.diff(self.log_frequency), np.diff(self.log_asd)
        near = np.lib.stride_tricks.sliding_window_view(np.pad(rise / width, 4, "edge"), 9)
        trend = width * np.clip(0, near.min(axis=1), near.max(axis=1))
        return width, trend, np.exp(np.minimum(2 * (rise - trend), 700))

    def __call__(self, frequency_hz: Real) -> Real:
        (width, trend, rest), position = self._steps, np.log(frequency_hz)
        k = np.clip(np.searchsorted(self.log_frequency, position) - 1, 0, width.size - 1)
        across = np.clip((position - self.log_frequency[k]) / width[k], 0, 1)
        return np.exp(self.log_asd[k] + trend[k] * across) * np.sqrt(1 - across + across * rest[k])
