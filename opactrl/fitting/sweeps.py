"""What the fits share: checking a sweep, stacking its parts and guessing its delay."""

from __future__ import annotations

import math
from typing import Any

import control
import numpy as np

from opactrl._checks import Complex, Real
from opactrl.errors import InputError

MIN_POINTS = 20
MAX_POINTS = 1_000_000


def checked_sweep(data: Any) -> tuple[Real, Complex]:
    """The rising angular frequencies of a response, and its values by output, input and point."""
    if not isinstance(data, control.FrequencyResponseData):
        raise InputError(
            "data",
            f"is a {type(data).__name__}; it must be a control.FrequencyResponseData, such as "
            "read_response(path) or control.frd(values, omega) returns.",
        )
    omega, values = np.asarray(data.omega, float), np.asarray(data.frdata, complex)
    if omega.size > MAX_POINTS:
        raise InputError("data", f"has {omega.size} points; the limit is {MAX_POINTS}.")
    broken = ~(np.isfinite(omega) & np.isfinite(values).all(axis=(0, 1)))
    if broken.any():
        raise InputError(
            "data",
            f"is not finite at {broken.sum()} of its points, first at index {broken.argmax()}. "
            "Leave those points out.",
        )
    rising = np.argsort(omega, kind="stable")
    return omega[rising], values[..., rising]


def stacked(values: Complex) -> Real:
    """Real parts above imaginary parts, as a real least-squares problem takes them."""
    return np.concatenate([values.real, values.imag])


def trial_delays(omega: Real) -> Real:
    """Delays from 0 to 64 turns at the top of a sweep, or as far as its steps do not alias."""
    turn = math.tau / np.abs(omega).max()
    longest = min(64 * turn, math.pi / float(np.median(np.diff(np.unique(omega)))))
    return np.arange(0, longest, turn / 16)
