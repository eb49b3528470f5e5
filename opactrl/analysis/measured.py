"""What a user says about a measured loop, and the judgement that follows from it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import control
import numpy as np

from opactrl._checks import Complex, choice, integer
from opactrl._defaults import MEASURED
from opactrl._text import option
from opactrl.analysis.bands import check_band
from opactrl.analysis.crossings import Found
from opactrl.analysis.measured_loop import MeasuredLoop
from opactrl.analysis.measured_verdict import verdict
from opactrl.analysis.stability import Verdict
from opactrl.analysis.survey import loop_network, survey
from opactrl.errors import InputError
from opactrl.lti.network import Network
from opactrl.lti.tabulated import coherence_of, sweep_data

# From what was measured to the loop gain L.
_TO_LOOP_GAIN: dict[str, Callable[[Complex], Complex]] = {
    "minus_loop": lambda values: -values,
    "sensitivity": lambda values: 1 / values - 1,
    "closed_loop": lambda values: values / (1 - values),
}


class Judged(NamedTuple):
    """A measured loop's crossings, verdict and doubts, and the band that they come from."""

    found: Found
    verdict: Verdict
    notes: list[str]
    band_hz: tuple[float, float]


@dataclass(frozen=True)
class Measurement:
    """The arguments of `margins` that describe measured data."""

    measured: str = "loop"
    band_hz: tuple[float, float] | None = None
    unstable_poles: int = 0

    def __post_init__(self) -> None:
        choice("measured", self.measured, MEASURED)
        integer("unstable_poles", self.unstable_poles, 0, 100)
        if self.band_hz is not None:
            object.__setattr__(self, "band_hz", check_band(self.band_hz, open_ended=True))

    def loop_gain(self, data: Any) -> Any:
        """Turn what was measured into L, keeping its coherence."""
        if self.measured == "loop":
            return data
        if not isinstance(data, control.FrequencyResponseData):
            raise InputError(
                "measured", "is for frequency response data, not models.", self.measured
            )
        with np.errstate(all="ignore"):
            values = _TO_LOOP_GAIN[self.measured](data.frdata)
        return sweep_data(values, data.omega, coherence_of(data))

    def network(self, loop: Any) -> Network:
        """The graph of L. A model takes none of these arguments."""
        network = loop_network(self.loop_gain(loop))
        for field in () if network.is_measured else fields(self):
            if (value := getattr(self, field.name)) != field.default:
                raise InputError(field.name, "is for frequency response data, not models.", value)
        return network

    def judge(self, network: Network, floor: float) -> Judged:
        """Everything that `margins` says of a loop with measured data in it."""
        loop = MeasuredLoop(survey(network, floor), self.band_hz)
        found = loop.find(floor)
        is_bare = len(network.elements) == 1
        if is_bare and (doubt := self._misreading(loop.whole.gain)):
            result = Verdict(None, None, "the data do not look like a loop gain")
            return Judged(found, result, [doubt], loop.band_hz)
        result = verdict(loop, self.unstable_poles, self._sign_advice(is_bare))
        return Judged(found, result, loop.notes, loop.band_hz)

    def _misreading(self, gain: Complex) -> str | None:
        """A note if the data die away to 0 dB and 0°, as real and imaginary parts would."""
        sign = {"loop": 1, "minus_loop": -1}.get(self.measured)
        if sign is None:
            return None
        log = np.log(sign * gain[-5:])
        if np.median(np.hypot(log.real * 20 / math.log(10), np.degrees(log.imag))) >= 1:
            return None
        return (
            "The data end at 0 dB and 0°, as no loop gain does. If their columns are real and "
            f"imaginary parts, read them with {option('columns', 're,im')}. If they are "
            f"1/(1 + L), pass {option('measured', 'sensitivity')}."
        )

    def _sign_advice(self, is_bare: bool) -> tuple[str, str]:
        """The reason and the note for a wrong sign. They suggest only what has not been passed."""
        evidence = "the phase near the crossover is about 180° from what the slope implies."
        if not is_bare:
            return "the feedback looks positive", (
                f"The feedback looks positive: {evidence} Check the servo's sign, and that of the "
                "measured block: an injection in lock measures −L, not L."
            )
        if self.measured == "loop":
            return "the data look like −L, or the feedback is positive", (
                f"The data look like −L: {evidence} An injection in lock measures −L; if that is "
                f"what they are, pass {option('measured', 'minus_loop')}."
            )
        if self.measured == "minus_loop":
            return "the data look like L itself, or the feedback is positive", (
                f"The data look like L itself: with their sign reversed, {evidence} If they are "
                f"L, pass {option('measured', 'loop')}, which is the default."
            )
        return "the loop gain that follows from these data has the wrong sign", (
            f"In the loop gain that follows from these data, {evidence} Check the sign of the "
            "data, and between which two points of the loop they were taken."
        )
