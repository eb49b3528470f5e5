"""The kinds of model that a measured loop is compared with, and how each is made to match."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from opactrl._checks import choice
from opactrl._text import option, si
from opactrl.design import compared_file
from opactrl.errors import InputError, OpactrlError
from opactrl.fitting.comparison import Match
from opactrl.lti.factored import Factored
from opactrl.lti.network import Network
from opactrl.lti.system import DelaySystem, delay, network_of, one_channel
from opactrl.squeezer.instrument import Squeezer

_MOST_PARAMETERS = 20
_ROOT_LISTS = ("modes", "antiresonances", "poles_hz", "zeros_hz")


class Matched(NamedTuple):
    """A model after the fit, with each changed number's old and new value."""

    model: Any
    loop_gain: DelaySystem
    changes: dict[str, tuple[float, float]]
    notes: list[str]


def chosen_loop(squeezer: Squeezer, loop: str | None) -> str:
    """The loop that was measured, which need not be named if there is only one."""
    if loop is None and len(squeezer.loops) > 1:
        names = " or ".join(option("loop", name) for name in squeezer.loops)
        raise InputError("loop", f"is missing. Say which was measured: {names}.")
    return choice("loop", next(iter(squeezer.loops)) if loop is None else loop, squeezer.loops)


def _shortened(stated: float, match: Match) -> list[str]:
    """A note, if the measurement has less delay than can be taken out of the model."""
    missing = -match.delay - stated
    if missing <= 3 * match.delay_error + 1e-15:
        return []
    return [
        f"The measurement has {si(missing, 's', 3)} less delay than the matched model, which has "
        "no more to give up. A pole or a delay in the model may be too slow, or the analyser's "
        "reference cable may be the longer one."
    ]


class PlainLoop:
    """A loop gain with no squeezer around it."""

    name = None

    def __init__(self, loop_gain: Any, servo: Any) -> None:
        self._gain = one_channel("model", loop_gain)
        self._servo = None if servo is None else one_channel("servo", servo)

    def loop_gain(self, changes: Mapping[str, float]) -> DelaySystem:
        """The model's L."""
        return self._gain

    def servo_response(self, s: Any) -> Any:
        """The servo's response, or None if it is not known."""
        return None if self._servo is None else self._servo(s)

    def matched(self, match: Match, changes: Mapping[str, float]) -> Matched:
        """The loop gain with the fitted gain and delay."""
        factors = network_of(self._gain).factors
        stated = factors.delay if factors else 0.0
        if factors and match.delay < 0:
            shorter = Factored(*factors._replace(delay=max(stated + match.delay, 0.0)))
            model = DelaySystem(Network.from_element(shorter)) * match.gain
        else:
            model = self._gain * match.gain * delay(max(match.delay, 0.0))
        return Matched(model, model, {}, _shortened(stated, match))


class SqueezerLoop:
    """One loop of a squeezer, with the others closed."""

    def __init__(self, squeezer: Any, loop: str | None) -> None:
        self._squeezer, self.name = squeezer, chosen_loop(squeezer, loop)

    def loop_gain(self, changes: Mapping[str, float]) -> DelaySystem:
        """The model's L, with any numbers of its design file changed."""
        return (self._squeezer.varied(changes) if changes else self._squeezer).open_loop(self.name)

    def servo_response(self, s: Any) -> Any:
        """The servo's response as it runs, which for a digital one is that of its sections."""
        return self.loop_gain({})(s) / self._squeezer.plant(self.name)(s)

    def parameters(self, names: Sequence[str], band_hz: tuple[float, float]) -> dict[str, float]:
        """The file's value of each name. "modes" stands for every actuator mode in the band."""
        file, listed = compared_file.file_of(self._squeezer), []
        for name in names:
            found = list(self._modes(file.content, band_hz)) if name == "modes" else [name]
            if not found:
                span = " to ".join(si(edge, "Hz") for edge in band_hz)
                raise InputError(
                    "fit", f"finds no mode of this loop's actuators from {span}.", name
                )
            listed += found
        values = {name: file.nominal(name) for name in listed}
        if len(values) > _MOST_PARAMETERS:
            raise InputError(
                "fit", f"names {len(values)} numbers; the limit is {_MOST_PARAMETERS}."
            )
        for name, value in values.items():
            if not value:
                raise InputError(name, "cannot be fitted from 0. Put a guess in the file.", value)
        self._squeezer.varied(values)
        return values

    def _modes(self, content: Any, band_hz: tuple[float, float]) -> Iterator[str]:
        tables = content["loops"][self.name]["actuators"]
        for number, table in enumerate(tables) if isinstance(tables, list) else [(None, tables)]:
            step = "" if number is None else f".{table.get('name', number)}"
            for key in _ROOT_LISTS:
                for k, root in enumerate(table.get(key, [])):
                    if isinstance(root, list) and band_hz[0] < abs(root[0]) < band_hz[1]:
                        place = f"loops.{self.name}.actuators{step}.{key}.{k}"
                        yield from (f"{place}.frequency_hz", f"{place}.q")

    def matched(self, match: Match, changes: Mapping[str, float]) -> Matched:
        """The squeezer with the fitted numbers, and with every servo as it was built."""
        squeezer, parts = self._squeezer, self._squeezer.loops[self.name]
        own = {
            "optical_gain": _rounded(parts.optical_gain * match.gain),
            "latency": _rounded(max(parts.latency + match.delay, 0.0)),
        }
        pairs = {f"loops.{self.name}.{key}": (getattr(parts, key), new) for key, new in own.items()}
        pairs |= {k: (squeezer.design_file.nominal(k), _rounded(v)) for k, v in changes.items()}
        notes = _shortened(parts.latency, match)
        if own["optical_gain"] > max(1.1, parts.optical_gain) and math.isfinite(
            squeezer.detected_power(self.name)
        ):
            notes.append(
                f"An optical_gain of {own['optical_gain']:.3g} is more than a perfect beat gives. "
                "A power or an electronic gain in the design is too low; until it is mended, the "
                "budget's shot noise is too small."
            )
        if compared_file.is_as_written(squeezer):
            numbers = {name: new for name, (old, new) in pairs.items() if new != old}
            try:
                model, moved = compared_file.with_numbers(squeezer, numbers)
                pairs |= moved
            except OpactrlError as error:
                model = squeezer.varied(numbers)
                notes.append(f"No design file can be written. {error}")
        else:
            model = squeezer._with_loop(self.name, replace(parts, **own))
        return Matched(model, model.open_loop(self.name), pairs, notes)


def _rounded(value: float) -> float:
    """To the digits that are worth writing in a file."""
    return float(f"{value:.5g}")
