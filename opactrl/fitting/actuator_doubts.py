"""The ways in which a fitted actuator could mislead whoever designs a servo on it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.ndimage

from opactrl._checks import Complex
from opactrl._text import si
from opactrl.analysis.scatter import noise
from opactrl.fitting.actuator_pruning import Candidate
from opactrl.fitting.actuator_sweep import DOUBTFUL_RISE, Sweep


def about_the_roots(model: Candidate, points: Sweep, top_hz: float) -> Iterator[str]:
    """What the sweep cannot vouch for in the model. `top_hz` is the unit of both."""
    lowest = points.s[0].imag
    for pole in sorted((pole for pole in model.poles if pole.imag > 0), key=abs):
        where, q = si(abs(pole) * top_hz, "Hz"), abs(pole / (2 * pole.real))
        if not lowest <= abs(pole) <= 1:
            if q > 2:
                yield (
                    f"The mode at {where} lies outside the band, so it is a guess, and its peak "
                    "may be far higher. Sweep over it."
                )
        elif q * points.spacing(np.abs(pole)) > 2:
            yield (
                f"The mode at {where} is narrower than the sweep's steps, so its Q of {q:.4g} is "
                "uncertain. Sweep it more finely."
            )
    if any(not zero.imag and 0 < zero.real < lowest for zero in model.zeros):
        yield (
            "A right half-plane zero lies below the band, so the sign of the gain at dc is a "
            "guess. Sweep lower."
        )
    if (rise := points.rise_above(model.response)) > DOUBTFUL_RISE:
        yield (
            f"Above the band the model rises {20 * math.log10(rise):.0f} dB over the data. That "
            "is a guess. Sweep higher."
        )
    if model.delay < 0:
        yield (
            f"The phase advances by {si(-model.delay / (math.tau * top_hz), 's', 3)}, which no "
            "actuator can do; a longer cable in the reference channel does it. The model leaves "
            "the advance out, and has no delay. Measure the true delay with equal cables."
        )


def about_the_misfit(fitted: Complex, points: Sweep, top_hz: float) -> Iterator[str]:
    """Where the data stand above the model's values."""
    frequency_hz = points.s.imag * top_hz
    # A peak that the model lacks costs gain margin, unless a higher one above it sets the margin.
    size = np.abs(points.values) - 5 * np.maximum(noise(points.values), noise(points.values, 101))
    excess = size / np.maximum.accumulate(np.abs(fitted)[::-1])[::-1]
    if excess.max() > math.sqrt(2):
        yield (
            f"At {si(frequency_hz[excess.argmax()], 'Hz')} the data stand "
            f"{20 * math.log10(excess.max()):.0f} dB above anything in the model from there up."
        )
    # A mean over neighbours shows what a single point, so near the noise, cannot.
    mean = np.abs(scipy.ndimage.uniform_filter1d(points.values, 15)) - noise(points.values, 101)
    low = mean > math.sqrt(2) * scipy.ndimage.maximum_filter1d(np.abs(fitted), 15)
    if low.any():
        first, last = (si(edge, "Hz", 3) for edge in frequency_hz[low][[0, -1]])
        yield (
            f"In places from {first} to {last} the model is over 3 dB below the data. Keep a "
            "servo's gain low there."
        )
