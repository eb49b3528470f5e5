"""The pump power at threshold, from a seed's nonlinear gain measured against pump power."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from opactrl._caller import warn
from opactrl._checks import Real, nonnegative, real_array
from opactrl._text import Readable, option, percent, table
from opactrl.errors import FitError, FitWarning, InputError
from opactrl.fitting import squeezing_plots, squeezing_scatter
from opactrl.fitting.least_squares import with_error
from opactrl.optics import rates
from opactrl.optics.amplifier import OPA
from opactrl.optics.inverses import signed_x

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNS = np.array([[1.0], [-1.0]])
_LEAST_GAIN = 0.2  # A seed is never de-amplified below about 1/4; the rest is room for noise.
_USUAL_LOSS = 0.12  # of power in a round trip, output coupler included
_RESOLUTION, _DOUBTFUL, _REFUSED = 0.002, 0.08, 0.2  # as relative errors of gain and power


@dataclass(frozen=True, eq=False)
class ThresholdFit(Readable):
    """Nonlinear gain against pump power, fitted.

    Attributes
    ----------
    threshold : float
        The pump power at threshold, in the unit of the powers given.
    errors : mapping of str to float
        The standard error of "threshold".
    misfit : float
        The rms error of the gains and of the powers, as a fraction, that would explain the
        residuals.
    notes : tuple of str
        What was assumed, and how much that could move the threshold.
    warnings : tuple of str
        The text of each `FitWarning` that the fit issued.
    """

    threshold: float
    errors: Mapping[str, float]
    misfit: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _power: Real = field(repr=False)
    _gains: Real = field(repr=False)
    _r: float | None = field(repr=False)

    def plot(self, axes: Any = None) -> Figure:
        """Draw the gains, the model and the residuals.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        model = partial(_gains, threshold=self.threshold, r=self._r)
        return squeezing_plots.gains(self._power, self._gains, model, axes)

    def __str__(self) -> str:
        powers = f"{self._power.size} power{'s' * (self._power.size > 1)}"
        title = f"Nonlinear gain fitted at {powers}: misfit {percent(self.misfit)}"
        rows = [
            ["threshold", with_error(self.threshold, self.errors["threshold"])],
            ["x at the highest power", f"{math.sqrt(self._power[-1] / self.threshold):.3f}"],
        ]
        lines = [title, table(rows), *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])


def fit_threshold(
    pump_power: ArrayLike,
    nonlinear_gain: ArrayLike,
    deamplification: ArrayLike | None = None,
    *,
    gain_error: float = 0.0,
    power_error: float = 0.0,
    opa: OPA | None = None,
) -> ThresholdFit:
    """Fit the pump power at threshold to a seed's gain, measured at several pump powers.

    Parameters
    ----------
    pump_power : array
        In any unit, which the threshold then has.
    nonlinear_gain : array
        At each power, the most amplified power of a seed that passes through the cavity, over its
        power without the pump. It is a ratio, not in decibels.
    deamplification : array, optional
        The same at the phase of least gain. It lies between 1/4 and 1.
    gain_error, power_error : float, optional
        The standard error of each gain and of each power, as a fraction of it. By default the two
        are taken as equal, and estimated from the residuals.
    opa : OPA, optional
        The amplifier, whose exact gain is then used and whose `x` is not. Without it the gains are
        1/(1 ∓ x)², with x = √(power/threshold).

    Returns
    -------
    ThresholdFit
        The threshold with its standard error. It prints as a table, and has a `plot` method.

    Raises
    ------
    FitError
        If the model does not describe the data. Its `fit` is the best attempt.

    Examples
    --------
    >>> fit = fit_threshold([10, 30, 60, 80], [2.14, 4.89, 19.7, 89.7])
    >>> round(fit.threshold)
    100
    """
    stated = nonnegative("gain_error", gain_error), nonnegative("power_error", power_error)
    if max(stated) >= 1:
        key = "gain_error" if stated[0] >= 1 else "power_error"
        raise InputError(key, "must be a fraction. For 3 %, write 0.03.", max(stated))
    if opa is not None:
        if not isinstance(opa, OPA):
            raise InputError("opa", "must be an OPA, such as OPA.aligo(), or None.", opa)
        rates.require_resonance(opa, "x from a nonlinear gain")
    power, gains = _checked(pump_power, nonlinear_gain, deamplification, any(stated))
    r, signs = opa.r if opa else None, _SIGNS[: len(gains)]
    measured = signs * signed_x(gains, r)

    # x is a straight line through 0 against √power, and its errors hardly change along it.
    root, expected = np.sqrt(power), np.abs(measured)
    for _ in range(3):
        spread = partial(_spread, np.clip(expected, 0, 0.999), signs)
        weights = spread(*(stated if any(stated) else (1.0, 1.0))) ** -2
        precision = float(np.sum(weights * power))
        slope = float(np.sum(weights * root * measured)) / precision
        expected = slope * root + 0 * signs
    misfit = math.sqrt(np.mean(((measured - expected) / spread(1.0, 1.0)) ** 2))
    residual = (measured - expected) * np.sqrt(weights)
    scatter = squeezing_scatter.of_points(residual, 1, any(stated), misfit > _RESOLUTION)
    # Both gains are read at one power, so that its error moves them together.
    shared = (stated[1] if any(stated) else 1.0) * expected[0] / 2
    paired = 2 * np.sum(np.prod(weights, axis=0) * power * shared**2) * (len(gains) == 2)
    error = scatter.scale * math.sqrt(precision + paired) / precision
    if not slope > 2 * error:
        raise FitError(
            "The gains do not rise with the pump by more than their scatter. Measure nearer to "
            "threshold, and check that they are ratios to the seed's power without the pump."
        )
    doubts = _doubts(scatter, misfit, any(stated))
    errors = {"threshold": 2 * error / slope**3}
    notes = []
    if opa is None:
        lossy = np.sum(weights * root * signs * signed_x(gains, math.sqrt(1 - _USUAL_LOSS)))
        notes.append(
            f"This assumes a high finesse. If a round trip loses {percent(_USUAL_LOSS)}, the "
            f"threshold is {(precision / lossy) ** 2:.4g}. To use your own amplifier, give "
            "it as opa, or as --design on the command line."
        )
    fit = ThresholdFit(slope**-2, errors, misfit, tuple(doubts), tuple(notes), power, gains, r)
    if misfit > max(_REFUSED, 2 * max(stated)) or fit.threshold <= power[-1]:
        raise FitError(
            f"No threshold describes the gains: the best is {fit.threshold:.4g}, with a misfit of "
            f"{percent(misfit)}. Check that they are ratios of power and not in dB, that the seed "
            "is too weak to deplete the pump, and that every power is below threshold.",
            fit,
        )
    warn(*map(FitWarning, fit.warnings))
    return fit


def _gains(power: Real, threshold: float, r: float | None) -> Real:
    """The most and the least gain, a row each. Above threshold there is none."""
    x = _SIGNS * np.sqrt(np.where(power < threshold, power / threshold, np.nan))
    return (1 - x) ** -2 if r is None else ((1 - r) / (1 - r ** (1 - x))) ** 2


def _spread(x: Real, signs: Real, gain_error: float, power_error: float) -> Real:
    """The standard error of x less its model, for these relative errors."""
    return np.hypot((1 - signs * x) * gain_error, x * power_error) / 2 + 1e-12


def _checked(
    pump_power: ArrayLike, most: ArrayLike, least: ArrayLike | None, stated: bool
) -> tuple[Real, Real]:
    """The powers above 0, rising, and a row of gains for each kind."""
    power = np.atleast_1d(real_array("pump_power", pump_power))
    if power.ndim != 1 or (power < 0).any():
        raise InputError("pump_power", "must be a list of powers, none of them below 0.")
    rows = []
    for name, given in (("nonlinear_gain", most), ("deamplification", least))[
        : 2 - (least is None)
    ]:
        row = np.atleast_1d(real_array(name, given))  # type: ignore[arg-type]
        if row.shape != power.shape:
            raise InputError(
                name, f"has shape {row.shape}; it must be pump_power's, {power.shape}."
            )
        amplified = name == "nonlinear_gain"
        wrong = row[(row < 0.8) if amplified else (row < _LEAST_GAIN) | (row > 1.25)]
        if wrong.size:
            allowed = "1 or more" if amplified else "between 1/4 and 1"
            raise InputError(name, f"holds {wrong[0]:g}; it must be a ratio of powers, {allowed}.")
        rows.append(row)
    order = [k for k in np.argsort(power, kind="stable") if power[k] > 0]
    if len(order) < 2 - stated:
        raise InputError(
            "pump_power",
            f"has {len(order)} value(s) above 0. A fit needs 2, or 1 with {option('gain_error')}.",
        )
    return power[order], np.array(rows)[:, order]


def _doubts(scatter: squeezing_scatter.Scatter, misfit: float, stated: bool) -> list[str]:
    if scatter.trend:
        return [
            "The residuals hold a trend with power, so the error is widened. The pump may heat the "
            "crystal or add loss, or the seed may deplete it. Look at the plot."
        ]
    if scatter.excess:
        return [
            f"The gains scatter more than the stated errors allow, so the error is widened "
            f"{scatter.scale:.2g}-fold. Look at the plot for a trend."
        ]
    doubt = f"The model misses the gains by {percent(misfit)} rms. Look at the plot."
    return [doubt] * (not stated and misfit > _DOUBTFUL)
