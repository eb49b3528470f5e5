"""The result of `margins`: a loop's verdict, crossings and headline figures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from opactrl._checks import Complex, Real, integer
from opactrl._text import Readable, si, table
from opactrl.analysis import poles, sampled_limits, stability
from opactrl.analysis.crossings import GainCrossing, PhaseCrossing
from opactrl.analysis.sampled_loop import SampledGain
from opactrl.analysis.survey import Survey
from opactrl.errors import OutsideDataError
from opactrl.lti.network import Network

_FIGURES = (
    "unity_gain_hz",
    "phase_margin_deg",
    "phase_margin_hz",
    "gain_margin_db",
    "gain_margin_hz",
    "gain_margin_up_db",
    "gain_margin_down_db",
    "delay_margin",
    "peak_sensitivity",
    "peak_sensitivity_hz",
    "bandwidth_hz",
    "floor_db",
    "band_hz",
    "notes",
)
HEADLINE = ("unity gain", "phase margin", "gain margin", "peak sensitivity")  # of `summary_rows`
Located = tuple[float, float | None]  # a margin, and its frequency in Hz


class Figure(NamedTuple):
    """A headline figure as text, with the frequency at which it is found, if it has one."""

    name: str
    text: str
    at_hz: float | None = None

    def __str__(self) -> str:
        return self.text if self.at_hz is None else f"{self.text} at {frequency_text(self.at_hz)}"


def frequency_text(frequency_hz: float) -> str:
    """A frequency for reading, which may be infinite."""
    return si(frequency_hz, "Hz") if math.isfinite(frequency_hz) else "infinite frequency"


@dataclass(frozen=True, eq=False)
class Margins(Readable):
    """A loop's verdict and every crossing. A margin that no crossing limits is inf.

    Attributes
    ----------
    verdict : Verdict
        `.stable`, `.unstable_poles` and `.reason`.
    gain_crossings, phase_crossings : list
        By rising frequency. Phase crossings are listed down to `floor_db`.
    peak_sensitivity, peak_sensitivity_hz : float
        The largest ``1/|1 + L|``, and where it lies.
    bandwidth_hz : float or None
        Where ``|L/(1 + L)|`` first falls 3 dB under its dc value.
    notes : list of str
        What was assumed or left out, limits of the search, and doubts about measured data.
    frequency_hz, response : array
        L on the grid that was searched. For a digital loop, it is the gain at the sampler.
    band_hz : (float, float) or None
        The part of a measured sweep that was judged.
    """

    verdict: stability.Verdict
    gain_crossings: list[GainCrossing]
    phase_crossings: list[PhaseCrossing]
    peak_sensitivity: float
    peak_sensitivity_hz: float
    bandwidth_hz: float | None
    floor_db: float
    notes: list[str]
    frequency_hz: Real = field(repr=False)
    response: Complex = field(repr=False)
    _network: Network = field(repr=False)
    band_hz: tuple[float, float] | None = None
    # Of a model: the part that holds this loop, then those that only share its verdict.
    _surveys: Sequence[Survey] = field(default=(), repr=False)

    @property
    def stable(self) -> bool | None:
        """Whether the closed loop is stable; None if undetermined."""
        return self.verdict.stable

    @property
    def unity_gain_hz(self) -> float | None:
        """Where the gain first falls through 1."""
        first = np.searchsorted(self.frequency_hz, self.band_hz[0]) if self.band_hz else 0
        falling = self.gain_crossings[0 if abs(self.response[first]) > 1 else 1 :]
        return falling[0].frequency_hz if falling else None

    @property
    def phase_margin_deg(self) -> float:
        """The phase margin nearest to zero; a negative one first, if the loop is unstable."""
        return self._worst(self._phase_margins)[0]

    @property
    def phase_margin_hz(self) -> float | None:
        """Where `phase_margin_deg` is found, which need not be at `unity_gain_hz`."""
        return self._worst(self._phase_margins)[1]

    @property
    def gain_margin_db(self) -> float:
        """The gain margin nearest to zero; a negative one first, if the loop is unstable."""
        return self._worst(self._gain_margins)[0]

    @property
    def gain_margin_hz(self) -> float | None:
        """Where `gain_margin_db` is found. It may be 0 or inf."""
        return self._worst(self._gain_margins)[1]

    @property
    def gain_margin_up_db(self) -> float:
        """How far the gain can rise before L passes through −1."""
        return self._up[0]

    @property
    def gain_margin_down_db(self) -> float:
        """How far the gain can fall before L passes through −1, as a negative number."""
        return self._down[0]

    @property
    def delay_margin(self) -> float:
        """The least further delay, in seconds, that ends stability; 0 if the loop is not stable."""
        return self._delay[0]

    @property
    def _phase_margins(self) -> list[Located]:
        return [(c.phase_margin_deg, c.frequency_hz) for c in self.gain_crossings]

    @property
    def _gain_margins(self) -> list[Located]:
        return [(c.gain_margin_db, c.frequency_hz) for c in self.phase_crossings]

    @property
    def _up(self) -> Located:
        return min((m for m in self._gain_margins if m[0] >= 0), default=(math.inf, None))

    @property
    def _down(self) -> Located:
        return max((m for m in self._gain_margins if m[0] < 0), default=(-math.inf, None))

    @cached_property
    def _delay(self) -> Located:
        if not self.stable:
            return 0.0, None
        own = self._surveys[0] if self._surveys else None
        if own and own.tail and abs(self.response[-1]) >= 1:
            return 0.0, math.inf
        if own and isinstance(own.loop, SampledGain):
            return sampled_limits.delay_margin(own, self.gain_crossings) or (math.inf, None)
        delays = ((c.delay_margin, c.frequency_hz) for c in self.gain_crossings)
        return min(delays, default=(math.inf, None))

    def _worst(self, margins: Sequence[Located]) -> Located:
        negative = [margin for margin in margins if margin[0] < 0 and self.stable is False]
        return min(negative or margins, key=lambda m: abs(m[0]), default=(math.inf, None))

    def dominant_poles(self, count: int = 6) -> Complex:
        """The exact closed loop's rightmost poles.

        Parameters
        ----------
        count : int
            How many to list. A conjugate pair counts once, and a repeated pole as often as it is
            repeated.

        Returns
        -------
        array
            In rad/s, from right to left, with imaginary parts of 0 or more. A sampled loop's
            poles z are given as ln(z)/T, up to the Nyquist frequency.

        Examples
        --------
        >>> from opactrl import blocks, delay, margins
        >>> unstable = margins(blocks.integrator(10 / math.tau) * delay(1))
        >>> complex(unstable.dominant_poles(1)[0].round(5))
        (1.36998+2.14019j)
        """
        if not self._surveys:
            raise OutsideDataError("Measured data have no poles. Fit a model with fit_actuator.")
        return poles.rightmost(self._surveys, integer("count", count, 1, 1000))

    def as_dict(self) -> dict[str, Any]:
        """The verdict, the figures and every crossing, as plain data."""
        return {
            **self.verdict._asdict(),
            **{name: getattr(self, name) for name in _FIGURES},
            "gain_crossings": [asdict(crossing) for crossing in self.gain_crossings],
            "phase_crossings": [asdict(crossing) for crossing in self.phase_crossings],
        }

    def __str__(self) -> str:
        return "\n".join([f"Closed loop: {self.verdict}", self.details()])

    def _figures(self) -> list[Figure]:
        """The headline figures. A loop that is not stable has no margins."""
        unity = "none" if self.unity_gain_hz is None else si(self.unity_gain_hz, "Hz")
        figures = [Figure("unity gain", unity)]
        if not self.stable:
            return figures
        (up, up_hz), (down, down_hz), (delay, delay_hz) = self._up, self._down, self._delay
        phase, phase_hz = self._worst(self._phase_margins)
        phase_text = f"{abs(phase):.2f}°" + " of lead" * (phase < 0)
        unseen = "no crossing in the band" if self.band_hz else f"over {-self.floor_db:g} dB up"
        none = "none in the band" if self.band_hz else "none"
        bandwidth = none if self.bandwidth_hz is None else si(self.bandwidth_hz, "Hz")
        return [
            *figures,
            Figure("phase margin", "no crossing" if phase_hz is None else phase_text, phase_hz),
            Figure("gain margin", unseen if up_hz is None else f"{up:.2f} dB up", up_hz),
            *[Figure("gain margin", f"{-down:.2f} dB down", down_hz)] * (down_hz is not None),
            Figure("delay margin", si(delay, "s") if delay < math.inf else "no crossing", delay_hz),
            Figure("peak sensitivity", f"{self.peak_sensitivity:.3f}", self.peak_sensitivity_hz),
            Figure("bandwidth", bandwidth),
        ]

    def summary_rows(self, frequencies: bool = True) -> list[tuple[str, str]]:
        """The headline figures as (name, text), with or without each margin's frequency."""
        rows: dict[str, list[str]] = {}
        for figure in self._figures():
            rows.setdefault(figure.name, []).append(str(figure) if frequencies else figure.text)
        return [(name, ", ".join(texts)) for name, texts in rows.items()]

    def crossing_rows(self, most: int) -> list[tuple[str, str, str]]:
        """(frequency, kind, margin) of those nearest to −1: `most` of phase, twice that of gain."""
        nearest = sorted(self.phase_crossings, key=lambda c: abs(c.gain_margin_db))[:most]
        tightest = sorted(self.gain_crossings, key=lambda c: abs(c.phase_margin_deg))[: 2 * most]
        listed = [(c.frequency_hz, "|L| = 1", f"{c.phase_margin_deg:.2f}°") for c in tightest]
        listed += [(c.frequency_hz, "−180°", f"{c.gain_margin_db:.2f} dB") for c in nearest]
        return [(frequency_text(f), kind, margin) for f, kind, margin in sorted(listed)]

    def details(self, more_rows: Sequence[tuple[str, str]] = ()) -> str:
        """The headline figures, the crossings nearest to −1 and the notes, as text."""
        listed = self.crossing_rows(4)
        rows = [*self.summary_rows(), *more_rows]
        if self.band_hz:
            rows.append(("trusted band", " to ".join(map(frequency_text, self.band_hz))))
        lines = [table(rows)]
        if listed:
            lines.append("  crossings" + ("" if self.stable else " (these are not safety margins)"))
            lines.append(table(listed, "    "))
        if more := len(self.gain_crossings) + len(self.phase_crossings) - len(listed):
            lines.append(f"    and {more} more, further from −1")
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])
