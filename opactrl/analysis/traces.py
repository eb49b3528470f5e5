"""Responses sampled for drawing, so that no resonance falls between two points."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.analysis.bands import check_band
from opactrl.analysis.margins import Margins
from opactrl.analysis.sampled_loop import SampledGain
from opactrl.lti import grids
from opactrl.lti.system import network_of

_POINTS = 1200


def _denser(omega: Real) -> Real:
    return grids.denser(omega, min(max(_POINTS // omega.size, 1), 8))


def loop_trace(
    margins: Margins, band_hz: tuple[float, float] | None = None
) -> tuple[Real, Complex]:
    """(Hz, L): by default from well under the first crossing until the gain has died away."""
    frequency, gain, network = margins.frequency_hz, margins.response, margins._network
    # A discrete loop gain ends at its Nyquist frequency.
    top = frequency[-1] if margins._surveys and not margins._surveys[0].tail else math.inf
    if band_hz is not None:
        low, high = check_band(band_hz)
    elif network.is_measured:
        return frequency, gain
    else:
        marks = [c.frequency_hz for c in margins.gain_crossings] or [
            edge / math.tau for edge in grids.natural_band(network)
        ]
        audible = frequency[np.abs(gain) > 3e-3].max(initial=0.0)
        low = marks[0] / (300 if margins.gain_crossings else 1)
        finite = [c for c in margins.phase_crossings if math.isfinite(c.frequency_hz)]
        tightest = min(finite, key=lambda c: abs(c.gain_margin_db), default=None)
        last = max(marks[-1], tightest.frequency_hz if tightest else 0.0)
        high = min(max(min(audible, 300 * last), 5 * last), top)
    if network.is_measured:
        inside = (frequency >= low) & (frequency <= high)
        return frequency[inside], gain[inside]
    omega = _denser(math.tau * grids.merge(low, high, frequency, np.geomspace(low, high, 50)))
    if isinstance(loop := margins._surveys[0].loop, SampledGain):
        with np.errstate(all="ignore"):
            return omega / math.tau, loop.gains(omega)[0]
    return omega / math.tau, network.response(1j * omega)[0, 0]


def system_trace(sys: Any, band_hz: tuple[float, float] | None = None) -> tuple[Real, Complex]:
    """(Hz, response shaped (outputs, inputs, points)), by default over all of its features."""
    network = network_of(sys)
    band = (
        grids.natural_band(network)
        if band_hz is None
        else [math.tau * f for f in check_band(band_hz)]
    )
    omega = _denser(grids.resolving_grid(network, band[0], band[1], 500))
    return omega / math.tau, network.response(1j * omega)
