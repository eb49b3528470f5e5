"""The amplifier inside its loops."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

from opactrl._text import Readable, si, table
from opactrl.analysis.margins import margins_of_each
from opactrl.analysis.multiloop import DiskMargins, disk_margins, joint_verdict
from opactrl.analysis.noise_sources import UnitMismatch, unit_mismatches
from opactrl.analysis.stability import Verdict
from opactrl.errors import OpactrlError
from opactrl.lti.system import DelaySystem
from opactrl.squeezer import budget, powers
from opactrl.squeezer.bench import Bench
from opactrl.squeezer.budget import SqueezingBudget
from opactrl.squeezer.layout import Layout
from opactrl.squeezer.tuning import Tunable
from opactrl.squeezer.verdicts import LoopMargins, agreed


@dataclass(frozen=True, eq=False)
class Squeezer(Tunable, Readable):
    """An amplifier with its detectors, servos and actuators, locked where its loops come to rest.

    Parameters
    ----------
    opa : OPA
    pump_phase, coherent_control, cavity_length : Loop, optional
        The locks of the pump's phase, the local oscillator's phase and the cavity's length. What
        a loop that is left out would hold runs free. The first two need a CLF or a `seed`. The
        third needs `pump_cavity` and `threshold_power`, `auxiliary`, or a modulated `seed`.
    clf_offset_hz, clf_power : float, optional
        The coherent locking field's offset from the carrier, and its watts at mirror 2.
    lo_power : float
        The local oscillator's watts at its detector.
    wavelength : float
        The fundamental's, in metres.
    pump_cavity : PumpCavity, optional
        Makes the amplifier doubly resonant.
    threshold_power : float, optional
        In watts. The pump's power is x² times this.
    noise : list of NoiseSource
        At any signal of `diagram`. Shot noise is added by itself.
    noise_band_hz : (low, high)
    efficiency, readout_hz : float
        The detection efficiency after mirror 1, and the frequency at which squeezing is quoted.
    seed : Seed, optional
        In place of the CLF.
    auxiliary : AuxiliaryBeam, optional
    crystal : Crystal, optional
        Adds the crystal's temperature, as an offset and as the signal ``crystal_temperature``.
    other_loops : dict, optional
        A `CustomLoop` for each name.
    clf_share : float
        The share of the CLF that filters leave in the readout; about 0 in an interferometer.
    dark_noise_db : float, optional
        The readout's dark noise, relative to the local oscillator's shot noise; -20, say.
    lo_detector : {"balanced", "single"}
        Whether the CLF's beat with the local oscillator is read by two photodiodes or by one.
    held_gains, held_mixers : optional
        Signed gains and mixer settings to use as they are; see `held`.

    Raises
    ------
    NoLockError
        If an offset or a mixer's phase leaves a loop with nowhere to rest.

    Examples
    --------
    >>> from opactrl import OPA, Actuator, Loop, blocks
    >>> aom = Actuator(blocks.aom(1e4, delay=1e-6), moves="clf")
    >>> eom = Actuator(blocks.eom(200), moves="lo")
    >>> squeezer = Squeezer(
    ...     OPA.aligo(),
    ...     pump_phase=Loop(1, aom, unity_gain_hz=5e4),
    ...     coherent_control=Loop(blocks.integrator(), eom, unity_gain_hz=1e4),
    ...     clf_offset_hz=3.125e6,
    ...     clf_power=1e-4,
    ...     lo_power=1e-3,
    ... )
    >>> round(squeezer.margins()["pump_phase"].unity_gain_hz)
    50000
    """

    @cached_property
    def _breaks(self) -> dict[str, str]:
        return {name: lock.signal("signal") for name, lock in self._bench.locks.items()}

    @cached_property
    def _all_open(self) -> DelaySystem:
        return self.diagram.open_loop(list(self._breaks.values()))

    @cached_property
    def _margins(self) -> LoopMargins:
        found = margins_of_each(self._all_open)
        verdict = agreed((margins.verdict for margins in found), self._alone)
        doubts = (loop._as_run[1] for loop in self.loops.values())
        return LoopMargins(
            (name, replace(margins, verdict=verdict, notes=margins.notes + [doubt] * bool(doubt)))
            for name, margins, doubt in zip(self.loops, found, doubts, strict=True)
        )

    @cached_property
    def _verdict(self) -> Verdict:
        if "_margins" not in vars(self) and (quick := joint_verdict(self._all_open)).stable:
            return quick
        return next(iter(self._margins.values())).verdict

    def margins(self) -> LoopMargins:
        """Each loop's margins with the others closed. Every verdict is on all loops together.

        Returns
        -------
        dict
            From each loop's name to its `Margins`. It prints as a table.

        Examples
        --------
        >>> from opactrl import example
        >>> round(example().margins()["pump_phase"].phase_margin_deg)
        79
        """
        return LoopMargins(self._margins)

    def _alone(self) -> dict[str, Verdict]:
        every = list(self._breaks.values())
        return {
            name: joint_verdict(self.diagram.open_loop(signal, also_open=every))
            for name, signal in self._breaks.items()
        }

    def unstable_alone(self) -> list[str]:
        """The loops to blame: those that are unstable even with the others open.

        Returns
        -------
        list of str

        Examples
        --------
        >>> from opactrl import example
        >>> example().varied({"loops.pump_phase.optical_gain": 100}).unstable_alone()
        ['pump_phase']
        """
        return [name for name, verdict in self._alone().items() if verdict.stable is False]

    def disk_margins(self) -> DiskMargins:
        """The joint verdict, and the margins against changes in all loops at once.

        Returns
        -------
        DiskMargins

        Examples
        --------
        >>> from opactrl import example
        >>> round(example().disk_margins().gain_margin_db)
        20
        """
        verdict = next(iter(self._margins.values())).verdict
        if not verdict.stable:
            return DiskMargins(verdict, 0.0, math.nan)
        found = disk_margins(self._all_open)
        doubt = [f"No disk margin is proven, since as a whole the design is {found.verdict}."]
        return replace(found, verdict=verdict, notes=found.notes + doubt * (not found.stable))

    def budget(self) -> SqueezingBudget:
        """The noise budget, and the squeezing that results. An unstable design has none.

        Returns
        -------
        SqueezingBudget

        Examples
        --------
        >>> from opactrl import example
        >>> round(example().budget().squeezing_db, 1)
        -8.3
        """
        return self._budget

    @cached_property
    def _budget(self) -> SqueezingBudget:
        if not self._verdict.stable:
            raise OpactrlError(f"There is no noise budget, since the design is {self._verdict}.")
        return budget.budget(self._bench, self.diagram)

    @property
    def _unit_mismatches(self) -> list[UnitMismatch]:
        return unit_mismatches(self.noise, self._bench.units)

    def best_powers(self) -> powers.BestPowers:
        """The pump's and the locking field's powers that give the most squeezing.

        At each power that is tried the mixers are trimmed anew, and each servo's gain makes up for
        the change in its error signal's slope. A power does not count if it makes the design
        unstable, saturates a drive, or makes an error signal too noisy for the linear model.

        Returns
        -------
        BestPowers
            It also holds the squeezing against the pump level, for a plot.

        Examples
        --------
        >>> from opactrl import example
        >>> round(example().best_powers().x, 2)
        0.86
        """
        return self._best_powers

    @cached_property
    def _best_powers(self) -> powers.BestPowers:
        tolerated = budget.beyond_limits(self.budget())
        probe, power = self._bench.probe, self._bench.probe_power
        at_x, at_power = (partial(self._trial, tolerated, knob) for knob in ("x", "power"))
        name = probe.name if probe else None
        return powers.best(at_x, self.opa.x, self.threshold_power, at_power, name, power)

    def _trial(self, tolerated: set[str], knob: str, value: float) -> tuple[float, float]:
        """The squeezing and the antisqueezing with other light, and loops of the same shape."""
        changes: dict[str, Any] = {"held_mixers": None, "clf_power": value}
        try:
            if knob == "x":
                changes |= {"opa": replace(self.opa, x=value), "clf_power": self.clf_power}
            elif self.seed:
                changes |= {"seed": replace(self.seed, power=value), "clf_power": None}
            kept = {each.name: getattr(self, each.name) for each in fields(Layout)}
            before, after = self._bench, Bench(Layout(**kept | changes))
            scaled = {
                name: [gain * before.optical_gain(name) / after.optical_gain(name) for gain in own]
                for name, own in self.gains.items()
            }
            found = replace(self, held_gains=scaled, **changes).budget()
        except OpactrlError:
            return math.nan, math.nan
        if budget.beyond_limits(found) - tolerated:
            return math.nan, math.nan
        return found.squeezing_db, found.antisqueezing_db

    def __str__(self) -> str:
        rows = [
            (
                name,
                f"beat {si(self.beat(name), 'W/rad', 3)}" if self._lock(name).detector else "",
                ", ".join(
                    f"{actuator.name} moves {actuator.moves} with gain {gain:.5g}"
                    for actuator, gain in zip(loop.actuators, self.gains[name], strict=True)
                ),
            )
            for name, loop in self.loops.items()
        ]
        title = "Squeezer"
        if self.clf_offset_hz:
            title += f" with its CLF at {si(self.clf_offset_hz, 'Hz')}"
        elif self.seed:
            title += f" with a seed locked to {self.seed.lock_to}"
        return f"{title}\n{table(rows)}\n{self.opa}"

    def _repr_html_(self) -> str:
        return super()._repr_html_() + self.diagram.svg()
