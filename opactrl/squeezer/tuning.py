"""Tuning one of a squeezer's loops."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opactrl import _defaults, blocks
from opactrl._checks import choice, finite, nonnegative
from opactrl._text import option, si
from opactrl.analysis.limits import Limits
from opactrl.analysis.margins import margins_without_warnings
from opactrl.errors import InputError, OpactrlError, OutsideDataError
from opactrl.lti.system import DelaySystem, network_of
from opactrl.squeezer.budget_limits import rms_limits
from opactrl.squeezer.closed import ClosedLoops
from opactrl.squeezer.residual import residuals
from opactrl.synthesis.hardware import Device
from opactrl.synthesis.residuals import Residual
from opactrl.synthesis.result import Tuning
from opactrl.synthesis.solver import Aims, Options, checked_plants, design

_COMFORT = 0.25  # the share of its linear range that a gentle servo may let an error signal use
_ROOM = 1.1  # where even the best servo uses more, the factor by which a gentle one may exceed it
# No budget lists the slow drift that a lock is there to hold, so by the budget alone the gentlest
# servo can be none at all. These limit the rms of a random walk, whose square goes as 1/bandwidth.
_DRIFT = "the rejection of drift"
_GENTLE_DRIFT = math.sqrt(3)  # for a gentle servo, over what the present one leaves
_MOST_DRIFT = 10.0  # the same for any servo


@dataclass(frozen=True, eq=False)
class Tunable(ClosedLoops):
    """Gives `Squeezer` its `tune`."""

    def tune(
        self,
        loop: str,
        phase_margin_deg: float = _defaults.PHASE_MARGIN_DEG,
        gain_margin_db: float = _defaults.GAIN_MARGIN_DB,
        max_sensitivity: float = _defaults.MAX_SENSITIVITY,
        *,
        goal: str = "squeeze_angle",
        max_sections: int = _defaults.MAX_SECTIONS,
        max_lift: float = _defaults.MAX_LIFT,
        variants: Sequence[ClosedLoops] = (),
        structure: Sequence[Any] | None = None,
        device: Device | None = None,
        max_loss_db: float = 0.0,
        max_beat_gain_db: float = _defaults.MAX_BEAT_GAIN_DB,
    ) -> Tuning:
        """Design one loop's servo, with the other loops closed.

        Each of the loop's drives must have room for five times its rms within its `drive_range`.

        Parameters
        ----------
        loop : str
        phase_margin_deg, gain_margin_db, max_sensitivity, max_sections, max_lift, structure
            As in `opactrl.tune`.
        goal : {"squeeze_angle", "bandwidth"}
            The least rms squeeze angle, or the most bandwidth.
        variants : list of Squeezer
            Others on which the limits must hold too, such as this one with its modes drifted.
        device : device, optional
            One of `opactrl.devices`. Its sample rate and latency replace the loop's own.
        max_loss_db : float
            Return the gentlest servo whose squeezing is within this many decibels of the best
            one's. The gentlest is the one whose closed loop has the least noise bandwidth.
        max_beat_gain_db : float
            The most loop gain that may be left at the frequency of the mixer's beat.

        Returns
        -------
        Tuning
            Apply it with ``squeezer.with_servo(loop, tuning.servo)``.

        Examples
        --------
        >>> from opactrl import OPA, Actuator, Loop, Squeezer, blocks
        >>> squeezer = Squeezer(
        ...     OPA.aligo(),
        ...     pump_phase=Loop(1, Actuator(blocks.aom(1e4, 1e-7), "clf"), unity_gain_hz=1e4),
        ...     coherent_control=Loop(blocks.integrator(), Actuator(1, "lo"), unity_gain_hz=1e3),
        ...     clf_offset_hz=3.125e6,
        ...     clf_power=1e-4,
        ...     lo_power=1e-3,
        ... )
        >>> squeezer.tune("pump_phase", goal="bandwidth", max_sections=1).binding
        ['max_beat_gain_db']
        """
        return tune_loop(
            self,
            choice("loop", loop, self.loops),
            Limits(phase_margin_deg, gain_margin_db, max_sensitivity),
            Options(max_sections, max_lift, 1, structure, device),
            Goal(goal, max_loss_db, max_beat_gain_db),
            variants,
        )


@dataclass(frozen=True)
class Goal:
    """The arguments of `Squeezer.tune` that only a squeezer has.

    With no `name`, it is the squeeze angle wherever the loop can lessen its noise.
    """

    name: str | None = None
    max_loss_db: float = 0.0
    max_beat_gain_db: float = _defaults.MAX_BEAT_GAIN_DB

    def __post_init__(self) -> None:
        if self.name is not None:
            choice("goal", self.name, ("squeeze_angle", "bandwidth"))
        if nonnegative("max_loss_db", self.max_loss_db) > 10:
            raise InputError("max_loss_db", "must be at most 10.", self.max_loss_db)
        if not -200 <= finite("max_beat_gain_db", self.max_beat_gain_db) <= 0:
            raise InputError("max_beat_gain_db", "must be from −200 to 0.", self.max_beat_gain_db)


def tune_loop(
    squeezer: ClosedLoops,
    loop: str,
    limits: Limits,
    options: Options,
    goal: Goal,
    variants: Sequence[ClosedLoops] = (),
    tolerated: Sequence[tuple[DelaySystem, Limits]] = (),
) -> Tuning:
    """`Squeezer.tune`. The `tolerated` plants have limits of their own, and a device's timing."""
    rate, hold = squeezer.loops[loop].sample_rate_hz, DelaySystem(1.0)
    if device := options.device:
        rate, hold = device.sample_rate_hz, blocks.digital(device.sample_rate_hz, device.latency)
        squeezer, *variants = (
            each._with_loop(loop, replace(each.loops[loop], sample_rate_hz=None, latency=0.0))
            for each in (squeezer, *variants)
        )
    plants = [each.plant(loop) for each in (squeezer, *variants)]
    networks, notes = checked_plants(plants), list[str]()
    noises = _noises(squeezer, loop, goal, hold, notes)
    angle = _angle(noises.pop("squeeze_angle", None), goal, notes)
    drives = {f"the drive_range of {k}": v for k, v in noises.items() if k.endswith("_drive")}
    errors = {f"the linear range of {k}": v for k, v in noises.items() if not k.endswith("_drive")}
    beat = _beat(plants[0] * hold, squeezer._lock(loop).beat_hz, rate, goal, notes)
    comforts = {name: (noise.over(_COMFORT), _ROOM) for name, noise in errors.items()}
    if angle:
        walk = (np.sqrt(np.gradient(angle.omega)) / angle.omega)[None] + 0j
        drift, present = angle._replace(floor=0 * walk, rejected=walk), squeezer.servo(loop)
        if margins_without_warnings(plants[0] * present).stable:
            comforts[_DRIFT] = drift.over(_GENTLE_DRIFT * drift.rms(present)), _ROOM
            errors[_DRIFT] = drift.over(_MOST_DRIFT * drift.rms(present))
        else:  # only the best servo is left to compare with
            comforts[_DRIFT] = drift.over(1e-20), _GENTLE_DRIFT
    others = [(network_of(plant), its_limits) for plant, its_limits in tolerated]
    aims = Aims(angle, drives | beat, goal.max_loss_db, _doubling(squeezer), comforts, others)

    def solve(aims: Aims) -> Tuning:
        return design(networks, limits, options, aims, digital=rate is not None)

    def holding(ceilings: dict[str, Residual]) -> Tuning | None:
        with suppress(OpactrlError):
            return solve(replace(aims, ceilings=ceilings | errors, max_loss_db=0.0))
        return None

    tuning = solve(aims)
    # The least angle, or a small drive range, can come from a loop too weak to stay in lock.
    if lost := [name for name, noise in errors.items() if noise.rms(tuning.servo) > 1]:
        if stronger := holding(drives | beat):
            tuning = stronger
        elif drives and holding(beat):
            raise OpactrlError(
                f"No servo keeps both {' and '.join(drives)}, and {lost[0]}. The actuator needs "
                "more range for this noise.",
                key="drive_range",
            )
        else:
            notes.append(f"No servo was found that keeps {lost[0]}.")
    return replace(tuning, notes=[*tuning.notes, *notes])


def _noises(
    squeezer: ClosedLoops, loop: str, goal: Goal, hold: DelaySystem, notes: list[str]
) -> dict[str, Residual]:
    """The angle's noise if it may be the goal, and the error's and drives' over their limits."""
    if not squeezer.noise:
        return {}
    most = rms_limits(squeezer._bench, loop)
    outputs = [*most, *["squeeze_angle"] * (goal.name != "bandwidth")]
    try:
        found = residuals(squeezer, loop, outputs) if outputs else {}
    except OutsideDataError:
        if goal.name != "bandwidth":
            raise
        notes.append("The measured data are too narrow for a budget, so no range is checked.")
        return {}
    return {
        name: noise._replace(plant=noise.plant * hold(1j * noise.omega)).over(most.get(name, 1.0))
        for name, noise in found.items()
    }


def _angle(noise: Residual | None, goal: Goal, notes: list[str]) -> Residual | None:
    """The squeeze angle's noise, if that is the goal."""
    # A nanoradian is rounding: the loop then has no path to the angle.
    if noise and np.linalg.norm(noise.rejected) > 1e-9:
        return noise
    reason = "This loop does not act on the squeeze angle" if noise else "No noise is given"
    if goal.name == "squeeze_angle":
        raise InputError(
            "goal",
            f"cannot be met. {reason}, so no feedback at all would do as well as any. Add noise, "
            f"or tune with {option('goal', 'bandwidth')}.",
            goal.name,
        )
    if goal.name is None:
        notes.append(f"{reason}, so the goal is the most bandwidth.")
    return None


def _doubling(squeezer: ClosedLoops) -> float:
    """A variance of the angle that costs at most 3 dB, whatever other noise there is."""
    squeezed, widest = (
        squeezer.opa.squeezing(hz, squeezer.efficiency) for hz in (squeezer.readout_hz, 0.0)
    )
    low, high = (10 ** (float(db) / 10) for db in (squeezed.squeezing_db, widest.antisqueezing_db))
    return low / max(high - low, 1e-9)


def _beat(
    plant: DelaySystem, beat_hz: float, sample_rate_hz: float | None, goal: Goal, notes: list[str]
) -> dict[str, Residual]:
    """The loop's gain at its beat frequency, over the most that it may be."""
    omega = np.array([math.tau * beat_hz])
    if beat_hz == math.inf:
        return {}
    if beat_hz < 0.49 * (sample_rate_hz or math.inf) and omega[0] <= network_of(plant).band[1]:
        ripple = np.array([10 ** (-goal.max_beat_gain_db / 20)])
        return {"max_beat_gain_db": Residual.passed_on(omega, np.ravel(plant(1j * omega)), ripple)}
    if omega[0] > network_of(plant).band[1]:
        notes.append(f"The gain at the beat, {si(beat_hz, 'Hz')}, lies beyond the measured data.")
    else:
        notes.append(
            f"The beat, {si(beat_hz, 'Hz')}, is above the Nyquist frequency, so only a filter "
            "before the converter can remove the mixer's ripple."
        )
    return {}
