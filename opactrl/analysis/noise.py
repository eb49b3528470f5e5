"""Noise budgets: independent spectra carried through a stable system and integrated."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opactrl._checks import Real, choice, real_array
from opactrl._text import Passage, Sectioned, percent, si
from opactrl.analysis.bands import check_band, within
from opactrl.analysis.multiloop import system_verdict
from opactrl.analysis.noise_densities import Density
from opactrl.analysis.noise_integral import Integral, Paths
from opactrl.analysis.noise_sources import (
    NoiseSource,
    UnitMismatch,
    check_sources,
    entry_points,
    readable_signals,
    source_band,
    unit_mismatches,
)
from opactrl.analysis.spectrum import Spectrum, check_unit, zero_outside
from opactrl.errors import AccuracyError, InputError, OpactrlError, OutsideDataError
from opactrl.lti.system import DelaySystem, network_of

_WORTH_FILTERING = 0.1  # the share of folded noise in the first output that earns a note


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
    >>> from opactrl import blocks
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
        >>> from opactrl import blocks
        >>> filtered = blocks.low_pass(100, inputs="in", outputs="out")
        >>> white = NoiseSource("white", "in", Spectrum.flat(1))
        >>> f"{noise_budget(filtered, [white], (1, 1e6)).spectrum('out')(100):.4f}"
        '0.7071'
        """
        total = _Total(self._paths(output), self._rows(source))
        return Spectrum(total, self.frequency_hz, self.unit(output))

    def weighted_variance(self, output: str, weight: Callable[[Real], ArrayLike]) -> dict[str, Any]:
        """The integral over the band of a signal's power density times a weight, by source.

        Parameters
        ----------
        output : str
        weight : callable
            Takes an array of frequencies in Hz, and returns a real weight of either sign for
            each. It may return several weights at once, with the frequencies on the last axis.

        Returns
        -------
        dict
            For each source, a number, or an array with one number for each weight.

        Examples
        --------
        >>> white = NoiseSource("white", "in", Spectrum.flat(1))
        >>> budget = noise_budget(DelaySystem(1, inputs="in", outputs="out"), [white], (1, 3))
        >>> f"{budget.weighted_variance('out', lambda f: f)['white']:.6f}"
        '4.000000'
        """

        def checked(frequency_hz: Real) -> Real:
            return real_array("weight", weight(frequency_hz)) * np.ones_like(frequency_hz)

        integral, row, _ = self._integral(output)
        for _ in range(12):
            variances, needed = integral.weighted(row, checked)
            if not needed.size:
                return dict(zip(self.sources, variances, strict=True))
            if integral.edges.size + needed.size > 200_000:
                break
            integral, row = self._paths(output).integrate(np.append(integral.edges, needed)), 0
        raise AccuracyError("The weight is too rough to be integrated.", key="weight")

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
    if low < first * (1 - 1e-12) or high > last * (1 + 1e-12):
        raise OutsideDataError(
            f"The noise band_hz = [{low:g}, {high:g}] reaches outside the measured data, "
            f"{first:.8g} to {last:.8g} Hz, which are not extrapolated. Narrow it, or fit a model.",
            key="band_hz",
            value=band_hz,
        )
    return band_hz


def noise_budget(sys: Any, sources: Sequence[NoiseSource], band_hz: tuple[float, float]) -> Budget:
    """Carry noise to every output of a stable system.

    Parameters
    ----------
    sys : DelaySystem or python-control system
        Noise enters at its inputs; or at any signal, if it comes from `connect`.
    sources : list of NoiseSource
    band_hz : (low, high)
        Noise outside this band is not counted, unless a sampler folds it into the band.

    Returns
    -------
    Budget
        The spectrum and the rms of each output, by source.

    Examples
    --------
    White noise through a one-pole filter has the noise bandwidth π/2 times the corner:

    >>> from opactrl import blocks
    >>> filtered = blocks.low_pass(100, inputs="in", outputs="out")
    >>> white = NoiseSource("white", "in", Spectrum.flat(1))
    >>> budget = noise_budget(filtered, [white], band_hz=(1e-4, 1e8))
    >>> round(budget.rms("out") ** 2, 2)
    157.08
    """
    verdict = system_verdict(network_of(sys))
    if not verdict.stable:
        raise OpactrlError(f"There is no noise budget, since the system is {verdict}.", key="sys")
    return integrate(sys, check_sources(sources), check_band(band_hz))


def integrate(
    sys: Any,
    sources: Sequence[NoiseSource],
    band_hz: tuple[float, float],
    units: Mapping[str, str] | None = None,
) -> Budget:
    """The budget of a system that is known to be stable. `units` are those of its signals."""
    if not sources:
        raise InputError("sources", "is empty. Give at least one NoiseSource.")
    system = entry_points(sys, sources)
    paths = Paths(system, sources, known_band(system, band_hz))
    integral, mismatches = paths.integrate(), unit_mismatches(sources, units or {})
    frequency = np.exp(integral.edges)
    frequency[[0, -1]] = band_hz
    return Budget(
        system.output_labels,
        paths.names,
        band_hz,
        list(dict.fromkeys([*map(str, mismatches), *_notes(paths, integral)])),
        frequency,
        mismatches,
        sys,
        sources,
        units or {},
        {name: (integral, row, ...) for row, name in enumerate(system.output_labels)},
    )


def _fills_a_gap(source: NoiseSource, paths: Paths) -> bool:
    """Whether another source at the same signal leaves out just this one's band."""
    low, high = source_band(source)
    edges = np.array([low / 1.001, low * 1.001, high / 1.001, high * 1.001])
    asked = within(paths.band_hz, edges)
    outside = np.array([True, False, False, True])[asked]
    return bool(outside.any()) and any(
        np.array_equal(zero_outside(other.spectrum, edges[asked]) > 0, outside)
        for other in paths.sources
        if other.entries.keys() == source.entries.keys()
    )


def _notes(paths: Paths, integral: Integral) -> list[str]:
    low, high = paths.band_hz
    notes = [
        f"{source.name} is known from {si(known[0], 'Hz')} to {si(known[1], 'Hz')} only, and "
        "counts as zero in the rest of the band."
        for source in paths.sources
        if (known := source_band(source))[0] > low * 1.001 or known[1] < high / 1.001
        if not _fills_a_gap(source, paths)
    ]
    notes += [f"{each.name}: {each.spectrum.note}" for each in paths.sources if each.spectrum.note]
    above = integral.variance_above.sum(axis=1)
    unfollowed = above[:, integral.edges > math.log(paths.followed_hz)]
    if (unfollowed[:, :1] > 1e-3 * above[:, :1]).any():
        notes.append(
            f"Above {si(paths.followed_hz, 'Hz')} the delays' ripple is sampled, not followed, so "
            "the integral may be off by a few per cent. Narrow the band."
        )
    if paths.folding:
        notes += paths.folding.notes()
        share = integral.folded[0].sum() / max(above[0, 0], 1e-300)
        if share > _WORTH_FILTERING:
            notes.append(
                f"Sampling folds noise into {paths.system.output_labels[0]}, where it is "
                f"{percent(share)} of the variance, chiefly from "
                f"{paths.names[integral.folded[0].argmax()]}. A filter before the converter or a "
                "higher sample rate would lessen it."
            )
    if not integral.converged:
        notes.append("The integral is not resolved to 0.1 %: a spectrum or response is too rough.")
    return notes
