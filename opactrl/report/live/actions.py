"""The live page's buttons: undo, tune, save, and a device's settings."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh import models

from opactrl._text import spelling
from opactrl.design import rewriting
from opactrl.design.subjects import Design
from opactrl.design.workbench import Workbench
from opactrl.devices.names import DEVICES
from opactrl.errors import OpactrlError
from opactrl.report import markup
from opactrl.report.live import widgets

_REPLACE = "Replace it if it exists"


class Actions:
    """`buttons` go beside the servo's fields, and `layout` at the foot of the page."""

    def __init__(self, page: Any, bench: Workbench, edit: Callable[..., None]) -> None:
        self._page, self._bench, self._edit = page, bench, edit
        self._undo = widgets.button("Undo", partial(edit, bench.undo))
        self._redo = widgets.button("Redo", partial(edit, bench.redo))
        self._tune = widgets.button("Tune", self._start_tuning)
        self.buttons = [self._undo, self._redo, self._tune]

        titles = list(DEVICES.items())
        self._device = models.Select(title="device", options=titles, value=titles[0][0], width=290)
        self._settings, self._saved = widgets.text(name="settings"), widgets.text(name="saved")
        export = widgets.column(
            widgets.text("<h3>Numbers for a device</h3>"),
            widgets.row(self._device, widgets.button("Show settings", self._show_settings)),
            self._settings,
            flex="1 1 420px",
        )
        keeping = widgets.column(widgets.text("<h3>Keep this servo</h3>"), flex="1 1 420px")
        if isinstance(bench.now, Design):
            name = f"{bench.now.squeezer.design_file.path.stem}_shaped.toml"
            title = "new design file, beside the first"
            self._name = models.TextInput(title=title, value=name, width=230, name="file name")
            self._replace = models.Checkbox(label=_REPLACE, align="end", name="replace")
            keeping.children += [
                widgets.row(self._name, widgets.button("Save", self._save), self._replace)
            ]
        keeping.children += [self._saved]
        self.layout = widgets.row(keeping, export)

    def show(self) -> None:
        """Follow an edit. Settings that were shown for another servo must not stay."""
        bench = self._bench
        self._undo.disabled, self._redo.disabled = not bench.can_undo, not bench.can_redo
        self._settings.text = self._saved.text = ""
        if not isinstance(bench.now, Design):
            self._saved.text = markup.paragraph(
                "In Python, the servo is the attribute servo of what shape returned. These are "
                "its lines for a design file."
            ) + markup.preformatted(rewriting.servo_text(bench.sections))

    def _start_tuning(self) -> None:
        subject, loop = self._bench.now, self._bench.loop

        def work() -> None:
            try:
                outcome: Any = subject.tuned(loop)
            except Exception as error:  # the page would otherwise wait for ever
                outcome = error
            self._page.add_next_tick_callback(partial(finish, outcome))

        def finish(outcome: Any) -> None:
            def change() -> str:
                if isinstance(outcome, Exception):
                    raise OpactrlError(f"Tuning failed. {outcome}") from outcome
                self._bench.accept(outcome)
                return f"The servo of {loop} is tuned. Undo brings back the one before."

            self._tune.update(label="Tune", disabled=False)
            self._edit(change, rescale=True)

        self._tune.update(label="Tuning …", disabled=True)
        threading.Thread(target=work, daemon=True).start()

    def _show_settings(self) -> None:
        try:
            found = self._bench.now.for_device(self._bench.loop, self._device.value)
            self._settings.text = markup.preformatted(found)
        except ValueError as refusal:
            self._settings.text = markup.notes([str(refusal)])

    def _save(self) -> None:
        design: Any = self._bench.now
        try:
            with spelling(lambda name, _: f'the box "{_REPLACE}"' if name == "overwrite" else None):
                path = design.save(self._name.value.strip(), self._replace.active)
            self._saved.text = markup.paragraph(f"Wrote {path}. {design.found.verdict_line()}")
            self._replace.active = False
        except ValueError as refusal:
            self._saved.text = markup.notes([f"Nothing was written. {refusal}"])
