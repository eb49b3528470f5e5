"""Everything that is worked out about a squeezer, for the command line and the report."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from opactrl._text import Readable, si, table
from opactrl.analysis.margins import Margins, margins_without_warnings
from opactrl.analysis.multiloop import DiskMargins
from opactrl.analysis.noise_sources import UnitMismatch
from opactrl.analysis.stability import Verdict
from opactrl.analysis.time_response import StepResponse, step_response
from opactrl.errors import OutsideDataError
from opactrl.lti.system import network_of
from opactrl.squeezer.budget import SqueezingBudget, cause_rows
from opactrl.squeezer.decibels import Cause, ranked
from opactrl.squeezer.instrument import Squeezer
from opactrl.squeezer.powers import BestPowers
from opactrl.squeezer.verdicts import LoopMargins

_BEAT_GAIN = 0.1  # more loop gain than this at a mixer's beat lets the beat itself round the loop
_FIGURES = (
    "squeeze_angle_rms",
    "squeezing_db",
    "antisqueezing_db",
    "steady_squeezing_db",
)


@dataclass(frozen=True, eq=False)
class Assessment(Readable):
    """`culprits` are the loops unstable even alone. `no_budget` says why there is no `budget`."""

    squeezer: Squeezer
    verdict: Verdict
    loops: LoopMargins
    culprits: list[str]
    budget: SqueezingBudget | None
    no_budget: str

    @cached_property
    def together(self) -> DiskMargins:
        """The margins against changes in all loops at once."""
        return self.squeezer.disk_margins()

    @cached_property
    def crossovers(self) -> dict[str, dict[str, Margins]]:
        """For each loop, the margins at each later actuator's crossover with the first."""
        return {
            name: {
                actuator.name: margins_without_warnings(
                    self.squeezer.open_loop(name, actuator.name)
                )
                for actuator in loop.actuators[1:]
            }
            for name, loop in self.squeezer.loops.items()
        }

    @cached_property
    def best(self) -> BestPowers | None:
        """The best powers, if there is a budget. They cost some thirty budgets."""
        return self.squeezer.best_powers() if self.budget else None

    @cached_property
    def causes(self) -> list[Cause]:
        """The budget's causes and the pump's level, the dearest first; none without a budget."""
        if not self.budget or not self.best:
            return []
        name = f"pump level, x = {self.squeezer.opa.x:.3g} against {self.best.x:.3g}"
        lost_db = max(0.0, self.budget.squeezing_db - self.best.squeezing_db)
        return ranked([*self.budget.causes, Cause(name, "pump_level", lost_db)])

    @property
    def unit_mismatches(self) -> list[UnitMismatch]:
        """The spectra whose unit is not that of their signal, with or without a budget."""
        return self.squeezer._unit_mismatches

    @cached_property
    def notes(self) -> list[str]:
        """The doubts that the budget's own notes do not hold."""
        found = [] if self.budget else [str(mismatch) for mismatch in self.unit_mismatches]
        for name in self.loops:
            loop, hz = self.squeezer.open_loop(name), self.squeezer._lock(name).beat_hz
            low, high = network_of(loop).band
            if low < math.tau * hz < high and (gain := abs(loop(1j * math.tau * hz))) > _BEAT_GAIN:
                found.append(
                    f"{name} still has a gain of {gain:.2g} at its mixer's beat, {si(hz, 'Hz')}. "
                    "The model leaves out the ripple that this lets round the loop."
                )
        return found

    def verdict_line(self) -> str:
        """The verdict on the whole design, as a sentence."""
        if self.verdict.stable is None:
            return f"The design's stability is {self.verdict}."
        alone = f" Unstable even alone: {', '.join(self.culprits)}." if self.culprits else ""
        return f"The design is {self.verdict}.{alone}"

    def headline(self) -> str:
        """The verdict, the decibels and every doubt."""
        lines = [self.verdict_line(), *([self.budget.headline()] if self.budget else [])]
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])

    def aside(self, loop: str) -> str:
        """What to add to the verdict of a loop that only shares another's instability."""
        return f" through {', '.join(self.culprits)}" * bool(
            self.culprits and loop not in self.culprits
        )

    def _gains(self, loop: str) -> dict[str, float]:
        names = (actuator.name for actuator in self.squeezer.loops[loop].actuators)
        return dict(zip(names, self.squeezer.gains[loop], strict=True))

    def gain_rows(self, loop: str) -> list[tuple[str, str]]:
        """The factor, sign included, that each path's servo and filter must be built with."""
        first, *rest = self._gains(loop).items()
        rows = [
            (
                "servo to build",
                f"{first[1]:.5g} × the servo as given" + f", for {first[0]}" * bool(rest),
            )
        ]
        for name, gain in rest:
            ratio = gain / first[1] if first[1] else math.nan
            rows.append(("filter to build", f"{ratio:.5g} × the filter as given, for {name}"))
        return rows

    def steps(self) -> dict[str, StepResponse | str]:
        """Each error's recovery from a step in it, and the angle's from one in the LO's path."""
        errors = {name: self.squeezer._lock(name).signal("error") for name in self.loops}
        cases = {f"{name}: response to a step in its error": (e, e) for name, e in errors.items()}
        if "coherent_control" in errors:
            cases["Squeeze angle: response to a step in the LO's path"] = "lo_path", "squeeze_angle"
        found: dict[str, StepResponse | str] = {}
        for title, (source, seen) in cases.items():
            try:
                found[title] = step_response(self.squeezer.diagram.between(source, seen))
            except ValueError as refusal:
                found[title] = str(refusal)
        return found

    def as_dict(self) -> dict[str, Any]:
        """The figures as plain data."""
        loops = {
            name: margins.as_dict()
            | {
                "gains": self._gains(name),
                "crossovers": {a: m.as_dict() for a, m in self.crossovers[name].items()},
            }
            for name, margins in self.loops.items()
        }
        budget = self.budget
        noise = budget and {
            "band_hz": list(budget.band_hz),
            "rms": {output: budget.rms(output) for output in budget.outputs},
            "squeeze_angle_rms_by_source": budget.dither_rms
            | {source: budget.rms("squeeze_angle", source) for source in budget.sources},
            "drives": {name: drive._asdict() for name, drive in budget.drives.items()},
            "notes": budget.notes,
        }
        best = self.best and {
            f.name: getattr(self.best, f.name) for f in fields(self.best) if f.repr
        }
        disk = {
            key: getattr(self.together, key)
            for key in ("gain_margin_db", "phase_margin_deg", "frequency_hz", "notes")
        }
        return {
            "stable": self.verdict.stable,
            "verdict": self.verdict_line(),
            **{key: getattr(budget, key, None) for key in _FIGURES},
            "static_angle": self.squeezer.static_angle,
            "unit_mismatches": [mismatch._asdict() for mismatch in self.unit_mismatches],
            "causes": [cause._asdict() for cause in self.causes],
            "best_powers": best,
            "notes": self.notes,
            "loops": loops,
            "disk_margins": disk if self.verdict.stable else None,
            "noise": noise,
            "no_budget": self.no_budget or None,
        }

    def __str__(self) -> str:
        parts = [self.headline()]
        if self.budget:
            parts.append(f"{table(cause_rows(self.causes))}\n{self.best}")
        for name, margins in self.loops.items():
            heading = f"{name}: {margins.verdict.word}{self.aside(name)}"
            parts.append(f"{heading}\n{margins.details(self.gain_rows(name))}")
            parts += [
                f"{name}, at the crossover to {actuator}\n{table(crossover.summary_rows()[:3])}"
                for actuator, crossover in self.crossovers[name].items()
            ]
        if self.verdict.stable:
            parts.append(str(self.together))
        parts.append(self.budget.details() if self.budget else f"No noise budget. {self.no_budget}")
        return "\n\n".join(parts)


def assess(squeezer: Squeezer) -> Assessment:
    """Judge a squeezer, and budget its noise if it is stable."""
    loops, verdict = squeezer.margins(), squeezer._verdict
    culprits = squeezer.unstable_alone() if verdict.stable is False else []
    noise, reason = None, "The design is not stable."
    if verdict.stable:
        try:
            noise, reason = squeezer.budget(), ""
        except OutsideDataError as refusal:
            reason = str(refusal)
    return Assessment(squeezer, verdict, loops, culprits, noise, reason)
