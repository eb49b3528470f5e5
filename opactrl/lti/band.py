"""What a reduced model must achieve: accuracy inside a band, and no new peak above it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.lti import grids
from opactrl.lti.element import Array, poles_of, shared_scale
from opactrl.lti.factored import Factored
from opactrl.lti.network import Network

NULL_DEPTH = 1e-4  # a null is followed down to this share of the response 5 % away from it
MATRIX_FLOOR = 1e-10  # the share of its peak by which an element of a matrix may always be off
OVERSHOOT = 1.5  # above the band, the model may exceed the response or its edge by this factor
_DELAY_POINTS = 200  # spent on following the delays above the band


class Samples(NamedTuple):
    """The exact response and the error allowed, each shaped (outputs, inputs, points)."""

    omega: Real
    exact: Complex
    allowed: Real
    in_band: Array

    def excess(self, values: Complex) -> Real:
        """A model's errors as shares of those allowed. Above the band, only being larger counts."""
        error = np.where(
            self.in_band, np.abs(values - self.exact), np.abs(values) - np.abs(self.exact)
        )
        return np.nan_to_num(error / self.allowed, nan=math.inf).clip(0)


class Band:
    """A system's exact response from dc to `edge`, and beyond, on grids that resolve it.

    Attributes
    ----------
    low : float
        The angular frequency below which the response is a plain power of s.
    at_dc : Series
    grid : array
        Angular frequencies, from `low` to far above `edge`.
    """

    def __init__(self, network: Network, edge: float, tol: float) -> None:
        self.network, self.edge, self.tol = network, edge, tol
        self.at_dc = network.series_about(0.0)
        poles = poles_of(network.elements)
        self._undamped = poles.imag[np.abs(poles.real) < 1e-12 * poles.imag]
        slowest, fastest = grids.natural_band(network)
        self.low, self._floor = min(slowest, edge / 100), np.full((*network.shape, 1), 1e-200)
        if network.shape != (1, 1):
            self._set_matrix_floor()
        self.low = self._asymptote_end(self.low)
        self._edge_size = self._scale(edge * np.array([0.97, 1.0]))[1].max(axis=-1, keepdims=True)

        inside = grids.resolving_grid(network, self.low, edge)
        inside = grids.refine(inside, self._relative(inside), self._relative, _changes, 3)[0]
        top = max(fastest, 10 * edge)
        above = grids.resolving_grid(network, edge, top, _DELAY_POINTS)
        far = grids.landmark_grid([], top, 1e3 * top)
        self.grid = np.concatenate([inside, above[1:], far[1:]])
        between = grids.denser(inside, 4)
        below = self.low * np.logspace(-2, -0.25, 8)
        self._checks = self.sample(np.concatenate([below, between, above[1:], far[1:]]))

    def _set_matrix_floor(self) -> None:
        """A matrix's model is a sum of terms, so a zero at dc is followed only so far down."""
        omega = grids.landmark_grid([], self.low, self.edge)
        peak = np.nanmax(np.abs(self.network.response(1j * omega)), axis=-1)
        order, size = self.at_dc.order, np.abs(self.at_dc.leading)
        floor = np.where(order < 0, 0, MATRIX_FLOOR * peak / self.tol)
        self._floor += floor[..., None]
        vanishes = order > 0
        reached = (floor[vanishes] / size[vanishes]) ** (1 / order[vanishes])
        self.low = float(reached.min(initial=self.low))

    def _asymptote_end(self, omega: float) -> float:
        """Go down by decades until the poles and zeros that feedback has made are passed too."""
        order, leading = self.at_dc.order[..., None], self.at_dc.leading[..., None]
        candidates = omega * 0.1 ** np.arange(13)
        exact, scale = self._scale(candidates)
        gaps = (np.abs(exact - leading * (1j * candidates) ** order) / scale).max(axis=(0, 1))
        return float(candidates[(np.nan_to_num(gaps, nan=1.0).clip(0.02)).argmin()])

    def _scale(self, omega: Real) -> tuple[Complex, Real]:
        """The response, and the size to which its errors are relative."""
        points = np.array([[1j], [0.95j], [1.05j]]) * omega
        values, shaken = (
            self.network.shaken(points.ravel(), jitter).reshape(*self.network.shape, 3, -1)
            for jitter in (0.0, 1e-15)
        )
        exact, lower, upper = np.moveaxis(values, 2, 0)
        size = np.maximum(np.abs(exact), NULL_DEPTH * np.minimum(np.abs(lower), np.abs(upper)))
        # A small difference of large signals cannot be fitted more closely than it is known.
        changes = np.abs(shaken - values)
        rounding = 100 * np.maximum(changes[:, :, 0], np.median(changes, axis=2))
        return exact, np.maximum(shared_scale(size), rounding / self.tol + self._floor)

    def _relative(self, omega: Real) -> Complex:
        return np.array(self._scale(omega))

    def sample(self, omega: Real) -> Samples:
        """What is asked of a model at these frequencies."""
        exact, scale = self._scale(omega)
        # A point on an undamped pole says nothing.
        usable = np.isfinite(exact + scale).all(axis=(0, 1))
        usable &= (np.abs(omega[:, None] / self._undamped - 1) > 1e-11).all(axis=1)
        omega, exact, scale = omega[usable], exact[..., usable], scale[..., usable]
        in_band = omega <= self.edge
        headroom = OVERSHOOT * np.maximum(scale, self._edge_size) - np.abs(exact)
        return Samples(omega, exact, np.where(in_band, self.tol * scale, headroom), in_band)

    def fitting_grid(self) -> Real:
        """Enough of the grid to fit on. `faults` finds any point that it lacks."""
        inside, above = np.split(self.grid, [np.searchsorted(self.grid, self.edge, "right")])
        spaced = above[np.unique(np.floor(5 * np.log(above)), return_index=True)[1]]
        return np.concatenate([inside[:: -2 if inside.size > 400 else -1][::-1], spaced])

    def faults(self, model: Network) -> Real:
        """The worst frequencies at which a model fails, between the fitting points too."""
        roots = grids.landmarks(model.elements, math.inf)
        roots = roots[np.abs(roots.real) > grids.UNDAMPED * np.abs(roots)]
        own = grids.landmark_grid([Factored(poles=roots)], self.low, self.grid[-1])
        found = []
        for samples in (self._checks, self.sample(own)):
            excess = samples.excess(model.response(1j * samples.omega)).max(axis=(0, 1))
            # Between two points of a grid, the error can be a little larger than at either.
            found.append(samples.omega[_peaks(excess) & (excess > 0.98)])
        return np.concatenate(found)

    def dropped_peak(self, model: Network) -> tuple[float, float] | None:
        """The highest peak above the band that the model misses: (ω, its size over the edge's)."""
        omega, exact, _, in_band = self._checks
        size = np.abs(exact)
        missed = np.abs(model.response(1j * omega) - exact) > 0.5 * size
        # A response that climbs to a plateau, or only ripples, has no resonance.
        beyond = np.minimum.accumulate(size[..., ::-1], axis=-1)[..., ::-1]
        stands_out = _peaks(size) & (size > 1.5 * beyond)
        heights = np.where(missed & stands_out & ~in_band, size, 0) / self._edge_size
        highest = heights.max(axis=(0, 1))
        first = np.argmax(highest > 0.9 * highest.max())  # of a cavity's equal resonances
        return (omega[first], highest[first]) if highest.max() > 1.01 else None


def _changes(omega: Real, values: Complex) -> Array:
    """Flag the intervals that hide a zero of the whole, which no single block has."""
    exact, scale = values[0], values[1].real
    jumps = np.abs(np.diff(exact)) > 0.5 * np.minimum(scale[..., 1:], scale[..., :-1])
    return jumps.any(axis=(0, 1)) & (np.diff(omega) > 10 * grids.UNDAMPED * omega[1:])


def _peaks(values: Real) -> Array:
    """Flag the local maxima along the last axis."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 1)])
    return (values >= padded[..., :-2]) & (values >= padded[..., 2:])
