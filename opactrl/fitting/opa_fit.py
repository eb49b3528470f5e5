"""The amplifier's parameters, from a measured reflection or transmission."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import control
import numpy as np
import scipy.special

from opactrl._caller import warn
from opactrl._checks import Complex, Real
from opactrl._text import Readable, percent, table
from opactrl.errors import FitError, FitWarning, InputError
from opactrl.fitting import fit_plots, least_squares, opa_model
from opactrl.fitting.least_squares import Minimum, Problem, Values, with_error
from opactrl.fitting.opa_elements import identify
from opactrl.fitting.opa_model import Model
from opactrl.optics.amplifier import OPA

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A standard error beyond this share of a parameter's span says nothing about it.
_VAGUE = 0.15
# A trend in the residuals beyond this share of the response means another model.
_REFUSED_TREND = 0.05
_UNITS = {
    "psi": "rad",
    "detuning": "rad",
    "phase_mismatch": "rad",
    "round_trip_time": "s",
    "delay": "s",
}


@dataclass(frozen=True, eq=False)
class OPAFit(Readable):
    """A fitted amplifier: the data are ``gain * opa.relation(relation) * delay(delay)``.

    Attributes
    ----------
    opa : OPA
        What was not fitted is the guess's. What is undetermined is only one of the possibilities.
    values, errors : mapping of str to float
        The estimates and standard errors of the fitted parameters, and of "escape_efficiency",
        "gain" and "delay". The error of an undetermined one is infinite.
    correlations : mapping of (str, str) to float
        For every pair that is determined, such as ``correlations["T1", "x"]``.
    misfit : float
        The rms of the residuals over the rms of the data.
    warnings : tuple of str
        The text of each `FitWarning` that the fit issued.
    """

    opa: OPA
    values: Mapping[str, float]
    errors: Mapping[str, float]
    correlations: Mapping[tuple[str, str], float] = field(repr=False)
    misfit: float
    warnings: tuple[str, ...]
    _traces: tuple[fit_plots.Trace, ...] = field(repr=False)

    @property
    def gain(self) -> float:
        """The real gain of the measurement, with its sign."""
        return self.values["gain"]

    @property
    def delay(self) -> float:
        """The cable delay in seconds; negative if the reference path is the longer."""
        return self.values["delay"]

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The names of what these data cannot determine."""
        return tuple(name for name, error in self.errors.items() if math.isinf(error))

    def plot(self, axes: Any = None) -> Figure:
        """Draw the magnitudes, the phases and the residuals.

        Parameters
        ----------
        axes : three matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return fit_plots.relation(self._traces, axes)

    def __str__(self) -> str:
        rows = [
            [name, with_error(value, self.errors[name], _UNITS.get(name, ""))]
            for name, value in self.values.items()
        ]
        fitted = {*self.values, *(("T2", "crystal_loss") if "loss" in self.values else ())}
        held = [
            f"{name} = {value:g} {_UNITS.get(name, '')}".strip()
            for name, value in vars(self.opa).items()
            if name in opa_model.PARAMETERS and name not in fitted
        ]
        points = sum(trace.measured.size for trace in self._traces)
        title = f"Amplifier fitted to {points} points of {len(self._traces)} element(s)"
        lines = [f"{title}: misfit {percent(self.misfit)}", table(rows)]
        lines += [f"Taken as exact: {', '.join(held)}."] * bool(held)
        lines += least_squares.strong_correlations(self.correlations)
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


def fit_opa(
    data: control.FrequencyResponseData | Sequence[control.FrequencyResponseData],
    relation: str,
    guess: OPA,
    *,
    parameters: Sequence[str] = ("T1", "loss", "x", "psi"),
    elements: Sequence[tuple[str, str]] | None = None,
    basis: str | None = None,
) -> OPAFit:
    """Fit an amplifier, with one unknown gain and cable delay, to a measured relation.

    Parameters
    ----------
    data : control.FrequencyResponseData, or a list of them
        The whole matrix, or some elements named by their signal labels or by `elements`.
    relation : str
        What was measured, such as "reflection" or "transmission"; see `OPA.relation`.
    guess : OPA
        Where the search starts, and the value of everything that is not fitted.
    parameters : list of str
        Any of `OPA`'s fields, or "loss" for T2 and crystal_loss together.
    elements : list of (output, input), optional
        The element in each trace, row by row, such as ``[("c", "c"), ("s", "s")]``.
    basis : {"quadrature", "sideband"}, optional
        By default that of the names, and without names "quadrature".

    Returns
    -------
    OPAFit
        The amplifier, the gain and the delay with their standard errors. It prints as a table,
        and has a `plot` method.

    Raises
    ------
    FitError
        If no amplifier describes the data. Its `fit` is the best attempt.

    Examples
    --------
    >>> omega = math.tau * np.geomspace(1e5, 1e8, 100)
    >>> data = (-3 * OPA.aligo(x=0.6, psi=0.2).relation("reflection")).frd(omega)
    >>> fit = fit_opa(data, "reflection", OPA.aligo())
    >>> round(fit.opa.x, 4), round(fit.opa.psi, 4), round(fit.gain, 4)
    (0.6, 0.2, -3.0)
    """
    if not isinstance(guess, OPA):
        raise InputError("guess", "must be an OPA, such as OPA.aligo().", guess)
    model = Model(identify(data, relation, elements, basis), guess, opa_model.chosen(parameters))
    sigma, minima = _search(model)
    best = minima[0]
    problem = model.problem(sigma, best.values)
    names = [*problem.parameters, "escape_efficiency"]
    spans = np.array([parameter.span for parameter in problem.parameters.values()] + [1.0])

    gradient = problem.slopes(lambda values: _escape_efficiency(model, values), best.values)
    extend = np.vstack([np.eye(len(problem.parameters)), gradient])
    covariance = extend @ problem.covariance(best, from_residuals=True) @ extend.T
    excess, trend = _trend(model, model(best.values), sigma)
    # A systematic error that leaves this much χ² in view can hide as much in the parameters.
    errors = np.sqrt(np.diag(covariance) * (1 + excess))
    vague = errors > _VAGUE * spans
    rival = _rivals(model, minima, names, errors, 9 * (1 + excess))
    unknown = [n for n, is_vague in zip(names, vague, strict=True) if is_vague or n in rival]
    best = _nearest_to_guess(model, problem, best, [n for n in unknown if n not in rival])

    doubts = []
    if excess:
        doubts.append(
            f"The residuals hold a trend of {percent(trend)} of the response that is not noise, "
            f"so the errors are widened {math.sqrt(1 + excess):.0f}-fold. Look at the plot."
        )
    estimates = _estimates(model, best.values)
    if unknown:
        others = "".join(
            f" {name} = {value:.4g} fits as well as {estimates[name]:.4g}."
            for name, value in rival.items()
            if not vague[names.index(name)]
        )
        doubts.append(
            f"These data cannot determine {', '.join(unknown)}.{others} Measure more elements or "
            "a wider band, or leave what is known out of parameters."
        )
    measured, fitted = model.data.values, model(best.values)
    fit = OPAFit(
        model.opa(estimates),
        estimates,
        {n: math.inf if n in unknown else float(e) for n, e in zip(names, errors, strict=True)},
        least_squares.correlations(
            names,
            covariance,
            [n for n, e in zip(names, errors, strict=True) if e and n not in unknown],
        ),
        float(np.linalg.norm(fitted - measured) / np.linalg.norm(measured)),
        tuple(doubts),
        tuple(
            fit_plots.Trace(label, model.s[p].imag / math.tau, measured[p], fitted[p], sigma[p])
            for label, p in zip(model.data.labels, model.data.parts, strict=True)
        ),
    )
    if trend > _REFUSED_TREND or np.sum(np.abs(fitted / sigma) ** 2) < 100:
        raise FitError(
            f"No amplifier's {relation} describes the data: the best differs from them by "
            f"{percent(fit.misfit)} rms. Check relation, basis and elements, that the traces share "
            "one gain and delay, that a delay makes their phase fall, and whether parameters "
            "needs 'detuning'.",
            fit,
        )
    warn(*map(FitWarning, fit.warnings))
    return fit


def _search(model: Model) -> tuple[Real, list[Minimum]]:
    """The noise, and the minima found under it. The first is the one to report."""

    def descend(sigma: Real, starts: list[Values], steps: int) -> list[Minimum]:
        minima = (model.problem(sigma, start).solve(start, steps=steps) for start in starts)
        return sorted(minima, key=lambda minimum: minimum.chi_square)

    starts = model.starts()
    if not starts:
        raise InputError(
            "guess",
            f"has a {model.data.relation} that is 0 in these elements, whatever the fitted "
            "parameters are. Check guess and elements; a signal through mirror 2 needs T2 above 0.",
        )
    rough = descend(model.scatter, starts, 25)
    best = rough[0]
    for _ in range(3):
        sigma = model.noise(best.values)
        best = descend(sigma, [best.values], 60)[0]
    # Other minima matter if they are nearly as good and are not the same one again.
    others = model.mirrored(best.values)
    for previous, minimum in itertools.pairwise(rough):
        if previous.chi_square * 1.0001 < minimum.chi_square < 2 * rough[0].chi_square:
            others.append(minimum.values)
    minima = sorted([best, *descend(sigma, others, 25)], key=lambda minimum: minimum.chi_square)
    if minima[0].chi_square < best.chi_square - 9:
        sigma = model.noise(minima[0].values)
        minima = descend(sigma, [minimum.values for minimum in minima], 60)
    ties = [minimum for minimum in minima if minimum.chi_square < minima[0].chi_square + 0.01]
    if "psi" in model.names:
        ties.sort(key=lambda tie: abs(_estimates(model, tie.values)["psi"] - model.guess.psi))
    return sigma, ties + minima[len(ties) :]


def _escape_efficiency(model: Model, values: Values) -> Real:
    # It does not depend on the pump, and without one no step can cross threshold.
    unpumped = {"x": 0.0} | {
        name: getattr(model.guess, name) for name in ("detuning", "phase_mismatch")
    }
    return np.array([model.opa(values | unpumped).escape_efficiency])


def _estimates(model: Model, values: Values) -> Values:
    """The values as they are reported: ψ, whose period is π, within π/2 of the guess."""
    estimates = {name: float(values[name]) for name in model.names}
    if "psi" in estimates:
        estimates["psi"] = model.guess.psi + math.remainder(
            values["psi"] - model.guess.psi, math.pi
        )
    estimates["escape_efficiency"] = _escape_efficiency(model, values).item()
    return estimates | {name: float(values[name]) for name in ("gain", "delay")}


def _rivals(
    model: Model, minima: list[Minimum], names: list[str], errors: Real, margin: float
) -> Values:
    """The values, far outside the error bars, of other minima within `margin` of the best χ²."""
    best, rivals = _estimates(model, minima[0].values), {}
    for minimum in reversed(minima[1:]):
        if minimum.chi_square < minima[0].chi_square + margin:
            other = _estimates(model, minimum.values)
            for name, error in zip(names, errors, strict=True):
                gap = other[name] - best[name]
                if abs(math.remainder(gap, math.pi) if name == "psi" else gap) > 4 * error:
                    rivals[name] = other[name]
    return rivals


def _nearest_to_guess(model: Model, problem: Problem, best: Minimum, vague: list[str]) -> Minimum:
    """Return undetermined parameters to the guess, as far as the data do not object."""
    held: list[str] = []
    limit = best.chi_square + 1
    for name in opa_model.PARAMETERS:
        if name in vague:
            trial = problem.solve(best.values | {name: model.guessed[name]}, [*held, name])
            if trial.chi_square < limit:
                best, held = trial, [*held, name]
    return best


def _trend(model: Model, fitted: Complex, sigma: Real) -> tuple[float, float]:
    """The χ² in the residuals' slow part beyond chance, and that part over the response."""
    measured, parts = model.data.values, model.data.parts
    slow, fast, blocks = _slow_and_fast((measured - fitted) / sigma, parts)
    chance = max(fast, 2 * blocks * float(np.mean((model.floor / sigma) ** 2)))
    if scipy.special.fdtrc(2 * blocks, measured.size - blocks, slow / chance) > 1e-4:
        return 0.0, 0.0
    # Unweighted, because the noise estimate takes an element that fits badly for a noisy one.
    plain_slow, plain_fast, _ = _slow_and_fast(measured - fitted, parts)
    shares = (
        (slow - chance) / np.sum(np.abs(measured / sigma) ** 2),
        (plain_slow - plain_fast) / np.sum(np.abs(measured) ** 2),
    )
    return slow - chance, math.sqrt(max(shares))


def _slow_and_fast(residual: Complex, parts: list[slice]) -> tuple[float, float, int]:
    """The power in the means of blocks of neighbours, what noise would put there, and how many."""
    blocks = [
        block
        for part in parts
        for block in np.array_split(residual[part], min(12, residual[part].size // 4))
    ]
    slow = sum(abs(block.sum()) ** 2 / block.size for block in blocks)
    fast = sum(np.mean(np.abs(np.diff(block)) ** 2) / 2 for block in blocks)
    return float(slow), float(fast), len(blocks)
