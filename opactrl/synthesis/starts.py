"""Where to start the search for each kind of section, as an engineer would from the Bode plot."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from opactrl.synthesis.optimiser import Candidate, Problem

_QUIET = -4.0  # the log gain under which a resonance needs no section


class Mode(NamedTuple):
    """A resonance in Hz, and an antiresonance close beside it if there is one."""

    hz: float
    dip_hz: float | None


class Start(NamedTuple):
    """A section's values. With `above_hz`, the loop is to cross unity above that mode."""

    values: tuple[float, ...]
    above_hz: float | None = None


class View(NamedTuple):
    """A loop as it is before a section is added.

    `modes` are those that stand highest and have no notch yet. `lift` is what is left of it.
    `band` spans the plant in a few steps, and is given while the loop misses its limits.
    """

    crossover_hz: float
    modes: list[Mode]
    notched_hz: list[float]
    lift: float
    band: list[float]


def view(problem: Problem, candidate: Candidate) -> View:
    """Look at a candidate's loop."""
    grid, structure = problem.grid, candidate.structure
    terms = structure.terms(candidate.theta)
    size = problem.loop(structure, terms)[0]
    k = int((size < 0).argmax())
    # A loop that starts under unity is taken to fall as 1/f below the grid.
    crossover = grid.x[k] + size[k] * (
        (grid.x[k] - grid.x[k - 1]) / (size[k - 1] - size[k]) if k else size[0] < 0
    )
    notched = [
        math.log(part.values[0])
        for part in structure.parts(candidate.theta)
        if part.slot.name == "notch" or (part.slot.name == "biquad" and part.values[1] > 3)
    ]
    peaks = grid.peaks[np.argsort(-size[grid.peaks])]
    peaks = grid.x[peaks[size[peaks] > min(_QUIET, size[peaks].max(initial=-99) - 1)]]
    dips, taken, modes = grid.plants[0].x[grid.plants[0].dips], list(notched), list[Mode]()
    width = 0.12 if grid.drifts else 0.04
    for x in peaks:
        if len(modes) < 2 and all(abs(other - x) > width for other in taken):
            # The same mode, drifted, in the other plants.
            cluster = peaks[np.abs(peaks - x) < width] if grid.drifts else np.array([x])
            taken.append((cluster.min() + cluster.max()) / 2)
            dip = min(dips, key=lambda dip: abs(dip - x), default=math.inf)
            modes.append(Mode(math.exp(taken[-1]), math.exp(dip) if abs(dip - x) < 0.3 else None))
    band = np.linspace(grid.bottom, grid.top, 6 * (candidate.slack < 0), endpoint=False)
    lift = math.exp(max(terms.room[0], 0))
    return View(math.exp(crossover), modes, np.exp(notched).tolist(), lift, np.exp(band).tolist())


def starts(name: str, seen: View) -> list[Start]:
    """Values to try for a kind of section. The first disturbs the loop least."""
    here, modes = seen.crossover_hz, [mode.hz for mode in seen.modes]
    if name == "biquad":
        return _biquads(seen)
    values: list[tuple[float, ...]]
    if name == "integrator":
        values = [()]
    elif name == "boost":
        values = [(here / 10,)]
    elif name == "pi":
        values = [(hz,) for hz in (30 * here, here, here / 10, *seen.band)]
    elif name == "pid":
        values = [(hz, 30 * hz, 10 * hz) for hz in (10 * here, *seen.band)]
        values += [(here / 10, 3 * here, 10 * here), (here, here, 10 * here)]
        values += [(3 * hz, hz / 3, 4 * hz) for hz in modes]
    elif name == "low_pass":
        values = [(30 * here,), (3 * here,), (here / 3,)]
    elif name == "low_pass2":
        values = [(5 * here, 0.7), *((hz / 3, 0.7) for hz in modes[:1])]
    elif name == "notch":
        values = [(30 * here, 2.0, 1.0), *((hz, 0.7, 25.0) for hz in modes)]
    else:
        values = [(2 * here, 2 * here * min(2, max(seen.lift, 1.02)))]
        values += [(hz, 15 * hz) for hz in seen.band]
        values += [(here / 3, here / 10)] * (name == "lead_lag")
    return [Start(each) for each in values]


def _biquads(seen: View) -> list[Start]:
    rise = math.sqrt(seen.lift)
    # Zeros on their poles change nothing, and the search then draws them apart.
    here = seen.crossover_hz
    neutral = [4 * here, here, *(0.9 * hz for hz in seen.notched_hz[:1])]
    found = [Start((hz, 1.5, hz, 1.5)) for hz in neutral]
    for k, (hz, dip_hz) in enumerate(seen.modes):
        found.append(Start((hz, 20, hz, 0.7)))
        if rise > 1.5:
            found += [Start((hz, 50, rise * hz, q)) for q in ((0.15, 0.5) if k == 0 else (1.0,))]
        if dip_hz:
            found.append(Start((hz, 20, dip_hz, 8)))
        if rise > 1.5 and k == 0:
            # Zeros under a mode give it the phase lead to stand above unity.
            found.append(Start((0.8 * hz, 4, 0.8 * rise * hz, 1.0), hz))
    return found
