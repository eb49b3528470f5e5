"""Drawings of fits: the data, the model and what is left between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opactrl._checks import Complex, Real
from opactrl._plotting import broken_at_wraps, decibels, new_axes
from opactrl.errors import InputError

DOTS: dict[str, Any] = {"linestyle": "none", "marker": ".", "markersize": 3, "alpha": 0.5}


class Trace(NamedTuple):
    """One measured element of a relation, and the model at the same frequencies."""

    label: str
    frequency_hz: Real
    measured: Complex
    fitted: Complex
    noise: Real


def new_panels(axes: Any, labels: Sequence[str], xlabel: str) -> tuple[Figure, list[Any]]:
    """One labelled panel for each label, the last being the residuals'."""
    if axes is None:
        heights = [2] * (len(labels) - 1) + [1.2]
        size = (8, 1.4 * sum(heights))
        axes = new_axes(len(labels), sharex=True, figsize=size, height_ratios=heights)
    panels = list(np.ravel(axes))
    if len(panels) != len(labels) or not all(isinstance(panel, Axes) for panel in panels):
        raise InputError("axes", f"must be {len(labels)} Matplotlib axes, or None.", axes)
    for panel, label in zip(panels, labels, strict=True):
        panel.set_ylabel(label)
        panel.grid(True, alpha=0.3)
    panels[-1].set_xlabel(xlabel)
    return panels[0].figure.figure, panels


def shade_outside(
    panels: list[Any], frequency_hz: Real, band_hz: tuple[float, float], label: str | None = None
) -> None:
    """Grey the parts of a sweep that lie outside a band."""
    for low, high in ((frequency_hz[0], band_hz[0]), (band_hz[1], frequency_hz[-1])):
        for panel in panels if high > low * (1 + 1e-9) else ():
            panel.axvspan(low, high, color="0.5", alpha=0.15, linewidth=0, label=label)


def _bode_panels(axes: Any, residual: str) -> tuple[Figure, list[Any]]:
    figure, panels = new_panels(axes, ["Magnitude (dB)", "Phase (°)", residual], "Frequency (Hz)")
    for panel in panels:
        panel.set_xscale("log")
    panels[1].set(ylim=(-190, 190), yticks=range(-180, 181, 90))
    return figure, panels


def _bode(panels: list[Any], frequency_hz: Real, values: Complex, **style: Any) -> None:
    shown = (frequency_hz > 0) & (values != 0)
    frequency_hz, values = frequency_hz[shown], values[shown]
    panels[0].plot(frequency_hz, decibels(values), **style)
    panels[1].plot(*broken_at_wraps(frequency_hz, values), **style)


def actuator(
    omega: Real, values: Complex, model: Any, band_hz: tuple[float, float], axes: Any
) -> Figure:
    """A Bode plot of a sweep and its model, with the part that was not fitted shaded."""
    figure, panels = _bode_panels(axes, "|model − data| / |data|")
    shown = (omega > 0) & (values != 0)
    frequency_hz, values = omega[shown] / math.tau, values[shown]
    # The model is drawn between the points too, where an invented peak would hide.
    fine = np.union1d(frequency_hz, np.geomspace(frequency_hz[0], frequency_hz[-1], 4000))
    _bode(panels, frequency_hz, values, color="C0", label="data", **DOTS)
    _bode(panels, fine, model(1j * math.tau * fine), color="C3", linewidth=1, label="model")
    error = np.abs(model(1j * omega[shown]) / values - 1)
    panels[2].plot(frequency_hz, np.maximum(error, 1e-16), color="C0", **DOTS)
    panels[2].set_yscale("log")
    shade_outside(panels, frequency_hz, band_hz)
    panels[0].legend(loc="lower left")
    return figure


def relation(traces: Sequence[Trace], axes: Any) -> Figure:
    """A Bode plot of each element, and its residuals' two parts in standard deviations."""
    figure, panels = _bode_panels(axes, "Residual / noise")
    for k, trace in enumerate(traces):
        frequency_hz, color = np.abs(trace.frequency_hz), f"C{k}"
        _bode(panels, frequency_hz, trace.measured, color=color, **DOTS)
        _bode(panels, frequency_hz, trace.fitted, color=color, linewidth=1, label=trace.label)
        residual = (trace.measured - trace.fitted) / trace.noise
        for part in (residual.real, residual.imag):
            panels[2].plot(frequency_hz, part, color=color, **DOTS)
    panels[2].axhline(0, color="0.3", linewidth=0.8)
    panels[0].legend(title="dots: data; lines: model", fontsize="small", title_fontsize="small")
    return figure
