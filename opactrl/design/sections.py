"""A servo as a list of tables that can be edited number by number, as a design file lists them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from opactrl import blocks
from opactrl.blocks.roots import to_list
from opactrl.design import names
from opactrl.design.loops import Parts
from opactrl.design.names import Place
from opactrl.design.tables import Table, parameters
from opactrl.lti.factored import sections as grouped
from opactrl.lti.system import DelaySystem
from opactrl.synthesis.discretisation import factored_servo

Section = dict[str, Any]

# What each kind of new section starts as, given the loop's unity-gain frequency.
NEW: dict[str, Callable[[float], Section]] = {
    "notch": lambda hz: {"type": "notch", "frequency_hz": 10 * hz, "q": 1.0, "depth_db": 20.0},
    "low-pass": lambda hz: {"type": "low_pass", "corner_hz": 20 * hz},
    "low-pass, second order": lambda hz: {
        "type": "low_pass",
        "corner_hz": 20 * hz,
        "order": 2,
        "q": 0.707,
    },
    "boost": lambda hz: {"type": "boost", "corner_hz": hz / 10},
    "lead or lag": lambda hz: {"type": "lead_lag", "zero_hz": 2 * hz, "pole_hz": 6 * hz},
    "biquad": lambda hz: {
        "type": "zpk_hz",
        "zeros_hz": [[8 * hz, 1.0]],
        "poles_hz": [[16 * hz, 1.0]],
    },
    "integrator": lambda hz: {"type": "integrator", "unity_gain_hz": hz},
    "PI or PID": lambda hz: {"type": "pid", "integral_hz": hz / 10},
    "gain": lambda hz: {"type": "gain", "gain": 1.0},
}
_ROOTS = {"zeros_hz": "zero", "poles_hz": "pole"}
_NOT_CORNERS = ("unity_gain_hz", "sample_rate_hz")


class Number(NamedTuple):
    """One number of a section. It is None if the section leaves it out."""

    place: Place
    label: str
    value: float | None

    @property
    def is_corner(self) -> bool:
        """Whether it is a frequency that can be moved along the Bode plot."""
        key, *position = self.place
        is_frequency = str(key).endswith("_hz") and key not in _NOT_CORNERS and position[1:] != [1]
        return bool(is_frequency and self.value)


def numbers(section: Section) -> Iterator[Number]:
    """Every number that a section has, or could have."""
    block = getattr(blocks, section["type"], None)
    for key in parameters(block) if block else section:
        value = section.get(key)
        if key in _ROOTS:
            for k, root in enumerate(value or ()):
                if isinstance(root, list | tuple):
                    yield Number((key, k, 0), f"{_ROOTS[key]}s (Hz)", root[0])
                    yield Number((key, k, 1), "Q", root[1])
                else:
                    yield Number((key, k), f"{_ROOTS[key]} (Hz)", root)
        elif value is None or isinstance(value, int | float):
            label = key.replace("_hz", " (Hz)").replace("_db", " (dB)").replace("_", " ")
            yield Number((key,), "Q" if key == "q" else label, value)


def changed(section: Section, place: Place, value: float | None) -> Section:
    """The section with one number set, or with its key left out."""
    if value is None and len(place) == 1:
        return {key: kept for key, kept in section.items() if key != place[0]}
    return names.changed(section, place, value)


def rounded(value: float) -> float:
    """A number with no more digits than a pointer can set."""
    return float(f"{value:.4g}")


def dragged(section: Section, place: Place, hz: float, rise_db: float) -> Section:
    """The section with one corner moved to `hz`, and its peak or dip raised by `rise_db`."""
    values = {number.place: number.value for number in numbers(section)}
    moved = changed(section, place, rounded(math.copysign(hz, values[place] or 1)))
    if not rise_db:
        return moved
    if section["type"] == "notch" and (depth := values["depth_db",]):
        return changed(moved, ("depth_db",), round(max(depth - rise_db, 1.0), 1))
    quality = (*place[:2], 1) if len(place) == 3 else ("q",)
    if section["type"] == "notch" or not (q := values.get(quality)):
        return moved
    sign = -1 if place[0] == "zeros_hz" else 1
    return changed(moved, quality, rounded(q * 10 ** (sign * rise_db / 20)))


def scaled(listed: Sequence[Section], factor: float) -> list[Section]:
    """The sections with their gain multiplied, in the last gain section or in a new one."""
    gains = [k for k, section in enumerate(listed) if section["type"] == "gain"]
    if not gains:
        return [*listed, {"type": "gain", "gain": rounded(factor)}]
    k = gains[-1]
    return [
        *listed[:k],
        {**listed[k], "gain": rounded(factor * listed[k]["gain"])},
        *listed[k + 1 :],
    ]


def sign(listed: Sequence[Section]) -> float:
    """The sign that the sections' own gains give them."""
    return math.copysign(1, math.prod(section.get("gain", 1) for section in listed))


def system(listed: Sequence[Section]) -> DelaySystem:
    """The sections in series."""
    return Parts(Path()).chain(Table({"servo": list(listed)}, ""), "servo")


def of_servo(servo: Any) -> list[Section]:
    """Any rational servo as sections of the first or second order, and a gain."""
    design = factored_servo(servo)
    listed: list[Section] = [
        {"type": "integrator"}
        if (zeros, poles) == ([], [0])
        else {"type": "zpk_hz", "zeros_hz": _editable(zeros), "poles_hz": _editable(poles)}
        for zeros, poles in grouped(design.zeros, design.poles)
    ]
    # No root lies at this frequency, unless by a chance that rounding cannot meet.
    s = np.array([math.e + 1j * math.pi])
    gain = design.response(s).item() / system(listed)(s).item()
    return [*listed, {"type": "gain", "gain": gain.real}]


def _editable(roots: Sequence[complex]) -> list[Any]:
    """Roots as a design file lists them. An undamped pair gets a Q that can be dragged down."""
    return [[r[0], min(r[1], 1e9)] if isinstance(r, tuple) else r for r in to_list(roots)]
