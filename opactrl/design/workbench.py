"""Shaping a servo by hand: the edits, and the way back from each."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from opactrl._checks import choice, positive
from opactrl.design import sections
from opactrl.design.names import Place
from opactrl.design.sections import Section
from opactrl.design.subjects import Subject
from opactrl.errors import InputError

_MOST_UNDONE = 200


class Corner(NamedTuple):
    """A frequency of the servo that can be dragged."""

    section: int
    place: Place
    hz: float


class Workbench:
    """A subject as it was at the `start` and as it is `now`, with one `loop` picked for editing.

    An edit that is refused raises its error, and changes nothing.
    """

    def __init__(self, subject: Subject, loop: str | None = None) -> None:
        if not subject.loops:
            raise InputError("subject", "has no loop to shape.")
        self.start = self.now = subject
        self.loop = subject.loops[0] if loop is None else choice("loop", loop, subject.loops)
        self._past: list[Subject] = []
        self._undone: list[Subject] = []
        self._grasped: Subject | None = None

    @property
    def sections(self) -> list[Section]:
        """The picked loop's servo."""
        return self.now.sections(self.loop)

    @property
    def can_undo(self) -> bool:
        """Whether there is an edit to take back."""
        return bool(self._past)

    @property
    def can_redo(self) -> bool:
        """Whether there is an edit that was taken back."""
        return bool(self._undone)

    @property
    def is_dragging(self) -> bool:
        """Whether a drag has begun and not ended."""
        return self._grasped is not None

    def corners(self) -> list[Corner]:
        """Every frequency that can be dragged."""
        return [
            Corner(k, number.place, abs(number.value or 0))
            for k, section in enumerate(self.sections)
            for number in sections.numbers(section)
            if number.is_corner
        ]

    def accept(self, subject: Subject) -> None:
        """Go on from another state. All the moves of one drag are undone together."""
        subject.margins  # noqa: B018, since what cannot be judged is refused here
        if self._grasped in (None, self.now):
            self._past = [*self._past[-_MOST_UNDONE:], self.now]
        self.now, self._undone = subject, []

    def undo(self) -> None:
        """Take back the last edit."""
        if self._past:
            self._undone.append(self.now)
            self.now = self._past.pop()

    def redo(self) -> None:
        """Make the last edit that was taken back again."""
        if self._undone:
            self._past.append(self.now)
            self.now = self._undone.pop()

    def add(self, kind: str) -> None:
        """Add a section of a kind in `sections.NEW`, where it does little to the crossover."""
        margins = self.now.margins[self.loop]
        hz = float(f"{margins.unity_gain_hz or margins.peak_sensitivity_hz or 1e3:.2g}")
        new = sections.NEW[choice("kind", kind, sections.NEW)](hz)
        self.accept(self.now.with_sections(self.loop, [*self.sections, new]))

    def remove(self, k: int) -> None:
        """Remove the k-th section."""
        kept = [section for n, section in enumerate(self.sections) if n != k]
        self.accept(self.now.with_sections(self.loop, kept))

    def set(self, k: int, place: Place, value: float | None) -> None:
        """Set one number of the k-th section, or leave it out."""
        self._edit(self.now, k, lambda section: sections.changed(section, place, value))

    def set_unity_gain(self, hz: float | None) -> None:
        """Scale the servo so that the loop gain's size is 1 at this frequency."""
        base = self._grasped or self.now
        self.accept(base.with_unity_gain(self.loop, positive("unity_gain_hz", hz)))

    def drag(self, corner: Corner | None, hz: float, rise_db: float) -> None:
        """Move a corner, or else the unity-gain frequency, from where it was when grasped."""
        base = self._grasped = self._grasped or self.now
        if corner is None:
            self.set_unity_gain(sections.rounded(hz))
        else:
            self._edit(
                base, corner.section, lambda s: sections.dragged(s, corner.place, hz, rise_db)
            )

    def release(self) -> None:
        """End a drag."""
        self._grasped = None

    def _edit(self, base: Subject, k: int, change: Callable[[Section], Section]) -> None:
        listed = list(base.sections(self.loop))
        listed[k] = change(listed[k])
        self.accept(base.with_sections(self.loop, listed))
