"""A squeezer's noise budget, and the decibels that result."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from opactrl._checks import Real, real_array
from opactrl._text import html_table, percent, si, table
from opactrl.analysis import noise
from opactrl.analysis.noise_result import Budget
from opactrl.errors import InputError
from opactrl.lti.diagram import Diagram
from opactrl.squeezer import decibels
from opactrl.squeezer.bench import Bench
from opactrl.squeezer.budget_limits import Drive, moving_rms, notes, rms_limits
from opactrl.squeezer.decibels import ANTISQUEEZED, Cause, Variances

_NOTICEABLE_DB = 0.005


@dataclass(frozen=True, eq=False)
class SqueezingBudget(Budget):
    """A `Budget` of the squeeze angle, the error signals and the drives, and what it costs.

    Attributes
    ----------
    squeeze_angle_rms : float
        In radians, about `static_angle`. It includes any dither.
    static_angle : float
        The squeezed axis minus the local oscillator's phase where the loops rest, in radians.
    squeezing_db, antisqueezing_db : float
        At the squeezer's `readout_hz`, relative to the shot-noise trace. Squeezing is negative.
    steady_squeezing_db : float
        What would be seen with no noise source and no dither at all.
    dither_rms : dict
        Each dither's part of the squeeze angle, in radians.
    drives : dict
        Each drive's `rms` and `drive_range`, in volts.

    Examples
    --------
    >>> from opactrl import OPA, Actuator, Loop, Squeezer, blocks
    >>> loop = Loop(blocks.integrator(), Actuator(blocks.eom(20), "pump"), unity_gain_hz=1e4)
    >>> light = {"clf_offset_hz": 3.125e6, "clf_power": 1e-4, "lo_power": 1e-3}
    >>> budget = Squeezer(OPA.aligo(), pump_phase=loop, efficiency=0.9, **light).budget()
    >>> f"{budget.squeezing_db:.2f} dB, held back most by {budget.causes[0].name}"
    '-8.71 dB, held back most by readout loss'
    """

    squeeze_angle_rms: float
    squeezing_db: float
    antisqueezing_db: float
    steady_squeezing_db: float
    drives: dict[str, Drive]
    static_angle: float
    dither_rms: dict[str, float]
    _bench: Bench = field(repr=False)
    _terms: Variances = field(repr=False)

    @property
    def angles(self) -> list[str]:
        """The true squeeze angle, then the error signals that are seen instead."""
        return [output for output in self.outputs if output not in self.drives]

    @cached_property
    def causes(self) -> list[Cause]:
        """What each loss, offset and noise source costs, the dearest first."""
        at_dc = self._at(np.zeros(1)) if self._bench.layout.readout_hz else None
        return decibels.causes(self._bench, self._terms, at_dc)

    def _at(self, frequency_hz: Real) -> Variances:
        return Variances(self._bench, self._sys, self, frequency_hz)

    def squeezing_spectrum(self, frequency_hz: ArrayLike) -> tuple[Real, Real]:
        """The squeezing and the antisqueezing at other readout frequencies.

        Parameters
        ----------
        frequency_hz : array

        Returns
        -------
        squeezing_db, antisqueezing_db : array
            With the local oscillator where it is locked, and a quarter turn from there.

        Examples
        --------
        >>> from opactrl import example
        >>> example().budget().squeezing_spectrum([1e3, 5e6])[0].round(1).tolist()
        [-8.3, -6.4]
        """
        hz = real_array("frequency_hz", frequency_hz)
        if not hz.size or hz.min() < 0:
            raise InputError("frequency_hz", "must hold one or more frequencies, none below 0.")
        parts = [self._at(part) for part in np.array_split(hz.ravel(), hz.size // 32 + 1)]
        low, high = (
            np.concatenate([part.db(angle) for part in parts]).reshape(hz.shape)
            for angle in (decibels.SQUEEZED, ANTISQUEEZED)
        )
        return low, high

    def headline(self) -> str:
        """The decibels, the phase noise behind them, and any reason to doubt them."""
        bare = " (without the seed's own noise)" * bool(self._terms.carried)
        return (
            f"Squeezing {self.squeezing_db:+.2f} dB, antisqueezing {self.antisqueezing_db:+.2f} "
            f"dB{bare}, with {si(self.squeeze_angle_rms, 'rad', 3)} rms of squeeze angle "
            f"({self.steady_squeezing_db:.2f} dB with no noise) and a static angle of "
            f"{static_text(self.static_angle)}."
        ) + "".join(f"\n  note: {note}" for note in self.notes)

    def drive_rows(self) -> list[list[str]]:
        """Each drive against its range."""
        return [["drive", "rms", "range", "used"]] + [
            [
                name,
                si(rms, "V", 3),
                *((f"±{si(limit, 'V')}", percent(rms / limit)) if limit else "--"),
            ]
            for name, (rms, limit) in self.drives.items()
        ]

    def __str__(self) -> str:
        return f"{self.headline()}\n{table(cause_rows(self.causes))}\n\n{self.details()}"

    def _title(self) -> str:
        low, high = (si(edge, "Hz") for edge in self.band_hz)
        other = [f"{name} in {self.unit(name)}" for name in self.angles if self.unit(name) != "rad"]
        unit = f"in radians ({', '.join(other)})" if other else "in radians"
        return f"Noise from {low} to {high}, {unit}: the true angle, and what the loops see"

    def details(self) -> str:
        """The sources and the drives, as text."""
        rows = table(self.table_rows(self.angles))
        return "\n".join([self._title(), rows, "", table(self.drive_rows())])

    def _repr_html_(self) -> str:
        lines = "".join(
            f"<p>{html.escape(line.strip())}</p>" for line in self.headline().split("\n")
        )
        sources = html_table(self.table_rows(self.angles), self._title())
        return lines + html_table(cause_rows(self.causes)) + sources + html_table(self.drive_rows())


def static_text(angle: float) -> str:
    """A static angle as text, in which the solver's rounding is 0."""
    return si(angle if abs(angle) > 1e-7 else 0.0, "rad", 3)


def cause_rows(causes: Sequence[Cause]) -> list[list[str]]:
    """The causes as a table, with those too small to see in one row."""
    shown = [cause for cause in causes if abs(cause.lost_db) >= _NOTICEABLE_DB]
    rows = [
        [cause.name, f"{cause.lost_db:5.2f} dB" + " (it helps)" * (cause.lost_db < 0)]
        for cause in shown
    ]
    if rest := len(causes) - len(shown):
        rows.append([f"{rest} more, each", f"under {_NOTICEABLE_DB:g} dB"])
    return [["what limits the squeezing", "gained without it"], *rows]


def beyond_limits(found: SqueezingBudget) -> set[str]:
    """The errors and the drives that have more than their largest rms."""
    limits = (rms_limits(found._bench, loop).items() for loop in found._bench.loops)
    return {
        signal
        for pairs in limits
        for signal, limit in pairs
        if moving_rms(found._bench, found, signal) > limit
    }


def budget(bench: Bench, diagram: Diagram) -> SqueezingBudget:
    """The budget of a squeezer that is known to be stable."""
    layout = bench.layout
    plain = noise.integrate(diagram, bench.sources, layout.noise_band_hz, bench.units)
    terms = Variances(bench, diagram, plain, np.array([float(layout.readout_hz)]))
    drives = {
        (drive := lock.signal("drive", actuator)): Drive(plain.rms(drive), actuator.drive_range)
        for name, lock in bench.locks.items()
        for actuator in bench.loops[name].actuators
    }
    shaken = {name: dither.rms for name, dither in terms.dithers.items()}
    plain.notes.extend(notes(bench, diagram, plain, terms, drives))
    return SqueezingBudget(
        **vars(plain),
        squeeze_angle_rms=math.hypot(plain.rms("squeeze_angle"), *shaken.values()),
        squeezing_db=float(terms.db()[0]),
        antisqueezing_db=float(terms.db(ANTISQUEEZED)[0]),
        steady_squeezing_db=float(terms.db(without=terms.noisy)[0]),
        drives=drives,
        static_angle=bench.state.static_angle,
        dither_rms=shaken,
        _bench=bench,
        _terms=terms,
    )
