"""Squeezing levels as the user gives them, checked and laid out as one list of points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opactrl._checks import Real, real_array
from opactrl._text import option
from opactrl.analysis.scatter import running_median
from opactrl.errors import InputError

MAX_POWERS, MAX_POINTS = 1000, 200_000
_LEAST_SPECTRUM, _LEAST_FOR_LINES = 4, 40


@dataclass(frozen=True, eq=False)
class Levels:
    """Points by rising pump and frequency. `db` and `error_db` have a row for each quadrature.

    `pump` is a power or a nonlinear gain, as `pump_key` says. `lines` marks the levels that are
    left out as narrow peaks: pickup, or a locking field's beat.
    """

    pump_key: str
    pump: Real
    frequency_hz: Real
    db: Real
    error_db: Real
    lines: NDArray[np.bool_]

    @cached_property
    def spectra(self) -> list[slice]:
        """The points at each pump level."""
        edges = [0, *(np.flatnonzero(np.diff(self.pump)) + 1), self.pump.size]
        return [slice(edges[k], edges[k + 1]) for k in range(len(edges) - 1)]

    @cached_property
    def shortest(self) -> int:
        """The fewest frequencies that any pump level has."""
        return min(np.unique(self.frequency_hz[part]).size for part in self.spectra)

    @property
    def are_spectra(self) -> bool:
        """Whether every pump level has a whole spectrum."""
        return self.shortest >= _LEAST_SPECTRUM

    def with_lines(self, residual_db: Real) -> Levels:
        """A copy with the narrow peaks marked that stand above a first fit to long spectra."""
        mask = np.zeros(self.db.shape, bool)
        for part in self.spectra if self.shortest >= _LEAST_FOR_LINES else ():
            for row, levels in zip(mask, residual_db[:, part], strict=True):
                window = min(max(levels.size // 10, 21), 201) | 1
                height = levels - running_median(levels, window)
                # 1.48 times the median deviation is a normal distribution's standard deviation.
                row[part] = height > max(6 * 1.48 * np.median(np.abs(height)), 0.3)
        return replace(self, lines=mask)


def checked_levels(
    pump_key: str,
    pump: ArrayLike,
    frequency_hz: ArrayLike,
    levels: dict[str, ArrayLike | None],
    error_db: ArrayLike | None,
) -> Levels:
    """Flatten lists of one length, or tables with a row for each pump level."""
    pumps, frequency = real_array(pump_key, pump), real_array("frequency_hz", frequency_hz)
    rows = {}
    for name, row in levels.items():
        if row is None:
            raise InputError(name, "is missing. Give the noise over shot noise, in dB.")
        rows[name] = real_array(name, row)
    shape = _shape(pump_key, pumps, frequency, rows["squeezing_db"].ndim)
    for name, row in rows.items():
        if row.shape != shape:
            meaning = f"a row for each of {pump_key} and a column for each of frequency_hz"
            expected = f"{shape}, {meaning}" if len(shape) == 2 else f"{shape}, a level a point"
            raise InputError(name, f"has shape {row.shape}; it must be {expected}.")
    errors = _errors(error_db, shape)
    if len(shape) == 2:
        pumps = pumps.reshape(-1, 1)
    pumps, frequency = (np.broadcast_to(each, shape).ravel() for each in (pumps, frequency))
    order = np.lexsort((frequency, pumps))
    measured = np.reshape(list(rows.values()), (2, -1))
    pumps, frequency, measured, errors = (
        a[..., order] for a in (pumps, frequency, measured, errors)
    )
    data = Levels(pump_key, pumps, frequency, measured, errors, np.zeros(measured.shape, bool))
    _check_values(data)
    return data


def _shape(pump_key: str, pumps: Real, frequency: Real, dimensions: int) -> tuple[int, ...]:
    """The shape that the levels must have."""
    if pumps.ndim > 1 or not pumps.size:
        raise InputError(pump_key, f"has shape {pumps.shape}; it must be a list.")
    if dimensions == 2 and (frequency.ndim == 1 or frequency.shape[:-1] == pumps.shape != ()):
        return pumps.size, frequency.shape[-1]
    if frequency.ndim > 1 or (1 != frequency.size != pumps.size != 1) or not frequency.size:
        raise InputError(
            "frequency_hz",
            f"has shape {frequency.shape}, and {pump_key} {pumps.shape}. Give one frequency for "
            f"each level, or give the levels as a table with a row for each of {pump_key}.",
        )
    return (max(pumps.size, frequency.size),)


def _errors(error_db: ArrayLike | None, shape: tuple[int, ...]) -> Real:
    errors = real_array("error_db", 1.0 if error_db is None else error_db)
    if errors.shape == (2, 1):
        errors = errors.reshape(2, *[1] * len(shape))
    elif errors.shape not in ((), shape, (2, *shape)):
        errors = np.zeros(())
    if (errors <= 0).any():
        problem = f"must be above 0, and one number or of shape {shape} or {(2, *shape)}."
        raise InputError("error_db", problem, error_db)
    return np.broadcast_to(errors, (2, *shape)).reshape(2, -1)


def _check_values(data: Levels) -> None:
    key, off = data.pump_key, float(data.pump_key == "nonlinear_gain")
    if data.pump.size > MAX_POINTS or len(data.spectra) > MAX_POWERS:
        raise InputError(
            key,
            f"has {len(data.spectra):,} values with {data.pump.size:,} points in all; the limits "
            f"are {MAX_POWERS:,} and {MAX_POINTS:,}.",
        )
    if data.pump[0] < off:
        hint = " Give the seed's most amplified power over its power without the pump." * int(off)
        raise InputError(key, f"holds {data.pump[0]:g}; all must be {off:g} or more.{hint}")
    if data.frequency_hz.min() < 0:
        raise InputError("frequency_hz", f"holds {data.frequency_hz.min():g}; none may be below 0.")
    distinct = np.unique(data.pump[data.pump > off]).size
    needed = 1 if data.are_spectra else 2 if off or np.ptp(data.frequency_hz) else 3
    if distinct < needed or (np.ptp(data.frequency_hz) and data.pump.size < 3):
        single = " For one pair of levels, use infer_detection." * (data.pump.size == 1)
        raise InputError(
            key, f"has {distinct} distinct value(s) above {off:g}, too few for a fit.{single}"
        )
    if data.db[0].min() >= 0 or data.db[1].mean() <= 0:
        raise InputError(
            "squeezing_db",
            f"is at least {data.db[0].min():g} and {option('antisqueezing_db')} averages "
            f"{data.db[1].mean():g}. Squeezing must be negative and antisqueezing positive: "
            "for 6 dB of squeezing, write -6.",
        )
