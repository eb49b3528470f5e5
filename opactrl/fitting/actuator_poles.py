"""Find a response's poles by growing a sum of modes, one at a time.

The residues enter linearly and are solved for at every step (variable projection), so the
optimiser moves only the poles and the delay, and the zeros are free to fall anywhere.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.optimize

from opactrl._checks import Complex, Real
from opactrl.fitting.actuator_sweep import MAX_Q, Sweep
from opactrl.fitting.sweeps import stacked, trial_delays
from opactrl.lti.convert import quadratic_roots

_MOST_UNSTABLE = 4  # with more, they imitate any phase at all
_WILD_RISE = 30.0  # no model may stand this far above the data, beyond the band


@dataclass(frozen=True)
class Modal:
    """The denominators of e^(−s delay) × a sum of partial fractions, in a sweep's units.

    A negative corner or Q is in the right half-plane.
    """

    integrators: int
    corners: Real
    centres: Real
    qs: Real
    delay: float

    @property
    def order(self) -> int:
        return self.integrators + self.corners.size + 2 * self.centres.size

    def basis(self, s: Complex) -> Complex:
        """Columns 1, 1/s, …, then each corner's low-pass, each mode's, and each band-pass."""
        s = s[:, None]
        mode = _mode(s / self.centres, self.qs)
        powers = s ** -np.arange(self.integrators + 1)
        columns = [powers, 1 / (1 + s / self.corners), mode, mode * s / self.centres]
        return np.hstack(columns) * np.exp(-s * self.delay)


class Solution:
    """The best residues for given denominators, and the weighted residual that they leave."""

    def __init__(self, sweep: Sweep, model: Modal) -> None:
        self.sweep, self.model = sweep, model
        self.columns = model.basis(sweep.s) * sweep.weight[:, None]
        matrix = stacked(self.columns)
        self._norms = np.linalg.norm(matrix, axis=0)
        self.span, self._triangle = scipy.linalg.qr(
            matrix / self._norms, mode="economic", check_finite=False
        )
        target = stacked(sweep.values * sweep.weight)
        self._along = self.span.T @ target
        self.stacked = self.span @ self._along - target
        self.residual = self.stacked[: sweep.s.size] + 1j * self.stacked[sweep.s.size :]
        self.cost = float(self.stacked @ self.stacked)

    @property
    def residues(self) -> Real:
        return np.linalg.lstsq(self._triangle, self._along, rcond=1e-13)[0] / self._norms

    @property
    def is_tame(self) -> bool:
        """Whether it keeps within bounds outside the band, with no unstable pole above it."""
        model, sweep, residues = self.model, self.sweep, self.residues
        sizes = np.abs(np.concatenate([model.corners, model.centres, model.centres]))
        is_unstable = np.concatenate([model.corners, model.qs, model.qs]) < 0
        rise = sweep.rise_above(lambda s: model.basis(s) @ residues)
        return (
            model.integrators + np.sum(sizes < sweep.s[0].imag / 1.5) <= sweep.most_poles_below
            and is_unstable.sum() <= _MOST_UNSTABLE
            and not (is_unstable & (sizes > 1.5)).any()
            and rise < _WILD_RISE * (4 if sweep.may_peak_outside else 1)
        )

    def jacobian(self) -> Real:
        """Kaufman's derivative by ln corner, ln centre, ln Q and the delay."""
        model, s = self.model, self.sweep.s[:, None]
        terms = self.columns * self.residues
        edges = np.cumsum([model.integrators + 1, model.corners.size, model.centres.size])
        _, corners, low, band = np.split(terms, edges, axis=1)
        x = s / model.centres
        shared = (low + band) * _mode(x, model.qs) * x
        slopes = [
            corners * s / (s + model.corners),
            shared * (1 / model.qs + 2 * x) - band,
            shared / model.qs,
            -s * terms.sum(axis=1, keepdims=True),
        ]
        return self.unexplained(stacked(np.hstack(slopes)))

    def unexplained(self, columns: Real) -> Real:
        """The part of each column that a change of the residues cannot imitate."""
        return columns - self.span @ (self.span.T @ columns)

    def roots(self) -> tuple[Complex, Complex]:
        """The zeros and poles of the sum."""
        model, n = self.model, self.model.order
        poles = [0.0] * model.integrators + [*-model.corners]
        # A realisation whose states are the basis functions; its last row is the output.
        pencil = np.zeros((n + 1, n + 1))
        for k in range(model.integrators):
            pencil[k, k - 1] = 1
        for k, corner in enumerate(model.corners, model.integrators):
            pencil[k, [k, n]] = -corner, corner
        for k, (centre, q) in enumerate(zip(model.centres, model.qs, strict=True), len(poles)):
            band = k + model.centres.size
            pencil[k, band] = centre
            pencil[band, [k, band, n]] = -centre, -centre / q, centre
            poles += [centre * root for root in quadratic_roots(1.0, 1 / q, 1.0)]
        pencil[n] = np.roll(self.residues, -1)
        zeros = scipy.linalg.eigvals(pencil, np.diag([1.0] * n + [0.0]))
        return zeros[np.abs(zeros) < 1e6], np.array(poles, complex)


def _mode(x: Complex, q: Real) -> Complex:
    return 1 / (1 + x * (1 / q + x))


def refine(sweep: Sweep, start: Modal, steps: int = 25) -> Solution:
    """Move the poles and the delay to the nearest minimum, keeping each pole on its side."""
    counts = [start.corners.size, start.centres.size, start.qs.size, 1]
    lowest, highest = map(math.log, sweep.root_range)
    lower = np.repeat([lowest, lowest, math.log(0.02), sweep.least_delay], counts)
    upper = np.repeat([highest, highest, math.log(MAX_Q), math.inf], counts)
    upper[sum(counts[:2]) : -1] = np.log(sweep.highest_q(start.centres))
    shape = np.concatenate([start.corners, start.centres, start.qs])
    origin = np.append(np.log(np.abs(shape)), start.delay)
    # A mode's frequency is measured in its own widths.
    widths = np.minimum(1, np.maximum(1 / np.abs(start.qs), sweep.spacing(start.centres)))
    scale = np.concatenate([np.ones(counts[0]), widths, np.ones(counts[2] + 1)])
    origin = np.clip(origin, lower + 1e-3, upper - 1e-3)

    @lru_cache(maxsize=1)
    def solve(step: tuple[float, ...]) -> Solution:
        point = origin + scale * step
        corners, centres, qs = np.split(np.sign(shape) * np.exp(point[:-1]), np.cumsum(counts[:2]))
        return Solution(sweep, Modal(start.integrators, corners, centres, qs, point[-1]))

    found = scipy.optimize.least_squares(
        lambda step: solve(tuple(step)).stacked,
        np.zeros(origin.size),
        lambda step: solve(tuple(step)).jacobian() * scale,
        bounds=((lower - origin) / scale, (upper - origin) / scale),
        ftol=2e-3,
        gtol=1e-14,
        max_nfev=steps,
    )
    solution = solve(tuple(found.x))
    # A mode that has left the band is held to the Q that is allowed where it is now.
    model, most = solution.model, sweep.highest_q(solution.model.centres)
    if (np.abs(model.qs) > 1.2 * most).any():
        tamed = replace(model, qs=np.clip(model.qs, -most, most))
        return refine(sweep, tamed, steps // 2) if steps > 6 else Solution(sweep, tamed)
    return solution


def _additions(current: Solution, room: int) -> Iterator[Modal]:
    """The model with one more corner or mode, the likeliest of each kind."""
    sweep, model = current.sweep, current.model
    s, omega = sweep.s[:, None], sweep.s.imag
    carrier = (sweep.weight * np.exp(-sweep.s * model.delay))[:, None]
    broad = np.geomspace(omega[0] / 2, 2 * omega[-1], 16)
    sides = (1, -1) if sweep.may_be_unstable else (1,)

    def gains(*families: Complex) -> Real:
        columns = np.stack([current.unexplained(stacked(carrier * f)).T for f in families], 1)
        gram, overlap = columns @ columns.transpose(0, 2, 1), columns @ current.stacked
        return np.einsum("ki,kij,kj->k", overlap, np.linalg.pinv(gram, hermitian=True), overlap)

    if room >= 2:
        centres, qs = [broad, broad], [np.full(16, 0.7), np.full(16, 4.0)]
        # A missing mode leaves a hump in the residual; look for humps of several widths.
        for width in (1, 3, 9, 27):
            if width < omega.size / 3:
                humps = np.abs(np.convolve(current.residual, np.ones(width), "same"))
                peaks = np.flatnonzero(np.diff(np.sign(np.diff(humps, prepend=0, append=0))) < 0)
                places = omega[peaks[np.argsort(-humps[peaks])[:6]]]
                centres.append(places)
                qs.append(1 / (width * sweep.spacing(places)))
        centre, q = np.concatenate(centres), np.concatenate(qs)
        q = np.minimum(q, sweep.highest_q(centre))
        for side in sides:
            mode = _mode(s / centre, side * q)
            k = gains(mode, mode * s / centre).argmax()
            yield replace(
                model,
                centres=np.append(model.centres, centre[k]),
                qs=np.append(model.qs, side * q[k]),
            )
    for side in sides if room >= 1 else ():
        corner = side * broad[gains(1 / (1 + side * s / broad)).argmax()]
        yield replace(model, corners=np.append(model.corners, corner))


def _first_guess(sweep: Sweep, most: int) -> Modal:
    """The integrators from the lowest octave's slope, and the delay from the phase's."""
    omega = sweep.s.imag
    # Squaring hides the half turn at each resonance and antiresonance.
    phasors = (sweep.values * sweep.weight) ** 2 / sweep.counts * np.gradient(omega)
    delays = trial_delays(omega)
    if sweep.may_advance:
        delays = np.append(delays, -delays[: delays.size // 4])
    delay = delays[np.abs(np.exp(2 * np.outer(delays, sweep.s)) @ phasors).argmax()]
    none = np.zeros(0)
    return Modal(int(np.clip(round(-sweep.low_slope), 0, min(3, most))), none, none, none, delay)


def search(sweep: Sweep, most: int, share: float) -> Solution:
    """The better of two models of at most `most` poles, grown by different routes."""
    first = _first_guess(sweep, most)
    direct = _grow(Solution(sweep, first), most, share)
    # Where a response falls steeply, any model that lacks one mode is so wrong in the tail that
    # 0 fits better. Weights that at first neglect the tail lead out of that trap.
    relative = sweep.weight / np.sqrt(sweep.counts)
    relative /= np.median(relative)
    roundabout = Solution(sweep, first)
    for power in (0.9, 0.5, 0.0):
        tempered = replace(sweep, weight=sweep.weight / np.maximum(relative, 1) ** power)
        roundabout = _grow(refine(tempered, roundabout.model), most, share)
    if not roundabout.is_tame:
        return direct
    simple, rich = sorted([direct, roundabout], key=lambda solution: solution.model.order)
    return rich if _merit(simple, rich, share) > 0 else simple


def _grow(current: Solution, most: int, share: float) -> Solution:
    """Add poles, up to `most`, while each is worth its place; see `Sweep.worth`."""
    sweep, best, misses = current.sweep, current, 0
    while misses < 2 and current.model.order < most:
        trials = [refine(sweep, model) for model in _additions(current, most - current.model.order)]
        current = max(trials, key=lambda trial: (trial.is_tame, _merit(best, trial, share)))
        if _merit(best, current, share) <= 0:
            # A wrong delay is a local minimum, in which all-pass sections make up the difference.
            delays = {max(sweep.least_delay, current.model.delay + x) for x in (-3, -1.5, 1.5, 3)}
            trials = [refine(sweep, replace(current.model, delay=d), 12) for d in sorted(delays)]
            current = min([current, *trials], key=lambda trial: (not trial.is_tame, trial.cost))
        if _merit(best, current, share) > 0 and current.is_tame:
            best, misses = current, 0
        else:
            misses += 1
    return best


def _merit(old: Solution, new: Solution, share: float) -> float:
    added = 2 * (new.model.order - old.model.order)
    return old.sweep.worth(old.residual, new.residual, added, share)
