"""The charts of squeezing, against the readout frequency and against the pump."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import PchipInterpolator

from opactrl.lti import grids
from opactrl.report.charts import Chart, Series, level, pen
from opactrl.squeezer.budget import SqueezingBudget
from opactrl.squeezer.instrument import Squeezer
from opactrl.squeezer.powers import BestPowers

_LEVEL = "Noise over shot noise (dB)"
_SIDEBAND_SHARES = np.array([0.01, 0.03, 0.1, 0.3, 0.6, 0.99, 1.01])  # of the noise band


def _both(k: int, label: str, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> list[Series]:
    colour = pen(k)["colour"]
    return [
        Series(x, curve, f"{label}: {name}" if label else name, colour, style)
        for curve, name, style in ((low, "squeezing", "line"), (high, "antisqueezing", "dashed"))
    ]


def _sidebands_hz(squeezer: Squeezer) -> np.ndarray:
    """Frequencies across the noise sidebands of the LO's beat, which a plain grid steps over."""
    lock = squeezer._bench.locks.get("coherent_control")
    if not lock or lock.beat_hz == np.inf:
        return np.zeros(0)
    offsets = min(squeezer.noise_band_hz[1], lock.beat_hz) * _SIDEBAND_SHARES
    return lock.beat_hz + np.concatenate([-offsets, offsets])


def against_frequency(designs: Mapping[str, tuple[Squeezer, SqueezingBudget]]) -> Chart:
    """Each design's squeezing and antisqueezing, with a dot at its own readout frequency."""
    widest = max(squeezer.opa.linewidth_hz for squeezer, _ in designs.values())
    quoted = [squeezer.readout_hz for squeezer, _ in designs.values() if squeezer.readout_hz]
    frequency = np.geomspace(min([widest / 1e3, *quoted]) / 2, max([2 * widest, *quoted]) * 1.5, 64)
    series, in_view = [], [0.0]
    for k, (label, (squeezer, budget)) in enumerate(designs.items()):
        sidebands = _sidebands_hz(squeezer)
        points = grids.merge(frequency[0], frequency[-1], frequency, sidebands)
        curves = np.array(budget.squeezing_spectrum(points))
        series += _both(k, label, points, *curves)
        # The sidebands can be 50 dB high, and would flatten the rest.
        clear = (points <= sidebands.min(initial=np.inf)) | (points >= sidebands.max(initial=0))
        in_view += [*curves[:, clear].flat, curves.min(), budget.squeezing_db]
        if squeezer.readout_hz:
            dot = [squeezer.readout_hz], [budget.squeezing_db], "" if label else "as quoted"
            series.append(Series(*dot, pen(k)["colour"], "dots"))
    x_label, title = "Readout frequency (Hz)", "Squeezing against frequency"
    limits = (np.nanmin(in_view) - 2, np.nanmax(in_view) + 4)
    return Chart([level(series, 0), *series], x_label, _LEVEL, title, y_range=limits)


def against_pump(designs: Mapping[str, tuple[Squeezer, BestPowers]]) -> Chart:
    """The same against the pump's power, in watts if every threshold is known."""
    in_watts = all(squeezer.threshold_power for squeezer, _ in designs.values())
    series, marks = [], []
    for k, (label, (squeezer, best)) in enumerate(designs.items()):
        scale = 1e3 * (squeezer.threshold_power or 0) if in_watts else 100
        colour, known = pen(k)["colour"], np.isfinite(best.curve_squeezing_db)
        # Each point costs a whole budget, so there are few. The line has gaps where none locks.
        levels = np.linspace(best.curve_x[0], best.curve_x[-1], 200)
        gaps = np.interp(levels, best.curve_x, np.where(known, 0, np.nan))
        low, high = (
            PchipInterpolator(best.curve_x[known], curve[known])(levels) + gaps
            if known.sum() > 1
            else gaps
            for curve in (best.curve_squeezing_db, best.curve_antisqueezing_db)
        )
        series += _both(k, label, scale * levels**2, low, high)
        designed = np.interp(squeezer.opa.x, best.curve_x, best.curve_squeezing_db)
        marks += [
            Series([scale * x**2], [db], "" if k else name, colour, style)
            for x, db, name, style in (
                (squeezer.opa.x, designed, "as designed", "dots"),
                (best.x, best.squeezing_db, "best", "squares"),
            )
        ]
    x_label = f"Pump power ({'mW' if in_watts else '% of threshold'})"
    title = "Squeezing against pump power, with the locks trimmed anew"
    return Chart([level(series, 0), *series, *marks], x_label, _LEVEL, title, x_log=False)
