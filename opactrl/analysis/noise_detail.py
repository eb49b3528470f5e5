"""The fine structure of a spectrum, in a form that can be integrated quickly.

A long table gets no interval of the integral for each row. Instead its rows are summed against the
polynomial through an interval's five nodes. Those sums are kept for short runs of rows, so a second
budget with the same spectrum need not read the rows again.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from opactrl._checks import Real
from opactrl.analysis.spectrum import Spectrum, zero_outside
from opactrl.lti import grids

# Just inside the ends, so that a table's last point belongs to the table's side alone.
NODES = np.clip(np.linspace(0, 1, 5), 1e-9, 1 - 1e-9)
CHUNK = 20_000  # frequencies in memory at once

_MAX_CORNERS = 4000  # of one spectrum that each get an interval
_RUN = 64  # rows
# From a density's moments to the weights of the nodes: for a quartic, and its excess on a parabola.
_QUARTIC = np.linalg.inv(np.vander(NODES, increasing=True))
_EXCESS = _QUARTIC.copy()
_EXCESS[:3, ::2] -= np.linalg.inv(np.vander(NODES[::2], increasing=True))
_GAUSS_NODES = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18


def detail(spectrum: Spectrum, band_hz: tuple[float, float]) -> Detail:
    """A spectrum's detail in a band. The spectrum remembers the latest."""
    known = vars(spectrum).get("_detail")
    if known is None or known.band_hz != band_hz:
        known = vars(spectrum)["_detail"] = Detail(spectrum, band_hz)
    return known


class Detail:
    """Where a spectrum bends.

    Attributes
    ----------
    corners, beyond : array
        The frequencies between which it is smooth: in the band, and above it.
    outline : array
        All `corners`; or if it `is_long`, the highest and the lowest in each column of a plot.
    """

    def __init__(self, spectrum: Spectrum, band_hz: tuple[float, float]) -> None:
        self._spectrum, self.band_hz = spectrum, band_hz
        found = spectrum._corners(*band_hz)
        self.beyond = found[found > band_hz[1]]
        self.corners = self.outline = grids.merge(*band_hz, found) if found.size else found
        self.is_long = self.corners.size > _MAX_CORNERS
        if self.is_long:
            self.outline = self._extremes()
            kept = grids.merge(*band_hz, self.corners[::_RUN], self.outline)
            self._rows, self._runs = np.log(self.corners), np.log(kept)
            self._run_weights = self._summed(self._runs[:-1], np.diff(self._runs))

    def _extremes(self) -> Real:
        values = zero_outside(self._spectrum, self.corners)
        columns = np.geomspace(self.corners[1], self.corners[-2], _MAX_CORNERS // 2)
        bounds = np.unique(np.append(np.searchsorted(self.corners, columns), values.size))
        picks = [
            start + pick(values[start:stop])
            for start, stop in pairwise(bounds)
            for pick in (np.argmin, np.argmax)
        ]
        return self.corners[picks]

    def weights(self, starts: Real, widths: Real) -> tuple[Real, Real]:
        """For rising intervals of log frequency: each node's weight, and that in the error."""
        left, length, owner = _pieces(self._runs, starts, widths)
        run = np.searchsorted(self._runs, left + length / 2) - 1
        weights, is_cut = self._run_weights[run], np.diff(self._runs)[run] - length > 1e-12
        if is_cut.any():
            weights[is_cut] = self._summed(left[is_cut], length[is_cut])
        nodes = left[:, None] + length[:, None] * NODES
        moments = _moments(nodes, weights, owner, starts, widths)
        return moments @ _QUARTIC, moments @ _EXCESS

    def _summed(self, starts: Real, widths: Real) -> Real:
        """The weight of each interval's nodes, from all of the rows in it."""
        moments, pieces = np.zeros((starts.size, NODES.size)), _pieces(self._rows, starts, widths)
        for k in range(0, pieces[0].size, CHUNK):
            left, length, owner = (each[k : k + CHUNK] for each in pieces)
            # Gauss's three points are good to 5e-7 where the power changes by under a factor e.
            ends = self._power(left[:, None] + length[:, None] * NODES[::4])
            change = np.abs(np.diff(np.log(ends + 1e-300))[:, 0]).clip(0, 50)
            counts = np.ceil(np.maximum(change, length / 0.005)).astype(int).clip(1)
            piece = np.repeat(np.arange(left.size), counts)
            step = (length / counts)[piece, None]
            position = np.arange(piece.size) - (counts.cumsum() - counts)[piece]
            nodes = left[piece, None] + step * (position[:, None] + _GAUSS_NODES)
            terms = self._power(nodes) * step * _GAUSS_WEIGHTS
            moments += _moments(nodes, terms, owner[piece], starts, widths)
        return moments @ _QUARTIC

    def _power(self, log_frequency: Real) -> Real:
        """Per unit of log frequency."""
        frequency = np.exp(log_frequency)
        return zero_outside(self._spectrum, frequency) ** 2 * frequency


def _pieces(cuts: Real, starts: Real, widths: Real) -> tuple[Real, Real, np.ndarray]:
    """Rising intervals, divided at rising cuts: each piece's start, its width and its interval."""
    first = np.searchsorted(cuts, starts + 1e-13)
    counts = np.searchsorted(cuts, starts + widths - 1e-13).clip(first) - first + 1
    owner = np.repeat(np.arange(starts.size), counts)
    position = np.arange(owner.size) - (counts.cumsum() - counts)[owner]
    following = first[owner] + position
    left = np.where(position == 0, starts[owner], cuts.take(following - 1, mode="clip"))
    is_last = position == counts[owner] - 1
    right = np.where(is_last, (starts + widths)[owner], cuts.take(following, mode="clip"))
    return left, right - left, owner


def _moments(nodes: Real, weights: Real, owner: np.ndarray, starts: Real, widths: Real) -> Real:
    """The sum of the weights in each interval times u⁰ to u⁴, where u crosses it from 0 to 1."""
    across, columns = (nodes - starts[owner, None]) / widths[owner, None], []
    for _ in NODES:
        columns.append(np.bincount(owner, weights @ np.ones(nodes.shape[1]), starts.size))
        weights = weights * across
    return np.column_stack(columns)
