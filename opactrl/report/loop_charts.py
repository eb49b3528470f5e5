"""The charts of one or several loops: Bode, Nyquist, Nichols and the sensitivities."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opactrl._checks import Complex, Real
from opactrl._plotting import PHASE_TOP, broken_at_wraps, decibels, phase_below
from opactrl._text import si
from opactrl.analysis.margins import Margins
from opactrl.analysis.traces import loop_trace
from opactrl.lti.system import DelaySystem
from opactrl.report.charts import (
    ALARM,
    COLOURS,
    GUIDE,
    HZ,
    INK,
    MAGNITUDE,
    PHASE,
    Chart,
    Series,
    area,
    level,
)

_MOST_MARKS = 200


@dataclass(frozen=True)
class Curve:
    """A response to draw. With `margins` it is a loop gain, and its crossings are marked."""

    label: str
    frequency_hz: Real
    values: Complex
    margins: Margins | None = None
    colour: str = COLOURS[0]
    style: str = "line"

    @classmethod
    def of_loop(
        cls, label: str, margins: Margins, band_hz: tuple[float, float] | None = None, **pen: Any
    ) -> Curve:
        """A loop gain, sampled so that no resonance falls between two points."""
        return cls(label, *loop_trace(margins, band_hz), margins, **pen)

    def series(self, x: Any, y: Any, label: str | None = None, **more: Any) -> Series:
        """A series in this curve's colour and style."""
        return Series(x, y, self.label if label is None else label, self.colour, self.style, **more)


def parts(loop: Curve, servo: Any, plant: Any, gain: float) -> list[Curve]:
    """A loop's plant and servo at its own frequencies, with the sign of the feedback taken out.

    The sign of the servo's `gain` only undoes the plant's, and would turn both phases by 180°.
    """
    frequency = loop.frequency_hz
    shaping, rest = (
        np.ravel(DelaySystem(each)(1j * math.tau * frequency)) for each in (servo, plant)
    )
    sign = math.copysign(1, gain)
    return [
        Curve("plant", frequency, sign * rest, colour=COLOURS[2]),
        Curve("servo", frequency, sign * shaping, colour=COLOURS[1]),
    ]


def verdict_line(margins: Margins, frequencies: bool = True) -> str:
    """The verdict, with the margins of a loop that is stable."""
    if not margins.stable:
        return "UNSTABLE" if margins.stable is False else "Stability undetermined"
    rows = margins.summary_rows()[:3] if frequencies else margins.summary_rows(False)[1:3]
    return "Stable: " + ", ".join(f"{name} {text}" for name, text in rows)


def _judged(curves: Sequence[Curve]) -> list[tuple[Curve, Margins]]:
    return [(curve, curve.margins) for curve in curves if curve.margins is not None]


def _title(curves: Sequence[Curve]) -> str:
    judged = _judged(curves)
    if len(judged) == 1:
        return verdict_line(judged[0][1])
    return "\n".join(f"{curve.label}. {verdict_line(margins, False)}" for curve, margins in judged)


def _marks(curves: Sequence[Curve]) -> list[tuple[Real, Complex, dict[str, Any]]]:
    """The crossings within the plotted band, as (Hz, L, how to draw them)."""
    marks, judged = [], _judged(curves)
    unlabelled = {"dots": "|L| = 1", "squares": "phase −180°"}
    for curve, margins in judged:
        gains = [
            (c.frequency_hz, -np.exp(1j * np.radians(c.phase_margin_deg)))
            for c in margins.gain_crossings
        ]
        phases = [
            (c.frequency_hz, -(10 ** (-c.gain_margin_db / 20))) for c in margins.phase_crossings
        ]
        low, high = curve.frequency_hz.min(initial=np.inf), curve.frequency_hz.max(initial=0)
        for points, style in ((gains, "dots"), (phases, "squares")):
            shown = np.array([p for p in points if low <= p[0] <= high][:_MOST_MARKS], complex)
            if shown.size:
                colour = curve.colour if len(judged) > 1 else INK
                how = {"label": unlabelled.pop(style, ""), "colour": colour, "style": style}
                marks.append((shown[:, 0].real, shown[:, 1], how))
    return marks


def _untrusted(curves: Sequence[Curve], limits: tuple[float, float]) -> list[Series]:
    """Shading over the parts of a sweep that its verdict does not rest on."""
    shaded: list[Series] = []
    for curve, margins in _judged(curves):
        if margins.band_hz and curve.frequency_hz.size:
            low, high = margins.band_hz
            for x in ([curve.frequency_hz[0], low], [high, curve.frequency_hz[-1]]):
                if x[1] > 1.001 * x[0]:
                    shaded.append(area(x, *limits, "" if shaded else "not trusted", GUIDE))
    return shaded


def _spread(loop: Curve, variants: Sequence[Margins]) -> tuple[list[Series], list[Series]]:
    """The bands of magnitude and of phase that a loop and its variants cover."""
    if not variants:
        return [], []
    band = loop.frequency_hz[0], loop.frequency_hz[-1]
    traces = [(loop.frequency_hz, loop.values), *(loop_trace(each, band) for each in variants)]
    frequency = np.geomspace(*band, 1000)
    # Each is interpolated on its own grid, and its peak between two points is kept.
    edges = np.sqrt(frequency[1:] * frequency[:-1])
    sizes = np.array([np.interp(frequency, f, decibels(L)) for f, L in traces])
    for size, (f, L) in zip(sizes, traces, strict=True):
        np.fmax.at(size, np.searchsorted(edges, f), decibels(L))
    turns = np.exp(
        1j * np.array([np.interp(frequency, f, np.unwrap(np.angle(L))) for f, L in traces])
    )
    centre, offsets = phase_below(turns[0], PHASE_TOP), np.angle(turns / turns[0], deg=True)
    low, high = centre + offsets.min(axis=0), centre + offsets.max(axis=0)
    pieces = np.split(np.arange(frequency.size), np.flatnonzero(np.abs(np.diff(centre)) > 180) + 1)
    return (
        [area(frequency, sizes.min(axis=0), sizes.max(axis=0), "tolerance band", loop.colour)],
        [area(frequency[piece], low[piece], high[piece], "", loop.colour) for piece in pieces],
    )


def bode(curves: Sequence[Curve], variants: Sequence[Margins] = ()) -> list[Chart]:
    """Magnitude and phase, with every crossing marked. `variants` are those of the last curve."""
    sizes_band, phases_band = _spread(curves[-1], variants)
    marks = _marks(curves)
    sizes = [curve.series(curve.frequency_hz, decibels(curve.values)) for curve in curves]
    phases = [
        curve.series(curve.frequency_hz, phase_below(curve.values, PHASE_TOP))
        if curve.style == "points"
        else curve.series(*broken_at_wraps(curve.frequency_hz, curve.values, PHASE_TOP))
        for curve in curves
    ]
    known = np.concatenate([[0], *(each.y[np.isfinite(each.y)] for each in sizes)])
    limits, turn = (max(known.min(), -80) - 5, min(known.max(), 160) + 5), (-275, 95)
    magnitude = [level(sizes, 0), *sizes]
    magnitude += [Series(f, decibels(L).round(9), **style) for f, L, style in marks]
    phase = [level(sizes, -180), *phases]
    phase += [Series(f, phase_below(L, PHASE_TOP), **style) for f, L, style in marks]
    return [
        Chart(
            magnitude + sizes_band + _untrusted(curves, limits),
            HZ,
            MAGNITUDE,
            _title(curves),
            y_range=limits,
        ),
        Chart(phase + phases_band + _untrusted(curves, turn), HZ, PHASE, y_range=turn, y_step=90),
    ]


def _trusted(curve: Curve) -> tuple[Real, Complex]:
    """Without a frequency axis, noise outside a sweep's trusted band would hide the curve."""
    low, high = (curve.margins and curve.margins.band_hz) or (0, np.inf)
    inside = (curve.frequency_hz >= low) & (curve.frequency_hz <= high)
    return curve.frequency_hz[inside], curve.values[inside]


def _readout(frequency: Real, gain: Complex) -> dict[str, Real]:
    return {"Hz": frequency, "dB": decibels(gain), "°": np.angle(gain, deg=True)}


def nyquist(curves: Sequence[Curve]) -> Chart:
    """The Nyquist curves on a radius in decibels, from −60 dB at the centre."""

    def compressed(values: Any) -> tuple[Real, Real]:
        radius = np.nan_to_num(1 + decibels(values) / 60).clip(0)
        radius = np.where(np.abs(values) < 1e4, radius, np.nan)
        return radius * np.cos(np.angle(values)), radius * np.sin(np.angle(values))

    circle, rings = np.exp(1j * np.linspace(0, 2 * np.pi, 97)), range(-30, 61, 30)
    series = [
        Series(*compressed(10 ** (db / 20) * circle), "", INK if db == 0 else GUIDE, "guide")
        for db in rings
    ]
    series += [
        Series(*ends, colour=GUIDE, style="guide")
        for ends in (([-2, 2], [0, 0]), ([0, 0], [-2, 2]))
    ]
    for curve in curves:
        frequency, gain = _trusted(curve)
        series.append(curve.series(*compressed(gain), readout=_readout(frequency, gain)))
    series += [
        Series(*compressed(L), **how, readout=_readout(f, L)) for f, L, how in _marks(curves)
    ]
    series.append(Series([-1], [0], "−1", ALARM, "dots"))
    texts = [
        (0.72 * (1 + db / 60), 0.72 * (1 + db / 60), f"{db} dB".replace("-", "−")) for db in rings
    ]
    return Chart(series, "", "", "Nyquist, radius in dB", x_log=False, polar=True, texts=texts)


def nichols(curves: Sequence[Curve]) -> Chart:
    """Gain against phase, around the contours of the sensitivity."""
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    series, texts = [], [(-225.0, 11.0, "S = 3, 6 and 12 dB")]
    for db in (3, 6, 12):
        contour = -1 + 10 ** (-db / 20) * circle
        series.append(Series(phase_below(contour, 0), decibels(contour), "", GUIDE, "guide"))
    for curve in curves:
        gain = _trusted(curve)[1]
        size = np.where(np.abs(decibels(gain)) < 60, decibels(gain), np.nan)
        size, phase = broken_at_wraps(size, gain, 0)
        series.append(curve.series(phase, size))
    series.append(Series([-180], [0], "−1", ALARM, "dots"))
    series += [Series(phase_below(L, 0), decibels(L), **how) for _, L, how in _marks(curves)]
    return Chart(series, PHASE, MAGNITUDE, _title(curves), x_log=False, texts=texts)


def sensitivities(curves: Sequence[Curve]) -> Chart:
    """S = 1/(1 + L) and T = L/(1 + L)."""
    series, titles = [], []
    for curve, margins in _judged(curves):
        (frequency, gain), alone = _trusted(curve), len(curves) == 1
        labels = (
            ("S = 1/(1 + L)", "T = L/(1 + L)") if alone else (f"{curve.label}: {x}" for x in "ST")
        )
        pens = [(curve.colour, "line"), (COLOURS[1], "line") if alone else (curve.colour, "dashed")]
        for label, top, pen in zip(labels, (1, gain), pens, strict=True):
            series.append(Series(frequency, decibels(top / (1 + gain)), label, *pen))
        where = si(margins.peak_sensitivity_hz, "Hz")
        peak = f"Peak sensitivity {margins.peak_sensitivity:.3g} at {where}"
        title = peak if margins.stable else verdict_line(margins)
        titles.append(title if alone else f"{curve.label}. {title}")
    top = np.nanmax(np.concatenate([[0], *(each.y for each in series)]))
    return Chart(
        [level(series, 0), *series], HZ, MAGNITUDE, "\n".join(titles), y_range=(-65, top + 6)
    )
