"""A block known only by its measured response."""

from __future__ import annotations

import math
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from opactrl._checks import Complex, Real, real_array
from opactrl._text import si
from opactrl.errors import InputError, OutsideDataError
from opactrl.lti.element import Element, Matrices, MeasuredPoints, unwrapped_log
from opactrl.lti.factored import Factored


class Tabulated(Element):
    """Values at given frequencies, joined by straight lines on a Bode plot."""

    def __init__(self, omega: Real, values: Complex, coherence: ArrayLike | None = None) -> None:
        if not (np.isfinite(omega).all() and np.isfinite(values).all()):
            raise InputError("data", "hold NaN or infinity. Drop those points.")
        if (omega < 0).any():
            raise InputError("data", "hold negative frequencies. Drop those points.")
        order = np.argsort(omega)[np.count_nonzero(omega == 0) :]
        self.omega, self.values = omega[order], values[..., order].astype(complex)
        if self.omega.size < 2 or (np.diff(self.omega) == 0).any():
            raise InputError("data", "need 2 or more frequencies above 0, none repeated.")
        self.coherence = None if coherence is None else _checked(coherence, omega.size)[order]
        self.shape = (values.shape[0], values.shape[1])
        self.band = (float(self.omega[0]), float(self.omega[-1]))
        self.measurement = MeasuredPoints(self.omega, self.values, self.coherence)
        self._log_omega = np.log(self.omega)
        self._log_values = unwrapped_log(self.values)
        self.entries = [(i, j) for i, j in np.ndindex(self.shape) if self.values[i, j].any()]

    def response(self, s: Complex, order: int | None = None) -> Complex:
        if s.real.any():
            raise OutsideDataError(
                "Measured data are known on the axis only: s must be 1j * omega.", key="s"
            )
        omega, (low, high) = np.abs(s.imag), self.band
        outside = (omega < low * (1 - 1e-12)) | (omega > high * (1 + 1e-12))
        if outside.any():
            asked, first, last = (si(w / math.tau, "Hz") for w in (omega[outside][0], low, high))
            raise OutsideDataError(
                f"{asked} is outside the measured band, {first} to {last}, and measured data are "
                "not extrapolated. Stay inside it, or fit a model with fit_actuator.",
                key="omega",
                value=float(omega[outside][0]),
            )
        result = np.zeros((*self.shape, s.size), complex)
        for entry in self.entries:
            result[entry] = np.exp(
                np.interp(np.log(omega), self._log_omega, self._log_values[entry])
            )
        return np.where(s.imag < 0, result.conj(), result)

    def tail_bound(self, omega: Real) -> Real:
        return np.full((*self.shape, omega.size), math.inf)

    @property
    def relative_degree(self) -> int:
        return 100  # any, since the data end before the response could grow without limit

    def multiplied(self, roots: Complex, power: int) -> Tabulated:
        factor = Factored().multiplied(roots, power).response(1j * self.omega)
        return Tabulated(self.omega, self.values * factor, self.coherence)

    def with_resonances_scaled(self, factor: float) -> Tabulated:
        # Data do not say which of their features are resonances, so the whole curve moves.
        return Tabulated(self.omega * factor, self.values, self.coherence)

    def realise(self, delay: Matrices | None) -> Matrices:
        raise OutsideDataError(
            "This system contains measured data, which have no states. "
            "Use .frd(omega), or fit a model with fit_actuator.",
            key="sys",
        )


def coherence_of(data: Any) -> Any:
    """The coherence that `sweep_data` has put on a response, or None."""
    return getattr(data, "coherence", None)


def sweep_data(
    values: Complex, omega: Real, coherence: Any, **names: str
) -> control.FrequencyResponseData:
    """python-control's data, which have no place of their own for a coherence."""
    data = control.FrequencyResponseData(values, omega, **names)
    data.coherence = coherence
    return data


def _checked(coherence: ArrayLike, count: int) -> Real:
    values = real_array("coherence", coherence)
    if values.shape != (count,) or (np.abs(values - 0.5) > 0.501).any():
        raise InputError("coherence", f"must hold {count} values from 0 to 1, one a frequency.")
    return values.clip(0, 1)
