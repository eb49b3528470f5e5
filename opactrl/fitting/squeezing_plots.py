"""Drawings of squeezing and of nonlinear gain, with their fits and the residuals."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from opactrl._checks import Real
from opactrl._text import si
from opactrl.fitting.fit_plots import new_panels
from opactrl.fitting.least_squares import Values
from opactrl.fitting.squeezing_model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESIDUAL = "Data − model (dB)"
_MOST_LABELS = 10


def _curve(
    pair: list[Any], points: tuple[Real, Real, Real], line: tuple[Real, Real], **style: Any
) -> None:
    """Measured points, the model's line, and beneath them the points less the model's values."""
    x, measured, fitted = points
    dense = x.size > 60
    dots = {"linestyle": "none", "marker": "o", "markersize": 1.5 if dense else 4} | style
    pair[0].plot(x, measured, **dots | {"alpha": 0.4 if dense else 1})
    pair[0].plot(*line, color=style["color"], linewidth=1)
    pair[1].plot(x, measured - fitted, **dots | {"label": None})


def _finish(pair: list[Any], title: str | None = None) -> None:
    for panel in pair:
        panel.axhline(0, color="0.3", linewidth=0.8)
    if pair[0].get_legend_handles_labels()[0]:
        # Spectra leave no corner free, so a legend with a title stands beside the plot.
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if title else {}
        pair[0].legend(title=title, fontsize="small", title_fontsize="small", **place)


def squeezing(model: Model, values: Values, axes: Any) -> Figure:
    """Both levels against frequency if the data are spectra, and else against the pump."""
    data, fitted = model.data, model(values)
    by_gain = data.pump_key == "nonlinear_gain"
    pump_label = "Nonlinear gain" if by_gain else "Pump power"
    labels = ["Noise over shot noise (dB)", _RESIDUAL]
    if data.are_spectra:
        mega = data.frequency_hz.max() >= 1e6
        unit, label = (1e6, "Frequency (MHz)") if mega else (1.0, "Frequency (Hz)")
        figure, pair = new_panels(axes, labels, label)
        fine = np.linspace(data.frequency_hz.min(), data.frequency_hz.max(), 300)
        for k, part in enumerate(data.spectra):
            pump = data.pump[part][:1]
            shown = np.where(data.lines[:, part], np.nan, data.db[:, part])
            for row, curve in enumerate(model.at(values, pump, fine)):
                named = row == 0 and len(data.spectra) <= _MOST_LABELS
                points = data.frequency_hz[part] / unit, shown[row], fitted[row, part]
                style = {"label": f"{pump[0]:.4g}" if named else None, "marker": "ov"[row]}
                _curve(pair, points, (fine / unit, curve), color=f"C{k}", **style)
        _finish(pair, pump_label)
        return figure
    figure, pair = new_panels(axes, labels, pump_label)
    least = float(by_gain)
    fine = least + (data.pump[-1] - least) * np.linspace(0, 1, 100) ** 2
    frequencies = np.unique(data.frequency_hz)
    for k, frequency in enumerate(frequencies):
        here = data.frequency_hz == frequency
        for row, curve in enumerate(model.at(values, fine, frequency)):
            label = ("squeezing", "antisqueezing")[row]
            style = {"color": f"C{row}", "label": label}
            if frequencies.size > 1:
                named = row == 0 and frequencies.size <= _MOST_LABELS
                style = {"color": f"C{k}", "label": si(frequency, "Hz") * named}
            points = data.pump[here], data.db[row, here], fitted[row, here]
            _curve(pair, points, (fine, curve), **style)
    _finish(pair)
    return figure


def gains(power: Real, rows: Real, model: Callable[[Real], Real], axes: Any) -> Figure:
    """Amplification and any de-amplification against power. `model` gives both, a row each."""
    figure, pair = new_panels(axes, ["Seed's power gain (dB)", _RESIDUAL], "Pump power")
    fine = power.max() * np.linspace(0, 1, 200) ** 2
    measured, curves, fitted = (10 * np.log10(g) for g in (rows, model(fine), model(power)))
    for row, label in enumerate(("amplification", "de-amplification")[: len(rows)]):
        points = power, measured[row], fitted[row]
        _curve(pair, points, (fine, curves[row]), color=f"C{row}", label=label)
    _finish(pair)
    return figure
