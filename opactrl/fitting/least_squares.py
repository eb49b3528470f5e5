"""Least squares in a few named parameters, with errors that admit what is not known."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.optimize

from opactrl._checks import Real

Values = dict[str, float]
# A prior this many spans wide keeps the covariance finite where the data say nothing.
_PRIOR_SPANS = 5.0


class Parameter(NamedTuple):
    """A parameter's bounds, and its `span`: the size of a change that alters everything."""

    lower: float
    upper: float
    span: float


class Minimum(NamedTuple):
    values: Values
    chi_square: float


@dataclass(frozen=True)
class Problem:
    """Residuals in standard deviations, as a function of the `parameters`' values."""

    residuals: Callable[[Values], Real]
    parameters: Mapping[str, Parameter]

    def solve(self, start: Values, held: Collection[str] = (), steps: int = 60) -> Minimum:
        """The minimum nearest to `start`, with the `held` parameters kept as they are there."""
        free = [name for name in self.parameters if name not in held]
        if not free:
            return Minimum(start, float(np.sum(self.residuals(start) ** 2)))
        lower, upper, span = np.array([self.parameters[name] for name in free]).T
        # The optimiser's steps shrink with the distance to a bound, so it cannot start on one.
        origin = np.clip([start[name] for name in free], lower + 1e-7 * span, upper - 1e-7 * span)

        def values(step: Real) -> Values:
            point = np.clip(origin + span * step, lower, upper)
            return start | dict(zip(free, point.tolist(), strict=True))

        found = scipy.optimize.least_squares(
            lambda step: self.residuals(values(step)),
            np.zeros(len(free)),
            bounds=((lower - origin) / span, (upper - origin) / span),
            ftol=1e-6,
            xtol=1e-10,
            max_nfev=steps,
        )
        return Minimum(values(found.x), 2 * float(found.cost))

    def slopes(self, function: Callable[[Values], Real], values: Values) -> Real:
        """The derivatives of a function by each parameter, a column each."""
        columns = []
        for name, (lower, upper, span) in self.parameters.items():
            low, high = (
                max(lower, values[name] - 1e-6 * span),
                min(upper, values[name] + 1e-6 * span),
            )
            change = function(values | {name: high}) - function(values | {name: low})
            columns.append(change / (high - low))
        return np.column_stack(columns)

    def covariance(self, best: Minimum, *, from_residuals: bool) -> Real:
        """The parameters' covariance, widened wherever χ² rises more slowly than a parabola.

        With `from_residuals`, each point's own residual stands for its variance, so that the
        result holds even if the weights are wrong. That takes many points.
        """
        spans = np.array([parameter.span for parameter in self.parameters.values()])
        jacobian = self.slopes(self.residuals, best.values) * spans
        left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
        # Below this, a singular value is the rounding of the finite differences.
        singular[singular < 1e-8 * singular[0]] = 0
        precision = singular**2 + _PRIOR_SPANS**-2
        root = spans[:, None] * right.T / np.sqrt(precision)
        covariance = root @ root.T
        factors = np.array([self._widening(best, k, row) for k, row in enumerate(covariance)])
        if from_residuals:
            seen = left * (singular / np.sqrt(precision))
            leverage = np.minimum(np.sum(seen**2, axis=1), 0.99)
            scatter = self.residuals(best.values) ** 2 / (1 - leverage) ** 2 + 1e-6
            middle = (seen.T * scatter) @ seen + np.diag(_PRIOR_SPANS**-2 / precision)
            robust = root @ middle @ root.T
            # Residuals below the noise that was assumed are rounding, not precision.
            factors *= np.sqrt(np.maximum(1, np.diag(covariance) / np.diag(robust) / 4))
            covariance = robust
        return covariance * np.outer(factors, factors)

    def _widening(self, best: Minimum, index: int, row: Real) -> float:
        """How much farther than 3σ a parameter can go, the others following, before χ² gains 9."""
        name, (lower, upper, span) = list(self.parameters.items())[index]
        error, centre = math.sqrt(row[index]), best.values[name]
        factor, first = 1.0, 3 * error
        if error > span / 10 and math.isinf(lower):
            # An angle at a point of symmetry has no slope, yet its curvature may confine it.
            factor, first = 0.0, span / 50
        elif error > span:
            return factor
        for sign, room in ((-1, centre - lower), (1, upper - centre)):
            reached, last = 0.0, best.values
            while reached < min(room, 3 * span):
                reach = min(room, max(first, 2 * reached))
                moves = sign * (reach - reached) * row / row[index] * (not reached)
                start = {n: last[n] + move for n, move in zip(self.parameters, moves, strict=True)}
                held = {name: min(max(centre + sign * reach, lower), upper)}
                last, chi_square = self.solve(last | start | held, [name], 15)
                rise, reached = chi_square - best.chi_square, reach
                if rise > 6:
                    factor = max(factor, reach / math.sqrt(min(rise, 9)) / error)
                    break
                factor = max(factor, reach / 3 / error)
        return factor


def correlations(
    names: list[str], covariance: Real, known: Collection[str]
) -> dict[tuple[str, str], float]:
    """The correlation of each ordered pair of the `known` names."""
    errors = np.sqrt(np.diag(covariance))
    return {
        (first, second): float(np.clip(covariance[i, j] / (errors[i] * errors[j]), -1, 1))
        for i, first in enumerate(names)
        for j, second in enumerate(names)
        if first in known and second in known
    }


def with_error(value: float, error: float, unit: str = "") -> str:
    """A value to the second digit of its standard error.

    >>> with_error(0.80123, 0.0042), with_error(2.2e-8, 1.5e-11, "s"), with_error(0.8, math.inf)
    ('0.8012 ± 0.0042', '(22.000 ± 0.015)e-9 s', 'not determined')
    """
    if not math.isfinite(error):
        return "not determined"
    size = max(abs(value), error) or 1.0
    power = 0 if 1e-4 <= size < 1e5 and error < 100 else 3 * math.floor(math.log10(size) / 3)
    value, error = value / 10.0**power, error / 10.0**power
    decimals = min(max(1 - math.floor(math.log10(error or 1e-3)), 0), 12)
    text = f"{value:z.{decimals}f} ± {error:.{decimals}f}"
    return f"({text})e{power} {unit}".strip() if power else f"{text} {unit}".strip()


def strong_correlations(pairs: Mapping[tuple[str, str], float]) -> list[str]:
    """A line that names the pairs correlated beyond 0.9, if there are any."""
    strong = [f"{a} and {b} {c:+.3f}" for (a, b), c in pairs.items() if a < b and abs(c) > 0.9]
    return [f"Strongly correlated: {'; '.join(strong)}."] if strong else []
