"""The integral over frequency of each source's power at each output.

The band is cut into intervals of log frequency, and the system is evaluated at five nodes in each.
An interval is halved until its share of every variance is accurate.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from opactrl._checks import Real
from opactrl.analysis.noise_detail import CHUNK, NODES, detail
from opactrl.analysis.noise_folding import Folding
from opactrl.analysis.noise_sources import NoiseSource, couplings, power_gains, source_band
from opactrl.analysis.spectrum import zero_outside
from opactrl.lti import grids
from opactrl.lti.system import DelaySystem, network_of

_TOLERANCE = 1e-6  # of a variance, for each interval
_MAX_INTERVALS = 100_000
_SHORT_STEP = 0.05  # in log frequency

# Simpson's rule on two halves, with its own error estimate, extrapolated to Boole's.
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_ERROR = _BOOLE - np.array([1, 4, 2, 4, 1]) / 12


@dataclass(frozen=True, eq=False)
class Integral:
    """Power by output and by source name, on the intervals between `edges` of log frequency."""

    edges: Real
    power: Real  # the density at each edge: (outputs, names, edges)
    shares: Real  # each node's share of the variance: (outputs, names, intervals, nodes)
    folded: Real  # the part of the variance that samplers have folded: (outputs, names)
    converged: bool

    @cached_property
    def variance_above(self) -> Real:
        """The variance from each edge to the last."""
        variances = np.maximum(self.shares.sum(axis=-1), 0)
        above = variances[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return np.concatenate([above, np.zeros_like(above[..., :1])], axis=-1)

    def weighted(self, row: int, weight: Callable[[Real], Real]) -> tuple[Real, Real]:
        """An output's weighted variance by name, and the edges that the weight still needs."""
        starts, widths = self.edges[:-1, None], np.diff(self.edges)[:, None]
        shares = self.shares[row]
        values = weight(np.exp(starts + widths * NODES).ravel())
        variances = np.moveaxis(values @ shares.reshape(len(shares), -1).T, -1, 0)
        values, sizes = values.reshape(-1, *shares.shape[1:]), np.abs(shares.sum(axis=(0, 2)))
        scale = (np.abs(values) @ _BOOLE) @ sizes + 1e-300
        rough = (np.abs(values @ _ERROR) * sizes / scale[:, None]).max(axis=0) > 10 * _TOLERANCE
        return variances, (starts + widths * np.arange(1, 8) / 8)[rough].ravel()


class _Measured(NamedTuple):
    """Each array's first axes are outputs, names and intervals."""

    ends: Real  # the power density at both ends
    shares: Real  # each node's share of the variance
    errors: Real
    folded: Real


class Paths:
    """Sources, and the system that carries them to some outputs over a band."""

    def __init__(
        self, system: DelaySystem, sources: Sequence[NoiseSource], band_hz: tuple[float, float]
    ) -> None:
        self.system, self.sources, self.band_hz = system, sources, band_hz
        self.names = list(dict.fromkeys(source.name for source in sources))
        self.details = [detail(source.spectrum, band_hz) for source in sources]
        self._grouping = np.array([[s.name == name for s in sources] for name in self.names], float)
        self._ripple_points = min(200_000, 4_000_000 // (system.noutputs * len(sources)))

    @property
    def followed_hz(self) -> float:
        """The frequency up to which the ripple of the system's delays is resolved."""
        step = grids.delay_step(network_of(self.system).elements)
        return step * self._ripple_points / math.tau

    @cached_property
    def folding(self) -> Folding | None:
        """What the system's samplers do, if it has any."""
        if not network_of(self.system).is_sampled:
            return None
        corners = np.unique(
            np.concatenate([c for d in self.details for c in (d.outline, d.beyond)])
        )
        return Folding(self.system, self.sources, self.band_hz, corners)

    def grid(self) -> Real:
        """Frequencies that resolve the system and the couplings, with each source's ends."""
        low, high = (math.tau * edge for edge in self.band_hz)
        network = network_of(self.system)
        omega = grids.resolving_grid(network, low, high, self._ripple_points)
        if not network.is_measured:
            # An interval has five nodes, so it can span two short steps. Data keep every point.
            short = np.diff(np.log(omega), append=math.inf) < _SHORT_STEP
            omega = omega[~(short & (np.arange(omega.size) % 2 == 1))]
        parts = [omega / math.tau, *([self.folding.grid()] if self.folding else [])]
        for source in self.sources:
            parts.append(np.array(source_band(source)))
            parts += [path.corners(*self.band_hz) for path in couplings(source).values()]
        return np.concatenate(parts)

    def _gains(self, frequency_hz: Real) -> Real:
        """The power gain from each source: (outputs, sources, frequencies)."""
        if self.folding:
            response = self.folding.response(frequency_hz)
        else:
            response = self.system(1j * math.tau * frequency_hz, squeeze=False)
        return power_gains(response, self.system.input_labels, self.sources, frequency_hz)

    def _densities(self, frequency_hz: Real) -> Real:
        return (
            np.array([zero_outside(source.spectrum, frequency_hz) for source in self.sources]) ** 2
        )

    def _by_name(self, by_source: Real) -> Real:
        flat = self._grouping @ by_source.reshape(*by_source.shape[:2], -1)
        return flat.reshape(*flat.shape[:2], *by_source.shape[2:])

    def power(self, frequency_hz: Real) -> Real:
        """The power density: (outputs, names, frequencies)."""
        powers = []
        for part in np.array_split(frequency_hz, frequency_hz.size // CHUNK + 1):
            folded = self.folding.power(part) if self.folding else 0
            powers.append(self._by_name(self._gains(part) * self._densities(part) + folded))
        return np.concatenate(powers, axis=-1)

    def _measure(self, starts: Real, widths: Real) -> _Measured:
        """Apply the rule to rising intervals."""
        frequency = np.exp(starts[:, None] + widths[:, None] * NODES)
        gains = self._gains(frequency.ravel()).reshape(-1, len(self.sources), *frequency.shape)
        densities = self._densities(frequency)
        spread = densities * frequency * widths[:, None]
        weights, excess = spread * _BOOLE, spread * _ERROR
        for k, each in enumerate(self.details):
            if each.is_long:
                weights[k], excess[k] = each.weights(starts, widths)
        ends, shares = gains[..., ::4] * densities[..., ::4], gains * weights
        errors = np.einsum("osin,sin->osi", gains, excess)
        folded = np.zeros_like(errors)
        if self.folding:
            power = self.folding.power(frequency.ravel()).reshape(gains.shape)
            spread = power * (frequency * widths[:, None])
            ends, shares = ends + power[..., ::4], shares + spread * _BOOLE
            errors, folded = errors + spread @ _ERROR, spread @ _BOOLE
        return _Measured(*map(self._by_name, (ends, shares, errors, folded)))

    def integrate(self, also: Real | None = None) -> Integral:
        """Integrate over the band. The log frequencies in `also` will be among the edges."""
        kept = [each.outline for each in self.details]
        more = [] if also is None else [np.exp(also)]
        edges = np.log(grids.merge(*self.band_hz, self.grid(), *kept, *more))
        starts, widths = edges[:-1], np.diff(edges)
        done: list[tuple[Real, Real, Real]] = []
        total, unresolved = 0.0, 0.0
        all_folded = np.zeros((self.system.noutputs, len(self.names)))
        for remaining in reversed(range(30)):
            chunks = np.array_split(np.arange(starts.size), 5 * starts.size // CHUNK + 1)
            parts = [self._measure(starts[chunk], widths[chunk]) for chunk in chunks]
            ends, shares, errors, folded = (
                np.concatenate(p, axis=2) for p in zip(*parts, strict=True)
            )
            del parts
            variances = shares.sum(axis=-1)
            scale = total + variances.sum(axis=-1, keepdims=True)
            scale = np.maximum(scale, 1e-8 * scale.sum(axis=1, keepdims=True)) + 1e-300
            doubt = (np.abs(errors) / scale).max(axis=(0, 1))
            rough = doubt > _TOLERANCE
            if not remaining or rough.sum() > _MAX_INTERVALS:
                unresolved, rough = doubt[rough].sum(), np.zeros_like(rough)
            done.append((starts[None, None, ~rough], ends[:, :, ~rough], shares[:, :, ~rough]))
            total = total + variances[..., ~rough].sum(axis=-1, keepdims=True)
            all_folded += folded[..., ~rough].sum(axis=-1)
            if not rough.any():
                break
            starts = (starts[rough, None] + widths[rough, None] * [0, 0.5]).ravel()
            widths = np.repeat(widths[rough] / 2, 2)
        starts, ends, shares = (np.concatenate(p, axis=2) for p in zip(*done, strict=True))
        order = starts.ravel().argsort()
        return Integral(
            np.append(starts.ravel()[order], edges[-1]),
            np.concatenate([ends[:, :, order, 0], ends[:, :, order[-1:], 1]], axis=-1),
            shares[:, :, order],
            all_folded,
            unresolved < 1e-3,
        )
