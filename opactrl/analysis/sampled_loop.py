"""The loop gain and the verdict of a loop with samplers, with all that they fold back into it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.analysis import stability
from opactrl.analysis.survey import LoopGain, Survey, as_loop, resolve, survey, tracked
from opactrl.lti import grids, sampled_graph
from opactrl.lti.element import Array, poles_of
from opactrl.lti.factored import Factored
from opactrl.lti.flow import close
from opactrl.lti.network import CHUNK, Network
from opactrl.lti.sampled_sums import Images
from opactrl.lti.sampled_system import CutAtSamplers

_BANDS = 4  # above the Nyquist frequency, in which an analogue break follows the samplers


class SampledGain(LoopGain):
    """A loop gain with the samplers of one clock taken exactly.

    A break that is in series with a sampler is moved to that sampler, where L is a discrete loop
    gain and ends at the Nyquist frequency. At any other break, L is what an analyser measures: the
    return at the frequency that was injected, with the loop closed for all of its images.

    Attributes
    ----------
    images : Images
    analogue : Network
        The loops that pass no sampler.
    is_discrete : bool
        Whether every break has been moved.
    """

    def __init__(self, network: Network, period: float) -> None:
        whole = sampled_graph.without_repeated_holds(sampled_graph.closed(network))
        network = network.with_elements(whole.elements)
        self.images = images = Images(whole, period)
        loops = images.analogue_loops
        self.analogue = as_loop(sampled_graph.part(images.analogue, loops))
        # A pole outside the analogue loops shows only through the samplers, and so is folded.
        inside = sampled_graph.blocks_within(images.analogue, loops)
        self._outer_poles = poles_of([e for k, e in enumerate(network.elements) if k not in inside])
        outer = self._outer_poles
        fast = np.abs(outer.imag) > images.nyquist * (1 + 1e-9)
        upper = images.folded(outer[fast & (outer.imag > 0)])
        poles = [outer[~fast], upper, upper.conj(), poles_of(self.analogue.elements)]
        super().__init__(network, np.concatenate(poles))
        self.band = (network.band[0], min(network.band[1], images.nyquist))
        self.easy_depth = images.easy_depth
        # Most filters have a null at the Nyquist frequency, which their roots do not show.
        null = [(1j - 1e-4) * images.nyquist] if images.filters else []
        self.elements = [*self.elements, Factored(null, images.resonances)]

        moved = sampled_graph.samplers_in_series(network, images.holds)
        self.is_discrete = len(moved) == len(network.inputs)
        inner = [hold for hold in images.holds if hold not in moved.values()]
        breaks = enumerate(zip(network.inputs, network.outputs, strict=True))
        ports = [*inner, *(moved.get(k, ends) for k, ends in breaks)]
        self._cut = CutAtSamplers(sampled_graph.closed(network, moved), images, ports)
        self._inner = len(inner)

    def solve(self, s: Complex) -> tuple[Complex, Complex]:
        if s.size > CHUNK:
            gains, inners = zip(*map(self.solve, np.array_split(s, 2)), strict=True)
            return np.concatenate(gains, axis=-1), np.concatenate(inners)
        torn, count = self._cut.torn(s), self._cut.tears + self._inner
        for row in self._cut.samplers:
            if row >= count:  # a moved break, at which the feedback is negative
                torn[row] *= -1
        diagonal = np.abs(1 - torn.diagonal()[:, :count]).prod(axis=1) if self._inner > 1 else 0
        gain, inner = close(torn, count)
        if self._inner > 1:
            # Samplers in parallel behind shared integrators make the determinant a difference
            # of huge terms. Such points lie far below every root, and are left out.
            inner[diagonal > 1e11 * (1 + np.abs(inner))] = np.nan
        if self.is_discrete:
            gain.imag[..., s == 1j * self.images.nyquist] = 0
        return gain, inner

    def log_denominator(self, s: Complex) -> Complex:
        shifts = (self._outer_poles[:, None] - s) * self.images.period
        inner = np.log(s - poles_of(self.analogue.elements)[:, None]).sum(axis=0)
        return inner + np.log(-np.expm1(shifts)).sum(axis=0)

    def above_floor(self, omega: Real, floor: float) -> Array:
        folded = np.abs(self.images(1j * omega)).max(axis=(0, 1)) > floor / 8
        return super().above_floor(omega, floor) | grids.with_neighbours(folded[1:] | folded[:-1])

    def strongest_image(self, omega: Real) -> Real:
        """For each frequency, the signed one of the image that carries the most around the loop."""
        images, s = self.images, 1j * omega
        if not self.is_discrete or not images.near.size:
            return omega
        points = images.shifted(s, np.append(0, images.near))
        port = self._cut.samplers.index(self._cut.tears + self._inner)
        own = np.array([route.hold == route.sampler == port for route in images.routes])
        sizes = np.abs((images.weights(s)[:, None] * images.terms(points))[own].sum(axis=0))
        return points.imag[sizes.argmax(axis=0), np.arange(omega.size)]

    def folds_past_break(self, omega: Real) -> bool:
        """Whether images that matter pass a break at which L does not count them."""
        return not self.is_discrete and bool(np.abs(self.images(1j * omega)).max() > 1e-2)

    def folded_share(self, omega: Real) -> tuple[float, float]:
        """A bound on the share by which the images change the closed loop's determinant.

        Also the most that they magnify its sensitivity.
        """
        images, s = self.images, 1j * omega
        cut = CutAtSamplers(images.periodic, images, images.holds)
        direct, folded = close(cut.torn(s, folded=False), cut.tears)[0], images(s)
        bound = images.bound(s)
        identity = np.eye(len(direct))
        sensitivity = np.linalg.inv(identity - np.moveaxis(direct, -1, 0))
        share = np.einsum("pij,jip->p", np.abs(sensitivity), bound)
        change = np.linalg.det(identity - sensitivity @ np.moveaxis(folded, -1, 0))
        return float(np.nanmax(share)), float(1 / np.nanmin(np.abs(change)))


def judge(loop: SampledGain, floor: float) -> tuple[Survey, stability.Verdict]:
    """Survey a sampled loop, and count its unstable poles."""
    below, nyquist = survey(loop, floor), loop.images.nyquist
    above = survey(loop.analogue, 0.1, nyquist) if loop.images.analogue_loops else None
    verdict = stability.verdict(below, above)
    return below if loop.is_discrete else _with_images(loop, below, floor), verdict


def survey_each(shared: Survey, floor: float) -> list[Survey]:
    """From the survey of a sampled loop gain, one for each of its breaks with the others closed.

    Which images L holds depends on which loops are closed. Of several clocks, the one that is in
    series with a break matters most to its crossings.
    """
    joint, surveys = cast(SampledGain, shared.loop), []
    if len(shared.gains) == 1 and joint.is_discrete:
        return [shared]
    for loop in sampled_graph.each_open(joint.network):
        period = _period_in_series(loop) or joint.images.period
        is_same = loop is joint.network and period == joint.images.period
        surveys.append(shared if is_same else judge(SampledGain(loop, period), floor)[0])
    return surveys


def _period_in_series(loop: Network) -> float | None:
    """The period of the slowest sampler that is in series with a single loop's break."""
    holds = [k for k, element in enumerate(loop.elements) if element.samples]
    holds.sort(key=lambda k: -loop.elements[k].sample_period)
    in_series = sampled_graph.samplers_in_series(loop, holds)
    return loop.elements[in_series[0]].sample_period if in_series else None


def _with_images(loop: SampledGain, below: Survey, floor: float) -> Survey:
    """Carry the survey of an analogue break on past the Nyquist frequency."""
    images = loop.images
    cut = sampled_graph.without(loop.network, [*images.holds, *images.filters])
    analogue = survey(cut, floor, images.nyquist)
    parts, high = [analogue.omega], analogue.omega[-1]
    base = below.omega[below.omega > 1e-5 * images.nyquist]
    if np.abs(images(1j * base)).max() > floor / 8:
        bands = np.union1d(np.abs(images.near), np.arange(1, _BANDS + 1))
        parts.append(images.shifted(1j * np.concatenate([-base, base]), bands).imag.ravel())
        high = max(high, parts[-1].max())
        parts.append(grids.landmark_grid(cut.elements, images.nyquist, high))

    def rows(omega: Real) -> Complex:
        # The determinants repeat in every band, where they have nothing new to tell.
        return tracked(loop.solve(1j * omega)[0], np.ones(omega.size))

    omega, values = resolve(rows, grids.merge(images.nyquist, high, *parts), floor)
    return replace(
        analogue,
        loop=loop,
        omega=np.concatenate([below.omega, omega[1:]]),
        values=np.concatenate([below.values, values[:, 1:]], axis=-1),
    )


class FoldedPlant(NamedTuple):
    """A plant as its sampler sees it. Times a filter's C(z), it is the loop gain.

    `omega` resolves it up to the Nyquist frequency, and `evaluate` gives it at other frequencies.
    """

    sample_rate_hz: float
    omega: Real
    values: Complex
    evaluate: Callable[[Real], Complex]


def folded_plant(plant: Network) -> FoldedPlant | None:
    """A one-channel plant with its images folded in; None unless a sampler lies in series."""
    period = _period_in_series(plant)
    if period is None:
        return None
    with np.errstate(all="ignore"):
        loop = SampledGain(plant, period)
        found = survey(loop, math.ulp(0.0))
    return FoldedPlant(1 / period, found.omega, found.gains[0], lambda omega: loop.gains(omega)[0])
