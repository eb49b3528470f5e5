"""The plants that a servo is tuned for, sampled once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.signal

from opactrl._checks import Complex, Real
from opactrl.analysis.limits import Limits
from opactrl.analysis.measured_band import trusted_band_hz
from opactrl.analysis.measured_phase import low_frequency_sign, phase_offset
from opactrl.analysis.sampled_loop import FoldedPlant, folded_plant
from opactrl.errors import InputError
from opactrl.lti import grids
from opactrl.lti.element import Array
from opactrl.lti.network import Network

PADDING = 0.004  # on each limit, for what lies between the samples
_DELAY_POINTS = 120
_BINS = 14  # for each plant; every bin's worst point is one constraint


class Samples(NamedTuple):
    """One plant, times its `sign`, at e^x Hz, and the limits that its loop must meet.

    Where it is `blind`, its phase is not followed. `peaks` and `dips` are indices.
    """

    x: Real
    size: Real
    phase: Real
    blind: Array
    sign: int
    integrators: int
    peaks: Array
    dips: Array
    limits: Limits
    sample_rate_hz: float  # infinite unless the servo is digital


def _response(network: Network, folded: FoldedPlant | None) -> tuple[Real, Complex, float]:
    """A plant on a grid that resolves it, and the frequency up to which its phase is followed."""
    elements = network.elements
    if network.is_measured:
        low, followed = (math.tau * edge for edge in trusted_band_hz(network))
        low, high = max(low, network.band[0]), network.band[1]
    else:
        followed = grids.delay_step(elements) * _DELAY_POINTS
        low, high = grids.natural_band(network)
        roots = grids.landmarks([e for e in elements if not e.round_trip], 0.0)
        low = min(low / 10, np.abs(roots.real[roots.real != 0]).min(initial=math.inf) / 100)
        high = max(10 * high, followed) if network.delays else 100 * high
    if folded:
        kept = folded.omega >= min(low, folded.omega[-1] / 1e4)
        return folded.omega[kept], folded.values[kept], followed
    omega = grids.resolving_grid(network, low, high, _DELAY_POINTS)
    return omega, network.response(1j * omega)[0, 0], followed


def sample(network: Network, limits: Limits, digital: bool) -> Samples:
    """Resolve a plant's modes, and its delays over the first few turns."""
    folded = folded_plant(network) if digital else None
    omega, values, followed = _response(network, folded)
    if not np.abs(values).max() > 0:
        raise InputError("plants", "holds a plant that is zero at every frequency.")
    x, size, blind = np.log(omega / math.tau), np.log(np.abs(values) + 1e-300), omega > followed
    # With no phase to follow, only the highest point of each stretch matters.
    stretch = np.where(blind, np.floor(4 * x), -1000 - np.arange(x.size))
    order = np.lexsort((-size, stretch))
    kept = np.sort(order[np.diff(stretch[order], prepend=-np.inf) != 0])
    x, size, blind, phase = x[kept], size[kept], blind[kept], np.unwrap(np.angle(values[kept]))
    blind[-1] = True

    log = size - size.max() - 1 + 1j * phase
    sign = low_frequency_sign(np.exp(x), log)
    phase += math.pi * (sign < 0)
    phase -= math.tau * phase_offset(np.exp(x), log.real + 1j * phase)[0]
    reach = min(np.searchsorted(x, x[0] + 1), x.size - 1)
    integrators = round((size[0] - size[reach]) / (x[reach] - x[0]))
    if network.is_measured:  # data that start by rising show a mode's flank, or noise
        integrators = max(integrators, 0)
    peaks, dips = (scipy.signal.find_peaks(k * size[~blind], prominence=0.25)[0] for k in (1, -1))
    rate = folded.sample_rate_hz if folded else math.inf
    return Samples(x, size, phase, blind, sign, integrators, peaks, dips, limits, rate)


class PlantGrid:
    """Several plants' samples end to end, with the padded limits at each point."""

    def __init__(self, plants: Sequence[Samples]) -> None:
        if len({plant.sign for plant in plants}) > 1:
            raise InputError("plants", "differ in sign at low frequency, so no servo holds all.")
        self.plants, self.sign = list(plants), plants[0].sign
        self.integrators = min(plant.integrators for plant in plants)
        self.x, self.size, self.phase, self.blind = (
            np.concatenate([plant[k] for plant in plants]) for k in range(4)
        )
        self.owner = np.repeat(np.arange(len(plants)), [plant.x.size for plant in plants])
        self.starts = self.owner.searchsorted(np.arange(len(plants)))
        self.peaks = np.concatenate([p.peaks + k for p, k in zip(plants, self.starts, strict=True)])
        self.joined = ~(self.blind[1:] | self.blind[:-1])  # whether two neighbours form a segment
        self.top = min(map(_top, plants))
        self.bottom = max(plant.x[0] for plant in plants)

        phase, gain, radius = np.array([_padded(plant.limits) for plant in plants]).T
        self.least_phase, self.least_gain = phase[self.owner], gain[self.owner]
        self.radius = radius[self.owner]

        count = min(_BINS * len(plants), 100)
        width = -(-self.x.size // count)
        self.bins = (
            np.arange(width * -(-self.x.size // width)).clip(0, self.x.size - 1).reshape(-1, width)
        )

    @property
    def drifts(self) -> bool:
        """Whether the plants show how far their highest resonance moves."""
        highest = [p.x[p.peaks[p.size[p.peaks].argmax()]] for p in self.plants if p.peaks.size]
        return bool(highest) and 0.02 < np.ptp(highest) < 0.5


def _top(plant: Samples) -> float:
    """The highest log bandwidth. Beyond the last known phase, the gain must have room to fall."""
    last = float(plant.x[~plant.blind][-1])
    ends_at_nyquist = math.exp(last) > plant.sample_rate_hz / 3
    return last - math.log(2 if ends_at_nyquist else 5)


def _padded(limits: Limits) -> tuple[float, float, float]:
    """The least phase in radians, log gain and distance from −1."""
    radius = max(1 / limits.max_sensitivity, 1e-3)
    return (
        math.radians(max(limits.phase_margin_deg, 5.0)) * (1 + PADDING),
        max(limits.gain_margin_db, 0.5) * math.log(10) / 20 * (1 + PADDING),
        radius * (1 + PADDING * (1 - radius)),
    )
