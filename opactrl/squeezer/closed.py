"""A squeezer's loops, closed: their gains, their diagram, and the systems cut from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from opactrl._checks import choice
from opactrl.analysis.noise_sources import entries
from opactrl.errors import OpactrlError
from opactrl.lti.diagram import Diagram
from opactrl.lti.system import DelaySystem
from opactrl.optics import sensing
from opactrl.squeezer import gains, wiring
from opactrl.squeezer.bench import Bench
from opactrl.squeezer.layout import STANDARD_LOOPS, Gains, Layout
from opactrl.squeezer.locks.lock import Lock
from opactrl.squeezer.parts import Loop


@dataclass(frozen=True, eq=False)
class ClosedLoops(Layout):
    """The half of `Squeezer` that builds. The other half judges what is built."""

    def __post_init__(self) -> None:
        super().__post_init__()
        signals = self.diagram.signals
        for source in self.noise:
            for signal in entries(source):
                try:
                    choice("signal", signal, signals)
                except OpactrlError as error:
                    raise error.within(block=f"noise {source.name!r}") from None

    @cached_property
    def _bench(self) -> Bench:
        return Bench(self)

    def _lock(self, loop: str) -> Lock:
        return self._bench.locks[choice("loop", loop, self.loops)]

    def _disturbance(self, loop: str) -> str:
        """The input that a loop is there to cancel, such as lo_path."""
        total = next(iter(next(iter(self._lock(loop).moves.values()))))
        return next(name for name, each in self._bench.disturbances.items() if each.total == total)

    def _position(self, loop: str, actuator: str) -> int:
        names = [each.name for each in self.loops[choice("loop", loop, self.loops)].actuators]
        return names.index(choice("actuator", actuator, names))

    @cached_property
    def gains(self) -> Gains:
        """For each loop, the signed factor on the servo in each actuator's path."""
        return gains.solve(self._bench, self.held_gains or {})

    @cached_property
    def diagram(self) -> Diagram:
        """The closed squeezer, with all of its `signals`. It draws itself with ``.svg()``."""
        return wiring.assemble(self._bench, self.gains)

    @property
    def static_angle(self) -> float:
        """The squeezed axis minus the local oscillator's phase where the loops rest, in radians."""
        return self._bench.state.static_angle

    def beat(self, loop: str) -> float:
        """The slope of a loop's beat at its photodiode.

        Parameters
        ----------
        loop : str
            A name among `loops`, such as "pump_phase".

        Returns
        -------
        float
            In watts per radian of error.

        Examples
        --------
        >>> from opactrl import example
        >>> f"{example().beat('pump_phase'):.3g}"
        '1.32e-06'
        """
        return self._bench.beat(choice("loop", loop, self.loops))

    def detected_power(self, loop: str) -> float:
        """The mean power on a loop's photodiode.

        Parameters
        ----------
        loop : str
            A name among `loops`, such as "pump_phase".

        Returns
        -------
        float
            In watts; NaN for a `CustomLoop`.

        Examples
        --------
        >>> from opactrl import example
        >>> round(example().detected_power("coherent_control"), 4)
        0.005
        """
        detector = self._lock(loop).detector
        return detector.mean_power(self._bench.state.linear) if detector else math.nan

    def sensing(self) -> DelaySystem:
        """The amplifier's error signals, linearised where the loops rest.

        Returns
        -------
        DelaySystem
            With the signals of `OPA.sensing`, and ``temperature`` if there is a `crystal`.

        Examples
        --------
        >>> from opactrl import example
        >>> example("seed").sensing().output_labels
        ['pump_error', 'lo_error', 'length_error', 'squeeze_angle']
        """
        return sensing.errors(self._bench.state.linear)

    def open_loop(self, loop: str, actuator: str | None = None) -> DelaySystem:
        """A loop's gain L, with the other loops closed.

        Parameters
        ----------
        loop : str
            A name among `loops`, such as "pump_phase".
        actuator : str, optional
            Break the loop at this actuator's drive alone. For a slow actuator, the margins of
            that are the margins of its crossover with the fast one.

        Returns
        -------
        DelaySystem

        Examples
        --------
        >>> from opactrl import example
        >>> round(float(abs(example().open_loop("pump_phase")(2j * math.pi * 1e3))), 6)
        1.0
        """
        lock = self._lock(loop)
        if actuator is None:
            return DelaySystem(self.diagram.open_loop(lock.signal("signal")), name=loop)
        chosen = self.loops[loop].actuators[self._position(loop, actuator)]
        return self.diagram.open_loop(lock.signal("drive", chosen))

    def closed_loop(self) -> DelaySystem:
        """The system from every disturbance to the squeeze angle, the errors and the drives.

        Returns
        -------
        DelaySystem
            Its inputs are those of `diagram`, then noise at each detector's output and each drive.

        Examples
        --------
        >>> from opactrl import example
        >>> example().closed_loop().output_labels
        ['squeeze_angle', 'pump_error', 'lo_error', 'pump_pzt_drive', 'lo_pzt_drive']
        """
        electronic = [
            signal
            for name, lock in self._bench.locks.items()
            for signal in (
                lock.signal("signal"),
                *(lock.signal("drive", actuator) for actuator in self.loops[name].actuators),
            )
        ]
        diagram = self.diagram
        return diagram.between([*diagram.input_labels, *electronic], diagram.output_labels)

    def servo(self, loop: str, actuator: str | None = None) -> DelaySystem:
        """The servo to build, with its gain and its sign.

        Parameters
        ----------
        loop : str
            A name among `loops`, such as "pump_phase".
        actuator : str, optional
            Give the filter between that servo and this actuator instead.

        Returns
        -------
        DelaySystem
            From volts to volts.

        Examples
        --------
        >>> from opactrl import example
        >>> example().servo("pump_phase").poles().size
        4
        """
        parts, own = self.loops[choice("loop", loop, self.loops)], self.gains[loop]
        if actuator is None:
            return DelaySystem(own[0] * parts.servo, name="servo")
        k = self._position(loop, actuator)
        return DelaySystem(own[k] / own[0] * parts.actuators[k].filter, name="filter")

    def plant(self, loop: str) -> DelaySystem:
        """All of a loop's gain but its `servo`, with the other loops closed.

        Parameters
        ----------
        loop : str
            A name among `loops`, such as "pump_phase".

        Returns
        -------
        DelaySystem

        Examples
        --------
        >>> from opactrl import example
        >>> f"{example().plant('pump_phase').dcgain():.3g}"
        '0.0622'
        """
        return DelaySystem(self.with_servo(loop, 1.0).open_loop(loop), name="plant")

    def held(self, retrim: bool = False) -> Self:
        """The same squeezer with its knobs fixed, so that `dataclasses.replace` keeps them.

        Parameters
        ----------
        retrim : bool
            Hold only the servos' gains, and trim the mixers anew for each changed copy. By default
            the mixers stay too, so a change of the pump or the length turns the squeeze angle.

        Returns
        -------
        Squeezer

        Examples
        --------
        >>> from dataclasses import replace
        >>> from opactrl import example
        >>> held = example().held()
        >>> round(replace(held, opa=replace(held.opa, x=0.75)).static_angle, 3)
        -0.022
        """
        mixers = None if retrim else self._bench.trim
        return replace(self, held_gains=self.gains, held_mixers=mixers)

    def with_servo(self, loop: str, servo: Any) -> Self:
        """The squeezer with another servo in one loop, and all else held.

        Parameters
        ----------
        loop : str
            A name among `loops`, such as "pump_phase".
        servo : block
            It is used as it is, with its own gain and sign.

        Returns
        -------
        Squeezer

        Examples
        --------
        >>> from opactrl import example
        >>> squeezer = example()
        >>> slower = squeezer.with_servo("pump_phase", 0.5 * squeezer.servo("pump_phase"))
        >>> round(slower.margins()["pump_phase"].unity_gain_hz, -1)
        510.0
        """
        parts = self.loops[choice("loop", loop, self.loops)]
        relative = [gain / self.gains[loop][0] for gain in self.gains[loop]]
        return self._with_loop(loop, replace(parts, servo=servo, unity_gain_hz=None), relative)

    def _with_loop(self, loop: str, parts: Loop, gains: Sequence[float] | None = None) -> Self:
        """The squeezer with other parts in one loop. Gains are held, but for any that are given."""
        changes: dict[str, Any] = {loop: parts}
        if loop not in STANDARD_LOOPS:
            changes = {"other_loops": {**(self.other_loops or {}), loop: parts}}
        held = {**self.gains, loop: gains or self.gains[loop]}
        return replace(self, held_gains=held, held_mixers=self._bench.trim, **changes)
