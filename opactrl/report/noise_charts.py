"""The charts of noise budgets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from opactrl._checks import Real
from opactrl._text import si
from opactrl.analysis.noise_result import Budget
from opactrl.report.charts import GUIDE, HZ, INK, Chart, Series, pen

_MOST_SOURCES = 6
_LEAST_SHARE = 0.02  # of the total's density, at the frequency where a source matters most


def _split(result: Budget, output: str) -> tuple[list[str], list[str]]:
    """The sources that are worth a curve of their own, largest first, and the small ones."""
    total = result.asd(output)
    ranked = sorted(result.sources, key=lambda source: -result.rms(output, source))
    heard = [source for source in ranked if result.rms(output, source) > 0]
    large = [name for name in heard if (result.asd(output, name) > _LEAST_SHARE * total).any()]
    small = [name for name in heard if name not in large[:_MOST_SOURCES]]
    return (heard, []) if len(small) == 1 else (large[:_MOST_SOURCES], small)


def _pair(
    densities: Sequence[Series], sums: Sequence[Series], unit: str | None, title: str
) -> list[Chart]:
    labels = (
        f"Density ({unit or '1'}/√Hz)",
        "rms above this frequency" + f" ({unit})" * bool(unit),
    )
    charts: list[Chart] = []
    for series, label, decades in zip((densities, sums), labels, (6, 4), strict=True):
        top = 2 * max(float(each.y.max()) for each in series) or 1.0
        limits = (top / 10**decades, top)
        charts.append(Chart([*series], HZ, label, title * (not charts), y_log=True, y_range=limits))
    return charts


def _rms(result: Budget, output: str) -> str:
    unit = result.unit(output)
    return si(result.rms(output), unit, 3) if unit else f"{result.rms(output):.3g}"


def by_source(result: Budget, output: str) -> list[Chart]:
    """Each source's density at an output, and the rms gathered from the top of the band down."""
    large, small = _split(result, output)
    frequency, rows = result.frequency_hz, []
    for curve in (result.asd, result.cumulative_rms):
        series = [
            Series(frequency, curve(output, name), name, **pen(k)) for k, name in enumerate(large)
        ]
        if small:
            rest: Real = np.sqrt(sum(curve(output, name) ** 2 for name in small))
            series.append(Series(frequency, rest, f"{len(small)} smaller sources", GUIDE))
        rows.append([*series, Series(frequency, curve(output), "total", INK, "dashed")])
    return _pair(rows[0], rows[1], result.unit(output), f"{output}: {_rms(result, output)} rms")


def totals(results: Mapping[str, tuple[Budget, str]], title: str) -> list[Chart]:
    """The totals of several (budget, output) pairs, which must share a unit."""
    densities, sums = [], []
    for k, (label, (result, output)) in enumerate(results.items()):
        frequency, named = result.frequency_hz, f"{label}: {_rms(result, output)} rms"
        densities.append(Series(frequency, result.asd(output), named, **pen(k)))
        sums.append(Series(frequency, result.cumulative_rms(output), named, **pen(k)))
    units = {result.unit(output) for result, output in results.values()}
    return _pair(densities, sums, units.pop() if len(units) == 1 else None, title)
