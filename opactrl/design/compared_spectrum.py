"""A spectrum that was measured in lock, beside the one that the model predicts."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opactrl._checks import Real, choice
from opactrl._files import PathLike, check_outputs, write_file
from opactrl._text import Passage, Sectioned, option, si
from opactrl.analysis.bands import check_band, common_band
from opactrl.analysis.margins import margins_without_warnings
from opactrl.analysis.measured_band import trusted_band_hz
from opactrl.analysis.noise_sources import NoiseSource
from opactrl.analysis.spectrum import Spectrum, measured_spectrum, without_band, zero_outside
from opactrl.design import compared_file
from opactrl.design.compared_models import chosen_loop
from opactrl.design.rewriting import relocated
from opactrl.errors import InputError, OutsideDataError
from opactrl.fitting import comparison_plots
from opactrl.lti.system import DelaySystem, one_channel
from opactrl.squeezer.instrument import Squeezer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMOOTHING = 0.03  # the relative distance over which an analyser's scatter is averaged
_LEAST_SHARE = 1e-6  # of the measured power that the new source keeps, since a table has no zeros


@dataclass(frozen=True, eq=False)
class SpectrumComparison(Sectioned):
    """A spectrum measured in lock beside its model: what `compare` returns for a `Spectrum`.

    Attributes
    ----------
    signal, at : str
        Where the spectrum was measured, and the disturbance that it is traced back to.
    measured : Spectrum
    predicted : Spectrum or None
        What the design's own noise would show at `signal`. A bare loop gain predicts nothing.
    free_running : Spectrum
        The noise at `at` that would give the whole measurement, with the loop's suppression undone.
    source : NoiseSource
        The part of `free_running` that the design's sources at other signals, shot noise among
        them, do not explain. This is the one to put in a budget.
    matched : Squeezer or None
        The design with `source` in place of its own noise at `at`, within `band_hz`.
    squeezing_db : dict
        That of the "design" and of the "matched" squeezer.
    band_hz : (float, float)
    notes : list of str

    Examples
    --------
    >>> from opactrl import blocks, compare
    >>> in_lock = Spectrum.from_table([10, 1e3], [1e-5, 1e-5], "rad")
    >>> f"{compare(blocks.integrator(1e3), in_lock).free_running(10):.2g}"
    '0.001'
    """

    signal: str
    at: str
    band_hz: tuple[float, float]
    squeezing_db: dict[str, float]
    notes: list[str]
    measured: Spectrum = field(repr=False)
    predicted: Spectrum | None = field(repr=False)
    free_running: Spectrum = field(repr=False)
    source: NoiseSource = field(repr=False)
    matched: Any = field(repr=False)
    _model: Any = field(repr=False)

    @property
    def frequency_hz(self) -> Real:
        """The measurement's frequencies within `band_hz`."""
        assert self.measured.frequency_hz is not None
        return self.measured.frequency_hz

    def plot(self, axes: Any = None) -> Figure:
        """Draw the measured and the predicted spectrum, with the free-running noise below.

        Parameters
        ----------
        axes : two Matplotlib axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        f = self.frequency_hz
        seen, free = {"measured": self.measured(f)}, {"free-running": self.free_running(f)}
        if self.predicted:
            seen["predicted by the design"] = self.predicted(f)
            left = self.source.spectrum(f)
            is_left = (left / free["free-running"]) ** 2 > 2 * _LEAST_SHARE
            free["less what other sources explain"] = left * is_left
            if stated := [each for each in self._model.noise if each.signal == self.at]:
                free["assumed by the design"] = np.hypot.reduce(
                    [zero_outside(s.spectrum, f) for s in stated]
                )
        curves = {
            f"{self.signal} ({_per_root_hz(self.measured)})": seen,
            f"{self.at}, unlocked ({_per_root_hz(self.free_running)})": free,
        }
        return comparison_plots.spectra(f, curves, axes)

    def save(self, path: PathLike, overwrite: bool = False) -> Path:
        """Write the design file of `matched`, and beside it the table of `source` that it names.

        Parameters
        ----------
        path : str or path
            It cannot be the design file itself, or a measurement that the design names.
        overwrite : bool
            Whether to replace other files that exist.

        Returns
        -------
        pathlib.Path
            The table's path.
        """
        file, table = compared_file.file_of(self._model), table_path(path, self.at)
        check_outputs([path, table], file.inputs, overwrite)
        entry = {"name": self.source.name, "signal": self.at, "file": table.name}
        text = compared_file.with_source(relocated(file.text, file.path, path), entry, self.band_hz)
        comment = f"Noise at {self.at} that other sources do not explain, seen at {self.signal}."
        write_file(table, compared_file.spectrum_csv(comment, self.source.spectrum), overwrite)
        write_file(path, text, overwrite)
        return table

    def _bands(self) -> list[dict[str, Any]]:
        """The rms of each spectrum in each decade, and last over the whole band."""
        (low, high), f = self.band_hz, self.frequency_hz
        decades = 10.0 ** np.arange(math.ceil(math.log10(1.5 * low)), math.log10(high / 1.5))
        edges = [low, *decades.tolist(), high]
        spans = [*itertools.pairwise(edges), *[(low, high)] * (len(edges) > 2)]
        grid = np.union1d(np.union1d(f, edges), np.geomspace(low, high, 2000))
        found = [{"band_hz": span} for span in spans]
        for name in ("measured", "predicted", "free_running"):
            if spectrum := getattr(self, name):
                # A prediction may have a mode between the analyser's points.
                points = np.union1d(grid, spectrum.frequency_hz.clip(low, high))
                power = spectrum(points) ** 2
                for row, (start, stop) in zip(found, spans, strict=True):
                    part = (points >= start) & (points <= stop)
                    row[f"{name}_rms"] = math.sqrt(np.trapezoid(power[part], points[part]))  # type: ignore[assignment]
        return found

    def as_dict(self) -> dict[str, Any]:
        """The rms by decade and in all, the squeezing and the notes, as plain data."""
        names = ("signal", "at", "band_hz", "squeezing_db", "notes")
        *decades, whole = self._bands()
        units = {"unit": self.measured.unit, "free_running_unit": self.free_running.unit}
        return {name: getattr(self, name) for name in names} | units | whole | {"bands": decades}

    def _sections(self) -> list[Passage]:
        def shown(value: float, spectrum: Spectrum) -> str:
            return f"{value:.3g}" if spectrum.unit in (None, "1") else si(value, spectrum.unit, 3)

        header = ["", "measured", *["predicted", "difference"] * bool(self.predicted)]
        rows = [[*header, f"unlocked, as {self.at}"]]
        for band in self._bands():
            row = [" to ".join(si(edge, "Hz", 3) for edge in band["band_hz"])]
            row.append(shown(band["measured_rms"], self.measured))
            if self.predicted:
                db = 20 * math.log10(band["measured_rms"] / max(band["predicted_rms"], 1e-300))
                row += [shown(band["predicted_rms"], self.measured), f"{db:+.1f} dB"]
            rows.append([*row, shown(band["free_running_rms"], self.free_running)])
        sections = [Passage(f"The rms noise at {self.signal}", rows, True)]
        if levels := self.squeezing_db:
            sections.append(
                Passage(
                    f"Squeezing is {levels['matched']:+.2f} dB with the measured noise, and "
                    f"{levels['design']:+.2f} dB with the design's."
                )
            )
        return sections + [Passage(f"note: {note}") for note in self.notes]


def _per_root_hz(spectrum: Spectrum) -> str:
    return f"{spectrum.unit}/√Hz" if spectrum.unit else "per √Hz"


def table_path(design: PathLike, at: str) -> Path:
    """Where the measured noise is kept for the design file at this path."""
    return Path(design).parent / f"{Path(design).stem}_{at}.csv"


def _in_band(spectrum: Spectrum, system: DelaySystem, band_hz: Any) -> Spectrum:
    """The measurement's rows that lie in the band that is asked for, where the model is known."""
    if spectrum.frequency_hz is None:
        raise InputError("measurement", "must be a table, as read_spectrum returns.")
    asked = (0.0, math.inf) if band_hz is None else check_band(band_hz, open_ended=True)
    low, high = common_band(asked, trusted_band_hz(system))
    f = spectrum.frequency_hz[(spectrum.frequency_hz >= low) & (spectrum.frequency_hz <= high)]
    if f.size < 2:
        first, last = (si(edge, "Hz") for edge in spectrum.band_hz)
        raise OutsideDataError(
            f"The spectrum covers {first} to {last}, which is outside the band that was asked "
            "for, or that of the model's measured data.",
            key="band_hz",
        )
    return measured_spectrum(f, spectrum(f), spectrum.unit, spectrum.note)


def compare_with_loop_gain(
    model: Any, spectrum: Spectrum, at: str | None, band_hz: Any
) -> SpectrumComparison:
    """Undo the suppression by 1/(1 + L) of a spectrum measured at the error point."""
    loop = one_channel("model", model)
    verdict = margins_without_warnings(loop).verdict
    if verdict.stable is False:
        problem = f"cannot have been locked when the spectrum was taken, since it is {verdict}."
        raise InputError("model", problem)
    measured = _in_band(spectrum, loop, band_hz)
    f, at = np.asarray(measured.frequency_hz), at or "disturbance"
    free = measured_spectrum(f, measured(f) * np.abs(1 + loop(1j * math.tau * f)), measured.unit)
    notes = [] if verdict.stable else [f"The loop is {verdict}."]
    notes.append("A bare loop gain has no sensor noise, so any in the spectrum counts as real.")
    source = NoiseSource(f"measured {at}", at, free)
    return SpectrumComparison(
        "error", at, measured.band_hz, {}, notes, measured, None, free, source, None, model
    )


def compare_with_squeezer(
    squeezer: Squeezer,
    spectrum: Spectrum,
    loop: str | None,
    signal: str | None,
    at: str | None,
    band_hz: Any,
) -> SpectrumComparison:
    """Predict a spectrum from the design, and trace what is measured back to a disturbance."""
    name, budget, signals = chosen_loop(squeezer, loop), squeezer.budget(), squeezer.diagram.signals
    error, volts = (squeezer._lock(name).signal(kind) for kind in ("error", "signal"))
    usual = error if spectrum.unit == budget.unit(error) != "V" else volts
    signal = choice("signal", usual if signal is None else signal, signals)
    at = choice("at", squeezer._disturbance(name) if at is None else at, signals)
    unit, notes = budget.unit(signal), []
    if spectrum.unit is None:
        notes.append(f"The spectrum states no unit. It is taken to be in {unit}/√Hz.")
    elif spectrum.unit != unit:
        raise InputError(
            "measurement",
            f"is in {spectrum.unit}/√Hz, but {signal} is in {unit}/√Hz. Convert it, or say where "
            f"it was measured with {option('signal', 'SIGNAL')}.",
        )
    path = squeezer.diagram.between(at, signal)
    measured = _in_band(replace(spectrum, unit=unit), path, band_hz)
    f, band = np.asarray(measured.frequency_hz), measured.band_hz
    gain = np.abs(path(1j * math.tau * f))
    if not (gain > 0).all():
        raise InputError("at", f"does not reach {signal} at {si(f[gain.argmin()], 'Hz')}.", at)

    kept = [
        each._replace(spectrum=without_band(each.spectrum, band)) if each.signal == at else each
        for each in squeezer.noise
    ]
    low, high = squeezer.noise_band_hz
    wide = replace(squeezer.held(), noise_band_hz=(min(low, band[0]), max(high, band[1])))
    predicted, others = (each.budget() for each in (wide, replace(wide, noise=kept)))
    seen, explained = measured(f), others.spectrum(signal)(f)
    share = _smoothed_ratio(f, seen, explained)
    left = np.sqrt(np.maximum(1 - share, _LEAST_SHARE))
    free = measured_spectrum(f, seen / gain, budget.unit(at))
    source = NoiseSource(f"measured {at}", at, measured_spectrum(f, seen / gain * left, free.unit))
    matched = replace(squeezer, noise=[*kept, source])
    after = matched.budget()

    notes.append(
        f"All noise that the design's other sources do not explain is put at {at}. One error "
        f"signal cannot tell where noise comes from. To put it elsewhere, pass "
        f"{option('at', 'SIGNAL')}."
    )
    if (excess := f[share > 2]).size > 0.05 * f.size:
        middle = float(np.median(excess))
        largest = max(others.sources, key=lambda each: float(others.spectrum(signal, each)(middle)))
        notes.append(
            f"Between {si(excess[0], 'Hz', 3)} and {si(excess[-1], 'Hz', 3)}, the other sources "
            f"alone predict up to {10 * math.log10(share.max()):.0f} dB more than was measured, "
            f"chiefly {largest!r}. It is too large in the design, or the calibration is wrong."
        )
    if signal == volts and _ends_in_a_floor(
        f, seen * left, np.abs(squeezer.open_loop(name)(1j * math.tau * f))
    ):
        notes.append(
            f"The spectrum ends in a flat floor that the design does not explain. If that is the "
            f"detector's or the analyser's own noise, add it as a source at {volts} and compare "
            "again: here it counts as real motion."
        )
    if band[0] < low or band[1] > high:
        span = f"{si(low, 'Hz')} to {si(high, 'Hz')}"
        notes.append(f"The squeezing counts only the design's noise band, {span}.")
    notes += after.notes
    levels = {"design": budget.squeezing_db, "matched": after.squeezing_db}
    return SpectrumComparison(
        signal, at, band, levels, notes, measured, predicted.spectrum(signal), free, source,
        matched, squeezer,
    )  # fmt: skip


def _smoothed_ratio(frequency_hz: Real, measured: Real, explained: Real) -> Real:
    """The share of the measured power that is explained, averaged over neighbouring points.

    Subtracting point by point would keep the scatter above the floor and drop that below it, and
    so turn a part of the floor into motion.
    """
    ratio = np.minimum(measured / np.maximum(explained, 1e-300), 1e3) ** 2
    reach = np.add.outer([-_SMOOTHING, _SMOOTHING], np.log(frequency_hz))
    first, last = np.searchsorted(np.log(frequency_hz), reach)
    summed = np.append(0, ratio.cumsum())
    return (last - first) / np.maximum(summed[last] - summed[first], 1e-30)


def _ends_in_a_floor(frequency_hz: Real, unexplained: Real, loop_gain: Real) -> bool:
    """Whether the top two octaves are flat, beyond the loop's reach, and weigh in the rms."""
    top = frequency_hz[-1]
    octaves = [(frequency_hz > top / 2**k / 2) & (frequency_hz <= top / 2**k) for k in (0, 1)]
    if not all(octave.any() and np.median(loop_gain[octave]) < 0.5 for octave in octaves):
        return False
    upper, lower = (np.median(unexplained[octave]) for octave in octaves)
    return bool(
        0.8 < upper / lower < 1.25
        and upper**2 * top > 0.1 * np.trapezoid(unexplained**2, frequency_hz)
    )
