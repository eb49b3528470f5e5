"""What python-control asks of a system: done where it can be, and otherwise refused with advice."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import control
import numpy as np
import scipy.optimize

from opactrl._checks import Real, finite
from opactrl.errors import InputError
from opactrl.lti import grids
from opactrl.lti.element import Array
from opactrl.lti.exports import ExactSystem

_MODEL = "Export it first, with sys.ss(order) or sys.ss(band_hz=..., tol=..., reduce=True)."
_DATA = (
    "Pass sys.frd(omega) to bode_plot and nichols_plot, and draw singular values with "
    "control.singular_values_response(sys, omega).plot()."
)
_NYQUIST = f"{_MODEL} opactrl.report.nyquist draws the exact loop."
_TIME = "Use opactrl.step_response or opactrl.forced_response, or export it with sys.ss(order)."

# The attributes that python-control's functions reach for first, and what to do instead.
_ADVICE = {
    **dict.fromkeys(["plot_phase", "magnitude", "phase", "omega", "frdata"], _DATA),
    **dict.fromkeys(["A", "B", "C", "D", "minreal", "returnScipySignalLTI"], _MODEL),
    **dict.fromkeys(
        ["num", "den", "num_array", "den_array"], "Export it first, with sys.tf(order)."
    ),
    "_isstatic": _TIME,
    "response": _NYQUIST,
    "sample": "Use opactrl.to_sos for a servo, or sys.ss(order).sample(dt).",
}
_DELAY_POINTS = 20_000


def _on_data(name: str) -> Callable[..., Any]:
    def method(self: StockSystem, omega: Any = None, *args: Any, **options: Any) -> Any:
        if omega is None and self.delays:
            raise InputError("omega", f"is needed for a system with delays: sys.{name}(omega).")
        keys = [key for key in ("omega_limits", "omega_num") if key in options]
        data = control.frequency_response(self, omega, **{key: options.pop(key) for key in keys})
        return getattr(control, name)(data, *args, **options)

    method.__name__ = name
    method.__doc__ = f"``control.{name}`` of the exact response at `omega`, in rad/s."
    return method


def _on_model(name: str, advice: str, export: str = "ss") -> Callable[..., Any]:
    def method(self: StockSystem, *args: Any, **options: Any) -> Any:
        if self.delays:
            raise self._refusal(f"python-control's {name} cannot take exact delays. {advice}")
        return getattr(getattr(self, export)(), name)(*args, **options)

    method.__name__ = name
    method.__doc__ = f"python-control's ``{name}``, for a system without delays."
    return method


class StockSystem(ExactSystem):
    """The part of a `DelaySystem` that stands in for the methods of python-control's systems."""

    bode_plot = _on_data("bode_plot")
    nichols_plot = _on_data("nichols_plot")
    forced_response = _on_model("forced_response", _TIME)
    impulse_response = _on_model("impulse_response", _TIME)
    initial_response = _on_model("initial_response", _MODEL)
    ispassive = _on_model("ispassive", _MODEL)
    nyquist_plot = _on_model("nyquist_plot", _NYQUIST)
    step_response = _on_model("step_response", _TIME)
    to_ss = _on_model("to_ss", _MODEL)
    to_tf = _on_model("to_tf", _ADVICE["num"], "tf")

    if not TYPE_CHECKING:  # a checker would otherwise accept any misspelt name

        def __getattr__(self, name: str) -> Any:
            problem = f"{type(self).__name__!r} object has no attribute {name!r}"
            if name in _ADVICE:
                problem += (
                    f", as it is exact and not one of python-control's kinds. {_ADVICE[name]}"
                )
            raise AttributeError(problem)

    def bandwidth(self, dbdrop: float = -3) -> float:
        """The lowest frequency at which a single channel's gain has fallen from its dc value.

        Parameters
        ----------
        dbdrop : float
            The fall, in decibels below 0.

        Returns
        -------
        float
            In rad/s, as in python-control. It is infinite if the gain never falls that far, and
            NaN if the dc gain is infinite.

        Examples
        --------
        >>> from opactrl import blocks, delay
        >>> round((blocks.low_pass(1e3) * delay(1e-4)).bandwidth() / math.tau, 1)
        997.6
        """
        if finite("dbdrop", dbdrop) >= 0:
            raise InputError("dbdrop", "must be below 0.", dbdrop)
        if not self.issiso():
            raise InputError("sys", "must be one channel. Pick it with sys[output, input].")
        network, at_dc = self._network, abs(self.dcgain())
        if not 0 < at_dc < math.inf:
            return math.nan if at_dc else math.inf
        level = 10 ** (dbdrop / 20)

        def gain(omega: Real) -> Real:
            return np.abs(network.response(1j * omega)[0, 0]) / at_dc

        def coarse(omega: Real, gains: Real) -> Array:
            # A dip can hide only where the height above the level changes fast.
            still_above = np.logical_and.accumulate(gains[1:] > level)
            near = grids.with_neighbours(grids.jumps(gains - level, 0.5))
            return near & still_above & (omega[1:] < followed)

        # Feedback moves poles beyond the blocks' own, so the search runs far past both ends.
        low, high = grids.natural_band(network)
        followed = _DELAY_POINTS * grids.delay_step(network.elements)
        inner = grids.resolving_grid(network, min(1e-12 * low, 1e-20), high, _DELAY_POINTS)
        omega = np.append(inner, grids.landmark_grid([], high, 1e15 * high)[1:])
        omega, gains = grids.refine(omega, gain(omega), gain, coarse, 4)
        first = int(np.argmax(gains < level))
        if not first:
            return math.inf if gains[0] >= level else 0.0
        ends = omega[first - 1 : first + 1]
        return scipy.optimize.brentq(lambda w: gain(np.array([w]))[0] - level, *ends, xtol=1e-300)
