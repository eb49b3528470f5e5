"""A squeezer's noise as a function of one loop's sensitivity, which is what tuning shapes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from opactrl.analysis.noise_result import known_band
from opactrl.analysis.noise_sources import carried, entry_points
from opactrl.lti import grids
from opactrl.lti.system import network_of
from opactrl.squeezer import wiring
from opactrl.squeezer.closed import ClosedLoops
from opactrl.synthesis.residuals import Residual


def residuals(squeezer: ClosedLoops, loop: str, outputs: Sequence[str]) -> dict[str, Residual]:
    """Each output's noise as a function of one loop's sensitivity, all on one grid.

    Every path is affine in that sensitivity, so the squeezer as it is and with the loop left open
    fix it.
    """
    bench, idle = squeezer._bench, [0.0] * len(squeezer.gains[loop])
    diagrams = squeezer.diagram, wiring.assemble(bench, {**squeezer.gains, loop: idle})
    systems = [entry_points(diagram, bench.sources, outputs) for diagram in diagrams]
    low, high = (math.tau * edge for edge in known_band(systems[0], bench.layout.noise_band_hz))
    omega = grids.resolving_grid(network_of(systems[0]), low, high, 300)
    omega = np.sort(np.concatenate([omega, np.sqrt(omega[1:] * omega[:-1])]))
    weights = np.sqrt(np.gradient(omega) / math.tau)
    closed, free = (carried(each, bench.sources, omega / math.tau) * weights for each in systems)
    gain, rest = squeezer.open_loop(loop)(1j * omega), squeezer.plant(loop)(1j * omega)
    rejected = np.where(np.abs(gain) > 1e-12, (free - closed) * (1 + gain) / (gain + 1e-300), 0)
    floor = closed - rejected / (1 + gain)
    return {name: Residual(omega, rest, floor[k], rejected[k]) for k, name in enumerate(outputs)}
