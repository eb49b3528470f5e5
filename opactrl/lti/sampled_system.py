"""A system with samplers in it: its exact response, and the noise that it folds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.lti import grids, sampled_graph
from opactrl.lti.element import Array
from opactrl.lti.factored import Factored
from opactrl.lti.flow import close
from opactrl.lti.network import Network
from opactrl.lti.sampled_sums import Images, within_data

# From a response (rows, inputs, points) at frequencies in Hz, to each source's complex amplitude
# density in those rows, (rows, sources, points).
Carry = Callable[[Complex, Real], Complex]

_EVERY_IMAGE, _PER_OCTAVE = 16, 8  # summed one by one at least; and taken from each octave beyond
_MAX_MARKS = 1500


class CutAtSamplers:
    """A network cut at the samplers of one clock, and torn there for solving.

    `ports` lists the cuts: a sampler's block, or the nodes (input, output) of another break.
    Further `inputs` and `outputs` follow them.
    """

    def __init__(
        self,
        network: Network,
        images: Images,
        ports: Sequence[int | tuple[int, int]],
        inputs: Sequence[int] = (),
        outputs: Sequence[int] = (),
    ) -> None:
        ends = [
            (network.blocks[port][2][0], network.blocks[port][1][0])
            if isinstance(port, int)
            else port
            for port in ports
        ]
        self._images, self._hold = images, network.elements[images.holds[0]]
        cut = sampled_graph.without(network.with_elements(images.periodic.elements), images.holds)
        self.network = cut.rewired(
            [*(start for start, _ in ends), *inputs], [*(end for _, end in ends), *outputs]
        )
        self.tears = len(self.network.whole_flow.tears)
        self.samplers = [self.tears + ports.index(hold) for hold in images.holds]

    def torn(self, s: Complex, folded: bool = True) -> Complex:
        """The gains between tears, ports and terminals; between samplers, with their images."""
        flow, elements = self.network.whole_flow, self.network.elements
        responses = {k: elements[k].response(s) for k in flow.blocks}
        torn, hold = flow.torn(responses, s.size), self._hold.response(s)[0, 0]
        for column in self.samplers:
            torn[:, column] *= hold
        if folded:
            gains = self._images.by_route(s, responses)
            for gain, route in zip(gains, self._images.routes, strict=True):
                torn[self.samplers[route.sampler], self.samplers[route.hold]] += gain
        return torn


class SampledSystem:
    """A system from its inputs to its outputs, with the samplers of one clock taken exactly.

    Stationary noise at an input reaches an output at its own frequency, through `response`, and
    from each of that frequency's images, which is `folded_power`. Their sum is the output's power
    spectral density, averaged over the time between two samples.
    """

    def __init__(self, network: Network, period: float) -> None:
        network = sampled_graph.without_repeated_holds(network)
        self.images = images = Images(network, period)
        self._cut = CutAtSamplers(network, images, images.holds, network.inputs, network.outputs)
        samplers = self._cut.network.outputs[: len(images.holds)]
        self._pickup = self._cut.network.rewired(network.inputs, samplers)
        # A spectrum needs the response and then the folded power, at the same frequencies.
        self._latest: tuple[Real, tuple[Complex, Complex]] | None = None

    def off_multiples(self, omega: Real) -> Real:
        """The frequencies, moved just off the multiples of the sample rate, which fold to dc."""
        on_multiple = self.images.folded(1j * omega).imag < 1e-11 * omega
        return np.where(on_multiple, omega * (1 + 2e-11), omega)

    def _solve(self, omega: Real) -> tuple[Complex, Complex]:
        """The outputs' response to the inputs, and to what is added to each sample."""
        if self._latest and np.array_equal(omega, self._latest[0]):
            return self._latest[1]
        torn, samplers = self._cut.torn(1j * omega), self._cut.samplers
        added = np.zeros((len(torn), len(samplers), omega.size), complex)
        added[samplers, range(len(samplers))] = 1
        solved = close(np.concatenate([torn, added], axis=1), self._cut.tears + len(samplers))[0]
        both = solved[:, : -len(samplers)], solved[:, -len(samplers) :]
        self._latest = omega.copy(), both
        return both

    def response(self, omega: Real) -> Complex:
        """The part of each output that has its input's frequency: (outputs, inputs, points)."""
        return self._solve(self.off_multiples(omega))[0].copy()

    def marks(self, low: float, high: float) -> Real:
        """Angular frequencies that resolve the folded resonances, in each band up to `high`."""
        images = self.images
        folded = Factored(poles=images.resonances)
        base = grids.landmark_grid([folded], images.nyquist * 1e-3, images.nyquist)
        bands = np.arange(min(math.ceil(high / (2 * images.nyquist)), 200) + 1)
        marks = images.shifted(1j * np.concatenate([-base, base]), bands).imag.ravel()
        return marks[(marks > low) & (marks < high)]

    def picked_up(self, omega: Real, carry: Carry) -> Complex:
        """The sources' power matrix at the samplers, (samplers, samplers, sources, points)."""
        s, known = within_data(1j * np.abs(omega), self._pickup.band)
        amplitudes = carry(self._pickup.response(s) * known, np.abs(omega) / math.tau)
        amplitudes = np.where(omega < 0, amplitudes.conj(), amplitudes)
        return amplitudes[:, None] * amplitudes.conj()

    def folding(self, carry: Carry, high: float, corners_hz: Real) -> FoldedNoise:
        """What the samplers fold of these sources, to angular frequencies up to `high`.

        `corners_hz` are the frequencies between which the sources' spectra are smooth.
        """
        elements = [self._pickup.elements[k] for k in self._pickup.flow.blocks]
        return FoldedNoise(self, carry, high, grids.landmarks(elements, 0.0), corners_hz)


class FoldedNoise:
    """The power that reaches the outputs from other frequencies than their own.

    Attributes
    ----------
    unbounded : array of bool
        The sources that nothing rolls off before a sampler. Their folded power would have no
        limit, so they count as ending at the top of the band.
    omega : array
        Frequencies under the Nyquist frequency between which the folded spectra are smooth.
    """

    def __init__(
        self, system: SampledSystem, carry: Carry, high: float, roots: Complex, corners_hz: Real
    ) -> None:
        self._system, self._carry, self._high = system, carry, high
        images = self._images = system.images
        nyquist = images.nyquist
        sharp = roots[(roots.imag > nyquist) & (np.abs(roots.real) < nyquist)]
        corners = math.tau * corners_hz[(math.tau * corners_hz > nyquist) & (corners_hz < math.inf)]
        corners = corners[:: corners.size // _MAX_MARKS + 1]
        highest = max(sharp.imag.max(initial=0), corners.max(initial=0)) / (2 * nyquist)
        self._every = int(np.clip(highest + 1, _EVERY_IMAGE, 2e5 / (corners.size + 200)))
        self._last = max(100 * np.abs(roots).max(initial=0) / nyquist, 4 * self._every)

        top = min(high, nyquist)
        low = min(1e-6 * nyquist, top / 10)
        grid = grids.landmark_grid([Factored(poles=images.folded(sharp))], top / 10, top)
        marks = images.folded(1j * corners).imag
        omega = grids.merge(low, top, grid, np.geomspace(low, top, 12), marks)
        self.unbounded: Array = np.zeros(1, bool)
        self._plan(np.array([0.31, 0.83]) * top)
        rounds = iter(range(3))

        def coarse(omega: Real, table: Complex) -> Array:
            power = np.einsum("iisp->sp", table).real
            flags = grids.jumps(power + 1e-6 * power.max(axis=1, keepdims=True), 0.05)
            wanted = next(rounds, None) is not None and omega.size < 3000
            return np.logical_or.reduce(flags & wanted)

        self.omega, self._table = grids.refine(omega, self._sum(omega), self._sum, coarse, 4)

    def _of_images(self, omega: Real, images: Array, weights: Array) -> Complex:
        """The power matrix from these images of each frequency, and from their mirrors."""
        total: Complex = np.zeros(())
        chunks = images.size * omega.size // 10_000 + 1
        for some, weight in zip(
            *(np.array_split(a, chunks) for a in (images, weights)), strict=True
        ):
            points = self._images.shifted(1j * omega, np.concatenate([some, -some])).imag.ravel()
            power = self._power(points).reshape(*self._shape, 2 * some.size, omega.size)
            total = total + np.tile(weight, 2) @ power
        return total

    def _power(self, omega: Real) -> Complex:
        power = self._system.picked_up(omega, self._carry)
        limit = max(self._high, self._images.nyquist)
        return power * ~(self.unbounded[:, None] & (np.abs(omega) > limit))

    def _plan(self, omega: Real) -> None:
        """Choose the images to sum and their weights: octaves, up to where they have died away."""
        starts = self._every * 2.0 ** np.arange(math.log2(1000 * self._last / self._every))[:, None]
        steps, spacings = np.arange(_PER_OCTAVE), starts / _PER_OCTAVE
        # Rounded up and down in turn, so that the images lie evenly about the middles.
        far = np.round(starts + 0.5 + spacings * (steps + 0.5) + 0.1 * (-1) ** steps)
        images = np.append(np.arange(1, self._every + 1), far)
        weights = np.append(np.ones(self._every), np.repeat(spacings, _PER_OCTAVE))
        power = self._power(self._images.shifted(1j * omega, images).imag.ravel())
        self._shape = power.shape[:3]
        each = np.einsum("iisp->sp", power).real.reshape(-1, images.size, omega.size).sum(axis=-1)
        left = (each * weights)[:, ::-1].cumsum(axis=1)[:, ::-1]
        self.unbounded = left[:, -_PER_OCTAVE] > 1e-2 * left[:, 0]
        needed = (left[~self.unbounded] > 3e-4 * left[~self.unbounded, :1]).any(axis=0)
        needed |= 2 * self._images.nyquist * (images - 1) < self._high
        needed[: self._every] = True
        self._chosen = images[needed], weights[needed]

    def _sum(self, omega: Real) -> Complex:
        return self._of_images(omega, *self._chosen)

    def power(self, omega: Real) -> Real:
        """The folded power density at each output: (outputs, sources, points)."""
        images, omega = self._images, self._system.off_multiples(omega)
        band = np.round(omega / (2 * images.nyquist))
        base = omega - 2 * images.nyquist * band
        rows = self._table.reshape(-1, self.omega.size)
        matrix = np.array([np.interp(np.abs(base), self.omega, row) for row in rows])
        matrix = np.where(base < 0, matrix.conj(), matrix).reshape(*self._shape, omega.size)
        if (above := band > 0).any():
            matrix[..., above] += self._power(base[above]) - self._power(omega[above])
        reach = self._system._solve(omega)[1]
        return np.maximum(np.einsum("oip,ijsp,ojp->osp", reach, matrix, reach.conj()).real, 0)
