"""The plant of a loop that was measured with a known servo in it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import control

from opactrl._checks import choice, nonzero, positive
from opactrl.analysis.bands import check_band, within
from opactrl.analysis.margins import Margins, margins_without_warnings
from opactrl.analysis.measured import Measurement
from opactrl.errors import InputError, OpactrlError
from opactrl.lti.system import DelaySystem
from opactrl.lti.tabulated import coherence_of, sweep_data
from opactrl.synthesis.sections import KINDS, section, servo_of


def stated_servo(entries: Sequence[Mapping[str, Any]]) -> DelaySystem:
    """A servo from sections as `structure` names them, each with all of its values, and gains."""
    gain, sections = 1.0, []
    for place, entry in enumerate(entries, 1):
        values = dict(entry)
        try:
            name = choice("type", values.pop("type"), [*KINDS, "gain"])
            keys = [*KINDS[name].parameters, KINDS[name].gain] if name in KINDS else ["gain"]
            for key in values:
                choice("the parameter", key, filter(None, keys))
            if missing := [key for key in keys if key and key not in values]:
                raise InputError(missing[0], f"is missing. Write it after {name}, as NAME=VALUE.")
            gain *= nonzero("gain", values.pop("gain", 1.0))
            if name == "integrator":  # a box takes its sign in this number
                unity = nonzero("unity_gain_hz", values["unity_gain_hz"])
                gain, values["unity_gain_hz"] = gain * math.copysign(1, unity), abs(unity)
            if name in KINDS:
                sections.append(section(name, {k: positive(k, v) for k, v in values.items()}))
        except OpactrlError as error:
            raise error.within(block=f"servo, section {place}") from None
    return servo_of(gain, sections)


def plant_in(data: Any, measured: str, servo: DelaySystem) -> tuple[Any, Margins]:
    """A measured loop with its servo divided out, and the margins that it had."""
    measurement = Measurement(measured)
    before = margins_without_warnings(data, measurement=measurement)
    # A loop that was measured was in lock. Data that say otherwise could reverse the new servo.
    if not before.stable:
        raise OpactrlError(
            " ".join(
                [
                    f"No servo is tuned, since as measured the loop is {before.verdict}.",
                    *before.notes,
                ]
            ),
            key="measured",
        )
    loop = measurement.loop_gain(data)
    plant = loop.frdata / servo(1j * loop.omega)
    return sweep_data(plant, loop.omega, coherence_of(loop)), before


def within_band(data: control.FrequencyResponseData, band_hz: tuple[float, float]) -> Any:
    """The points of a sweep that lie in a band."""
    band_hz = check_band(band_hz, open_ended=True)
    kept = within(band_hz, data.omega / math.tau)
    if kept.sum() < 8:
        raise InputError("band_hz", "holds fewer than 8 of the sweep's points.", band_hz)
    coherence = coherence_of(data)
    coherence = None if coherence is None else coherence[..., kept]
    return sweep_data(data.frdata[..., kept], data.omega[kept], coherence)
