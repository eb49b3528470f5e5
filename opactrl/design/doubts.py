"""Numbers in a design file that no hardware has: slips of unit, and sizes beyond arithmetic."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from opactrl.design.names import Place, dotted, holder, walk
from opactrl.errors import DesignError, InputError, InputWarning
from opactrl.squeezer.layout import STANDARD_LOOPS


class Usual(NamedTuple):
    """The sizes that a key has in any laboratory, and how to write it."""

    low: float
    high: float
    advice: str


_SECONDS = Usual(0, 0.01, "It is in seconds: for 1 µs, write 1e-6.")
_WATTS = Usual(0, 0.9, "It is in watts: for 1 mW, write 1e-3.")
_PUMP = Usual(0, 15, "It is in watts: for 100 mW, write 0.1.")
_RADIO = Usual(1e3, 1e11, "It is in Hz: for 20 MHz, write 20e6.")
_AUDIO = Usual(101, math.inf, "It is in Hz: for 20 kHz, write 20e3.")
_BAND = Usual(1e-6, 1e10, "It is in Hz.")
_RADIANS = Usual(0, math.tau, "It is in radians, not degrees.")

# By the key, or by its table and the key. They hold for the amplifier and the standard loops.
_USUAL = {
    **dict.fromkeys(["delay", "time", "latency"], _SECONDS),
    **dict.fromkeys(["clf_power", "lo_power", "power"], _WATTS),
    **dict.fromkeys(["threshold_power", "pump_power"], _PUMP),
    **dict.fromkeys(["clf_offset_hz", "modulation_hz", "sample_rate_hz"], _RADIO),
    **dict.fromkeys(["linewidth_hz", "free_spectral_range_hz"], _RADIO),
    **dict.fromkeys(["low_pass_hz", "bandwidth_hz", "modes", "antiresonances"], _AUDIO),
    **dict.fromkeys(["pump_dither_hz", "lo_dither_hz"], _AUDIO),
    "psi": _RADIANS,
    "hz_per_volt": Usual(101, math.inf, "It is in Hz per volt: for 50 kHz/V, write 50e3."),
    "unity_gain_hz": Usual(10.1, math.inf, "It is in Hz: for 2 kHz, write 2e3."),
    "round_trip_time": Usual(1e-13, 5e-7, "It is in seconds: for 1.2 ns, write 1.2e-9."),
    "metres_per_volt": Usual(0, 1e-4, "It is in metres per volt: for 20 nm/V, write 20e-9."),
    "drive_range": Usual(0, 2000, "It is in volts."),
    "offset": Usual(0, 1.9, "It is in volts: for 5 mV, write 5e-3."),
    "optical_gain": Usual(0, 9, "It is a ratio: for 95 %, write 0.95."),
    "temperature_offset": Usual(0, 4.9, "It is the kelvin from the best temperature, not °C."),
    "opa.length": Usual(0, 9, "It is in metres: for 300 mm, write 0.3."),
    "crystal_length": Usual(0, 0.2, "It is in metres: for 10 mm, write 10e-3."),
    "length": Usual(0, 5e3, "It is in metres."),
}
_NOISE = {
    "round_trip_length": Usual(0, 1e-6, "It is in m/√Hz: for 1 pm/√Hz, write 1e-12."),
    "_signal": Usual(0, 0.1, "It is in V/√Hz: for 20 nV/√Hz, write 20e-9."),
    "_drive": Usual(0, 0.1, "It is in V/√Hz: for 20 nV/√Hz, write 20e-9."),
    "_intensity": Usual(0, 0.9, "It is relative, per √Hz: for −120 dB/Hz, write 1e-6."),
}

# Beyond these, floating point cannot follow a response. The blocks check their own numbers further.
_ANY_SIZE = (1e-60, 1e60)
_POSSIBLE = {
    "band_hz": (1e-30, 1e13),
    "exponent": (0, 20),
    "dbc_per_hz": (0, 1000),
    # Noise may be as faint as its author likes, and so may a departure from the ideal.
    **dict.fromkeys(["asd", "psi", "detuning", "phase_mismatch", "crystal_loss"], (0, 1e60)),
    **dict.fromkeys(["offset", "temperature_offset", "demodulation_phase_deg"], (0, 1e60)),
}


def _numbers(values: Iterable[tuple[Place, Any]]) -> Iterator[tuple[Place, str, float]]:
    """Each finite number but 0, with the name of what it is. A mode's second number is its q."""
    for place, value in values:
        if (
            isinstance(value, int | float)
            and value
            and place[0] != "sweep"
            and abs(value) < math.inf
        ):
            key = next(step for step in reversed(place) if isinstance(step, str))
            in_pair = len(place) > 2 and isinstance(place[-2], int) and isinstance(place[-1], int)
            yield place, "q" if in_pair and place[-1] == 1 else key, value


def _split(place: Place) -> tuple[str, str]:
    """The table's name, and the key's with any positions in its list."""
    cut = max(k for k, step in enumerate(place) if isinstance(step, str))
    return dotted(place[:cut]), dotted(place[cut:])


def refuse_extremes(values: Iterable[tuple[Place, Any]], file: str) -> None:
    """Refuse a number that would overflow, by its key."""
    for place, key, value in _numbers(values):
        low, high = _POSSIBLE.get(key, _ANY_SIZE)
        if not low <= abs(value) <= high:
            problem = f"is beyond any hardware. Its size must be from {low:g} to {high:g}."
            table, name = _split(place)
            raise DesignError.from_cause(InputError(name, problem, value), file, table or None)


def slips(content: dict[str, Any], file: str) -> list[InputWarning]:
    """A warning for each number that looks as if it were in another unit."""
    found = []
    for place, key, value in _numbers(walk(content)):
        usual = _USUAL.get(f"{place[0]}.{key}") or _USUAL.get(key)
        if place[0] == "noise":
            usual = _usual_noise(content, place)
        elif place[0] == "loops" and place[1] not in STANDARD_LOOPS and usual is not _SECONDS:
            continue  # a loop of the user's own may be as slow as an oven's
        if usual and not usual.low <= abs(value) <= usual.high:
            table, name = _split(place)
            size = "large" if abs(value) > usual.high else "small"
            message = f"{file}: [{table}] {name} = {value:g} is unusually {size}. {usual.advice}"
            found.append(InputWarning(message, name.partition(".")[0]))
    return found


def _usual_noise(content: dict[str, Any], place: Place) -> Usual | None:
    """Only a flat or power-law density that enters unconverted has a known unit."""
    if place[-1] != "asd":
        return _BAND if place[1] == "band_hz" else _SECONDS if place[-1] == "time" else None
    source = holder(content, place)
    signal = source.get("signal")
    if not isinstance(signal, str) or {"gain", "filter"} & source.keys():
        return None
    return next((usual for end, usual in _NOISE.items() if signal.endswith(end)), None)
