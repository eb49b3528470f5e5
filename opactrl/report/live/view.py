"""One visit to the live page: what it shows, and how it follows each edit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh import models

from opactrl._plotting import decibels
from opactrl.analysis.margins import margins_without_warnings
from opactrl.analysis.time_response import step_response
from opactrl.analysis.traces import loop_trace
from opactrl.design.workbench import Corner, Workbench
from opactrl.lti.system import DelaySystem
from opactrl.report import charts, loop_charts, markup, noise_charts, summary
from opactrl.report.charts import ALARM, COLOURS, GUIDE, Chart, Series
from opactrl.report.live import widgets
from opactrl.report.live.actions import Actions
from opactrl.report.live.editor import Editor
from opactrl.report.live.handles import Handle, Handles
from opactrl.report.live.widgets import Panel
from opactrl.report.loop_charts import Curve

_REST_MS = 250  # how long the hand must rest before the slower results are worked out
_BLANK = [Series([1, 2], [1, 2], colour="white")]  # Bokeh needs points to scale its axes to
_HINT = (
    "Drag a numbered circle sideways to move that corner, and up or down to change a notch's depth "
    "or a Q. Drag U to move the unity-gain frequency."
)
_TEMPLATE = """{% block postamble %}<link rel="icon" href="data:,">
<meta name="viewport" content="width=device-width, initial-scale=1">{% endblock %}"""


class View:
    """Fills a Bokeh document. `sweeps` are measured loop gains, by the loop's name."""

    def __init__(self, page: Any, bench: Workbench, sweeps: Mapping[str, Any]) -> None:
        self._page, self._bench, self._sweeps = page, bench, sweeps
        self._move: tuple[int, float, float, bool] | None = None
        self._corners: list[Corner | None] = []
        self._resting: Any = None
        self._fit_band()

        loop = [self._loop()]
        self._bode = Panel(loop_charts.bode(loop), height=290, basis=520)
        self._bode.plots[0].figure.name = "magnitude"
        self._handles = Handles(self._bode.plots[0].figure, self._dragged)
        self._nyquist = Panel([loop_charts.nyquist(loop)])
        self._sensitivities = Panel([loop_charts.sensitivities(loop)], height=300)
        self._step = Panel([replace(charts.time_responses({}), series=_BLANK)], height=300)
        self._noise = Panel(
            [Chart(_BLANK, charts.HZ, "Density (rad/√Hz)", y_log=True, y_range=(1, 2))]
        )
        self._verdict, self._summary = widgets.text(name="verdict"), widgets.text(name="summary")
        self._message, self._tolerances = widgets.text(name="message"), widgets.text(name="spread")
        self._losses, self._margins = widgets.text(), widgets.text(name="margins")
        self._editor = Editor(bench, self.edit)
        self._actions = Actions(page, bench, self.edit)

        page.title, page.template = bench.now.title, _TEMPLATE
        page.add_root(self._layout())
        self._show(rescale=True)

    def _layout(self) -> Any:
        bench = self._bench
        picker = models.Select(
            title="loop", options=bench.now.loops, value=bench.loop, width=170, name="loop"
        )
        picker.visible = len(bench.now.loops) > 1
        picker.on_change("value", lambda attr, old, new: self._pick(new))
        self._picker = picker
        controls = widgets.column(
            widgets.row(picker, *self._actions.buttons),
            self._message,
            self._editor.layout,
            self._margins,
            flex="1 1 420px",
        )
        hint = widgets.text(markup.paragraph(_HINT, "hint"))
        self._bode.layout.children += [self._tolerances, hint]
        self._bode.layout.styles["flex"] = "2 1 520px"
        noise = [self._noise.layout, widgets.column(self._losses, flex="1 1 340px")]
        # The verdict stays in sight wherever the page is scrolled to.
        sticky = {"position": "sticky", "top": "0", "z-index": "10", "background": "white"}
        return widgets.column(
            widgets.text(f"<h1>{widgets.escape(bench.now.title)}</h1>", "title"),
            widgets.column(self._verdict, **sticky),
            widgets.row(self._bode.layout, controls),
            self._summary,
            widgets.row(self._nyquist.layout, self._sensitivities.layout, self._step.layout),
            *[widgets.row(*noise)] * bool(bench.now.found),
            self._actions.layout,
            **{"max-width": "1500px", "margin": "0 auto", "padding": "8px 12px", "height": "auto"},
        )

    def edit(self, change: Callable[[], object], rescale: bool = False) -> None:
        """Make a change and show its result, or show why it is refused.

        If `change` returns a sentence, that is shown too.
        """
        try:
            said = change()
            self._message.text = markup.paragraph(said, "hint") if isinstance(said, str) else ""
        except (ValueError, ArithmeticError) as refusal:
            self._message.text = markup.notes([f"Nothing was changed. {refusal}"])
        self._show(rescale)

    def _pick(self, loop: str) -> None:
        if loop != self._bench.loop:
            self.edit(lambda: setattr(self._bench, "loop", loop), rescale=True)

    def _dragged(self, *move: Any) -> None:
        # The pointer is faster than the analysis, so only its latest place is worked out.
        if self._move is None:
            self._page.add_timeout_callback(self._follow, 10)
        elif self._move[3]:
            self._follow()
            self._page.add_timeout_callback(self._follow, 10)
        self._move = move

    def _follow(self) -> None:
        if self._move is None:
            return
        (k, hz, rise_db, done), self._move = self._move, None

        def change() -> None:
            try:
                self._bench.drag(self._corners[k], hz, rise_db)
            finally:
                if done:
                    self._bench.release()

        self.edit(change)

    def _fit_band(self) -> None:
        """Choose frequencies that hold the loop and its corners. They stay put during a drag."""
        bench = self._bench
        frequency = loop_trace(bench.now.margins[bench.loop])[0]
        corners = [corner.hz for corner in bench.corners()]
        self._band = (
            min([frequency[0], *(hz / 3 for hz in corners)]),
            max([frequency[-1], *(3 * hz for hz in corners)]),
        )

    def _loop(self) -> Curve:
        margins = self._bench.now.margins[self._bench.loop]
        colour = ALARM if margins.stable is False else COLOURS[0]
        return Curve.of_loop("loop gain L", margins, self._band, colour=colour)

    def _comparisons(self) -> list[Curve]:
        bench, found = self._bench, []
        if bench.now is not bench.start:
            first = loop_trace(bench.start.margins[bench.loop], self._band)
            found.append(Curve("L at the start", *first, colour=GUIDE, style="dashed"))
        if (sweep := self._sweeps.get(bench.loop)) is not None:
            frequency, values = sweep.omega / math.tau, sweep.frdata
            shown = (frequency >= self._band[0]) & (frequency <= self._band[1])
            measured = Curve("measured", frequency[shown], values[0, 0, shown])
            found.append(replace(measured, colour=COLOURS[3], style="points"))
        return found

    def _show(self, rescale: bool) -> None:
        bench, now = self._bench, self._bench.now
        low, high = self._band
        if rescale or not (bench.is_dragging or all(low < c.hz < high for c in bench.corners())):
            self._fit_band()
        loop, margins = self._loop(), now.margins[bench.loop]
        servo, plant, sign = now.parts(bench.loop)
        others = self._comparisons()
        self._curves = [*loop_charts.parts(loop, servo, plant, sign), *others, loop]
        self._page.hold("combine")
        try:
            self._bode.show(loop_charts.bode(self._curves), rescale)
            self._nyquist.show([loop_charts.nyquist([*others, loop])])
            self._sensitivities.show([loop_charts.sensitivities([loop])])
            self._margins.text = markup.table(margins.summary_rows(), header=False)
            self._margins.text += markup.notes(margins.notes)
            self._show_verdict()
            self._editor.show()
            self._actions.show()
            self._picker.value = bench.loop
            self._tolerances.text = ""
            if not bench.is_dragging:
                self._show_handles(loop, servo)
        finally:
            self._page.unhold()
        if self._resting is not None:
            self._page.remove_timeout_callback(self._resting)
        self._resting = self._page.add_timeout_callback(self._at_rest, _REST_MS)

    def _show_verdict(self) -> None:
        now, start = self._bench.now, self._bench.start
        margins = now.margins[self._bench.loop]
        if not (found := now.found):
            self._verdict.text = markup.verdict(margins.stable, f"The loop is {margins.verdict}.")
            return
        line, budget = found.verdict_line(), found.budget
        if budget:
            line += f" Squeezing {budget.squeezing_db:+.2f} dB"
            first = start.found.budget if start.found and now is not start else None
            line += f", from {first.squeezing_db:+.2f} dB at the start." if first else "."
            self._noise.show(noise_charts.by_source(budget, "squeeze_angle")[:1])
        else:
            self._noise.clear(f"No noise budget. {found.no_budget}")
        self._verdict.text = markup.verdict(found.verdict.stable, line)
        self._summary.text = summary.figures(found)
        self._losses.text = summary.losses(budget.causes) if budget else ""

    def _show_handles(self, loop: Curve, servo: DelaySystem) -> None:
        bench, corners = self._bench, self._bench.corners()
        hz = np.array([corner.hz for corner in corners])
        axis = self._bode.plots[0].figure.y_range
        sizes = np.nan_to_num(decibels(np.ravel(servo(1j * math.tau * hz))), nan=-np.inf)
        handles = [
            Handle(corner.hz, size, str(corner.section + 1), COLOURS[1])
            for corner, size in zip(corners, sizes.clip(axis.start + 6, axis.end - 6), strict=True)
        ]
        unity = bench.now.unity_gain_hz(bench.loop) or math.sqrt(math.prod(self._band))
        self._corners = [*corners, None]
        self._handles.show([*handles, Handle(unity, 0.0, "U", loop.colour)])

    def _show_step(self) -> None:
        now, loop = self._bench.now, self._bench.loop
        if not now.margins[loop].stable:
            self._step.clear("No step response. The loop is not stable.")
            return
        try:
            step = step_response(now.gain(loop).feedback())
        except ValueError as refusal:
            self._step.clear(f"No step response. {refusal}")
            return
        figures = ", ".join(" ".join(row) for row in step.summary_rows()[3:])
        title = "\n".join([f"Closed-loop step: {figures}", *step.notes])
        self._step.show([charts.time_responses({"": step}, title)])

    def _at_rest(self) -> None:
        """The step response and the tolerances, which take too long to follow a drag."""
        self._resting, bench = None, self._bench
        if bench.is_dragging:
            return
        self._show_step()
        try:
            variants = [margins_without_warnings(each) for each in bench.now.variants(bench.loop)]
        except ValueError as refusal:
            self._tolerances.text = markup.notes([f"No tolerance band. {refusal}"])
            return
        if variants:
            self._bode.show(loop_charts.bode(self._curves, variants), rescale=False)
            self._tolerances.text = summary.tolerances(variants)
