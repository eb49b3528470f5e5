"""The part of a sweep that stands clear of the noise.

A sweep taken in lock sinks into noise at both ends: at the low end because the loop suppresses
the injected signal, and at the high end because little of it comes round.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from opactrl._checks import Complex, Real
from opactrl._text import si
from opactrl.analysis.bands import check_band, common_band
from opactrl.analysis.scatter import kinks, relative_noise, running_median, window_size
from opactrl.errors import InputError
from opactrl.lti.element import Array
from opactrl.lti.network import Network
from opactrl.lti.system import network_of

# Scatter, in nepers and radians. Under the first, the phase slips a turn at one point in 10⁵ or
# fewer. Over the second it cannot be followed.
CLEAR, RANDOM = 0.2, 0.45
_LEAST_COHERENCE = 0.5
CROWD = 12  # over so many points, resonances that crowd a coarse sweep can pass for noise
_FEWEST_POINTS = 20  # in a shorter sweep, noise cannot be told from the response's own bends


class Trace(NamedTuple):
    """One measured response in a system."""

    omega: Real
    values: Complex
    coherence: Real | None

    @property
    def is_incoherent(self) -> Array:
        """A mask of the points that the coherence disowns, or at which nothing was measured."""
        empty = self.values == 0
        return empty if self.coherence is None else empty | (self.coherence < _LEAST_COHERENCE)

    @property
    def noise(self) -> Real:
        """The relative scatter, raised to 1 where most points are incoherent."""
        lost = running_median(self.is_incoherent.astype(float), 5)
        return np.maximum(relative_noise(self.omega, self.values), lost)


def traces(network: Network) -> Iterator[Trace]:
    """Every measured response in a system."""
    for element in network.elements:
        if (data := element.measurement) is not None:
            rows = data.values.reshape(-1, data.omega.size)
            yield from (Trace(data.omega, row, data.coherence) for row in rows if row.any())


def runs(mask: Array) -> list[tuple[int, int]]:
    """The (start, stop) of each stretch in which a mask is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def trusted_band_hz(data: Any, band_hz: Any = None) -> tuple[float, float]:
    """The frequencies between which all the measured blocks of a system stand clear of the noise.

    A `band_hz` is returned instead, cut to the data. If the data are noise throughout, all of
    their band is returned, for the caller to find wanting.
    """
    network = data if isinstance(data, Network) else network_of(data)
    low, high = network.band
    if band_hz is not None:
        first, last = check_band(band_hz, open_ended=True)
        band = common_band((low / math.tau, high / math.tau), (first, last))
        for trace in traces(network):
            hz = trace.omega / math.tau
            if np.count_nonzero((hz >= band[0]) & (hz <= band[1])) < min(4, hz.size):
                span = f"{si(hz[0], 'Hz')} to {si(hz[-1], 'Hz')}"
                problem = f"holds fewer than 4 of the measured points, which run from {span}."
                raise InputError("band_hz", problem, (first, last))
        return band
    for trace in traces(network):
        start, stop = _clear_span(trace)
        if trace.omega[start] < high and trace.omega[stop - 1] > low:
            low, high = max(low, trace.omega[start]), min(high, trace.omega[stop - 1])
    return float(low / math.tau), float(high / math.tau)


def _clear_span(trace: Trace) -> tuple[int, int]:
    """The points from the first long stretch that is clear of noise to the last."""
    count, noise = trace.omega.size, trace.noise
    if count < _FEWEST_POINTS and trace.coherence is None:
        return 0, count
    window = min(window_size(count), count // 3)
    # A sweep that is noisy all along is judged against its own quietest part.
    clear = noise < np.clip(1.5 * np.quantile(noise, 0.2), CLEAR, RANDOM)
    stretches: list[tuple[int, int]] = []
    for start, stop in runs(clear):
        if stretches and start - stretches[-1][1] <= min(CROWD, np.diff(stretches[-1])[0]):
            start = stretches.pop()[0]
        stretches.append((start, stop))
    stretches = [(start, stop) for start, stop in stretches if stop - start >= window]
    if not stretches:
        return 0, count
    # Noise has lulls. A stretch counts if it is long in points, or in frequency.
    edges = np.array(stretches).T
    sizes = np.array(
        [edges[1] - edges[0], np.log(trace.omega[edges[1] - 1] / trace.omega[edges[0]])]
    )
    long = (sizes >= sizes.max(axis=1, keepdims=True) / 4).any(axis=0) | (sizes[0] >= 3 * window)
    start, stop = int(edges[0, long][0]), int(edges[1, long][-1])
    if start or noise[0] > CLEAR / 2:
        # The median lets a few wild points through at the edge of the noise.
        wild = np.abs(kinks(trace.omega, trace.values)[start : start + window // 2]) > 4 * CLEAR
        start += int(np.flatnonzero(wild).max(initial=-1)) + 1
    if stop < count and not trace.is_incoherent[stop:].mean() > 0.5:
        # The last resonances may crowd together too, and then they stand far above the floor.
        tail = np.abs(trace.values[stop:])
        is_loud = tail[: 2 * CROWD] > 8 * np.median(tail[tail.size // 2 :])
        stop = (
            stop + int(np.flatnonzero(is_loud).max(initial=-1)) + 1
            if tail.size >= window
            else count
        )
    return start, stop
