"""Optimising one servo structure under its limits, by sequential quadratic programming."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.optimize

from opactrl._checks import Real
from opactrl.synthesis import nichols
from opactrl.synthesis.plant_grid import PADDING, PlantGrid
from opactrl.synthesis.residuals import Noises, Residual
from opactrl.synthesis.structure import Rules, Structure, Terms

_LOWEST_BOOST = math.log(0.1)  # of the bandwidth, when bandwidth is the goal
_MERIT_SCALE = 0.2
_NOISE_PADDING = 0.015  # on each ceiling, for the rounding and the gain that may be given up


class Candidate(NamedTuple):
    """`merit` is the log bandwidth, or minus the log rms. It is feasible if `slack` ≥ 0."""

    structure: Structure
    theta: Real
    merit: float
    slack: float

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible ones by merit, after the others by slack."""
        return min(self.slack, 0.0), self.merit


class _Point(NamedTuple):
    """A candidate, with the constraints that must not be negative and the bounds on its merit."""

    candidate: Candidate
    terms: Terms
    measures: list[nichols.Measure]
    limits: Real
    merits: Real


class Problem:
    """The plants, the limits and the goal.

    The goal is the least rms of `least`, or without one the most bandwidth. The rms of each of
    `ceilings` must stay under 1.
    """

    def __init__(
        self,
        grid: PlantGrid,
        rules: Rules,
        least: Residual | None,
        ceilings: Mapping[str, Residual],
    ) -> None:
        self.grid, self.rules, self.least, self.ceilings = grid, rules, least, ceilings
        self._hz = rules.warped(np.exp(grid.x))
        listed = [*ceilings.values(), *([least.reducible()] if least else [])]
        self._noises = Noises(listed, rules, grid.sign) if listed else None
        self._tolerance = PADDING / 4 * (1 - grid.radius.max())

    def loop(self, structure: Structure, terms: Terms) -> tuple[Real, Real]:
        """The log magnitude and phase of every loop."""
        size, phase = structure.log_response(terms, self._hz)
        return np.clip(size + self.grid.size, -300, 300), phase + self.grid.phase

    def log_rms(self, structure: Structure, terms: Terms) -> Real:
        """That of each of the ceilings' noises, and then of the goal's."""
        return self._noises.log_rms(structure, terms) if self._noises else np.zeros(0)

    def _point(self, structure: Structure, theta: Real) -> _Point:
        terms = structure.terms(theta)
        measures = nichols.measure(self.grid, *self.loop(structure, terms))
        worst = [each.least_in(self.grid.bins) for each in measures[: 2 if self.least else 3]]
        noises = self.log_rms(structure, terms)
        room = [terms.room, -_NOISE_PADDING - noises[: len(self.ceilings)]]
        limits = np.concatenate([*room, worst[0].value, worst[1].value])
        if self.least:
            merits = -noises[-1:]
        else:
            boosts = theta[structure.boosts] - _LOWEST_BOOST
            merits = np.concatenate([worst[2].value, boosts, [self.grid.top]])
        slack = float(limits.min() + self._tolerance)
        if math.isnan(slack + merits.min()):
            slack = -math.inf
        return _Point(
            Candidate(structure, theta, float(merits.min()), slack), terms, worst, limits, merits
        )

    def _slopes(self, point: _Point) -> Real:
        """The derivatives of a point's limits and then of its merits, a row each."""
        structure, theta = point.candidate[:2]
        slopes, count = structure.slopes(theta), len(self.ceilings)
        x, weight = (np.concatenate([each[k] for each in point.measures]) for k in (1, 2))
        curves = structure.jacobian(point.terms, slopes, self.rules.warped(np.exp(x))) * weight
        noises = np.zeros((0, theta.size))
        if self._noises:
            noises = -self._noises.gradient(structure, point.terms, slopes)
        others = [np.eye(theta.size)[structure.boosts], np.zeros(theta.size)]
        last = [noises[count:]] if self.least else others
        return np.vstack([slopes.room.T, noises[:count], curves.real.T, *last])

    def judge(self, structure: Structure, theta: Real) -> Candidate:
        """A servo's merit and slack."""
        return self._point(structure, theta).candidate

    def shortfalls(self, candidate: Candidate) -> Real:
        """For each plant, how far its loop is inside a limit or under the candidate's bandwidth."""
        structure = candidate.structure
        loops = self.loop(structure, structure.terms(candidate.theta))
        diamond, disk, reach = (each.value for each in nichols.measure(self.grid, *loops))
        least = np.minimum(diamond, disk) + self._tolerance
        if not self.least:
            least = np.minimum(least, reach - candidate.merit + 0.02)
        return -np.minimum.reduceat(least, self.grid.starts)

    def room(self, structure: Structure, theta: Real, checked: int) -> dict[str, float]:
        """By what share each named limit is exceeded, but for the margins of the first plants."""
        terms = structure.terms(theta)
        noises = self.log_rms(structure, terms)[: len(self.ceilings)]
        shares = [*zip(structure.room_names, terms.room + 1e-3, strict=True)]
        shares += zip(self.ceilings, -noises, strict=True)
        if checked < len(self.grid.plants):
            diamond, disk, _ = nichols.measure(self.grid, *self.loop(structure, terms))
            least = np.minimum(diamond.value, disk.value)[self.grid.starts[checked] :].min()
            shares.append(("the tolerance study's limits", least + PADDING))
        return {name: float(share) for name, share in sorted(shares, key=lambda item: -item[1])}

    def with_best_gain(self, structure: Structure, crossovers: Real) -> Candidate:
        """The first feasible gain among those that put unity at these log frequencies."""
        first, theta = self.grid.owner == 0, structure.start
        size, x = self.loop(structure, structure.terms(theta))[0][first], self.grid.x[first]
        gains = theta[0] - np.interp(crossovers, x, size) + (crossovers - x[0]).clip(max=0)
        tried = []
        for gain in dict.fromkeys(gains.clip(structure.low[0], structure.high[0])):
            tried.append(self.judge(structure, np.append(gain, theta[1:])))
            if tried[-1].slack >= 0:
                break
        return max(tried, key=lambda candidate: candidate.rank)

    def optimise(self, start: Candidate, iterations: int) -> Candidate:
        """The best servo that a local search from `start` meets."""
        structure, best = start.structure, start
        free = structure.low < structure.high
        steps = np.diag(structure.scales(start.theta))[:, free]
        cache: dict[bytes, _Point] = {}

        def tried(theta: Real) -> _Point:
            nonlocal best
            point = self._point(structure, theta.clip(structure.low, structure.high))
            best = max(best, point.candidate, key=lambda candidate: candidate.rank)
            return point

        # The last unknown is the merit, held under each of its bounds by a constraint.
        def evaluate(v: Real) -> _Point:
            if (key := v.tobytes()) not in cache:
                cache.clear()
                cache[key] = tried(start.theta + steps @ v[:-1])
            return cache[key]

        def constraints(v: Real) -> Real:
            point = evaluate(v)
            return np.append(point.limits, point.merits - start.merit - _MERIT_SCALE * v[-1])

        def jacobian(v: Real) -> Real:
            point = evaluate(v)
            by_merit = np.repeat([0, -_MERIT_SCALE], [point.limits.size, point.merits.size])
            return np.column_stack([self._slopes(point) @ steps, by_merit])

        low, high = (
            np.append(((end - start.theta).clip(-12, 12))[free] / steps.sum(axis=0), 100 * side)
            for end, side in ((structure.low, -1), (structure.high, 1))
        )
        downhill = -np.eye(low.size)[-1]
        final = scipy.optimize.minimize(
            lambda v: -v[-1],
            np.zeros(low.size),
            jac=lambda v: downhill,
            bounds=scipy.optimize.Bounds(np.minimum(low, 0), np.maximum(high, 0)),
            constraints={"type": "ineq", "fun": constraints, "jac": jacobian},
            method="SLSQP",
            options={"maxiter": iterations, "ftol": 2e-3},
        )
        # The search approaches from outside the limits, so a little less gain often makes it legal.
        theta = start.theta + steps @ final.x[:-1]
        for drop in (0, 0.01, 0.03, 0.1):
            if tried(theta - drop * np.eye(theta.size)[0]).candidate.slack >= 0:
                break
        return best

    def polish(self, candidate: Candidate) -> Candidate:
        """Search again while that helps: the worst points move, and a search stalls at a kink."""
        for _ in range(5):
            before, candidate = candidate, self.optimise(candidate, 40)
            if candidate.rank < (before.rank[0], before.merit + 0.005):
                break
        return candidate
