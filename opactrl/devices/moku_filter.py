"""The coefficient file of the Moku Digital Filter Box."""

from __future__ import annotations

import math

import numpy as np

from opactrl._checks import Real, choice
from opactrl._text import option
from opactrl.devices import biquads
from opactrl.devices.base import Device, Translation, check_rounding, gain_advice
from opactrl.errors import DeviceError
from opactrl.lti import grids
from opactrl.lti.factored import Factored
from opactrl.synthesis.discretisation import away_from_poles, sections_in_w

# Each model's rates, fastest first, with the words that Moku's API takes for them.
_RATES = {
    "go": {31.25e6 / 8: "3.906MHz", 31.25e6 / 64: "488.3kHz", 31.25e6 / 512: "61.04kHz"},
    "lab": {125e6 / 8: "15.625MHz", 125e6 / 64: "1.9531MHz", 125e6 / 1024: "122.07kHz"},
    "pro": {312.5e6 / 8: "39.06MHz", 312.5e6 / 64: "4.883MHz", 312.5e6 / 1024: "305.2kHz"},
}
_STAGES = 4
_STEP = 2.0**-45  # of a 48-bit coefficient, which lies in [−4, 4)
_MAX_SCALING = 8e6


class MokuFilter(Device):
    """The Digital Filter Box of a Moku: four second-order stages in series, then a gain.

    The settings' `text` is the file to load as a custom filter, and their `values` are the
    arguments of ``set_custom_filter``.

    Parameters
    ----------
    model : str
        "go", "lab" or "pro". A Moku:Delta has the rates of a Moku:Pro.
    sample_rate_hz : float, optional
        One of the model's three rates. By default it is the highest.
    latency : float, optional
        The measured time in seconds from input to output. Without it, 1 µs and four samples
        are assumed.

    Examples
    --------
    >>> from opactrl import blocks
    >>> MokuFilter("go").settings(blocks.notch(24e3)).values["sample_rate"]
    '3.906MHz'
    """

    max_poles = 2 * _STAGES

    def __init__(
        self, model: str, *, sample_rate_hz: float | None = None, latency: float | None = None
    ) -> None:
        self._rates = _RATES[choice("model", model, _RATES)]
        self.name = f"moku-{model}-filter"
        rate = self._one_of(sample_rate_hz, list(self._rates))
        basis = "1 µs and four samples, a guess at the filters that change the Moku's rate"
        super().__init__(rate, latency, 1e-6 + 4 / rate, basis)

    def _translate(self, servo: Factored) -> Translation:
        rate = self.sample_rate_hz
        exact = biquads.exact_sections(servo, rate)
        wanted = _levelled(biquads.packed(exact, _STAGES), rate)
        # A whole number, since Moku's documents disagree on whether the scaling may be a fraction.
        scaling = math.floor(np.abs(wanted[-1, :3]).max() / (4 - _STEP)) + 1
        if scaling > _MAX_SCALING:
            problem = f"is above the Moku's limit of {_MAX_SCALING:g}. {gain_advice(True)}"
            raise DeviceError("scaling", problem, scaling)
        wanted[-1, :3] /= scaling
        rows = biquads.rounded(wanted, lambda values: np.round(values / _STEP) * _STEP)
        if np.abs(rows).max() >= 4:
            raise self._misfit("needs a coefficient of 4 or more", "holds only smaller ones")
        stages = [[1.0, *row[:3], *row[4:]] for row in rows.tolist()]
        stages += [[1.0, 1.0, 0.0, 0.0, 0.0, 0.0]] * (_STAGES - len(stages))
        rows[-1, :3] *= scaling
        in_w, error = biquads.with_error(exact, rows, rate)
        advice = f"Choose a lower {option('sample_rate_hz')}, or give the servo more gain."
        check_rounding("coefficients", error, advice)
        word = self._rates[rate]
        lines = [f"{scaling}", *(", ".join(f"{x:.15f}" for x in stage) for stage in stages)]
        return Translation(
            {"sample_rate": word, "scaling": scaling, "coefficients": stages},
            "\n".join(lines),
            in_w,
            rate,
            error,
            [
                f"Load these lines as a custom filter's file, and choose the rate {word}. Leave "
                "the input and output gains at 0 dB."
            ],
            [
                "That the file's separator is a comma, that every model has the 48-bit words of "
                "the Moku:Lab, and the rate beyond the digits that the maker prints. Moku's "
                "software cannot be run without the instrument, so compare its plot with the servo."
            ],
        )


def _levelled(rows: Real, rate: float) -> Real:
    """The same product, with its gain in the last stage, so that no earlier one overflows."""
    rows = rows.copy()
    for row in rows[:-1]:
        peak = 1.0  # an integrating stage has none, and `to_sos` ends a boost at 1
        if not biquads.integrates(row):
            stage = sections_in_w(row[None], rate)
            omega = grids.landmark_grid([stage], 1e-12 * rate, 1e3 * rate)
            peak = np.abs(stage.response(1j * away_from_poles(stage, omega))).max()
        scale = max(peak, np.abs(row[:3]).max() / 3)
        row[:3] /= scale
        rows[-1, :3] *= scale
    return rows
