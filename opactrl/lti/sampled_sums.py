"""What a sampler folds back into a loop.

A hold puts out a frequency s together with its images s + 2πik/T. Analogue paths F carry them all
to a sampler, which takes each for s again. From hold to sampler the gain is therefore

    C(z) (1 − 1/z) Σ F(s + 2πik/T) / (s + 2πik/T)T,

where C is the discrete filters on the way. The term k = 0 is the ordinary response, and this
module gives the rest. An image that comes near a resonance is evaluated as it is. The sum of all
others is smooth up to the Nyquist frequency, so it is found at a few points and interpolated:
in closed form for rational paths with delays, and by direct summation for any others.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from opactrl._checks import Complex, Real
from opactrl.lti import sampled_graph
from opactrl.lti.element import NO_ROOTS, Array, Matrices, poles_of
from opactrl.lti.network import Network
from opactrl.lti.sampled_paths import MAX_PATHS, Path, StepTransform, Wiring, is_rational, jump

TOLERANCE = 1e-6  # on a loop gain
_NODES, _MAX_NODES = 24, 3072
_IMAGES, _MAX_TERMS = 16, 400_000  # summed at first; and evaluated at most, over all nodes


def within_data(s: Complex, band: tuple[float, float]) -> tuple[Complex, Array | float]:
    """The points moved into the band of any measured data, and 0 for those that lay above it."""
    if not band[0]:
        return s, 1.0
    size = np.abs(s.imag)
    return 1j * np.copysign(size.clip(*band), s.imag), size <= band[1]


class Route(NamedTuple):
    """One way from a hold to a sampler: analogue stretches, with a discrete filter between two."""

    sampler: int
    hold: int
    stretches: tuple[tuple[int, int], ...]  # (output, input) of `Images.analogue`
    filters: tuple[tuple[int, int, int], ...]  # (block, row, column)
    delay: float  # the shortest


class Images:
    """The folded part of the gain from each hold to each sampler of one clock.

    Parameters
    ----------
    network : Network
        With every loop closed. Its terminals are ignored.
    period : float

    Attributes
    ----------
    holds, filters : list of int
        The blocks on this clock.
    periodic : Network
        The network with its filters answering at every image.
    analogue : Network
        What is left without those blocks, from their outputs to their inputs.
    analogue_loops : list of set
        The groups of nodes that feed back to each other without passing a sampler.
    near : array
        The images k that are evaluated one by one.
    resonances : array
        The poles that make them so, folded under the Nyquist frequency.
    error : float
        How far the sums may be off, if they did not converge; else 0.
    is_tied : bool
        Whether a step reaches a sampler just as it samples.
    """

    def __init__(self, network: Network, period: float) -> None:
        self.period, self.nyquist = period, math.pi / period
        own = [k for k, e in enumerate(network.elements) if math.isclose(e.sample_period, period)]
        self.holds = [k for k in own if network.elements[k].samples]
        self.analogue_loops = sampled_graph.coupled_nodes(
            sampled_graph.without(network, self.holds)
        )
        unheld = sampled_graph.blocks_within(network, self.analogue_loops)
        self.filters = [k for k in own if k not in self.holds and k not in unheld]
        self.periodic = network.with_elements(
            [e.with_images() if k in self.filters else e for k, e in enumerate(network.elements)]
        )
        clocked = [network.blocks[k] for k in (*self.holds, *self.filters)]
        self.analogue = replace(
            sampled_graph.without(network, [*self.holds, *self.filters]),
            inputs=tuple(node for _, _, writes in clocked for node in writes),
            outputs=tuple(node for _, reads, _ in clocked for node in reads),
        )
        self._wiring, self._band = Wiring(self.analogue), network.band
        self.routes = list(self._find_routes())
        self._delays = np.array([route.delay for route in self.routes])[:, None]
        self.near, self.resonances = np.empty(0, int), NO_ROOTS
        self.error, self.is_tied, self._nodes = 0.0, False, np.empty(0)
        if self.routes and self._band[0]:
            count = math.ceil(self._band[1] / (2 * self.nyquist))
            self.near = np.setdiff1d(np.arange(-count, count + 1), 0)
        elif self.routes:
            self._plan_sums()
            self._interpolate()

    def _find_routes(self) -> Iterator[Route]:
        inputs, outputs = self.analogue.inputs, self.analogue.outputs
        onward = {
            reads[j]: [(inputs.index(writes[i]), (k, i, j)) for i in range(len(writes))]
            for k in self.filters
            for _, reads, writes in [self.periodic.blocks[k]]
            for j in range(len(reads))
        }
        delays = [self._wiring.least_delays(node) for node in inputs]
        pending = [(k, Route(0, k, (), (), 0.0)) for k in range(len(self.holds))]
        while pending:
            source, before = pending.pop()
            for sink, node in enumerate(outputs):
                if node in delays[source]:
                    stretches = (*before.stretches, (sink, source))
                    delay = before.delay + delays[source][node]
                    route = Route(sink, before.hold, stretches, before.filters, delay)
                    if sink < len(self.holds):
                        yield route
                    for after, entry in onward.get(node, ()):
                        if entry not in route.filters:
                            pending.append((after, route._replace(filters=(*route.filters, entry))))

    def _paths(self, route: Route, steps_only: bool) -> list[Path]:
        """The route's paths, or those that pass a step as a step; one too many if there are."""
        inputs, outputs = self.analogue.inputs, self.analogue.outputs
        passes = jump if steps_only else lambda *_: True
        found = (self._wiring.paths(inputs[j], outputs[i], passes) for i, j in route.stretches)
        combined = itertools.product(*(itertools.islice(each, MAX_PATHS + 1) for each in found))
        return [reduce(Path.then, parts) for parts in itertools.islice(combined, MAX_PATHS + 1)]

    def _plan_sums(self) -> None:
        """Choose the near images, and what has a closed form: everything, or else the steps."""
        flow, period = self.analogue.flow, self.period
        elements = [self.analogue.elements[k] for k in flow.blocks]
        paths: list[list[Path]] = []
        if not flow.tears and all(map(is_rational, elements)):
            paths = [self._paths(route, steps_only=False) for route in self.routes]
        self._steps: list[list[tuple[float, float]]] = []  # (size, delay), for direct sums only
        if paths and max(map(len, paths)) <= MAX_PATHS:
            self._forms = [[StepTransform.of_path(path, period) for path in each] for each in paths]
        else:
            paths = [self._paths(route, steps_only=True) for route in self.routes]
            self._steps = [
                [(math.prod((jump(*e) for e in p.entries), start=p.gain), p.delay) for p in each]
                for each in paths
            ]
            self._forms = [
                [StepTransform(Matrices.static(np.array([[h]])), t, period) for h, t in each]
                for each in self._steps
            ]
        self.is_tied = any(form.is_tied for each in self._forms for form in each)

        poles = poles_of(elements)
        poles, self._count = poles[poles.imag > self.nyquist / 2], _IMAGES
        if self._steps and poles.size:
            # A direct sum must reach past every resonance that rings loudly enough to matter.
            peaks = np.abs(self.terms(poles.imag * (1e-9 + 1j))) * self._scale(np.ones(1) / 2)
            poles = poles[~(peaks.max(axis=0) * (1 - poles.real * period) < TOLERANCE)]
            self._count += 2 * math.ceil(poles.imag.max(initial=0) / self.nyquist)
        bands = np.round(poles.imag / (2 * self.nyquist)).astype(int) + np.arange(-1, 2)[:, None]
        x = poles / (1j * self.nyquist) - 2 * bands
        # Outside this ellipse, a pole lets the interpolation gain a factor of 2.5 with each node.
        close = (np.abs(x - 1) + np.abs(x + 1) < 2.9) & (bands > 0)
        if close.any():
            self.near = np.unique(np.concatenate([bands[close], -bands[close]]))
            self.resonances = self.folded(poles[close.any(axis=0)])

    def folded(self, s: Complex) -> Complex:
        """The points between dc and the Nyquist frequency that these are images of, or mirror."""
        return s.real + 1j * np.abs(self._baseband(s).imag)

    def _baseband(self, s: Complex) -> Complex:
        bands = np.round(s.imag / (2 * self.nyquist) * (1 - 1e-13))
        return s - 2j * self.nyquist * bands

    def _solve(self, s: Complex, analogue: Network) -> tuple[Complex, Complex]:
        """Each route's F/(sT), shaped (routes, *s.shape), and its analogue loops' determinant."""
        flat, known = within_data(s.ravel(), self._band)
        gains, determinant = analogue.solve(flat, analogue.flow)
        terms = np.empty((len(self.routes), s.size), complex)
        terms[:] = known / (flat * self.period)
        for term, route in zip(terms, self.routes, strict=True):
            for stretch in route.stretches:
                term *= gains[stretch]
        return terms.reshape(len(terms), *s.shape), determinant

    def terms(self, s: Complex) -> Complex:
        """Each route's F/(sT), shaped (routes, *s.shape)."""
        return self._solve(s, self.analogue)[0]

    def shifted(self, s: Complex, images: Array) -> Complex:
        """These images of each frequency, shaped (images, points)."""
        return s + 2j * self.nyquist * images[:, None]

    def weights(self, s: Complex, responses: Mapping[int, Array] | None = None) -> Complex:
        """Each route's C(z) (1 − 1/z). `responses` may hold the filters' already."""
        elements = self.periodic.elements
        responses = responses or {k: elements[k].response(s) for k in self.filters}
        weights = np.empty((len(self.routes), s.size), complex)
        weights[:] = -np.expm1(-s * self.period)
        for weight, route in zip(weights, self.routes, strict=True):
            for block, i, j in route.filters:
                weight *= responses[block][i, j]
        return weights

    def _scale(self, x: Real) -> Real:
        """The size of each route's weight, at these shares of the Nyquist frequency."""
        return np.abs(self.weights(1j * self.nyquist * x)).max(axis=1, keepdims=True)

    def _far(self, s: Complex, allowed: Array | float = math.inf) -> Complex:
        """The sum of the images that are not near, with each route's delay taken out."""
        total = np.array([sum((form(s) for form in each), 0 * s) for each in self._forms])
        if self._steps:
            total += self._direct_sum(s, allowed)
        total -= self.terms(self.shifted(s, np.append(0, self.near))).sum(axis=1)
        return total * np.exp(s * self._delays)

    def _direct_sum(self, s: Complex, allowed: Array | float) -> Complex:
        """The sum over all images of what is left without the steps, within `allowed`."""
        while True:
            images = np.arange(-self._count, self._count + 1)
            points = self.shifted(s, images)
            terms, determinant = self._solve(points, self.analogue)
            for term, steps in zip(terms, self._steps, strict=True):
                for size, delay in steps:
                    term -= size * np.exp(-points * delay) / (points * self.period)
            # A smooth taper removes the tail that oscillates, and extrapolation the one that does
            # not, which falls as 1/count.
            share = np.abs(images) / self._count * np.array([[1], [2], [4]])
            whole, half, quarter = scipy.special.erfc(10 * (share - 0.55)) / 2
            total = (2 * whole - half) @ terms
            # An edge at a sample that is too fast for these images is counted by half. Its terms
            # cancel in pairs, so only their difference shows it.
            edge = (np.sign(images) * (whole - half)) @ terms * (0.5j * math.pi / math.log(2))
            change = np.abs((2 * whole - 3 * half + quarter) @ terms) + np.abs(edge)
            error = change.max(axis=1, keepdims=True)
            if np.abs(determinant[: s.size] - 1).max() > 0.5:  # an analogue loop may ring higher up
                error += np.abs(terms[:, 0]).max(axis=1, keepdims=True) * self._count
            if (error <= allowed).all():
                return total
            if 2 * points.size > _MAX_TERMS:
                self.error = float((error / allowed).max() * TOLERANCE)
                return total - edge * (np.abs(terms[:, 0] / terms[:, self._count // 2]) > 0.49)
            self._count *= 2

    def _interpolate(self) -> None:
        """Find the far sum at enough Chebyshev points. Its negative frequencies mirror these."""
        count = _NODES
        while True:
            angles = (np.arange(count) + 0.5) * (math.pi / count)
            self._nodes, self._signs = np.cos(angles), np.sin(angles) * (-1.0) ** np.arange(count)
            upper = self._nodes[: count // 2]
            s, scale = 1j * self.nyquist * upper, self._scale(upper) + 1e-300
            allowed = TOLERANCE / scale
            if self._steps:  # between two loops, a small gain may be a matter of units
                allowed = np.minimum(allowed, 1e-3 * np.abs(self.terms(s)).max(1, keepdims=True))
            values = self._far(s, allowed := allowed + 1e-300)
            self._values = np.concatenate([values, values[:, ::-1].conj()], axis=1)
            if not self._steps:
                allowed = 1e-2 * allowed + 1e-9 * np.abs(values).max(axis=1, keepdims=True)
            last = np.abs(scipy.fft.dct(self._values)[:, -4:]) / count
            if not (last > allowed).any():
                return
            error = float((last * scale).max()) * 2 * math.sqrt(count)
            spent = count == _MAX_NODES or 4 * count * self._count > _MAX_TERMS
            if spent or (count > 10 * _NODES and error < 10 * TOLERANCE):
                self.error += error
                return
            count *= 2

    @property
    def easy_depth(self) -> float:
        """How far from the axis the interpolation holds. Beyond that, each sum is made anew."""
        return 3 * self.nyquist / max(self._nodes.size, 1)

    def sums(self, s: Complex) -> Complex:
        """Each route's sum of F/(sT) over the images other than s itself."""
        base, total = s, np.zeros((len(self.routes), s.size), complex)
        above = np.abs(s.imag) > self.nyquist * (1 + 1e-13)
        if above.any():
            base = self._baseband(s)
            total[:, above] = self.terms(base[above]) - self.terms(s[above])
        if self.near.size:
            total += self.terms(self.shifted(base, self.near)).sum(axis=1)
        if self._nodes.size:
            x = base / (1j * self.nyquist) if s.real.any() else base.imag / self.nyquist
            basis = self._signs[:, None] / (x - self._nodes[:, None] + 1e-100)
            far = self._values @ basis / basis.sum(axis=0)
            if (distant := np.abs(s.real) > 1.01 * self.easy_depth).any():
                far[:, distant] = self._far(base[distant])
            total += far * np.exp(-base * self._delays)
        return total

    def by_hold(self, by_route: Array, points: int) -> Complex:
        """Add up the routes that have the same ends, shaped (samplers, holds, points)."""
        matrix = np.zeros((len(self.holds), len(self.holds), points), complex)
        for values, route in zip(by_route, self.routes, strict=True):
            matrix[route.sampler, route.hold] += values
        return matrix

    def bound(self, s: Complex) -> Real:
        """The size of the gain through the images if the nearest ones all pulled one way.

        The filters of other clocks answer at their own images here, as they do in fact.
        """
        points = self.shifted(s, np.union1d(self.near, [-2, -1, 1, 2]))
        rest = np.abs(self.sums(s) - self.terms(points).sum(axis=1))
        whole = self.analogue.with_elements([e.with_images() for e in self.analogue.elements])
        nearest = np.abs(self._solve(points, whole)[0]).sum(axis=1)
        return self.by_hold(np.abs(self.weights(s)) * (nearest + rest), s.size).real

    def by_route(self, s: Complex, responses: Mapping[int, Array] | None = None) -> Complex:
        """Each route's gain through the images other than s itself."""
        return self.weights(s, responses) * self.sums(s)

    def __call__(self, s: Complex) -> Complex:
        """The gain through the images other than s itself, shaped (samplers, holds, points)."""
        return self.by_hold(self.by_route(s), s.size)
