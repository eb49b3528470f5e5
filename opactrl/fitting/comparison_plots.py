"""Drawings of a measurement beside its model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from opactrl._checks import Complex, Real
from opactrl._plotting import PHASE_TOP, broken_at_wraps, decibels, phase_below
from opactrl.analysis.bands import within
from opactrl.fitting.fit_plots import DOTS, new_panels, shade_outside

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Response = Callable[[Real], Complex]  # of angular frequency


def loop(
    omega: Real,
    measured: Complex,
    design: Response,
    fitted: Response,
    band_hz: tuple[float, float],
    axes: Any,
) -> Figure:
    """A Bode plot of a measured loop and its model before and after the fit, with residuals."""
    labels = ["Loop gain (dB)", "Phase (°)", "Measured / model\n(dB)", "Measured / model\n(deg)"]
    figure, panels = new_panels(axes, labels, "Frequency (Hz)")
    frequency_hz = omega / math.tau
    dots = DOTS if omega.size > 150 else DOTS | {"markersize": 6, "alpha": 0.8}
    trusted = within(band_hz, frequency_hz)
    panels[0].semilogx(frequency_hz, decibels(measured), color="C0", label="measured", **dots)
    panels[1].semilogx(frequency_hz, phase_below(measured, PHASE_TOP), color="C0", **dots)
    # The models are drawn between the points too, where a mode that the sweep missed would hide.
    fine = np.union1d(omega, np.geomspace(omega[0], omega[-1], 3000))
    spans = []
    for label, model, color, dashes in (
        ("design", design, "0.45", "--"),
        ("fitted", fitted, "C3", "-"),
    ):
        style: dict[str, Any] = {"color": color, "linestyle": dashes, "linewidth": 1}
        values, ratio = model(fine), measured / model(omega)
        panels[0].plot(fine / math.tau, decibels(values), label=label, **style)
        panels[1].plot(*broken_at_wraps(fine / math.tau, values, PHASE_TOP), **style)
        residuals = decibels(ratio), np.angle(ratio, deg=True)
        for panel, residual in zip(panels[2:], residuals, strict=True):
            panel.semilogx(frequency_hz, residual, color=color, **dots)
        spans.append([np.percentile(np.abs(each[trusted]), 90) for each in residuals])
    # Noise outside the band, or one missed mode, must not flatten the rest.
    for panel, span, least, most in zip(
        panels[2:], 1.5 * np.max(spans, axis=0), (1, 5), (60, 185), strict=True
    ):
        panel.set_ylim(np.clip(span, least, most) * np.array([-1, 1]))
    levels = decibels(measured)
    panels[0].set_ylim(max(panels[0].get_ylim()[0], levels.min() - 20), None)
    panels[1].set(ylim=(-280, 100), yticks=range(-270, 91, 90))
    for panel, level in zip(panels, (0, -180, 0, 0), strict=True):
        panel.axhline(level, color="0.3", linewidth=0.6)
    shade_outside(panels, frequency_hz, band_hz, label="not trusted")
    handles, names = panels[0].get_legend_handles_labels()
    panels[0].legend(handles[:4], names[:4], loc="upper right", fontsize="small")
    return figure


def spectra(frequency_hz: Real, curves: Mapping[str, Mapping[str, Real]], axes: Any) -> Figure:
    """One panel for each axis label in `curves`, in which the first curve is from measurement."""
    figure, panels = new_panels(axes, list(curves), "Frequency (Hz)")
    if axes is None:
        panels[0].get_gridspec().set_height_ratios([1] * len(panels))
        figure.set_size_inches(8, 7)
    styles = [("C0", "-"), ("C3", "-"), ("0.35", "--")]
    for panel, named in zip(panels, curves.values(), strict=True):
        for (label, asd), (color, dashes) in zip(named.items(), styles, strict=False):
            shown = np.where(asd > 0, asd, np.nan)
            width = 1.8 if color == "C0" else 0.9  # so that it shows behind a curve that equals it
            panel.loglog(frequency_hz, shown, dashes, color=color, linewidth=width, label=label)
        least = next(iter(named.values())).min()
        panel.set_ylim(max(panel.get_ylim()[0], least / 100), None)
        panel.legend(
            fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False
        )
    return figure
