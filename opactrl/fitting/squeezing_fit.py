"""Threshold, efficiency, phase noise and linewidth, from squeezing measured at several pumps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from opactrl._caller import warn
from opactrl._checks import Real, positive
from opactrl._text import Readable, option, si, table
from opactrl.errors import FitError, FitWarning, InputError
from opactrl.fitting import least_squares, squeezing_plots, squeezing_scatter
from opactrl.fitting.least_squares import Minimum, Problem, Values, with_error
from opactrl.fitting.squeezing_data import Levels, checked_levels
from opactrl.fitting.squeezing_model import Model
from opactrl.fitting.squeezing_scatter import Scatter
from opactrl.optics import rates
from opactrl.optics.amplifier import OPA
from opactrl.optics.detection import phase_noise_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESOLUTION_DB, _DOUBTFUL_DB, _REFUSED_DB = 0.02, 0.4, 1.0
# Each fitted parameter's result, and whether that rises or falls with it.
_RESULTS = {
    "highest_x": ("threshold", -1),
    "detection": ("efficiency", 1),
    "phase_variance": ("phase_noise", 1),
    "width": ("linewidth_hz", 1),
}


@dataclass(frozen=True, eq=False)
class SqueezingFit(Readable):
    """Squeezing and antisqueezing at several pump levels, fitted.

    Attributes
    ----------
    threshold : float or None
        The pump power at threshold, in the unit of the powers given; None if gains were given.
    efficiency : float
        The total efficiency, the amplifier's escape efficiency included.
    detection_efficiency : float or None
        The efficiency after mirror 1, as `OPA.squeezing` takes it; None if no `opa` was given.
    phase_noise : float
        In radians rms.
    linewidth_hz : float or None
        The cavity's full linewidth without the pump. It is fitted if it is in `errors`, and
        otherwise the one that was given, or None.
    errors : mapping of str to float
        The standard error of each of these that was fitted, infinite if the data cannot
        determine it.
    correlations : mapping of (str, str) to float
        For every pair that is determined, such as ``correlations["threshold", "efficiency"]``.
    misfit_db : float
        The rms of the residuals.
    warnings : tuple of str
        The text of each `FitWarning` that the fit issued.
    """

    threshold: float | None
    efficiency: float
    detection_efficiency: float | None
    phase_noise: float
    linewidth_hz: float | None
    errors: Mapping[str, float]
    correlations: Mapping[tuple[str, str], float] = field(repr=False)
    misfit_db: float
    warnings: tuple[str, ...]
    _model: Model = field(repr=False)
    _values: Values = field(repr=False)

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The names of what these data cannot determine."""
        return tuple(name for name, error in self.errors.items() if math.isinf(error))

    def plot(self, axes: Any = None) -> Figure:
        """Draw the levels, the model and the residuals: against frequency, if there are spectra.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return squeezing_plots.squeezing(self._model, self._values, axes)

    def __str__(self) -> str:
        units = {"phase_noise": "rad rms", "efficiency": "in all, with the escape efficiency"}
        units |= {"linewidth_hz": "Hz, full width"}
        rows = [
            [name, with_error(getattr(self, name), error, units.get(name, ""))]
            for name, error in self.errors.items()
        ]
        data = self._model.data
        where = f"{len(data.spectra)} {'gain' if self.threshold is None else 'power'}"
        where += "s" * (len(data.spectra) > 1)
        if (frequencies := np.unique(data.frequency_hz).size) > 1:
            where += f" and {frequencies} frequencies"
        lines = [f"Squeezing fitted at {where}: misfit {self.misfit_db:.2g} dB", table(rows)]
        lines += least_squares.strong_correlations(self.correlations)
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


def fit_squeezing(
    pump_power: ArrayLike | None = None,
    squeezing_db: ArrayLike | None = None,
    antisqueezing_db: ArrayLike | None = None,
    *,
    error_db: ArrayLike | None = None,
    opa: OPA | None = None,
    frequency_hz: ArrayLike = 0.0,
    nonlinear_gain: ArrayLike | None = None,
    linewidth_hz: float | None = None,
) -> SqueezingFit:
    """Fit the threshold, the efficiency, the phase noise and the linewidth to measured levels.

    Parameters
    ----------
    pump_power : array
        In any unit, which the threshold then has. At one frequency, at least three powers must
        differ and be above 0.
    squeezing_db, antisqueezing_db : array
        The noise over shot noise, without dark noise. Squeezing is negative. Give one level for
        each power, or whole spectra as a table with a row for each power and a column for each
        frequency.
    error_db : float or array, optional
        The levels' standard errors: one number, an array shaped as `squeezing_db`, or two of
        those. By default they are taken as equal, and estimated from the residuals.
    opa : OPA, optional
        The amplifier, whose exact noise is then used and whose `x` is not. Without it the
        variances are 1 ± 4ηx/((1 ∓ x)² + (2f/linewidth)²).
    frequency_hz : float or array
        The sideband frequency: one for all levels, one for each level, or one for each column of
        the tables. With several, the linewidth is fitted too. A single one other than 0 needs
        `linewidth_hz` or `opa`.
    nonlinear_gain : array, optional
        In place of `pump_power`: the seed's most amplified power over its power without the pump.
        It gives x directly, so no threshold is fitted.
    linewidth_hz : float, optional
        The cavity's full linewidth without the pump, if it is known and should not be fitted.

    Returns
    -------
    SqueezingFit
        The values with their standard errors. It prints as a table, and has a `plot` method.

    Raises
    ------
    FitError
        If the model does not describe the data. Its `fit` is the best attempt.

    Examples
    --------
    >>> levels = [-3.01, -5.76, -7.76, -8.02], [3.27, 6.99, 11.61, 18.63]
    >>> fit = fit_squeezing([4, 16, 36, 64], *levels)
    >>> round(fit.threshold), round(fit.efficiency, 2), round(fit.phase_noise, 3)
    (100, 0.9, 0.025)

    Whole spectra give the linewidth too, which for this amplifier is 17.9 MHz.

    >>> frequency_hz = np.linspace(1e6, 20e6, 50)
    >>> states = [OPA.aligo(x=x).squeezing(frequency_hz, 0.9) for x in (0.4, 0.8)]
    >>> low, high = [s.squeezing_db for s in states], [s.antisqueezing_db for s in states]
    >>> fit = fit_squeezing([16, 64], low, high, frequency_hz=frequency_hz)
    >>> round(fit.threshold), round(fit.linewidth_hz / 1e6, 1)
    (100, 17.9)
    """
    pump = pump_power if nonlinear_gain is None else nonlinear_gain
    if pump is None or (pump_power is not None and nonlinear_gain is not None):
        raise InputError("pump_power", "or nonlinear_gain must be given, and not both.")
    key = "pump_power" if nonlinear_gain is None else "nonlinear_gain"
    levels = {"squeezing_db": squeezing_db, "antisqueezing_db": antisqueezing_db}
    data = checked_levels(key, pump, frequency_hz, levels, error_db)
    model = _model(data, opa, linewidth_hz)

    def problem(scale: float) -> Problem:
        weights = ~data.lines / (data.error_db * scale)
        return Problem(lambda v: ((model(v) - data.db) * weights).ravel(), model.parameters)

    best = min(map(problem(1.0).solve, model.starts()), key=lambda minimum: minimum.chi_square)
    model.data = data = data.with_lines(data.db - model(best.values))
    plain, stated = problem(1.0), error_db is not None
    if data.lines.any():
        best = plain.solve(best.values)
    misfit_db = math.sqrt(np.mean((model(best.values) - data.db)[~data.lines] ** 2))
    scatter = _scatter(plain, best.values, data, stated, misfit_db > _RESOLUTION_DB)
    best = Minimum(best.values, best.chi_square / scatter.scale**2)
    covariance = problem(scatter.scale).covariance(best, from_residuals=False) + scatter.added

    values, errors = _estimates(model, best.values, np.sqrt(np.diag(covariance)))
    names, signs = zip(*(_RESULTS[name] for name in model.parameters), strict=True)
    known = [name for name, error in errors.items() if math.isfinite(error)]
    fit = SqueezingFit(
        values.get("threshold"),
        values["efficiency"],
        values.get("detection_efficiency"),
        values["phase_noise"],
        model.linewidth_hz(best.values),
        errors,
        least_squares.correlations(list(names), covariance * np.outer(signs, signs), known),
        misfit_db,
        tuple(_doubts(model, values, errors, scatter, misfit_db, stated)),
        model,
        best.values,
    )
    allowed = stated and np.mean(plain.residuals(best.values) ** 2) < 4
    if misfit_db * scatter.smooth > _REFUSED_DB and not allowed:
        meaning = "a power" if key == "pump_power" else "a ratio and not in dB"
        raise FitError(
            f"The best model differs from the levels by {misfit_db:.2g} dB rms. Check that they "
            f"are in dB over shot noise, that {key} is {meaning}, and that all are below "
            f"threshold. If the levels are this noisy, say so with {option('error_db')}.",
            fit,
        )
    warn(*map(FitWarning, fit.warnings))
    return fit


def _model(data: Levels, opa: OPA | None, linewidth_hz: float | None) -> Model:
    if opa is not None and not isinstance(opa, OPA):
        raise InputError("opa", "must be an OPA, such as OPA.aligo(), or None.", opa)
    if opa is not None and data.pump_key == "nonlinear_gain":
        rates.require_resonance(opa, "x from a nonlinear gain")
    if linewidth_hz is not None:
        linewidth_hz = positive("linewidth_hz", linewidth_hz)
    elif opa is None and data.frequency_hz[0] and not np.ptp(data.frequency_hz):
        raise InputError(
            "frequency_hz",
            f"needs opa or {option('linewidth_hz')}, since the linewidth sets the roll-off. Well "
            "inside the linewidth, leave the frequency out.",
            data.frequency_hz[0],
        )
    return Model(data, opa, linewidth_hz)


def _scatter(
    problem: Problem, values: Values, data: Levels, stated: bool, resolved: bool
) -> Scatter:
    residual = problem.residuals(values).reshape(2, -1)
    if not data.are_spectra:
        return squeezing_scatter.of_points(residual, len(values), stated, resolved)
    slopes = problem.slopes(problem.residuals, values).reshape(*residual.shape, -1)
    return squeezing_scatter.of_spectra(data, residual, slopes, stated, resolved)


def _estimates(model: Model, fitted: Values, spreads: Real) -> tuple[Values, Values]:
    """The results and their errors, which are infinite where they would say nothing."""
    spread = dict(zip(model.parameters, spreads.tolist(), strict=True))
    found = {}  # the value, its error, and the largest error that still says something
    if "highest_x" in fitted:
        threshold = float(model.data.pump[-1]) / fitted["highest_x"] ** 2
        error = 2 * threshold * spread["highest_x"] / fitted["highest_x"]
        found["threshold"] = threshold, error, 0.25 * threshold
    # At low power the levels fix only the product of the efficiency and x.
    limit = 0.0 if any(error > most for _, error, most in found.values()) else 0.15
    escape = model.opa.escape_efficiency if model.opa else 1.0
    found["efficiency"] = fitted["detection"] * escape, spread["detection"] * escape, limit
    if model.opa:
        found["detection_efficiency"] = fitted["detection"], spread["detection"], limit
    variance, reach = fitted["phase_variance"], 2 * spread["phase_variance"]
    error = phase_noise_error(variance, variance - reach, variance + reach)
    found["phase_noise"] = math.sqrt(variance), error, 0.1
    if "width" in fitted and (linewidth := model.linewidth_hz(fitted)):
        found["linewidth_hz"] = linewidth, linewidth * spread["width"], 0.25 * linewidth
    values = {name: value for name, (value, _, _) in found.items()}
    return values, {
        n: error if error <= most else math.inf for n, (_, error, most) in found.items()
    }


def _doubts(
    model: Model, values: Values, errors: Values, scatter: Scatter, misfit_db: float, stated: bool
) -> list[str]:
    data, doubts = model.data, []
    if count := int(data.lines.sum()):
        first = si(data.frequency_hz[data.lines.any(axis=0)].min(), "Hz")
        doubts.append(f"{count} point(s) on narrow peaks are left out, the lowest at {first}.")
    if scatter.trend:
        kind = "from one spectrum to the next" if data.are_spectra else "with power"
        doubts.append(
            f"The residuals, {misfit_db:.2g} dB rms, hold a trend {kind}, so the errors are "
            "widened. The loss or the phase noise may change with the pump. Look at the plot."
        )
    elif scatter.excess:
        doubts.append(
            f"The levels scatter more than {option('error_db')} allows, so the errors are widened "
            f"{scatter.scale:.2g}-fold. Look at the plot for a trend."
        )
    elif not stated and misfit_db * scatter.smooth > _DOUBTFUL_DB:
        doubts.append(f"The model misses the levels by {misfit_db:.2g} dB rms. Look at the plot.")
    if model.opa and "linewidth_hz" in values:
        own = model.opa.linewidth_hz
        if abs(values["linewidth_hz"] - own) > max(3 * errors["linewidth_hz"], 0.05 * own):
            doubts.append(
                f"The fitted linewidth is not the amplifier's own, {si(own, 'Hz')}. If its losses "
                "are wrong, so is the escape efficiency, and with it detection_efficiency."
            )
    if unknown := [name for name, error in errors.items() if math.isinf(error)]:
        remedies = ["nearer to threshold"] * (unknown != ["linewidth_hz"])
        remedies += ["at higher frequencies"] * ("linewidth_hz" in unknown)
        doubts.append(
            f"These data cannot determine {', '.join(unknown)}. Measure {' and '.join(remedies)}."
        )
    return doubts
