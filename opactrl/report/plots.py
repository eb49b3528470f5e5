"""Plots in matplotlib, with frequencies in Hz.

Each function takes one thing to plot, or several to compare: a dict from label to thing, or a list.
It draws on `axes` if they are given, and returns the figure.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from opactrl.analysis.margins import Margins, margins
from opactrl.analysis.noise_result import Budget
from opactrl.analysis.time_response import TimeResponse
from opactrl.analysis.traces import system_trace
from opactrl.errors import InputError
from opactrl.lti.system import DelaySystem
from opactrl.report import charts, loop_charts, noise_charts, squeezer_charts
from opactrl.report.figures import draw
from opactrl.report.loop_charts import Curve
from opactrl.squeezer.instrument import Squeezer

Band = tuple[float, float] | None


def _labelled(key: str, things: Any, alone: str = "") -> dict[str, Any]:
    """One thing, a list or a mapping, as a mapping from label to thing."""
    if isinstance(things, list | tuple):
        things = {f"{alone or key} {k}": thing for k, thing in enumerate(things, 1)}
    if not isinstance(things, Mapping):
        return {alone: things}
    if not things:
        raise InputError(key, "is empty, so there is nothing to plot.")
    return {str(label): thing for label, thing in things.items()}


def _curves(loop: Any, band_hz: Band) -> list[Curve]:
    found: dict[str, Margins] = {}
    for label, each in _labelled("loop", loop, "" if isinstance(loop, Squeezer) else "L").items():
        if isinstance(each, Squeezer):
            found |= {
                f"{label}: {name}" if label else name: m for name, m in each.margins().items()
            }
        else:
            found[label] = each if isinstance(each, Margins) else margins(each)
    return [
        Curve.of_loop(label, result, band_hz, **charts.pen(k))
        for k, (label, result) in enumerate(found.items())
    ]


def bode(loop: Any, band_hz: Band = None, axes: Any = None) -> Figure:
    """A loop's magnitude and phase, with every crossing marked and the verdict above.

    Parameters
    ----------
    loop : system, Margins or Squeezer; or a dict or list of them
        A system is the loop gain L. A squeezer stands for all of its loops.
    band_hz : (float, float), optional
        By default, from well under the first crossing until the gain has died away.
    axes : two matplotlib axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from opactrl import blocks, delay
    >>> loops = {f"{f} Hz": blocks.integrator(f) * delay(1e-4) for f in (500, 1500)}
    >>> len(bode(loops).axes)
    2
    """
    return draw(loop_charts.bode(_curves(loop, band_hz)), axes)


def nyquist(loop: Any, band_hz: Band = None, axes: Any = None) -> Figure:
    """A loop's Nyquist curve on a radius in decibels, so that 140 dB of it can be read.

    Parameters
    ----------
    loop, band_hz
        As for `bode`.
    axes : matplotlib axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from opactrl import blocks, delay
    >>> figure = nyquist(blocks.integrator(1e3) * delay(1e-4))
    """
    return draw([loop_charts.nyquist(_curves(loop, band_hz))], axes, size=(6, 6))


def nichols(loop: Any, band_hz: Band = None, axes: Any = None) -> Figure:
    """A loop's gain against its phase, around the contours of the sensitivity.

    Parameters
    ----------
    loop, band_hz
        As for `bode`.
    axes : matplotlib axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from opactrl import blocks, delay
    >>> figure = nichols(blocks.integrator(1e3) * delay(1e-4))
    """
    return draw([loop_charts.nichols(_curves(loop, band_hz))], axes)


def sensitivities(loop: Any, band_hz: Band = None, axes: Any = None) -> Figure:
    """A loop's sensitivity 1/(1 + L) and its closed-loop response L/(1 + L).

    Parameters
    ----------
    loop, band_hz
        As for `bode`.
    axes : matplotlib axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from opactrl import blocks, delay
    >>> figure = sensitivities(blocks.integrator(1e3) * delay(1e-4))
    """
    return draw([loop_charts.sensitivities(_curves(loop, band_hz))], axes)


def budget(result: Any, output: str | None = None, axes: Any = None) -> Figure:
    """A noise budget's densities, and the rms gathered from the top of its band down.

    One budget is shown source by source, with the small sources as one curve. Of several
    budgets, the totals are shown.

    Parameters
    ----------
    result : Budget or Squeezer; or a dict or list of them
    output : str, optional
        The signal to show. By default it is the first, which for a squeezer is `squeeze_angle`.
    axes : two matplotlib axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from opactrl import NoiseSource, Spectrum, blocks, noise_budget
    >>> filtered = blocks.low_pass(100, inputs="in", outputs="out")
    >>> white = NoiseSource("white", "in", Spectrum.flat(1))
    >>> figure = budget(noise_budget(filtered, [white], (1, 1e6)))
    """
    found = {}
    for label, each in _labelled("result", result, "budget").items():
        found[label] = each.budget() if isinstance(each, Squeezer) else each
        if not isinstance(found[label], Budget):
            raise InputError("result", "must be a squeezer, or a budget from noise_budget.")
    first, *others = found.values()
    output = output or first.outputs[0]
    if others:
        cells = noise_charts.totals(
            {label: (each, output) for label, each in found.items()}, output
        )
    else:
        cells = noise_charts.by_source(first, output)
    return draw(cells, axes, size=(9, 7))


def squeezing(squeezer: Any, axes: Any = None) -> Figure:
    """Squeezing and antisqueezing against the readout frequency, and against the pump's power.

    Parameters
    ----------
    squeezer : Squeezer, or a dict or list of them
    axes : two matplotlib axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from opactrl import OPA, Actuator, Loop, blocks
    >>> loop = Loop(blocks.integrator(), Actuator(blocks.eom(20), "pump"), unity_gain_hz=1e4)
    >>> light = {"clf_offset_hz": 3.125e6, "clf_power": 1e-5, "lo_power": 1e-3}
    >>> figure = squeezing(Squeezer(OPA.aligo(), pump_phase=loop, efficiency=0.9, **light))
    """
    designs = _labelled("squeezer", squeezer)
    if not all(isinstance(each, Squeezer) for each in designs.values()):
        raise InputError("squeezer", "must be a Squeezer, or a dict or list of them.")
    cells = [
        squeezer_charts.against_frequency({k: (v, v.budget()) for k, v in designs.items()}),
        squeezer_charts.against_pump({k: (v, v.best_powers()) for k, v in designs.items()}),
    ]
    # The upper chart's legend names the curves of both.
    marks = [
        each if each.style in charts.MARKERS else replace(each, label="")
        for each in cells[1].series
    ]
    return draw([cells[0], replace(cells[1], series=marks)], axes, size=(8, 7))


def time_response(result: Any, axes: Any = None) -> Figure:
    """A step or forced response against time.

    Parameters
    ----------
    result : TimeResponse, or a dict or list of them
    axes : matplotlib axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from opactrl import blocks, step_response
    >>> steps = {f"Q = {q}": step_response(blocks.low_pass(1e3, 2, q)) for q in (1, 4)}
    >>> figure = time_response(steps)
    """
    results = _labelled("result", result)
    if not all(isinstance(each, TimeResponse) for each in results.values()):
        raise InputError("result", "must come from step_response or forced_response.")
    return draw([charts.time_responses(results)], axes)


def response_grid(sys: Any, band_hz: Band = None, axes: Any = None) -> Figure:
    """Every element's magnitude and phase, for any system and not only a loop.

    Parameters
    ----------
    sys : system, or a dict or list of systems of one shape
    band_hz : (float, float), optional
        By default, a band that holds all of each system's features.
    axes : array of matplotlib axes, optional
        Two rows for each output, and a column for each input.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from opactrl import OPA
    >>> pumped = {f"x = {x}": OPA.aligo(x=x).relation("reflection") for x in (0.5, 0.8)}
    >>> len(response_grid(pumped, band_hz=(1e5, 1e8)).axes)
    8
    """
    systems = {label: DelaySystem(each) for label, each in _labelled("sys", sys).items()}
    first, *others = systems.values()
    if any((each.noutputs, each.ninputs) != (first.noutputs, first.ninputs) for each in others):
        raise InputError("sys", "holds systems of different shapes, which cannot share a grid.")
    traces = {label: system_trace(each, band_hz) for label, each in systems.items()}
    for _, response in traces.values():
        # What is zero but for rounding would be drawn as noise.
        response[np.abs(response) < 1e-13 * np.abs(response).max(axis=1, keepdims=True)] = 0
    cells = []
    for i, output in enumerate(first.output_labels):
        pairs = [
            charts.responses(
                {label: (f, response[i, j]) for label, (f, response) in traces.items()},
                f"{name} → {output}",
            )
            for j, name in enumerate(first.input_labels)
        ]
        cells += [pair[row] for row in (0, 1) for pair in pairs]
    size = (max(7, 1.5 + 3.2 * first.ninputs), max(5, 1 + 3.6 * first.noutputs))
    return draw(cells, axes, first.ninputs, size)
