"""What a plot shows, for matplotlib, the report and the live page alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opactrl._checks import Complex, Real
from opactrl._plotting import broken_at_wraps, decibels
from opactrl.analysis.time_response import TimeResponse

COLOURS = [
    *("#0b69b7", "#d9540b", "#1a8a4a", "#9b3fb5", "#b8860b", "#0a9396"),
    *("#c2255c", "#6b5b45", "#5c7cfa", "#74a100", "#e8890c", "#868e96"),
]
INK, GUIDE, ALARM = "#1f2933", "#9aa5b1", "#c92a2a"
HZ, MAGNITUDE, PHASE = "Frequency (Hz)", "Magnitude (dB)", "Phase (°)"
MARKERS = ("dots", "squares", "points")


@dataclass(frozen=True)
class Series:
    """One curve or set of marks. NaN breaks a line.

    Its style is "line", "dashed", a faint "guide", one of `MARKERS`, or "area", for which the
    points are the outline. `readout` names more columns to show at the cursor.
    """

    x: Any
    y: Any
    label: str = ""
    colour: str = COLOURS[0]
    style: str = "line"
    readout: dict[str, Real] = field(default_factory=dict)


@dataclass(frozen=True)
class Chart:
    """One pair of axes. `texts` are (x, y, words), and a `notice` stands in for empty axes."""

    series: list[Series]
    x_label: str
    y_label: str
    title: str = ""
    x_log: bool = True
    y_log: bool = False
    y_range: tuple[float, float] | None = None
    y_step: float | None = None
    polar: bool = False
    texts: list[tuple[float, float, str]] = field(default_factory=list)
    notice: str = ""


def pen(k: int) -> dict[str, Any]:
    """The colour and style of the k-th of several curves. Dashes tell them apart past twelve."""
    turn, colour = divmod(k, len(COLOURS))
    return {"colour": COLOURS[colour], "style": "dashed" if turn % 2 else "line"}


def level(series: Sequence[Series], y: float) -> Series:
    """A faint horizontal line as wide as the series."""
    x = np.concatenate([[], *(each.x for each in series)])
    return Series([x.min(), x.max()] if x.size else [], [y, y][: 2 * x.size], "", GUIDE, "guide")


def area(x: Any, low: Any, high: Any, label: str, colour: str) -> Series:
    """The region between two curves, or two levels."""
    low, high = (np.broadcast_to(edge, np.shape(x)) for edge in (low, high))
    known = np.isfinite(low + high)
    x, low, high = np.asarray(x)[known], low[known], high[known]
    return Series(np.append(x, x[::-1]), np.append(low, high[::-1]), label, colour, "area")


def responses(curves: Mapping[str, tuple[Real, Complex]], title: str = "") -> list[Chart]:
    """The magnitudes and the phases of several responses, each given as (Hz, values)."""
    named = list(enumerate(curves.items()))
    sizes = [Series(f, decibels(values), label, **pen(k)) for k, (label, (f, values)) in named]
    phases = [Series(*broken_at_wraps(*curve), label, **pen(k)) for k, (label, curve) in named]
    if not any(values.any() for _, values in curves.values()):
        return [
            Chart([], HZ, label, name, notice="zero at every frequency")
            for label, name in ((MAGNITUDE, title), (PHASE, ""))
        ]
    return [
        Chart(sizes, HZ, MAGNITUDE, title),
        Chart(phases, HZ, PHASE, y_range=(-190, 190), y_step=90),
    ]


def time_responses(results: Mapping[str, TimeResponse], title: str = "") -> Chart:
    """Outputs against time, each with the value that it settles at."""
    series = [
        Series(result.time, result.output, label, **pen(k))
        for k, (label, result) in enumerate(results.items())
    ]
    ends = {getattr(result, "final_value", 0.0) for result in results.values()}
    levels = [level(series, end) for end in ends if end is not None and np.isfinite(end)]
    return Chart([*levels, *series], "Time (s)", "Output", title, x_log=False)
