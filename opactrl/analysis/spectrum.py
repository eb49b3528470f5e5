"""Noise spectra."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opactrl._checks import Real, finite, nonnegative, nonzero, positive, real_array
from opactrl._text import Readable, si
from opactrl.analysis.bands import common_band, within
from opactrl.analysis.noise_densities import Bins, Coupling, Density, PowerLaw, Table
from opactrl.errors import InputError, OutsideDataError
from opactrl.lti import grids

_SCAN = 5e-5  # the relative step at which a function is searched for lines
_LEAST_BINS = 32  # fewer rows than this were more likely typed than measured
_PER_ROOT_HZ = re.compile(r"\s*/\s*(√|rt|sqrt)\s*\(?Hz\)?$")


@dataclass(frozen=True, eq=False)
class Spectrum(Readable):
    """A one-sided amplitude spectral density, in its signal's unit per √Hz.

    Call it with frequencies in Hz to get the density there. It can be multiplied or divided by a
    number, which keeps its unit.

    Parameters
    ----------
    density : callable
        Takes an array of frequencies in Hz and returns the density at each.
    frequency_hz : array, optional
        The frequencies of a table. The spectrum is known from the first to the last only.
    unit : str, optional
        The signal's unit with no prefix, such as "V", "rad", "m", "Hz" or "K", or "1" for a
        relative fluctuation. A squeezer's budget checks it against the signal that the noise
        enters at. None means that the unit is not known.
    note : str, optional
        How the density was obtained, such as the settings of Welch's method.

    Examples
    --------
    >>> path = Spectrum.power_law(1e-9, at_hz=10, exponent=-1, unit="m")
    >>> print(2 * path)
    Spectrum, 2e-11 m/√Hz at 1 kHz
    """

    density: Callable[[Real], ArrayLike]
    frequency_hz: Real | None = field(default=None, repr=False)
    unit: str | None = None
    note: str = ""

    # NumPy then leaves `number * spectrum` to this class.
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        if not callable(self.density):
            raise InputError("density", "must be a function of frequency in Hz.", self.density)
        if self.unit is not None:
            object.__setattr__(self, "unit", check_unit(self.unit))

    @classmethod
    def flat(cls, asd: float, unit: str | None = None) -> Spectrum:
        """White noise.

        Parameters
        ----------
        asd : float
            The density at every frequency.
        unit : str, optional
            The signal's unit, such as "V".

        Returns
        -------
        Spectrum

        Examples
        --------
        >>> print(Spectrum.flat(1e-7, "V"))
        Spectrum, 1e-07 V/√Hz at 1 kHz
        """
        return cls.power_law(asd, at_hz=1.0, exponent=0.0, unit=unit)

    @classmethod
    def power_law(
        cls, asd: float, at_hz: float, exponent: float, unit: str | None = None
    ) -> Spectrum:
        """The density ``asd * (f / at_hz) ** exponent``.

        Parameters
        ----------
        asd, at_hz : float
            The density at one frequency, and that frequency.
        exponent : float
            The slope of the amplitude on log–log axes. Flicker noise has −0.5.
        unit : str, optional
            The signal's unit, such as "rad".

        Returns
        -------
        Spectrum

        Examples
        --------
        >>> float(Spectrum.power_law(1e-3, at_hz=10, exponent=-1)(100.0))
        0.0001
        """
        checked = nonnegative("asd", asd), positive("at_hz", at_hz), finite("exponent", exponent)
        return cls(PowerLaw(*checked), unit=unit)

    @classmethod
    def from_table(
        cls, frequency_hz: ArrayLike, asd: ArrayLike, unit: str | None = None, note: str = ""
    ) -> Spectrum:
        """Densities at given frequencies, joined by straight lines on log–log axes.

        Parameters
        ----------
        frequency_hz : array
            Two or more rising frequencies.
        asd : array
            The density at each, above 0.
        unit : str, optional
            The signal's unit, such as "V".
        note : str, optional
            How the densities were obtained.

        Returns
        -------
        Spectrum

        Examples
        --------
        >>> round(float(Spectrum.from_table([1, 100], [4, 1])(10)), 9)
        2.0
        """
        frequency, values = real_array("frequency_hz", frequency_hz), real_array("asd", asd)
        if frequency.ndim != 1 or frequency.shape != values.shape or frequency.size < 2:
            raise InputError(
                "frequency_hz",
                f"has shape {frequency.shape} and its values {values.shape}; "
                "give two lists of one length, 2 or more.",
            )
        if frequency[0] <= 0 or (np.diff(frequency) <= 0).any():
            raise InputError(
                "frequency_hz", "must be above 0 and rise from each entry to the next."
            )
        if values.min() <= 0:
            raise InputError("asd", f"holds {values.min():g}; a table's densities must be above 0.")
        return cls(Table(np.log(frequency), np.log(values)), frequency.copy(), unit, note)

    @classmethod
    def from_dbc(cls, frequency_hz: ArrayLike, dbc_per_hz: ArrayLike) -> Spectrum:
        """An oscillator's single-sideband phase noise, as a density in rad/√Hz.

        Parameters
        ----------
        frequency_hz : array
            Two or more rising offsets from the carrier.
        dbc_per_hz : array
            The level at each, as a data sheet gives it.

        Returns
        -------
        Spectrum

        Examples
        --------
        >>> f"{Spectrum.from_dbc([10, 1e5], [-120, -120])(1e3):.3g}"
        '1.41e-06'
        """
        level = real_array("dbc_per_hz", dbc_per_hz)
        if level.size and level.min() > 0:
            raise InputError(
                "dbc_per_hz", "is above the carrier everywhere. Is a minus sign missing?"
            )
        return cls.from_table(frequency_hz, math.sqrt(2) * 10 ** (level / 20), "rad")

    @property
    def band_hz(self) -> tuple[float, float]:
        """The lowest and highest frequency at which the spectrum is known."""
        if self.frequency_hz is None:
            return 0.0, math.inf
        return float(self.frequency_hz[0]), float(self.frequency_hz[-1])

    def __call__(self, frequency_hz: ArrayLike) -> Real:
        frequency = real_array("frequency_hz", frequency_hz)
        if (outside := ~within(self.band_hz, frequency)).any():
            low, high = self.band_hz
            raise OutsideDataError(
                f"frequency_hz = {frequency[outside][0]:g} is outside the spectrum's band, "
                f"{si(low, 'Hz')} to {si(high, 'Hz')}. It is not extrapolated.",
                key="frequency_hz",
                value=float(frequency[outside][0]),
            )
        try:
            found = self.density(frequency)
        except (TypeError, ValueError):
            found = np.vectorize(self.density, otypes=[float])(frequency)  # it takes one at a time
        values = real_array("the spectrum", found)
        if (values < 0).any():
            raise InputError("density", f"gives {values.min():g}, but must be 0 or more.")
        return values + np.zeros_like(frequency)

    def scaled(self, gain: float, unit: str | None = None) -> Spectrum:
        """The spectrum times the size of a number, such as a calibration.

        Parameters
        ----------
        gain : float
        unit : str, optional
            The unit that the gain converts to. By default the spectrum keeps its own.

        Returns
        -------
        Spectrum

        Examples
        --------
        >>> print(Spectrum.flat(1e-12, "m").scaled(2 * math.pi / 1064e-9, unit="rad"))
        Spectrum, 5.91e-06 rad/√Hz at 1 kHz
        """
        return self.filtered(finite("gain", gain), unit)

    def filtered(self, sys: Any, unit: str | None = None) -> Spectrum:
        """The spectrum after a system: the density times the size of its exact response.

        Parameters
        ----------
        sys : DelaySystem or python-control system
            With one input and one output. Measured data narrow the band to their own.
        unit : str, optional
            The unit of the system's output. By default the spectrum keeps its own.

        Returns
        -------
        Spectrum

        Examples
        --------
        >>> from opactrl import blocks
        >>> print(Spectrum.flat(1e-6, "V").filtered(blocks.low_pass(1e3)))
        Spectrum, 7.07e-07 V/√Hz at 1 kHz
        """
        path = Coupling.of("sys", sys)
        low, high = common_band(self.band_hz, path.band_hz)
        if low >= high:
            raise OutsideDataError(
                "The spectrum and the measured response have no frequency in common.", key="sys"
            )
        points = self.frequency_hz
        if (low, high) != self.band_hz:
            points = grids.merge(low, high, path.corners(low, high) if points is None else points)
        unit = self.unit if unit is None else unit
        return Spectrum(_Filtered(self, path), points, unit, self.note)

    def __mul__(self, gain: float) -> Spectrum:
        return self.scaled(gain) if isinstance(gain, numbers.Real) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Spectrum:
        return self.scaled(1 / nonzero("divisor", divisor))

    def _corners(self, low_hz: float, high_hz: float) -> Real:
        """Where the spectrum bends on log–log axes: a table's points, or what a fine scan finds."""
        if isinstance(self.density, Density):
            return self.density.corners(low_hz, high_hz)
        if self.frequency_hz is not None:
            return self.frequency_hz
        frequency = np.geomspace(low_hz, high_hz, math.ceil(math.log(high_hz / low_hz) / _SCAN) + 3)
        bends = np.abs(np.diff(np.log(self(frequency) + 1e-300), 2))
        return frequency[1:-1][bends > 1e-6]

    def __str__(self) -> str:
        note = f"\n  {self.note}" if self.note else ""
        if self.frequency_hz is None:
            unit = "" if self.unit in (None, "1") else f" {self.unit}"
            return f"Spectrum, {float(self(1e3)):.3g}{unit}/√Hz at 1 kHz{note}"
        low, high = (si(edge, "Hz") for edge in self.band_hz)
        unit = f" in {self.unit}/√Hz" if self.unit else ""
        return f"Spectrum{unit}, {self.frequency_hz.size} points from {low} to {high}{note}"


def check_unit(unit: Any) -> str:
    """Return a signal's unit: "V" for "V" or "V/√Hz", and "1" for a relative signal."""
    if not isinstance(unit, str):
        raise InputError("unit", 'must be text, such as "V" or "rad".', unit)
    return _PER_ROOT_HZ.sub("", unit.strip()) or "1"


def measured_spectrum(
    frequency_hz: ArrayLike, asd: ArrayLike, unit: str | None = None, note: str = ""
) -> Spectrum:
    """A table from an instrument. Evenly spaced rows are an FFT's bins, and keep their power."""
    table = Spectrum.from_table(frequency_hz, asd, unit, note)
    steps = np.diff(np.asarray(frequency_hz, dtype=float))
    if steps.size < _LEAST_BINS or np.mean(np.abs(steps / np.median(steps) - 1) < 0.2) < 0.9:
        return table
    return replace(table, density=Bins(**vars(table.density)))


def zero_outside(spectrum: Spectrum, frequency_hz: Real) -> Real:
    """The density, which counts as 0 outside the spectrum's band."""
    if spectrum.frequency_hz is None:
        return spectrum(frequency_hz)
    values, known = np.zeros(frequency_hz.shape), within(spectrum.band_hz, frequency_hz)
    values[known] = spectrum(frequency_hz[known])
    return values


def without_band(spectrum: Spectrum, band_hz: tuple[float, float]) -> Spectrum:
    """The spectrum made zero in a band, where a measurement takes its place."""
    return replace(spectrum, density=_Gapped(spectrum, band_hz))


@dataclass(frozen=True, eq=False, repr=False)
class _Filtered(Density):
    spectrum: Spectrum
    path: Coupling

    def __call__(self, frequency_hz: Real) -> Real:
        return self.spectrum(frequency_hz) * np.abs(self.path(np.asarray(frequency_hz)))

    def corners(self, low_hz: float, high_hz: float) -> Real:
        return np.append(
            self.spectrum._corners(low_hz, high_hz), self.path.corners(low_hz, high_hz)
        )


@dataclass(frozen=True, eq=False, repr=False)
class _Gapped(Density):
    spectrum: Spectrum
    band_hz: tuple[float, float]

    def __call__(self, frequency_hz: Real) -> Real:
        low, high = self.band_hz
        return self.spectrum(frequency_hz) * ((frequency_hz < low) | (frequency_hz > high))

    def corners(self, low_hz: float, high_hz: float) -> Real:
        return np.append(self.spectrum._corners(low_hz, high_hz), self.band_hz)
