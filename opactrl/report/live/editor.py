"""The fields in which a servo's numbers are typed."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh import models

from opactrl._text import from_si
from opactrl.design import sections
from opactrl.design.workbench import Workbench
from opactrl.report.live import widgets

Edit = Callable[[Callable[[], object]], None]  # makes a change, and then shows its result


def _shown(value: float | None) -> str:
    return "" if value is None else f"{value:.7g}"


class Editor:
    """A row of fields for each section of the picked loop, in `layout`."""

    def __init__(self, bench: Workbench, edit: Edit) -> None:
        self._bench, self._edit = bench, edit
        self._form: Any = None
        self._fields: dict[Any, Any] = {}
        self._texts: dict[Any, str] = {}
        self._unity = self._field("unity", "unity gain (Hz)", bench.set_unity_gain)
        self._rows = widgets.column()
        kinds = list(sections.NEW)
        kind = models.Select(title="new section", options=kinds, value=kinds[0], width=170)
        add = widgets.button("Add", lambda: edit(lambda: bench.add(kind.value)))
        self.layout = widgets.column(
            widgets.row(widgets.text("<b>U</b> gain", width=84), self._unity),
            self._rows,
            widgets.row(kind, add),
        )

    def _field(self, key: Any, label: str, change: Callable[[float | None], None]) -> Any:
        def typed(attr: str, old: str, new: str) -> None:
            if new != self._texts[key]:
                self._edit(lambda: change(from_si(label, new) if new.strip() else None))

        field = self._fields[key] = models.TextInput(title=label, width=98, name=f"field {key}")
        field.on_change("value", typed)
        return field

    def _row(self, k: int, section: sections.Section) -> Any:
        bench = self._bench
        fields = [
            self._field((k, *number.place), number.label, partial(bench.set, k, number.place))
            for number in sections.numbers(section)
        ]
        name = widgets.text(f"<b>{k + 1}</b> {widgets.escape(section['type'])}", width=84)
        remove = widgets.button("×", lambda: self._edit(lambda: bench.remove(k)), f"remove {k}")
        remove.update(width=30, min_width=30, margin=(5, 0, 5, 0))
        inner = widgets.row(*fields, flex="1 1 0")
        return widgets.row(name, inner, remove, **{"border-top": "1px solid #e4e9ee"})

    def show(self) -> None:
        """Bring the fields up to date, and keep those that are still wanted."""
        bench, listed = self._bench, self._bench.sections
        values = {
            (k, *number.place): number.value
            for k, section in enumerate(listed)
            for number in sections.numbers(section)
        }
        form = [section["type"] for section in listed], list(values)
        if form != self._form:
            self._form, self._fields = form, {"unity": self._unity}
            self._rows.children = [self._row(k, section) for k, section in enumerate(listed)]
        self._texts = {key: _shown(value) for key, value in values.items()}
        self._texts["unity"] = _shown(bench.now.unity_gain_hz(bench.loop))
        for key, field in self._fields.items():
            field.value = self._texts[key]
