"""A loop's servo in a device, and the squeezer with that device in its place."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

from opactrl._checks import check_latency, choice
from opactrl._text import Readable, option, si
from opactrl.analysis.margins import Margins, margins_without_warnings
from opactrl.blocks import digital
from opactrl.devices import catalogue
from opactrl.devices.base import Device, Settings, remarks
from opactrl.errors import DeviceError
from opactrl.lti.system import DelaySystem, delay
from opactrl.squeezer.instrument import Squeezer


@dataclass(frozen=True, eq=False)
class DeviceExport(Readable):
    """A device's settings for one loop, and how that loop does with them.

    Printing it withholds the settings unless the squeezer is stable with them.

    Attributes
    ----------
    loop : str
    settings : Settings
    margins : Margins
        The loop's, with the rounded filter, its hold and its latency, and the other loops closed.
    notes : tuple of str
        Where the device differs from what the design says.
    """

    loop: str
    settings: Settings
    margins: Margins = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def __str__(self) -> str:
        settings = self.settings
        title = (
            f"{self.loop}, with these settings at {si(settings.sample_rate_hz, 'S/s', 6)} and a "
            f"latency of {si(settings.latency, 's')}"
        )
        judged = "\n".join([title, str(self.margins), *remarks("note", self.notes)])
        if self.margins.stable:
            return f"{settings}\n\n{judged}"
        advice = f"With its {option('device')} option, tune designs a servo for this device."
        notes = remarks("note", [*settings.notes, advice])
        return "\n".join([judged, *notes, not_exported(self.margins)])


def not_exported(margins: Margins) -> str:
    """Why a servo with these margins is withheld."""
    reason = "would not hold" if margins.stable is False else "could not be shown to hold"
    return f"Nothing is exported, since it {reason} the lock."


def to_device(
    squeezer: Squeezer,
    loop: str,
    device: str,
    *,
    actuator: str | None = None,
    sample_rate_hz: float | None = None,
    latency: float | None = None,
) -> DeviceExport:
    """A device's settings for a loop's servo, with the margins that they leave in the squeezer.

    Parameters
    ----------
    squeezer : Squeezer
    loop : str
    device : str
        A name that `opactrl.devices.device` knows, such as "pyrpl-iir".
    actuator : str, optional
        Export this actuator's filter, and not the servo.
    sample_rate_hz : float, optional
        By default it is the loop's rate if the device has that, and else the device's usual one.
    latency : float, optional
        In seconds. By default it is the longer of the loop's and the device's usual one.

    Returns
    -------
    DeviceExport

    Raises
    ------
    DeviceError
        If the device cannot hold the servo.

    Examples
    --------
    >>> from opactrl import OPA, Actuator, Loop, blocks
    >>> pump, lo = (Actuator(blocks.eom(5), moves=moves) for moves in ("pump", "lo"))
    >>> squeezer = Squeezer(
    ...     OPA.aligo(),
    ...     pump_phase=Loop(blocks.integrator(), pump, 1e6, unity_gain_hz=2e3),
    ...     coherent_control=Loop(blocks.integrator(), lo, 1e4, unity_gain_hz=1e3),
    ...     clf_offset_hz=3.125e6,
    ...     clf_power=1e-4,
    ...     lo_power=1e-3,
    ... )
    >>> round(to_device(squeezer, "pump_phase", "stabilizer").margins.phase_margin_deg)
    67
    """
    servo = squeezer.servo(loop, actuator)
    parts = squeezer.loops[loop]
    target = device_for(squeezer, loop, device, sample_rate_hz, latency, actuator)
    try:
        settings = target.settings(servo)
    except DeviceError as error:
        raise error.within(block=loop) from error
    rate = settings.sample_rate_hz
    loaded = as_loaded(squeezer, loop, actuator, settings.filter, rate, settings.latency)
    margins = at_device = margins_without_warnings(loaded.open_loop(loop))
    notes = []
    if actuator is not None and len(parts.actuators) > 1 and margins.stable:
        at_device = margins_without_warnings(loaded.open_loop(loop, actuator))
        figures = "; ".join(" ".join(row) for row in at_device.summary_rows()[:3])
        notes.append(f"With the loop broken at the drive of {actuator} alone: {figures}.")
    if latency is None:
        source = "assumed" if target.latency_is_assumed else "the design's"
        notes.append(f"The latency is {source}.")
        if margins.stable and at_device.gain_crossings:
            most = si(settings.latency + at_device.delay_margin, "s", 2)
            notes[-1] += f" The loop would oscillate if it were about {most}."
    if actuator is None and parts.sample_rate_hz not in (None, rate):
        notes.append(f"The design has this loop at {si(parts.sample_rate_hz, 'S/s', 6)}.")
    notes += [
        f"The device puts out at most ±{target.output_range:g} V. That reaches the drive_range of "
        f"{each.name}, {each.drive_range:g} V, only if the design has gain between the two."
        for each in parts.actuators
        if actuator in (None, each.name) and (each.drive_range or 0) > target.output_range
    ]
    return DeviceExport(loop, settings, margins, tuple(notes))


def device_for(
    squeezer: Squeezer,
    loop: str,
    name: str,
    sample_rate_hz: float | None = None,
    latency: float | None = None,
    actuator: str | None = None,
) -> Device:
    """The named device, with the loop's rate and latency where none is given and they can be so."""
    parts = squeezer.loops[choice("loop", loop, squeezer.loops)]
    device = catalogue.device(name, sample_rate_hz=sample_rate_hz, latency=latency)
    if sample_rate_hz is None and parts.sample_rate_hz is not None:
        with suppress(DeviceError):
            device = catalogue.device(name, sample_rate_hz=parts.sample_rate_hz, latency=latency)
            sample_rate_hz = parts.sample_rate_hz
    runs_the_servo = actuator is None or device.sample_rate_hz == parts.sample_rate_hz
    if latency is None and runs_the_servo and parts.latency > device.latency:
        return catalogue.device(name, sample_rate_hz=sample_rate_hz, latency=parts.latency)
    return device


def as_loaded(
    squeezer: Squeezer,
    loop: str,
    actuator: str | None,
    block: DelaySystem,
    sample_rate_hz: float | None,
    latency: float | None,
) -> Squeezer:
    """The squeezer with `block` as its servo, or as one actuator's filter, and all else held.

    `block` is a digital filter at `sample_rate_hz`, or an analogue one if that is None. `latency`
    is by default the loop's own. An actuator's filter at the loop's own rate runs in the servo's
    device, and shares its hold and latency; any other has its own.
    """
    parts = squeezer.loops[loop]
    given = None if latency is None else check_latency(latency)
    wait = parts.latency if given is None else given

    def with_timing(latency: float) -> DelaySystem:
        return block * (digital(sample_rate_hz, latency) if sample_rate_hz else delay(latency))

    if actuator is None:
        analogue = squeezer._with_loop(loop, replace(parts, sample_rate_hz=None, latency=0.0))
        return analogue.with_servo(loop, with_timing(wait))
    k = squeezer._position(loop, actuator)
    actuators, gains = list(parts.actuators), list(squeezer.gains[loop])
    if sample_rate_hz and parts.sample_rate_hz == sample_rate_hz:
        parts, path = replace(parts, latency=wait), block
    else:
        path = with_timing(given or 0.0)
    actuators[k], gains[k] = replace(actuators[k], filter=path), gains[0]
    return squeezer._with_loop(loop, replace(parts, actuators=actuators), gains)
