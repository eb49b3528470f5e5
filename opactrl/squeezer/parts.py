"""The parts that a squeezer's loops are described with."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from opactrl import blocks
from opactrl._checks import check_latency, finite, positive
from opactrl.analysis.spectrum import check_unit
from opactrl.errors import InputError, OpactrlError
from opactrl.lti.grids import landmarks, natural_band
from opactrl.lti.system import DelaySystem, delay, network_of
from opactrl.synthesis.discretisation import to_sos

MAX_ACTUATORS = 8


def check_word(key: str, name: Any) -> str:
    """Return a name that signals can be named after."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d][\w-]*", name):
        raise InputError(key, "must be one word that starts with a letter.", name)
    return name


def _channel(key: str, block: Any, inputs: tuple[int, ...] = (1,)) -> DelaySystem:
    try:
        system = block if type(block) is DelaySystem else DelaySystem(block)
    except ValueError as error:
        raise InputError(key, f"cannot be used as a block. {error}") from error
    if system.noutputs != 1 or system.ninputs not in inputs or not network_of(system).is_real:
        raise InputError(
            key,
            f"has {system.ninputs} inputs and {system.noutputs} outputs; it must be real, "
            f"with {' or '.join(map(str, inputs))} and 1.",
        )
    return system


@lru_cache(maxsize=32)
def _sections(servo: DelaySystem, sample_rate_hz: float) -> tuple[DelaySystem, str]:
    """The digital filter that a servo would be exported as; or itself, and why."""
    elements = network_of(servo).elements
    if all(e.is_static for e in elements) or any(e.sample_period for e in elements):
        return servo, ""
    try:
        return to_sos(servo, sample_rate_hz).filter, ""
    except OpactrlError as refusal:
        return servo, f"The servo is judged as an analogue one with a hold. As a filter: {refusal}"


@dataclass(frozen=True, eq=False)
class Actuator:
    """One path from a loop's servo to the light.

    Parameters
    ----------
    system : block
        From the drive in volts to the phase of what it moves, in radians.
    moves : str
        "pump", "clf" or "seed" in the pump-phase loop; "lo" or "squeezer" in coherent control,
        where the squeezer's phase is the fundamental's; "cavity" in the length loop; and
        "residual" in a `CustomLoop`.
    name : str
        Tells a loop's actuators apart, and names the signals, as in ``lo_slow_drive``.
    filter : block
        Between the servo and this actuator alone.
    crossover_hz : float, optional
        Scale this path to equal the loop's first one here.
    drive_range : float, optional
        The largest drive either way, in volts.

    Examples
    --------
    >>> mirror = blocks.pzt_mirror(20e-9, 1064e-9, modes=[(20e3, 20)])
    >>> Actuator(mirror, moves="lo", name="pzt", drive_range=10).moves
    'lo'
    """

    system: Any
    moves: str
    name: str = "main"
    filter: Any = 1.0
    crossover_hz: float | None = None
    drive_range: float | None = None

    def __post_init__(self) -> None:
        check_word("name", self.name)
        for key in ("system", "filter"):
            object.__setattr__(self, key, _channel(key, getattr(self, key)))
        for key in ("crossover_hz", "drive_range"):
            if getattr(self, key) is not None:
                positive(key, getattr(self, key))


@dataclass(frozen=True, eq=False)
class Loop:
    """Detector → servo → electronics → each actuator. Any block may be python-control's.

    Parameters
    ----------
    servo : block
        Its sign does not matter: the squeezer makes each path's feedback negative.
    actuators : Actuator or list of Actuator
        With several, the fast one comes first.
    detector : block
        From watts of beat to volts: one input, or two as ``blocks.photodetector`` has. The mixer
        phase of a detector with two inputs moves the point at which the loop locks.
    unity_gain_hz : float, optional
        Scale the servo for this crossover, with the other loops closed.
    electronics : block
        Fixed parts, such as cables, that tuning and export leave alone.
    sample_rate_hz, latency : float, optional
        For a digital servo. The loop then runs the sections of `to_sos`, with their hold.
    optical_gain : float
        The beat's size over the ideal one, as from imperfect overlap or loss on the way.
    offset : float
        A constant voltage in the detector's output, from electronics or residual amplitude
        modulation. It moves the point at which the loop locks.

    Examples
    --------
    >>> eom = Actuator(blocks.eom(200), moves="lo")
    >>> Loop(blocks.integrator(), eom, blocks.photodetector(2e3), unity_gain_hz=1e4).latency
    0.0
    """

    servo: Any
    actuators: Any
    detector: Any = 1.0
    unity_gain_hz: float | None = None
    electronics: Any = 1.0
    sample_rate_hz: float | None = None
    latency: float = 0.0
    optical_gain: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        listed = self.actuators if isinstance(self.actuators, Sequence) else [self.actuators]
        if not 0 < len(listed) <= MAX_ACTUATORS or not all(isinstance(a, Actuator) for a in listed):
            raise InputError(
                "actuators", f"must be an Actuator, or a list of 1 to {MAX_ACTUATORS}."
            )
        if len({actuator.name for actuator in listed}) < len(listed):
            raise InputError("actuators", 'need different names, such as "fast" and "slow".')
        if listed[0].crossover_hz is not None:
            raise InputError(
                "crossover_hz", "is where a later actuator meets the first, so the first has none."
            )
        object.__setattr__(self, "actuators", tuple(listed))
        for key, inputs in (("servo", (1,)), ("electronics", (1,)), ("detector", (1, 2))):
            object.__setattr__(self, key, _channel(key, getattr(self, key), inputs))
        positive("optical_gain", self.optical_gain)
        finite("offset", self.offset)
        check_latency(self.latency)
        unity = 0.0 if self.unity_gain_hz is None else positive("unity_gain_hz", self.unity_gain_hz)
        if self.sample_rate_hz is None:
            return
        nyquist = positive("sample_rate_hz", self.sample_rate_hz) / 2
        if unity >= nyquist:
            raise InputError("unity_gain_hz", "must be under half of sample_rate_hz.", unity)
        fastest = np.abs(landmarks(network_of(self.servo).elements, 0.0)).max(initial=0) / math.tau
        if fastest >= nyquist:
            raise InputError(
                "servo",
                f"has a root at {fastest:g} Hz, which a digital filter at sample_rate_hz = "
                f"{self.sample_rate_hz:g} cannot have. Put an analogue section in electronics.",
            )

    @cached_property
    def _as_run(self) -> tuple[DelaySystem, str]:
        """The servo as it runs, with its electronics; and a doubt, if it cannot be exported."""
        if self.sample_rate_hz is None:
            return self.servo * self.electronics * delay(self.latency), ""
        sections, doubt = _sections(self.servo, self.sample_rate_hz)
        return sections * (
            self.electronics * blocks.digital(self.sample_rate_hz, self.latency)
        ), doubt

    @cached_property
    def _mixer(self) -> tuple[float, float]:
        """The detector's steady volts per watt, from the error and from the other quadrature."""
        network = network_of(self.detector)
        slow = 1j * network.band[0] if network.is_measured else 0.0
        gains = self.detector(slow, squeeze=False)[0]
        if not (np.isfinite(gains).all() and gains.any()):
            gains = self.detector(natural_band(network)[0] / 100, squeeze=False)[0]
        error, quadrature = np.append(gains.real, 0.0)[:2]
        return float(error), float(quadrature)


@dataclass(frozen=True, eq=False)
class CustomLoop(Loop):
    """A further loop, such as a doubling cavity's or a laser's, whose residual disturbs the rest.

    Under the name ``N``, noise enters it at ``N_disturbance``. Its actuators, which have
    ``moves="residual"``, add to that to give ``N_residual``. No shot noise is added for it.

    Parameters
    ----------
    servo, actuators, detector, unity_gain_hz, electronics, sample_rate_hz, latency, optical_gain
        As for `Loop`. The detector takes the error in its own unit.
    offset : float
        Must be 0, since a static residual would move nothing here.
    enters : str or dict
        The signal that the residual is added to, or a dict from each of several signals to a
        gain or a block.
    response : block
        From the residual to the error that the detector reads, such as a cavity's pole.
    unit : str
        Of the disturbance, the residual and the error.
    beat_hz : float, optional
        The frequency at which its mixer demodulates, which tuning keeps the gain away from.

    Examples
    --------
    >>> piezo = Actuator(blocks.pzt_mirror(1e-8, 1064e-9), moves="residual")
    >>> doubler = CustomLoop(blocks.integrator(), piezo, unity_gain_hz=1e3, enters="pump_path")
    >>> list(doubler.enters)
    ['pump_path']
    """

    _: KW_ONLY
    enters: Any
    response: Any = 1.0
    unit: str = "rad"
    beat_hz: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        enters = {self.enters: 1.0} if isinstance(self.enters, str) else self.enters
        if not isinstance(enters, Mapping) or not all(isinstance(name, str) for name in enters):
            raise InputError("enters", "must name a signal, or give several with their gains.")
        gains = {name: _channel(f"enters.{name}", gain) for name, gain in enters.items()}
        object.__setattr__(self, "enters", gains)
        object.__setattr__(self, "response", _channel("response", self.response))
        check_unit(self.unit)
        if self.beat_hz is not None:
            positive("beat_hz", self.beat_hz)
        if self.offset:
            raise InputError(
                "offset",
                "has no effect in a loop of your own. Change what it would shift, such as x.",
                self.offset,
            )
