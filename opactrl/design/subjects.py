"""The things whose servos can be shaped by hand: a design file, a squeezer, or a bare plant.

Each is immutable, and an edit gives a new one. To undo is to go back to the last one.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import tomlkit

from opactrl._files import check_outputs, write_file
from opactrl.analysis.margins import Margins, margins_without_warnings
from opactrl.design import names, retuning, rewriting, sections, studies
from opactrl.design.file import DesignFile, LoadedSqueezer
from opactrl.design.sections import Section
from opactrl.devices import catalogue
from opactrl.errors import InputError, OpactrlError
from opactrl.lti.system import DelaySystem
from opactrl.squeezer.assessment import Assessment, assess
from opactrl.squeezer.device_export import DeviceExport, to_device
from opactrl.squeezer.instrument import Squeezer
from opactrl.synthesis.hardware import SIGN
from opactrl.synthesis.result import Tuning
from opactrl.synthesis.tuning import tune

_DRAWS = 20  # of a tolerance study, for the band around the loop


class Subject(ABC):
    """Loops with servos that are lists of sections."""

    title: str
    loops: list[str]
    found: Assessment | None  # what `opactrl analyze` finds, where there is a squeezer
    margins: Mapping[str, Margins]

    @abstractmethod
    def sections(self, loop: str) -> list[Section]:
        """A loop's servo."""

    @abstractmethod
    def with_sections(self, loop: str, listed: Sequence[Section]) -> Self:
        """The same with another servo in one loop."""

    @abstractmethod
    def parts(self, loop: str) -> tuple[DelaySystem, DelaySystem, float]:
        """A loop's servo as it must be built, its plant, and the sign of that servo's gain."""

    @abstractmethod
    def gain(self, loop: str) -> DelaySystem:
        """A loop's gain L."""

    @abstractmethod
    def variants(self, loop: str) -> list[DelaySystem]:
        """The loop's gain for each of the tolerances that are known."""

    @abstractmethod
    def tuned(self, loop: str) -> Self:
        """The same with one loop's servo designed anew."""

    @abstractmethod
    def for_device(self, loop: str, device: str) -> DeviceExport:
        """A device's settings for a loop's servo."""

    def unity_gain_hz(self, loop: str) -> float | None:
        """The crossing that `with_unity_gain` moves."""
        return self.margins[loop].unity_gain_hz

    def with_unity_gain(self, loop: str, hz: float) -> Self:
        """The same with a servo scaled so that the loop gain's size is 1 at this frequency."""
        size = abs(self.gain(loop)(1j * math.tau * hz))
        if not size:
            raise InputError("unity_gain_hz", "is where the loop has no gain to scale.", hz)
        return self.with_sections(loop, sections.scaled(self.sections(loop), 1 / size))


def _signed(tuning: Tuning) -> list[Section]:
    listed = [{"type": section.type, **section.parameters} for section in tuning.sections]
    return [*listed, {"type": "gain", "gain": tuning.gain}]


@dataclass(frozen=True, eq=False)
class Plants(Subject):
    """One loop around a plant. Any further plants are its tolerances."""

    plants: Sequence[Any]
    servo: Sequence[Section]
    title: str = "Loop shaping"
    loops: list[str] = field(default_factory=lambda: ["loop"])
    found: None = None

    @classmethod
    def start(cls, plants: Sequence[Any], servo: Any = None) -> Plants:
        """Begin with a given servo, or else with the best plain integrator."""
        if servo is not None:
            return cls(
                plants, _signed(servo) if isinstance(servo, Tuning) else sections.of_servo(servo)
            )
        with suppress(OpactrlError):  # an unstable plant, say
            return cls(plants, _signed(tune(plants, max_sections=1)))
        return cls(plants, sections.of_servo(1.0))

    @cached_property
    def margins(self) -> dict[str, Margins]:  # type: ignore[override]
        return {"loop": margins_without_warnings(self.gain("loop"))}

    def sections(self, loop: str) -> list[Section]:
        return list(self.servo)

    def with_sections(self, loop: str, listed: Sequence[Section]) -> Self:
        return replace(self, servo=listed)

    def parts(self, loop: str) -> tuple[DelaySystem, DelaySystem, float]:
        return sections.system(self.servo), DelaySystem(self.plants[0]), sections.sign(self.servo)

    def gain(self, loop: str) -> DelaySystem:
        return sections.system(self.servo) * self.plants[0]

    def variants(self, loop: str) -> list[DelaySystem]:
        return [sections.system(self.servo) * plant for plant in self.plants[1:]]

    def tuned(self, loop: str) -> Self:
        return replace(self, servo=_signed(tune(self.plants)))

    def for_device(self, loop: str, device: str) -> DeviceExport:
        settings = catalogue.device(device).settings(sections.system(self.servo))
        margins = margins_without_warnings(settings.system() * self.plants[0])
        note = "The device's hold and usual latency are added to any delay that the plant has."
        return DeviceExport(loop, settings, margins, (note, SIGN))


@dataclass(frozen=True, eq=False)
class Built(Subject):
    """A squeezer that was built in Python. An edit changes one servo, and holds all else."""

    squeezer: Squeezer
    edited: Mapping[str, list[Section]] = field(default_factory=dict)
    title: str = "Squeezer"

    @property
    def loops(self) -> list[str]:  # type: ignore[override]
        return list(self.squeezer.loops)

    @cached_property
    def found(self) -> Assessment:  # type: ignore[override]
        return assess(self.squeezer)

    @property
    def margins(self) -> Mapping[str, Margins]:  # type: ignore[override]
        return self.found.loops

    def sections(self, loop: str) -> list[Section]:
        return (
            self.edited[loop]
            if loop in self.edited
            else sections.of_servo(self.squeezer.servo(loop))
        )

    def with_sections(self, loop: str, listed: Sequence[Section]) -> Self:
        squeezer = self.squeezer.with_servo(loop, sections.system(listed))
        return replace(self, squeezer=squeezer, edited={**self.edited, loop: list(listed)})

    def parts(self, loop: str) -> tuple[DelaySystem, DelaySystem, float]:
        sign = self.squeezer.gains[loop][0] * sections.sign(self.edited.get(loop, ()))
        return self.squeezer.servo(loop), self.squeezer.plant(loop), sign

    def gain(self, loop: str) -> DelaySystem:
        return self.squeezer.open_loop(loop)

    def variants(self, loop: str) -> list[DelaySystem]:
        return []

    def tuned(self, loop: str) -> Self:
        return self.with_sections(loop, _signed(self.squeezer.tune(loop)))

    def for_device(self, loop: str, device: str) -> DeviceExport:
        return to_device(self.squeezer, loop, device)


@dataclass(frozen=True, eq=False)
class Design(Built):
    """A design file. Each edit is built as the file would be read, so `analyze` agrees with it."""

    squeezer: LoadedSqueezer
    written: DesignFile | None = None  # the last state whose text is known, if this one's is not

    @classmethod
    def start(cls, squeezer: LoadedSqueezer) -> Design:
        """Begin with a design as it was loaded."""
        return cls(squeezer, title=squeezer.design_file.title)

    def _table(self, loop: str) -> dict[str, Any]:
        return self.squeezer.design_file.content["loops"][loop]

    def _with(self, loop: str, key: str, value: Any) -> Self:
        # Rewriting the text takes longer than the analysis, so it waits until it is asked for.
        file = self.squeezer.design_file
        content = names.changed(file.content, ("loops", loop, key), value)
        squeezer = DesignFile(file.path, "", content).build()
        return replace(self, squeezer=squeezer, written=self.written or file)

    def sections(self, loop: str) -> list[Section]:
        listed = self._table(loop)["servo"]
        return [listed] if isinstance(listed, dict) else listed

    def with_sections(self, loop: str, listed: Sequence[Section]) -> Self:
        return self._with(loop, "servo", list(listed))

    def parts(self, loop: str) -> tuple[DelaySystem, DelaySystem, float]:
        servo, plant, sign = super().parts(loop)
        return servo, plant, sign * sections.sign(self.sections(loop))

    def unity_gain_hz(self, loop: str) -> float | None:
        return self._table(loop).get("unity_gain_hz") or super().unity_gain_hz(loop)

    def with_unity_gain(self, loop: str, hz: float) -> Self:
        if "unity_gain_hz" in self._table(loop):
            return self._with(loop, "unity_gain_hz", hz)
        return super().with_unity_gain(loop, hz)

    def variants(self, loop: str) -> list[DelaySystem]:
        plan, found = studies.stated(self.squeezer), []
        sets = plan.sets() if plan.parameters else []
        for changes in sets[:: -(-len(sets) // _DRAWS) or 1]:
            with suppress(OpactrlError):  # a draw above threshold has no loop to show
                found.append(self.squeezer.varied(changes, plan.retrim).open_loop(loop))
        return found

    def tuned(self, loop: str) -> Self:
        studied = studies.stated(self.squeezer).parameters
        tuned = retuning.retune(
            self.loaded(), loops=[loop], draws=_DRAWS if studied else None
        ).squeezer
        return replace(self, squeezer=tuned, written=None)

    def loaded(self) -> LoadedSqueezer:
        """The squeezer as it would be read from its text, which keeps the user's comments."""
        if self.written is None:
            return self.squeezer
        text = self.written.text
        for loop, before in self.written.content["loops"].items():
            if before != (after := self._table(loop)):
                text = _rewritten(text, loop, before, after)
        return DesignFile.from_text(self.written.path, text).build()

    def save(self, name: str, overwrite: bool) -> Path:
        """Write a new design file beside the first, where its measurements' paths still hold."""
        if Path(name).name != name or not name.lower().endswith(".toml"):
            raise InputError("name", "must end in .toml, and name no folder.", name)
        file = self.loaded().design_file
        path = file.path.with_name(name)
        check_outputs([path], file.inputs, overwrite)
        write_file(path, file.text, overwrite)
        return path


def _rewritten(text: str, loop: str, before: dict[str, Any], after: dict[str, Any]) -> str:
    """If only numbers changed they are set in place, so each comment stays beside its section."""

    def form(table: dict[str, Any]) -> list[Any]:
        found = names.walk(table["servo"])
        return [(place, value if isinstance(value, str) else None) for place, value in found]

    if form(before) != form(after):
        return rewriting.replace_servo(text, loop, after["servo"], after.get("unity_gain_hz"))
    document: Any = tomlkit.parse(text)
    old = dict(names.walk(before))
    for place, value in names.walk(after):
        if not isinstance(value, dict | list) and value != old[place]:
            names.holder(document["loops"][loop], place)[place[-1]] = value
    return tomlkit.dumps(document)


def of(subject: Any, servo: Any = None) -> Subject:
    """The subject for a loaded design, a squeezer, a plant or a list of plants."""
    if not isinstance(subject, Squeezer):
        plants = list(subject) if isinstance(subject, list | tuple) else [subject]
        if not plants:
            raise InputError("subject", "is an empty list. Give one plant or more.")
        return Plants.start(plants, servo)
    if servo is not None:
        raise InputError("servo", "is for a plant. A squeezer has its own.")
    if isinstance(subject, LoadedSqueezer) and subject.as_written:
        return Design.start(subject)
    return Built(subject)
