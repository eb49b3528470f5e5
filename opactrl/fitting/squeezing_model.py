"""Squeezing and antisqueezing against pump and frequency, as a function of fitted parameters."""

from __future__ import annotations

import dataclasses
import itertools
import math
from functools import lru_cache

import numpy as np

from opactrl._checks import Real
from opactrl.fitting.least_squares import Parameter, Values
from opactrl.fitting.squeezing_data import Levels
from opactrl.optics.amplifier import OPA
from opactrl.optics.detection import detected_db, emitted_variances
from opactrl.optics.inverses import signed_x

_PARAMETERS = {
    "highest_x": Parameter(1e-3, 1 - 1e-6, 1.0),
    "detection": Parameter(0.0, 1.0, 1.0),
    # The levels are nearly linear in the square of the phase noise, even where it is 0.
    "phase_variance": Parameter(0.0, 1.0, 0.1),
    # The logarithm of the linewidth over twice the highest frequency.
    "width": Parameter(-6.0, 8.0, 1.0),
}


class Model:
    """The levels in dB, a row for each quadrature.

    With gains for `data`, x is known. The linewidth is `linewidth_hz`, or else fitted if the data
    have several frequencies, or else the amplifier's.
    """

    def __init__(self, data: Levels, opa: OPA | None, linewidth_hz: float | None) -> None:
        self.data, self.opa, self._linewidth_hz = data, opa, linewidth_hz
        held = {
            "highest_x": data.pump_key == "nonlinear_gain",
            "width": linewidth_hz is not None or not np.ptp(data.frequency_hz),
        }
        self.parameters = {name: p for name, p in _PARAMETERS.items() if not held.get(name)}
        # The variances at mirror 1 are the slow part, and depend on two parameters only.
        self._cached = lru_cache(maxsize=8)(
            lambda *optics: self._emitted(data.pump, data.frequency_hz, *optics)
        )

    def starts(self) -> list[Values]:
        """Where the searches begin."""
        options = {"highest_x": [0.4, 0.85], "width": [-1.0, 1.0]}
        options |= {"detection": [0.7], "phase_variance": [1e-4]}
        grid = itertools.product(*(options[name] for name in self.parameters))
        return [dict(zip(self.parameters, point, strict=True)) for point in grid]

    def linewidth_hz(self, values: Values) -> float | None:
        """The full linewidth that the model uses, if it uses one."""
        if "width" in values:
            return 2 * float(self.data.frequency_hz.max()) * math.exp(values["width"])
        return self._linewidth_hz or (self.opa.linewidth_hz if self.opa else None)

    def __call__(self, values: Values) -> Real:
        """At the data's points."""
        emitted = self._cached(values.get("highest_x"), self.linewidth_hz(values))
        return detected_db(emitted, values["detection"], values["phase_variance"])

    def at(self, values: Values, pump: Real, frequency_hz: Real) -> Real:
        """At other points."""
        optics = values.get("highest_x"), self.linewidth_hz(values)
        pump, frequency_hz = np.broadcast_arrays(pump, frequency_hz)
        emitted = self._emitted(pump, frequency_hz, *optics)
        return detected_db(emitted, values["detection"], values["phase_variance"])

    def _emitted(
        self, pump: Real, frequency_hz: Real, highest_x: float | None, linewidth_hz: float | None
    ) -> Real:
        if highest_x is None:
            x = np.clip(signed_x(pump, self.opa.r if self.opa else None), 0, 1 - 1e-9)
        else:
            x = highest_x * np.sqrt(pump / self.data.pump[-1])
        in_widths = frequency_hz / (linewidth_hz or 1)
        if self.opa is None:
            # Without loss and at high finesse, one quadrature shrinks as the other grows.
            grown = ((1 + x) ** 2 + 4 * in_widths**2) / ((1 - x) ** 2 + 4 * in_widths**2)
            return np.array([1 / grown, grown])
        # Another linewidth is another round-trip time, which only stretches the frequency axis.
        emitted = np.empty((2, x.size))
        for level in np.unique(x).tolist():
            here = x == level
            amplifier = dataclasses.replace(self.opa, x=level)
            emitted[:, here] = emitted_variances(amplifier, in_widths[here] * self.opa.linewidth_hz)
        return emitted
