"""Bands of frequency, each a pair (low, high)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from opactrl._checks import Real, nonnegative, positive
from opactrl.errors import InputError


def check_band(band_hz: Any, *, open_ended: bool = False) -> tuple[float, float]:
    """Return a rising pair in Hz. An `open_ended` band may start at 0, and end at infinity."""
    is_list = isinstance(band_hz, list | tuple | np.ndarray)
    if not is_list or len(np.array(band_hz, object, ndmin=1)) != 2:
        raise InputError("band_hz", "must be a pair of frequencies in Hz, (low, high).", band_hz)
    edge = nonnegative if open_ended else positive
    is_open = open_ended and isinstance(band_hz[1], float) and band_hz[1] == math.inf
    low, high = edge("band_hz", band_hz[0]), math.inf if is_open else edge("band_hz", band_hz[1])
    if low >= high:
        raise InputError("band_hz", "must rise, from low to high.", (low, high))
    return low, high


def common_band(*bands: tuple[float, float]) -> tuple[float, float]:
    """What the bands share. If that is nothing, the low end is not below the high one."""
    return max(low for low, _ in bands), min(high for _, high in bands)


def within(band_hz: tuple[float, float], frequency_hz: Real) -> Any:
    """A mask of the frequencies that lie in a band, but for rounding."""
    return (frequency_hz >= band_hz[0] * (1 - 1e-12)) & (frequency_hz <= band_hz[1] * (1 + 1e-12))
