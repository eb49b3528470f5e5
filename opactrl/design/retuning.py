"""Tuning the servos of a design file, so that the design keeps its own tolerances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from opactrl import _defaults
from opactrl._checks import choice, integer
from opactrl._files import PathLike
from opactrl._text import Progress, percent
from opactrl.analysis.limits import STUDY_LIMITS, Limits
from opactrl.analysis.margins import margins_without_warnings
from opactrl.analysis.spreads import MAX_DRAWS
from opactrl.analysis.tolerance import Draw, Study
from opactrl.design import rewriting, studies, variants
from opactrl.design.file import DesignFile, LoadedSqueezer
from opactrl.design.tables import Table
from opactrl.errors import DesignError, InputError, OpactrlError
from opactrl.squeezer.device_export import as_loaded
from opactrl.squeezer.tuning import Goal, tune_loop
from opactrl.synthesis.hardware import Device
from opactrl.synthesis.result import Tuning
from opactrl.synthesis.solver import Options
from opactrl.synthesis.tuning import drift_factors

HOLDING = 0.98  # the share of a study's draws that a tuned design must hold
_PASSES = 4
_EXAMINED = 24  # how many of a study's failures are traced to their loops


@dataclass(frozen=True, eq=False)
class Retuning:
    """A tuned design, whose `design_file.text` is ready to save, with its tolerance study."""

    squeezer: LoadedSqueezer
    tunings: dict[str, Tuning]
    study: Study | None
    notes: list[str]


def retune(
    squeezer: LoadedSqueezer,
    path: PathLike | None = None,
    loops: Sequence[str] = (),
    limits: Limits | None = None,
    *,
    goal: Goal | None = None,
    options: Options | None = None,
    devices: Mapping[str, Device] | None = None,
    drift_percent: float = _defaults.DRIFT_PERCENT,
    draws: int | None = None,
) -> Retuning:
    """The design as it would be at `path` with these loops tuned, checked as it will be read.

    `limits` hold on the design and with its modes drifted. Across the spreads of its [sweep] table,
    that table's limits hold. `draws` replaces the study's number of draws, and 0 leaves the table
    out. The loops share the goal's `max_loss_db`. `devices` gives the device of each loop.
    """
    wanted = {choice("loop", name, squeezer.loops) for name in loops} or set(squeezer.loops)
    work = _Work(
        squeezer.design_file,
        [name for name in squeezer.loops if name in wanted],
        limits or Limits(),
        goal or Goal(max_loss_db=_defaults.MAX_LOSS_DB),
        options or Options(),
        devices or {},
        drift_factors(drift_percent),
        None if draws is None else integer("draws", draws, 0, MAX_DRAWS),
    )
    study = work.run()
    file = work.squeezer.design_file
    text = rewriting.relocated(file.text, file.path, path or file.path)
    tuned = DesignFile.from_text(path or file.path, text).build()
    return Retuning(tuned, work.tunings, study, work.notes)


class _Work:
    """The design as its loops are tuned one by one."""

    def __init__(
        self,
        file: DesignFile,
        loops: list[str],
        limits: Limits,
        goal: Goal,
        options: Options,
        devices: Mapping[str, Device],
        drift: tuple[float, ...],
        draws: int | None,
    ) -> None:
        self.path, self.loops, self.limits, self.goal = file.path, loops, limits, goal
        self.options, self.devices, self.drift = options, devices, drift
        self.tunings: dict[str, Tuning] = {}

        servos = tuple(f"loops.{name}.servo." for name in loops)
        stale = [name for name in _varied(file) if name.startswith(servos)]
        self.notes = [
            f"{name} was a part of the old servo, so it is no longer varied." for name in stale
        ]
        self.squeezer = self._built(rewriting.without_spreads(file.text, stale))
        try:
            self.plan = None if draws == 0 else studies.stated(self.squeezer)
            self.squeezer._check_names(self.plan.parameters if self.plan else ())
        except DesignError as error:
            if draws:
                raise
            self.plan = None
            self.notes.append(
                f"The design's tolerances are not held, since they have a fault: {error}"
            )
        if self.plan and not self.plan.parameters:
            self.plan = None
        if draws and not self.plan:
            raise InputError("draws", "is for a design with a [sweep.vary] table.", draws)
        self.study_limits, self.changes = STUDY_LIMITS, []
        if self.plan:
            self.plan = replace(self.plan, draws=draws or self.plan.draws)
            stated = {k: v for k, v in self.plan.limits.items() if hasattr(STUDY_LIMITS, k)}
            self.study_limits = replace(STUDY_LIMITS, **stated)
            self.changes = variants.extremes(self.plan)

    def _built(self, text: str) -> LoadedSqueezer:
        return DesignFile.from_text(self.path, text).build()

    def run(self) -> Study | None:
        """Tune until the limits and the study both hold."""
        pending, problem = self.loops, ""
        # Tuning one loop moves the others' margins a little, so some may need another pass.
        for _ in range(_PASSES):
            with Progress("loops tuned", len(pending)) as shown:
                for done, name in enumerate(pending, 1):
                    self._tune(name)
                    shown.update(done)
            if pending := [name for name in self.loops if not self._meets(name)]:
                verdict = self.squeezer.margins()[pending[0]].verdict
                problem = f"With every loop closed, {pending[0]} misses the limits and is {verdict}"
                continue
            if not self.plan:
                return None
            study = self.plan.run(self.squeezer)
            if not (pending := self._to_blame(study)):
                return study
            problem = f"Only {percent(study.share, 3)} of the tolerance study's draws hold"
        raise OpactrlError(f"{problem}. Tune all loops, or ease the limits.")

    def _tune(self, loop: str) -> None:
        device, text = self.devices.get(loop), self.squeezer.design_file.text
        spread = self.squeezer
        if device and self.changes:
            # The old servo may not fit the device, and the plants do not depend on it.
            plain = rewriting.replace_servo(text, loop, [], device.sample_rate_hz / 100)
            spread = self._built(
                rewriting.with_timing(plain, loop, device.sample_rate_hz, device.latency)
            )
        tolerated = [(p, self.study_limits) for p in variants.plants(spread, loop, self.changes)]
        base = _with_others_stable(self.squeezer, loop)
        drifted = variants.drifted(base, loop, self.drift)
        options = replace(self.options, device=device)
        try:
            tuning = tune_loop(
                base, loop, self.limits, options, self._goal(loop), drifted, tolerated
            )
        except OpactrlError as error:
            raise error.within(block=loop) from error
        self.tunings[loop] = replace(tuning, _subject="the design with its resonances drifted")
        if settings := tuning.settings:
            text = rewriting.with_timing(text, loop, settings.sample_rate_hz, settings.latency)

        unity = tuning.margins[0].unity_gain_hz
        self.squeezer = self._built(rewriting.replace_servo(text, loop, tuning.tables, unity))
        # unity_gain_hz stays only if it gives back the gain that was tuned, or if it is varied.
        varied = f"loops.{loop}.unity_gain_hz" in _varied(self.squeezer.design_file)
        if not varied and (device or abs(abs(self.squeezer.gains[loop][0]) - 1) > 1e-3):
            self.squeezer = self._built(rewriting.replace_servo(text, loop, tuning.tables))

    def _goal(self, loop: str) -> Goal:
        """The goal, with this loop's share of the loss that the tuned loops have left."""
        spent = [tuning.loss_db or 0.0 for name, tuning in self.tunings.items() if name != loop]
        left = max(self.goal.max_loss_db - sum(spent), 0.0)
        return replace(self.goal, max_loss_db=left / (len(self.loops) - len(spent)))

    def _meets(self, loop: str) -> bool:
        margins = self.squeezer.margins()[loop]
        if margins.stable and (given := self.tunings[loop].settings):
            timing = given.sample_rate_hz, given.latency
            loaded = as_loaded(self.squeezer, loop, None, given.filter, *timing)
            margins = margins_without_warnings(loaded.open_loop(loop))
        return self.limits.are_met(margins)

    def _to_blame(self, study: Study) -> list[str]:
        """The tuned loops that fail the study. Their failures join the changes to be held."""
        if study.share >= HOLDING:
            return []
        failures = [draw for draw in study.draws if draw.status != "meets"]
        examined = failures[:_EXAMINED]
        blamed = [(draw, loops) for draw in examined if (loops := self._failing(draw))]
        if len(blamed) / len(examined) * (1 - study.share) <= 1 - HOLDING:
            self.notes.append(
                f"Under {percent(HOLDING)} of the draws hold, but not for the margins of the tuned "
                "loops. The study names the cause."
            )
            return []
        self.changes += [draw.parameters for draw, _ in blamed]
        return [name for name in self.loops if any(name in loops for _, loops in blamed)]

    def _failing(self, draw: Draw) -> list[str]:
        failing = []
        with suppress(OpactrlError):
            variant = self.squeezer.varied(draw.parameters)
            failing = variant.unstable_alone() or [
                name
                for name, loop in variant.margins().items()
                if not self.study_limits.are_met(loop)
            ]
        return [name for name in failing if name in self.loops]


def _varied(file: DesignFile) -> list[str]:
    """The names in [sweep.vary], whether or not the file has them."""
    section = Table(file.content, str(file.path)).child("sweep")
    return list(studies.read(section, lambda name: 1.0).parameters)


def _with_others_stable(squeezer: LoadedSqueezer, loop: str) -> LoadedSqueezer:
    """An unstable neighbour would make every plant unstable, so its gain is lowered first."""
    gains = dict(squeezer.gains)
    for _ in range(8):
        trial = replace(squeezer, held_gains=dict(gains))
        unstable = [name for name in trial.unstable_alone() if name != loop]
        if not unstable:
            break
        gains |= {name: [gain / 4 for gain in gains[name]] for name in unstable}
    return trial
