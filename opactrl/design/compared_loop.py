"""A measured loop gain beside its model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import control
import numpy as np

from opactrl._checks import Complex, Real
from opactrl._files import PathLike, check_outputs, write_file
from opactrl._text import Passage, Sectioned, option, si
from opactrl.analysis.bands import within
from opactrl.analysis.margins import Margins, margins_without_warnings
from opactrl.analysis.margins_result import HEADLINE
from opactrl.analysis.measured import Measurement
from opactrl.analysis.measured_band import trusted_band_hz
from opactrl.design import compared_file
from opactrl.design.compared_models import PlainLoop, SqueezerLoop
from opactrl.design.rewriting import relocated
from opactrl.errors import FitError, InputError, OutsideDataError
from opactrl.fitting import comparison, comparison_plots
from opactrl.fitting.comparison import Match
from opactrl.lti.element import poles_of
from opactrl.lti.system import DelaySystem, network_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AGREES = 0.2  # the largest typical misfit around the crossover: 1.7 dB, or 11°
_MATTERS = 0.1  # the loop gain above which a misfit can change a margin


@dataclass(frozen=True, eq=False)
class LoopComparison(Sectioned):
    """A measured loop beside its model: what `compare` returns for a frequency response.

    Attributes
    ----------
    gain, gain_error : float
        The measured gain over the model's, and its standard deviation.
    extra_delay, extra_delay_error : float
        The delay that the measurement has beyond the model's, in seconds. It can be negative.
    agrees : bool
        Whether the fitted model has the measurement's shape around the crossover. If not, the
        gain and the delay mean little, and `save` refuses.
    matched : Squeezer or DelaySystem
        The model with the fitted numbers in it, and its servos as they were.
    changes : dict
        For a squeezer, the old and the new value of each number that was changed.
    margins : dict
        The `Margins` of the "measured" loop, of the "design" and of the "matched" model.
    plant : FrequencyResponseData or None
        The measurement in `band_hz` with the servo divided out, if the servo is known.
    band_hz : (float, float)
        The part of the sweep that was trusted and fitted.
    frequency_hz, measured, residual : array
        The whole sweep as a loop gain L, and its complex ratio to the fitted model.
    notes : list of str
        Where the model still misses, and any other doubt.

    Examples
    --------
    >>> from opactrl import blocks, compare, delay
    >>> model = blocks.integrator(1e3)
    >>> sweep = (2 * model * delay(5e-6)).frd(np.geomspace(1e3, 1e5, 100))
    >>> round(compare(model, sweep).margins["matched"].unity_gain_hz)
    2000
    """

    loop: str | None
    gain: float
    gain_error: float
    extra_delay: float
    extra_delay_error: float
    agrees: bool
    band_hz: tuple[float, float]
    changes: dict[str, tuple[float, float]]
    notes: list[str]
    matched: Any = field(repr=False)
    margins: dict[str, Margins] = field(repr=False)
    plant: control.FrequencyResponseData | None = field(repr=False)
    frequency_hz: Real = field(repr=False)
    measured: Complex = field(repr=False)
    _design: DelaySystem = field(repr=False)
    _shape: DelaySystem = field(repr=False)  # the model with any fitted parameters

    def _fitted(self, omega: Real) -> Complex:
        return self.gain * np.exp(-1j * omega * self.extra_delay) * self._shape(1j * omega)

    @property
    def residual(self) -> Complex:
        """The measurement over the fitted model, at `frequency_hz`."""
        return self.measured / self._fitted(math.tau * self.frequency_hz)

    def plot(self, axes: Any = None) -> Figure:
        """Draw the measurement, the design and the fitted model, with the residuals below.

        Parameters
        ----------
        axes : four Matplotlib axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        omega = math.tau * self.frequency_hz
        models = (lambda omega: self._design(1j * omega)), self._fitted
        return comparison_plots.loop(omega, self.measured, *models, self.band_hz, axes)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the design file with the `changes` in it, and with all of its comments.

        Parameters
        ----------
        path : str or path
            It cannot be the design file itself, or a measurement that the design names.
        overwrite : bool
            Whether to replace another file that exists.
        """
        if not self.agrees:
            raise FitError(
                f"{path} is not written, since no gain and delay make this model fit the "
                "measurement. The plot shows where they differ.",
                self,
            )
        file = compared_file.file_of(self.matched)
        check_outputs([path], file.inputs, overwrite)
        write_file(path, relocated(file.text, file.path, path), overwrite)

    def as_dict(self) -> dict[str, Any]:
        """The figures, the changes and the three sets of margins, as plain data."""
        names = ("loop", "agrees", "gain", "gain_error", "extra_delay", "extra_delay_error")
        return {
            **{name: getattr(self, name) for name in (*names, "band_hz", "notes")},
            "changes": {k: {"old": old, "new": new} for k, (old, new) in self.changes.items()},
            "margins": {name: margins.as_dict() for name, margins in self.margins.items()},
        }

    def _sections(self) -> list[Passage]:
        low, high = (si(edge, "Hz") for edge in self.band_hz)
        subject = f"The measured {self.loop} loop" if self.loop else "The measured loop"
        verb = "fits its model" if self.agrees else "DOES NOT FIT its model"
        db = 20 * math.log10(self.gain)
        delays = si(self.extra_delay, "s", 3), si(self.extra_delay_error, "s", 2)
        fit = [
            ("band", f"{low} to {high}"),
            ("gain", f"{self.gain:.4g} ± {self.gain_error:.2g} times the model's ({db:+.2f} dB)"),
            ("extra delay", " ± ".join(delays)),
        ]
        changes = [(k, f"{old:.6g}", f"{new:.6g}") for k, (old, new) in self.changes.items()]
        columns = [dict(each.summary_rows(frequencies=False)) for each in self.margins.values()]
        margins = [
            ("", *self.margins),
            ("verdict", *(each.verdict.word for each in self.margins.values())),
            *((name, *(column.get(name, "-") for column in columns)) for name in HEADLINE),
        ]
        return [
            Passage(f"{subject} {verb} around the crossover.", fit),
            *[Passage("Changes to the design", [("", "old", "new"), *changes], True)]
            * bool(changes),
            Passage("Margins", margins, True),
            *(Passage(f"note: {note}") for note in self.notes),
        ]


def compare_loop(
    model: PlainLoop | SqueezerLoop, data: Any, measurement: Measurement, fit: Sequence[str]
) -> LoopComparison:
    """Fit a model to a measured loop, and judge both."""
    design, measured = model.loop_gain({}), measurement.loop_gain(data)
    omega, values = _shared_points(measured, design)
    low, high = trusted_band_hz(measured, measurement.band_hz)
    inside = within((low, high), omega / math.tau)
    if inside.sum() < comparison.LEAST_POINTS:
        raise OutsideDataError(
            f"Only {inside.sum()} points can be compared, and {comparison.LEAST_POINTS} are "
            f"needed. The sweep is trusted from {si(low, 'Hz')} to {si(high, 'Hz')}. "
            f"To choose the band yourself, pass {option('band_hz')}.",
            key="band_hz",
        )
    w, trusted = omega[inside], values[inside]
    band_hz = float(w[0] / math.tau), float(w[-1] / math.tau)
    start = model.parameters(fit, band_hz) if fit and isinstance(model, SqueezerLoop) else {}
    changes = start and comparison.fit_parameters(
        w, trusted, lambda values: model.loop_gain(values)(1j * w), start
    )
    shape = model.loop_gain(changes)
    match = comparison.fit_gain_and_delay(w, trusted, shape(1j * w))
    if match.gain < 0:
        raise _wrong_sign(measurement.measured)
    matched = model.matched(match, changes)
    # A sweep cannot show how many unstable poles its plant has, but the model knows.
    unstable = int((poles_of(network_of(shape).elements).real > 0).sum())
    stated = Measurement(measurement.measured, measurement.band_hz, unstable)
    margins = {
        "measured": margins_without_warnings(data, measurement=stated),
        "design": margins_without_warnings(design),
        "matched": margins_without_warnings(matched.loop_gain),
    }
    notes = [
        *_shape_notes(w, trusted, shape(1j * w), match, advise_fit=bool(model.name and not fit)),
        *(
            f"The sweep does not determine {name} apart from the rest, so it is left as it was."
            for name in start
            if name not in changes
        ),
        *matched.notes,
        *_verdict_notes(margins),
    ]
    servo = model.servo_response(1j * w)
    plant = None if servo is None else control.FrequencyResponseData(trusted / servo, w)
    return LoopComparison(
        model.name,
        *match[:4],
        match.misfit < _AGREES,
        band_hz,
        matched.changes,
        notes,
        matched.model,
        margins,
        plant,
        omega / math.tau,
        values,
        design,
        shape,
    )


def _shared_points(measured: Any, design: DelaySystem) -> tuple[Real, Complex]:
    """The sweep's points, rising, at which both it and the model have a value."""
    if not measured.issiso():
        raise InputError("measurement", "must have one input and one output.")
    omega, first = np.unique(measured.omega, return_index=True)
    values, (low, high) = measured.frdata[0, 0, first], network_of(design).band
    usable = (omega > 0) & (omega >= low) & (omega <= high) & np.isfinite(values) & (values != 0)
    response = design(1j * omega[usable])
    usable[usable] = np.isfinite(response) & (response != 0)
    return omega[usable], values[usable]


def _wrong_sign(measured: str) -> InputError:
    other = {"loop": "minus_loop", "minus_loop": "loop"}.get(measured)
    advice = (
        f"If the loop was locked during the sweep, pass {option('measured', other)}. If it was "
        "open, its sign is wrong, and it will not lock."
        if other
        else "Check which two signals the sweep divides."
    )
    problem = f"gives a loop gain with the model's shape but the opposite sign. {advice}"
    return InputError("measured", problem, measured)


def _shape_notes(
    omega: Real, measured: Complex, model: Complex, match: Match, advise_fit: bool
) -> list[str]:
    if match.misfit >= _AGREES:
        return [
            f"Around the crossover the two still differ by {8.686 * match.misfit:.1f} dB or "
            f"{math.degrees(match.misfit):.0f}°, so the gain and the delay mean little. Check "
            "that this is the loop that was measured, that its servo is the model's, and that the "
            f"sweep holds L; if it does not, pass the option {option('measured')}."
        ]
    found = comparison.misfits(omega, measured, model * match.response(omega))
    notes = [
        f"From {si(each.low_hz, 'Hz', 3)} to {si(each.high_hz, 'Hz', 3)} the fitted model is off "
        f"by up to {each.db:.1f} dB and {each.deg:.0f}°. The loop gain reaches "
        f"{20 * math.log10(each.loop_gain):+.0f} dB there"
        + (", so trust the measured margins." if each.loop_gain > _MATTERS else ".")
        for each in sorted(found, key=lambda each: -each.loop_gain)[:3]
    ]
    if notes and advise_fit:
        notes.append(f"If an actuator's mode has moved, pass {option('fit', 'modes')} to fit it.")
    return notes


def _verdict_notes(margins: dict[str, Margins]) -> list[str]:
    measured, matched = margins["measured"], margins["matched"]
    notes = [] if measured.stable else [f"The measured loop is {measured.verdict}."]
    if not matched.stable:
        notes.append(f"The matched model is {matched.verdict}.")
    return notes + [f"On the measurement: {note}" for note in measured.notes]
