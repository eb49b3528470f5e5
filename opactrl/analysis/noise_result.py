"""The result of `noise_budget`: what each source contributes to each signal."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opactrl._checks import Real, choice, real_array
from opactrl._text import Passage, Sectioned, si
from opactrl.analysis.bands import within
from opactrl.analysis.noise_densities import Density
from opactrl.analysis.noise_integral import Integral, Paths
from opactrl.analysis.noise_sources import (
    NoiseSource,
    UnitMismatch,
    entry_points,
    readable_signals,
)
from opactrl.analysis.spectrum import Spectrum, check_unit
from opactrl.errors import AccuracyError, OutsideDataError
from opactrl.lti.system import DelaySystem, network_of


@dataclass(frozen=True, eq=False)
class Budget(Sectioned):
    """What each source contributes to each signal over `band_hz`.

    `noise_budget` and ``squeezer.budget()`` make one. Each method takes a signal's name: one of
    `outputs`, or any other signal of a system that came from `connect`.

    Attributes
    ----------
    outputs, sources : list of str
    band_hz : (float, float)
    notes : list of str
        Every reason to doubt the result.
    frequency_hz : array
        The frequencies of `asd` and `cumulative_rms`.
    unit_mismatches : list
        Each ``(source, signal, spectrum_unit, signal_unit)`` whose units do not fit.

    Examples
    --------
    >>> from opactrl import blocks, noise_budget
    >>> filtered = blocks.low_pass(100, inputs="in", outputs="out")
    >>> budget = noise_budget(filtered, [NoiseSource("white", "in", Spectrum.flat(1))], (1, 1e6))
    >>> print(budget)
    Noise from 1 Hz to 1 MHz
      rms    out
      white  12.5
      total  12.5
    """

    outputs: list[str]
    sources: list[str]
    band_hz: tuple[float, float]
    notes: list[str]
    frequency_hz: Real = field(repr=False)
    unit_mismatches: list[UnitMismatch] = field(repr=False)
    _sys: Any = field(repr=False)
    _noise: Sequence[NoiseSource] = field(repr=False)
    _units: Mapping[str, str] = field(repr=False)
    # For each signal so far, its integral, its row there, and where `frequency_hz` lie in it.
    _integrals: dict[str, tuple[Integral, int, Any]] = field(repr=False)

    def _paths(self, signal: str) -> Paths:
        choice("output", signal, readable_signals(self._sys))
        system = entry_points(self._sys, self._noise, [signal])
        return Paths(system, self._noise, known_band(system, self.band_hz))

    def _integral(self, signal: str) -> tuple[Integral, int, Any]:
        if not isinstance(signal, str) or signal not in self._integrals:
            edges = np.log(self.frequency_hz)
            found = self._paths(signal).integrate(edges)
            self._integrals[signal] = found, 0, np.searchsorted(found.edges, edges - 2e-12)
        return self._integrals[signal]

    def _rows(self, source: str | None) -> slice:
        if source is None:
            return slice(None)
        row = self.sources.index(choice("source", source, self.sources))
        return slice(row, row + 1)

    def unit(self, output: str) -> str | None:
        """A signal's unit, such as "V", or None where the system does not say."""
        return check_unit(self._units[output]) if output in self._units else None

    def asd(self, output: str, source: str | None = None) -> Real:
        """The amplitude spectral density at `frequency_hz`.

        Parameters
        ----------
        output : str
        source : str, optional
            By default, the total of all sources.

        Returns
        -------
        array
        """
        integral, row, points = self._integral(output)
        return np.sqrt(integral.power[row, self._rows(source)].sum(axis=0)[points])

    def cumulative_rms(self, output: str, source: str | None = None) -> Real:
        """The rms from each of `frequency_hz` up to the top of the band.

        Parameters
        ----------
        output : str
        source : str, optional
            By default, the total of all sources.

        Returns
        -------
        array
        """
        integral, row, points = self._integral(output)
        return np.sqrt(integral.variance_above[row, self._rows(source)].sum(axis=0)[points])

    def rms(self, output: str, source: str | None = None) -> float:
        """The rms over the band.

        Parameters
        ----------
        output : str
        source : str, optional
            By default, the total of all sources.

        Returns
        -------
        float
        """
        integral, row, _ = self._integral(output)
        return math.sqrt(integral.variance_above[row, self._rows(source), 0].sum())

    def spectrum(self, output: str, source: str | None = None) -> Spectrum:
        """The spectrum at a signal, as an analyser connected there would show it.

        Parameters
        ----------
        output : str
        source : str, optional
            By default, the total of all sources.

        Returns
        -------
        Spectrum
            It is exact at every frequency of the band, and in the signal's unit if that is known.

        Examples
        --------
        >>> from opactrl import blocks, noise_budget
        >>> filtered = blocks.low_pass(100, inputs="in", outputs="out")
        >>> white = NoiseSource("white", "in", Spectrum.flat(1))
        >>> f"{noise_budget(filtered, [white], (1, 1e6)).spectrum('out')(100):.4f}"
        '0.7071'
        """
        total = _Total(self._paths(output), self._rows(source))
        return Spectrum(total, self.frequency_hz, self.unit(output))

    def table_rows(self, outputs: Sequence[str]) -> list[list[str]]:
        """The rms of these outputs by source, the first output's largest first."""
        ranked = sorted(self.sources, key=lambda source: -self.rms(outputs[0], source))

        def cell(output: str, source: str) -> str:
            rms = self.rms(output, source)
            return f"{rms:.3g}" if rms > 1e-12 * self.rms(output) else "0"  # or it is rounding

        rows = [[name, *(cell(output, name) for output in outputs)] for name in ranked]
        return [["rms", *outputs], *rows, ["total", *(f"{self.rms(o):.3g}" for o in outputs)]]

    def _sections(self) -> list[Passage]:
        title = f"Noise from {si(self.band_hz[0], 'Hz')} to {si(self.band_hz[1], 'Hz')}"
        notes = [Passage(f"  note: {note}") for note in self.notes]
        return [Passage(title, self.table_rows(self.outputs), header=True), *notes]


@dataclass(frozen=True, eq=False, repr=False)
class _Total(Density):
    """The density of some sources together, at the one output of `paths`."""

    paths: Paths
    rows: slice

    def __call__(self, frequency_hz: Real) -> Real:
        power = self.paths.power(np.ravel(frequency_hz))[0, self.rows]
        return np.sqrt(power.sum(axis=0)).reshape(np.shape(frequency_hz))

    def corners(self, low_hz: float, high_hz: float) -> Real:
        return np.concatenate([self.paths.grid(), *(each.corners for each in self.paths.details)])


def known_band(system: DelaySystem, band_hz: tuple[float, float]) -> tuple[float, float]:
    """Return the band, if any measured data in the system cover it."""
    (low, high), (first, last) = band_hz, (edge / math.tau for edge in network_of(system).band)
    if not within((first, last), np.array(band_hz)).all():
        raise OutsideDataError(
            f"The noise band_hz = [{low:g}, {high:g}] reaches outside the measured data, "
            f"{first:.8g} to {last:.8g} Hz, which are not extrapolated. Narrow it, or fit a model.",
            key="band_hz",
            value=band_hz,
        )
    return band_hz


def weighted_variance(
    budget: Budget, output: str, weight: Callable[[Real], ArrayLike]
) -> dict[str, Any]:
    """For each source, the integral over the band of a signal's power density times a weight.

    `weight` takes frequencies in Hz. It may give several weights at once, of either sign, with the
    frequencies on the last axis.
    """

    def checked(frequency_hz: Real) -> Real:
        return real_array("weight", weight(frequency_hz)) * np.ones_like(frequency_hz)

    integral, row, _ = budget._integral(output)
    for _ in range(12):
        variances, needed = integral.weighted(row, checked)
        if not needed.size:
            return dict(zip(budget.sources, variances, strict=True))
        if integral.edges.size + needed.size > 200_000:
            break
        integral, row = budget._paths(output).integrate(np.append(integral.edges, needed)), 0
    raise AccuracyError("The weight is too rough to be integrated.", key="weight")
