"""Choosing a servo's sections: a beam search, with a local optimisation for each choice."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from opactrl._checks import Real
from opactrl.errors import InputError
from opactrl.synthesis.hardware import Slot
from opactrl.synthesis.optimiser import Candidate, Problem
from opactrl.synthesis.plant_grid import PlantGrid
from opactrl.synthesis.residuals import Residual
from opactrl.synthesis.starts import Start, starts, view
from opactrl.synthesis.structure import Part, Rules, Structure

WORTHWHILE = 0.05  # the gain in log merit for which a section is added
_BEAM = 3  # how many servos are carried on to the next section
_SHORTLIST = 5  # how many trials are polished
_FIRST_PLANTS = 5
_NEARBY = np.array([0.7, 0.35, -0.02, -0.15, -0.35, *np.arange(-0.7, -4, -0.35)])


class Menu(NamedTuple):
    """What a servo may consist of. Without `slots`, any sections will do."""

    slots: Sequence[Slot] | None
    max_sections: int
    max_poles: float
    integrators: int


class Search:
    """A search that holds its limits on many plants, while it optimises on the few that bind."""

    def __init__(
        self,
        grid: PlantGrid,
        rules: Rules,
        least: Residual | None,
        ceilings: Mapping[str, Residual],
    ) -> None:
        self.whole = Problem(grid, rules, least, ceilings)
        self._active: list[int] = []
        self._activate(_most_different(grid))
        self._everywhere = np.arange(grid.top, grid.bottom - 7, -0.7)

    def _activate(self, indices: Sequence[int]) -> None:
        whole, self._active = self.whole, sorted({*self._active, *indices})
        grid = PlantGrid([whole.grid.plants[k] for k in self._active])
        self.problem = Problem(grid, whole.rules, whole.least, whole.ceilings)

    def settle(self, candidate: Candidate) -> Candidate:
        """Polish a candidate, taking in the plants that it fails on until there are none."""
        for _ in range(12):
            candidate = self.problem.polish(self._legal(candidate))
            shortfalls = self.whole.shortfalls(candidate)
            shortfalls[self._active] = 0
            if shortfalls.max() <= 0 or candidate.slack < 0:
                break
            self._activate([int(shortfalls.argmax())])
        return self._legal(candidate, self.whole)

    def _legal(self, candidate: Candidate, problem: Problem | None = None) -> Candidate:
        """The candidate as judged on today's plants, with a little less gain if that helps."""
        structure, theta = candidate.structure, candidate.theta
        tried = []
        for drop in (0, 0.02, 0.06, 0.15, 0.3, 0.6):
            lower = np.append(max(theta[0] - drop, structure.low[0]), theta[1:])
            tried.append((problem or self.problem).judge(structure, lower))
            if tried[-1].slack >= 0:
                return tried[-1]
        return tried[0]

    def _started(self, parts: Sequence[Part], crossovers: Real) -> Candidate:
        return self.problem.with_best_gain(Structure(parts, self.problem.rules), crossovers)

    def _near(self, candidate: Candidate) -> Real:
        """The log crossovers at which to try a servo that is much like this one."""
        if candidate.slack < 0:
            return self._everywhere
        return math.log(view(self.problem, candidate).crossover_hz) + _NEARBY

    def _trials(self, parent: Candidate, slots: Sequence[Slot]) -> Iterator[Candidate]:
        """The parent with each of these sections, from each of its starts."""
        seen, near = view(self.problem, parent), self._near(parent)
        for slot in slots:
            for start in starts(slot.name, seen):
                parts = [*parent.structure.parts(parent.theta), Part(slot, start.values)]
                yield self.problem.optimise(self._started(parts, _crossovers(start, near)), 15)

    def _best_of(self, trials: Sequence[Candidate], count: int) -> list[Candidate]:
        """The few best trials that differ, polished."""
        polished = [self.problem.polish(trial) for trial in _distinct(trials)[:count]]
        beam = _distinct(polished)[:_BEAM]
        if len(self._active) < len(self.whole.grid.plants) or len(self._active) > _FIRST_PLANTS:
            beam = _distinct([self.settle(candidate) for candidate in beam])
        return beam

    def _without(self, candidate: Candidate, position: int) -> Candidate:
        parts = candidate.structure.parts(candidate.theta)
        return self._started(parts[:position] + parts[position + 1 :], self._near(candidate))

    def _plain(self, menu: Menu) -> Candidate:
        """An integrator, or a gain if the plant integrates, with the boosts that are asked for."""
        integrators = self.problem.grid.integrators
        # A plant that integrates only at low frequency may still want an integrator in its servo.
        best = self._started([Part(Slot("integrator", optional=False), ())], self._everywhere)
        if integrators > 0:
            plain = self._started([], self._everywhere)
            best = best if best.slack >= 0 and best.rank > plain.rank else plain
        missing = max(menu.integrators - integrators - best.structure.integrators, 0)
        if len(best.structure.slots) + missing > min(menu.max_sections, menu.max_poles):
            raise InputError(
                "integrators", "needs more sections than the servo may have.", menu.integrators
            )
        if missing:
            here = view(self.problem, best).crossover_hz
            boosts = [Part(Slot("boost", optional=False), (here / 10,))] * missing
            parts = best.structure.parts(best.theta) + boosts
            best = self._started(parts, math.log(here) - 0.2 * np.arange(8))
        return self.settle(best)

    def _required(self, slots: Sequence[Slot]) -> list[Candidate]:
        """The best servos of exactly these sections. Each in turn is started afresh."""
        plain = self._plain(Menu(None, 1, 1, 1))
        seen = view(self.problem, plain)
        leader = next((slot for slot in slots if slot.kind.integrates), None)
        parts = [
            # Only one integrator may act at the crossover, and none if the plant has its own.
            Part(slot, starts(slot.name, seen)[0].values)
            if not slot.kind.integrates or (slot is leader and plain.structure.integrators)
            else Part(slot, min(start.values for start in starts(slot.name, seen)))
            for slot in slots
        ]
        beam = [self.settle(self._started(parts, self._everywhere))]
        for _ in range(3):
            before = beam[0]
            for position in range(len(slots)):
                beam = self._best_of([*beam, *self._restarted(beam[0], position)], 2)
            if beam[0].rank < (before.rank[0], before.merit + 0.01):
                break
        return beam

    def _restarted(self, candidate: Candidate, position: int) -> Iterator[Candidate]:
        """The candidate with one of its sections started again from each of its starts."""
        parts = candidate.structure.parts(candidate.theta)
        slot, near = parts[position].slot, self._near(candidate)
        bare = candidate if slot.kind.integrates else self._without(candidate, position)
        seen = view(self.problem, bare)._replace(
            crossover_hz=view(self.problem, candidate).crossover_hz
        )
        for start in starts(slot.name, seen) if slot.kind.parameters else ():
            parts[position] = Part(slot, start.values)
            yield self.problem.optimise(self._started(parts, _crossovers(start, near)), 15)

    def _offered(self, parent: Candidate, menu: Menu) -> list[Slot]:
        """The sections that may be added to a servo."""
        used, room = parent.structure.slots, menu.max_poles - parent.structure.poles
        if menu.slots is not None:
            places = {slot.place for slot in used}
            left = [slot for slot in menu.slots if slot.place not in places]
            return [s for k, s in enumerate(left) if s not in left[:k] and s.kind.poles <= room]
        names = ["low_pass2" if room > 1 else "low_pass"]
        names += ["biquad"] * bool(room > 1 and self.problem.grid.peaks.size)
        # More leads would buy a little bandwidth with a great deal of noise at the actuator.
        names += ["lead_lag"] * (parent.slack < 0 or Slot("lead_lag") not in used)
        names += ["boost"] * bool(self.problem.least)
        return [Slot(name) for name in names] if room else []

    def _above_the_mode(self, plain: Candidate) -> Iterator[Candidate]:
        """Servos that cross unity above the highest mode, whose two sections only work together.

        A lag at low frequency makes room, within the lift, for poles far above the zeros.
        """
        seen = view(self.problem, plain)
        for hz, _ in seen.modes[:1]:
            for q in (2, 5):
                lag = Part(Slot("biquad"), (0.8 * hz, 0.3, 0.16 * hz, 0.1))
                lead = Part(Slot("biquad"), (0.7 * hz, q, 3.5 * math.sqrt(seen.lift) * hz, 2.0))
                parts = [*plain.structure.parts(plain.theta), lead, lag]
                crossovers = _crossovers(Start((), hz), self._everywhere)
                yield self.problem.optimise(self._started(parts, crossovers), 30)

    def grow(self, menu: Menu) -> Iterator[Candidate]:
        """The best servos of each size, adding the section that helps most until none does."""
        if menu.slots is None:
            beam = [self._plain(menu)]
        else:
            beam = self._required(_needed(menu, self.problem.grid.integrators))
        yield from beam
        first, idle = beam[0], False
        # One section is the plain integrator, be it the servo's or the plant's.
        while len(beam[0].structure.slots) < menu.max_sections and menu.max_sections > 1:
            added = len(beam[0].structure.slots) - len(first.structure.slots)
            parents = beam if added < 2 else beam[:1]
            trials = [t for each in parents for t in self._trials(each, self._offered(each, menu))]
            if menu.slots is None and added == 1 and first.structure.poles + 4 <= menu.max_poles:
                trials += self._above_the_mode(first)
            if not trials:
                return
            previous, beam = beam[0], self._best_of(trials, _SHORTLIST if added < 2 else 2)
            # One section may do little until a second joins it, so one idle step is allowed.
            helped = beam[0].rank >= (previous.rank[0], previous.merit + WORTHWHILE)
            if not helped and idle:
                return
            idle = not helped
            yield from beam

    def pruned(self, candidate: Candidate, worthwhile: float) -> Candidate:
        """The candidate without the optional sections that gain it less than `worthwhile`."""
        while True:
            slots = candidate.structure.slots
            fewer = [self._without(candidate, k) for k, slot in enumerate(slots) if slot.optional]
            fewer = _distinct([self.problem.optimise(each, 20) for each in fewer])
            best = self.settle(fewer[0]) if fewer else None
            if not best or best.slack < 0 or best.merit < candidate.merit - worthwhile:
                return candidate
            candidate = best

    def snapped(self, candidate: Candidate) -> Candidate:
        """The best nearby servo whose switches, the gain's last, are each on one of their steps."""
        for index in reversed(range(candidate.theta.size)):
            structure, theta = candidate.structure, candidate.theta
            knob, options = structure.knobs[index], []
            if len(knob.steps) > 1:
                k = int(np.searchsorted(knob.steps, math.exp(theta[index])))
                steps = knob.steps[max(k - 1, 0) : k + 1]
            elif index in structure.boosts and math.exp(theta[index]) > 0.99 * knob.high:
                # A boost that can go no higher must not hold the bandwidth to ten times its corner.
                steps, options = (knob.high,), [candidate]
            else:
                continue
            for step in steps:
                fixed = structure.with_fixed(theta, index, step)
                options.append(self.settle(self._started(fixed, self._near(candidate))))
            candidate = max(options, key=lambda option: option.rank)
        return candidate


def _needed(menu: Menu, in_plant: int) -> list[Slot]:
    """The slots that are not optional, and any that the loop needs for its further integrators."""
    needed = [slot for slot in menu.slots or () if not slot.optional]
    spare = [slot for slot in menu.slots or () if slot.optional and slot.kind.integrates]
    missing = menu.integrators - in_plant - sum(slot.kind.integrates for slot in needed)
    if menu.integrators == 1 or missing <= 0:
        return needed
    if missing > len(spare):
        raise InputError("integrators", "is more than these sections have.", menu.integrators)
    return needed + spare[:missing]


def _crossovers(start: Start, near: Real) -> Real:
    return near if start.above_hz is None else np.log(start.above_hz * np.array([2.2, 1.8, 1.4]))


def _distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The candidates from the best down, without those that have run into a better one."""
    kept: list[Candidate] = []
    for each in sorted(candidates, key=lambda candidate: candidate.rank, reverse=True):
        twins = (other for other in kept if other.structure.slots == each.structure.slots)
        if all(np.abs(other.theta - each.theta).max() > 0.3 for other in twins):
            kept.append(each)
    return kept


def _most_different(grid: PlantGrid) -> list[int]:
    """The first plant, and those whose responses lie furthest from it and from each other."""
    if len(grid.plants) <= _FIRST_PLANTS:
        return list(range(len(grid.plants)))
    x = grid.plants[0].x[~grid.plants[0].blind]
    curves = np.array([np.interp(x, plant.x, plant.size) for plant in grid.plants])
    chosen, distance = [0], np.full(len(curves), math.inf)
    while len(chosen) < _FIRST_PLANTS:
        distance = np.minimum(distance, np.linalg.norm(curves - curves[chosen[-1]], axis=1))
        chosen.append(int(distance.argmax()))
    return chosen
