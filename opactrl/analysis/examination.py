"""The survey and the verdict of any modelled loop: analogue, discrete, or with samplers in it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opactrl._text import percent, si
from opactrl.analysis import poles, sampled_loop, stability
from opactrl.analysis.sampled_loop import SampledGain
from opactrl.analysis.stability import Verdict
from opactrl.analysis.survey import Survey, as_loop, survey
from opactrl.lti import sampled_graph
from opactrl.lti.element import poles_of
from opactrl.lti.factored import Factored
from opactrl.lti.network import Network

TRUSTED_SHARE = 0.5  # of the closed loop's determinant; a change of under 1 cannot turn a verdict
_NEGLIGIBLE = 1e-3


class Examination(NamedTuple):
    """A survey of each independent part, after the numbers of the breaks that lie in it."""

    parts: list[tuple[list[int], Survey]]
    verdict: Verdict
    notes: list[str]


def examine(network: Network, floor: float) -> Examination:
    """Survey a square loop gain wherever it is over `floor`, and judge the closed loop."""
    parts = [(list(range(len(network.inputs))), network)]
    if network.is_sampled:
        parts = independent_parts(network)
    with np.errstate(all="ignore"):
        surveys, verdicts, notes = zip(
            *(_examine_part(part, floor if breaks else 0.1) for breaks, part in parts), strict=True
        )
    return Examination(
        [(breaks, found) for (breaks, _), found in zip(parts, surveys, strict=True)],
        stability.joined(verdicts),
        list(dict.fromkeys(note for each in notes for note in each)),
    )


def independent_parts(network: Network) -> list[tuple[list[int], Network]]:
    """Split a loop gain into parts that do not feed back to each other, each with its breaks.

    Every pole of the closed loop belongs to one part.
    """
    whole = sampled_graph.closed(network)
    groups, parts = sampled_graph.coupled_nodes(whole), []
    breaks = list(enumerate(zip(network.inputs, network.outputs, strict=True)))
    for group in groups:
        inside = [k for k, ends in breaks if group.issuperset(ends)]
        inputs, outputs = (
            tuple(ends[k] for k in inside) for ends in (network.inputs, network.outputs)
        )
        part = replace(sampled_graph.part(network, [group]), inputs=inputs, outputs=outputs)
        parts.append((inside, part if inside else as_loop(part)))
    looped = sampled_graph.blocks_within(whole, groups)
    others = poles_of([e for k, e in enumerate(network.elements) if k not in looped])
    idle = [[k] for k, _ in breaks if not any(k in inside for inside, _ in parts)]
    if not idle and (others.real >= 0).any():
        idle = [[]]
    for inside in idle:
        parts.append((inside, Network.from_element(Factored(poles=others, gain=0.0))))
        others = others[:0]
    return parts


def _examine_part(network: Network, floor: float) -> tuple[Survey, Verdict, list[str]]:
    periods = sampled_graph.sample_periods(network)
    if periods:
        surveyed, verdict, notes = _examine_sampled(network, periods, floor)
    else:
        surveyed, notes = survey(network, floor), []
        verdict = stability.verdict(surveyed)
    if verdict.stable is None and len(periods) < 2 and (count := poles.count_growing(surveyed)):
        verdict = Verdict(False, count, stability.MAYBE_MORE)
    clocks = {e.sample_period for e in network.elements if e.delay}
    for period in sorted(clocks - {0.0}):
        if not any(math.isclose(period, each) for each in periods):
            notes.append(
                f"The filter at {_rate(period)} has no hold in its loop, so its half sample of lag "
                "and its aliasing are left out. Use its .system() in place of its .filter."
            )
    return surveyed, verdict, notes


def _rate(period: float) -> str:
    return si(1 / period, "S/s")


def _examine_sampled(
    network: Network, periods: list[float], floor: float
) -> tuple[Survey, Verdict, list[str]]:
    """Take the clock that folds most exactly, and bound what the others fold."""
    loops, notes = [SampledGain(network, period) for period in periods], []
    loop, share = loops[0], 0.0
    if len(loops) > 1:
        shares = [each.folded_share(survey(each, 0.1).omega) for each in loops]
        first = int(np.argmax([bound for bound, _ in shares]))
        loop, magnified = loops.pop(first), shares.pop(first)[1]
        share = sum(bound for bound, _ in shares) * max(magnified, 1.0)
    surveyed, verdict = sampled_loop.judge(loop, floor)
    images = loop.images
    if len(periods) > 1:
        others = " and ".join(_rate(each.images.period) for each in loops)
        notes.append(
            f"There are several sample rates. The verdict counts the aliasing at "
            f"{_rate(images.period)}; that at {others} could change 1 + L by up to "
            f"{percent(max(share, 1e-4))}. A digital loop's crossings count that at its own rate."
        )
        if not share < TRUSTED_SHARE:
            verdict = Verdict(None, None, f"aliasing at {others} is left out, and could matter")
    if images.error > 1e-5:
        notes.append(
            f"The images at {_rate(images.period)} die away so slowly that L is uncertain by about "
            f"{images.error:.1g}. Give the hardware's bandwidth, or an anti-aliasing filter."
        )
        if 2 * images.error > np.abs(1 + surveyed.gains).min():
            verdict = Verdict(None, None, "the sum over the sampler's images does not converge")
    if images.is_tied:
        notes.append(
            "The hold's steps reach the sampler with no lag, just as it samples. They count from "
            "the next sample, as they would behind any real bandwidth."
        )
    if len(images.holds) > 1:
        crossed = np.abs(images(1j * surveyed.omega[surveyed.omega > images.nyquist / 100]))
        if np.abs(crossed * ~np.eye(len(crossed), dtype=bool)[..., None]).max() > _NEGLIGIBLE:
            notes.append(f"The samplers at {_rate(images.period)} are taken to share one clock.")
    return surveyed, verdict, notes
