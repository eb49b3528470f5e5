"""The stability margins of one loop."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from opactrl._caller import warn
from opactrl._checks import finite
from opactrl._defaults import FLOOR_DB
from opactrl.analysis import crossings, sampled_limits, sampled_loop, stability
from opactrl.analysis.crossings import Found
from opactrl.analysis.examination import examine, independent_parts
from opactrl.analysis.margins_result import Margins, frequency_text
from opactrl.analysis.measured import Measurement
from opactrl.analysis.sampled_data import judge_data
from opactrl.analysis.sampled_loop import SampledGain
from opactrl.analysis.survey import Survey, loop_network
from opactrl.errors import AccuracyWarning, InputError
from opactrl.lti import sampled_graph
from opactrl.lti.network import Network


def margins(
    loop: Any,
    *,
    floor_db: float = FLOOR_DB,
    measured: str = "loop",
    band_hz: tuple[float, float] | None = None,
    unstable_poles: int = 0,
) -> Margins:
    """The stability verdict and every crossing of a loop gain L, for negative feedback.

    Parameters
    ----------
    loop : DelaySystem, python-control system or FrequencyResponseData
        One input and one output: continuous, discrete, or with digital servos in it.
    floor_db : float
        Phase crossings are listed where ``|L|`` is above this.
    measured : {"loop", "minus_loop", "sensitivity", "closed_loop"}
        What frequency response data hold: L, −L, 1/(1 + L) or L/(1 + L).
    band_hz : (float, float), optional
        The part of a measured sweep to judge. By default it is the part that stands clear of the
        noise.
    unstable_poles : int
        How many poles the measured part has in the right half-plane. A mode has two.

    Returns
    -------
    Margins
        The verdict, the headline margins and every crossing.

    Examples
    --------
    >>> from opactrl import blocks, delay
    >>> result = margins(blocks.integrator(100e3) * delay(1e-6))
    >>> result.stable, round(result.phase_margin_deg, 6), round(result.gain_margin_db, 4)
    (True, 54.0, 7.9588)
    """
    measurement = Measurement(measured, band_hz, unstable_poles)
    result = margins_without_warnings(loop, floor_db, measurement)
    if result._network.is_measured:
        warn(*map(AccuracyWarning, result.notes))
    return result


def margins_without_warnings(
    loop: Any, floor_db: float = FLOOR_DB, measurement: Measurement | None = None
) -> Margins:
    """`margins` for callers that show the notes themselves, or try many loops."""
    network = measurement.network(loop) if measurement else loop_network(loop)
    if network.shape != (1, 1):
        raise InputError(
            "loop",
            f"has {network.shape[0]} channels. Break one loop at a time with open_loop, or use "
            "disk_margins for all of them together.",
        )
    if not -200 <= finite("floor_db", floor_db) < 0:
        raise InputError("floor_db", "must be from −200 to below 0.", floor_db)
    return margins_of_each(network, floor_db, measurement)[0]


def margins_of_each(
    loops: Any, floor_db: float = FLOOR_DB, measurement: Measurement | None = None
) -> list[Margins]:
    """For a square loop gain, each loop's margins with the others closed."""
    network = loop_network(loops)
    with np.errstate(all="ignore"):
        if network.is_measured:
            return _of_data(network, floor_db, measurement or Measurement())
        return _of_model(network, floor_db)


def _result(
    verdict: stability.Verdict, found: Found, floor_db: float, notes: list[str], *rest: Any
) -> Margins:
    return Margins(verdict, *found[:5], floor_db, notes, found.omega / math.tau, found.gain, *rest)


def _of_model(network: Network, floor_db: float) -> list[Margins]:
    floor, singles, results = 10 ** (floor_db / 20), sampled_graph.each_open(network), {}
    parts, verdict, notes = examine(network, floor)
    for breaks, shared in (part for part in parts if part[0]):
        others = [surveyed for _, surveyed in parts if surveyed is not shared]
        surveys = [shared]
        if isinstance(shared.loop, SampledGain):
            surveys = sampled_loop.survey_each(shared, floor)
        pairs = [(own, found) for own in surveys for found in crossings.find(own, floor)]
        for k, (own, found) in zip(breaks, pairs, strict=True):
            if isinstance(own.loop, SampledGain):
                found = sampled_limits.corrected(own.loop, found, bool(verdict), floor)
            more = notes + _unsearched(own, found, floor_db)
            results[k] = _result(verdict, found, floor_db, more, singles[k], None, [own, *others])
    return [results[k] for k in range(len(singles))]


def _unsearched(surveyed: Survey, found: Found, floor_db: float) -> list[str]:
    top = frequency_text(found.omega[-1] / math.tau)
    note = (
        f"The gain may be over {floor_db:g} dB above {top} too; crossings are listed up to there."
    )
    return [] if surveyed.complete else [note]


def _of_data(network: Network, floor_db: float, measurement: Measurement) -> list[Margins]:
    floor, results = 10 ** (floor_db / 20), []
    for loop in sampled_graph.each_open(network):
        found, verdict, notes, band_hz = judge_data(measurement, loop, floor)
        results.append(_result(verdict, found, floor_db, notes, loop, band_hz))
    # All the loops have the same poles. Data that leave one undetermined may still show another to
    # be unstable, and so may a part that the doubtful data have no effect on.
    verdicts = [result.verdict for result in results]
    if not all(verdicts) and len(parts := independent_parts(network)) > 1:
        alone = []
        for breaks, part in parts:
            if not part.is_measured:
                alone.append(examine(part, 0.1).verdict)
            elif breaks and not measurement.unstable_poles:
                alone.append(
                    judge_data(measurement, sampled_graph.each_open(part)[0], floor).verdict
                )
        verdicts.append(stability.joined([*alone, stability.Verdict(None)]))
    unstable = next((each for each in verdicts if each.stable is False), None)
    if unstable is None:
        return results
    return [r if r.stable is False else replace(r, verdict=unstable) for r in results]
