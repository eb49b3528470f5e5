"""Polish a model's zeros and poles, and remove those that the data do not ask for."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy.optimize

from opactrl._checks import Complex, Real
from opactrl.fitting.actuator_sweep import DOUBTFUL_RISE, Sweep
from opactrl.fitting.sweeps import stacked
from opactrl.lti.convert import quadratic_roots
from opactrl.lti.factored import Factored

Roots = list[complex]
# A root below the band sets the sign and slope at dc, and so a loop's stability, on the evidence
# of a slight phase offset. It stays only if it explains most of the misfit. So do roots that make
# the model rise far above the band.
_UNSEEN_SHARE = 1.0


class Candidate:
    """Zeros, poles and a delay, with the gain that fits a sweep best."""

    def __init__(self, sweep: Sweep, zeros: Roots, poles: Roots, delay: float) -> None:
        self.sweep, self.zeros, self.poles, self.delay = sweep, zeros, poles, delay
        shape = Factored(zeros, poles, 1.0, delay).response(sweep.s)[0, 0] * sweep.weight
        target = sweep.values * sweep.weight
        self.gain = float(np.vdot(shape, target).real / np.vdot(shape, shape).real)
        self.weighted = self.gain * shape
        self.residual = self.weighted - target
        self.cost = float(np.vdot(self.residual, self.residual).real)

    def response(self, s: Complex) -> Complex:
        """The model's values, in the sweep's units."""
        return Factored(self.zeros, self.poles, self.gain, self.delay).response(s)[0, 0]

    @property
    def parameters(self) -> int:
        """How many numbers are free: roots at the origin and a delay of 0 are not."""
        return int(np.count_nonzero([*self.zeros, *self.poles, self.delay]))


def conjugate_pairs(roots: Complex) -> Roots:
    """The roots of a real system, with rounding taken out of their symmetry."""
    return [r for root in roots.tolist() if root.imag >= 0 for r in _with_conjugate(root)]


def _with_conjugate(root: complex) -> Roots:
    return [root, root.conjugate()] if root.imag else [root]


def _groups(roots: Roots) -> list[Roots]:
    """The free roots as factors. Close real roots share one, so that they can turn complex."""
    groups: list[Roots] = []
    for root in sorted((r for r in roots if r and not r.imag), key=lambda r: r.real):
        if groups and len(groups[-1]) == 1 and 0.5 < (root / groups[-1][0]).real < 2:
            groups[-1].append(root)
        else:
            groups.append([root])
    return groups + [_with_conjugate(root) for root in roots if root.imag > 0]


def polish(start: Candidate, steps: int = 20, tolerance: float = 1e-3) -> Candidate:
    """Move every free root, and the delay unless it is 0, to the nearest minimum."""
    sweep = start.sweep
    factors = [(1, g) for g in _groups(start.zeros)] + [(-1, g) for g in _groups(start.poles)]
    # A factor is x + a or x² + a x + b, with x = s/size. A pole keeps the sign of its a.
    sizes = [math.prod(map(abs, group)) ** (1 / len(group)) for _, group in factors]
    rows: list[tuple[float, float, float, float]] = []  # value, scale, lower and upper bound
    for (power, group), size in zip(factors, sizes, strict=True):
        coefficients = np.poly(np.array(group) / size).real[1:]
        width = min(1.0, max(abs(coefficients[0]), float(sweep.spacing(np.array(size)))))
        ranges = [(-math.inf, math.inf)] * 2
        if power < 0:
            damping = 1 / float(sweep.highest_q(np.array(size))) if len(group) == 2 else 1e-5
            reach = 2 * max(sweep.root_range[1] / size, 1.0)
            ranges = [(damping, max(reach, 2 * coefficients[0])), (1e-6, reach**2)]
            if group[0].real > 0:
                ranges[0] = (-math.inf, -damping)
        rows += [(c, width, *ends) for c, ends in zip(coefficients, ranges, strict=False)]
    if start.delay:
        rows.append((start.delay, 1.0, sweep.least_delay, math.inf))
    if not rows:
        return start
    origin, scale, least, most = np.array(rows).T
    origin = np.maximum(origin, least + 1e-3 * scale * (origin < least + 1e-9))
    origin = np.minimum(origin, most - 1e-3 * scale * (origin > most - 1e-9))

    @lru_cache(maxsize=1)
    def build(step: tuple[float, ...]) -> Candidate:
        values = iter((origin + scale * step).tolist())
        roots = {1: [0j] * start.zeros.count(0), -1: [0j] * start.poles.count(0)}
        for (power, group), size in zip(factors, sizes, strict=True):
            a = next(values)
            found = [-a] if len(group) == 1 else quadratic_roots(1.0, a, next(values))
            roots[power] += [complex(size * root) for root in found]
        return Candidate(sweep, roots[1], roots[-1], next(values, 0.0))

    def jacobian(step: Real) -> Real:
        values = iter(origin + scale * step)
        slopes = []
        for (power, group), size in zip(factors, sizes, strict=True):
            x, a = sweep.s / size, next(values)
            if len(group) == 1:
                slopes.append(power / (x + a))
            else:
                inverse = power / (x * (x + a) + next(values))
                slopes += [x * inverse, inverse]
        slopes += [-sweep.s] * bool(start.delay)
        weighted = build(tuple(step)).weighted
        columns, along = stacked((np.array(slopes) * weighted).T) * scale, stacked(weighted)
        # The gain follows every step, and takes up whatever lies along the model itself.
        return columns - np.outer(along, along @ columns / (along @ along or 1))

    found = scipy.optimize.least_squares(
        lambda step: stacked(build(tuple(step)).residual),
        np.zeros(origin.size),
        jacobian,
        bounds=((least - origin) / scale, (most - origin) / scale),
        ftol=tolerance,
        gtol=1e-14,
        max_nfev=steps,
    )
    best = build(tuple(found.x))
    # A mode that has left the band is held to the Q that is allowed where it is now.
    poles = [
        _damped(pole, 1.2 * float(sweep.highest_q(np.abs(pole)))) if pole.imag else pole
        for pole in best.poles
    ]
    return best if poles == best.poles else Candidate(sweep, best.zeros, poles, best.delay)


def _damped(pole: complex, q: float) -> complex:
    """A complex pole, with its Q lowered to `q` if it is higher."""
    real = abs(pole) / (2 * max(q, 0.51))
    if abs(pole.real) >= real:
        return pole
    imaginary = math.sqrt(abs(pole) ** 2 - real**2)
    return complex(math.copysign(real, pole.real), math.copysign(imaginary, pole.imag))


def _reductions(roots: Roots) -> Iterator[tuple[complex, Roots]]:
    """Each (root, the list without it). A pair may also shrink to one real root."""
    for root in dict.fromkeys(r for r in roots if r.imag >= 0):
        rest = list(roots)
        for member in _with_conjugate(root):
            rest.remove(member)
        yield root, rest
        if root.imag and root.imag < 3 * abs(root.real):
            yield root, [*rest, complex(math.copysign(abs(root), root.real))]


def _simplifications(model: Candidate) -> Iterator[Candidate]:
    """The models that are one step simpler, before they are polished."""
    sweep, zeros, poles = model.sweep, model.zeros, model.poles
    lowest = sweep.s[0].imag
    fewer_zeros, fewer_poles = list(_reductions(zeros)), list(_reductions(poles))
    options = [(rest, poles) for _, rest in fewer_zeros]
    options += [(zeros, rest) for _, rest in fewer_poles]
    for pole, rest in fewer_poles:
        nearest = sorted(fewer_zeros, key=lambda z: abs(abs(z[0]) - abs(pole)))[:3]
        options += [(others, rest) for _, others in nearest]
        moved = rest + [0j] * (len(poles) - len(rest))
        if 0 < abs(pole) < lowest and moved.count(0) <= sweep.most_poles_below:
            options.append((zeros, moved))
    for zero, rest in fewer_zeros:
        if 0 < abs(zero) < lowest:
            options.append((rest + [0j] * (len(zeros) - len(rest)), poles))
    # Far roots can mimic a delay between them, and then none can go alone.
    near_zeros, near_poles = ([r for r in roots if abs(r) < 2] for roots in (zeros, poles))
    if len(near_zeros) < len(zeros):
        options += [(near_zeros, poles), (near_zeros, near_poles)]
    for kept_zeros, kept_poles in options:
        if len(kept_zeros) <= len(kept_poles):
            # Seen from the band, a root far above it is a delay or an advance.
            delay = model.delay + _lag(zeros, poles) - _lag(kept_zeros, kept_poles)
            if not sweep.may_advance:
                delay = max(delay, 1e-3 * bool(model.delay))
            yield Candidate(sweep, kept_zeros, kept_poles, delay)
    if model.delay:
        yield Candidate(sweep, zeros, poles, 0.0)


def _lag(zeros: Roots, poles: Roots) -> float:
    """The group delay at dc of the roots above the band."""
    above = [sum((1 / root).real for root in roots if abs(root) > 0.7) for roots in (zeros, poles)]
    return above[0] - above[1]


def _below_band(model: Candidate) -> int:
    """How many roots, other than at the origin, lie an octave or more below the sweep."""
    return sum(0 < abs(root) < model.sweep.s[0].imag / 2 for root in model.zeros + model.poles)


def _excess(model: Candidate) -> float:
    """How far a model rises above the band beyond what is harmless, as a ratio."""
    return max(model.sweep.rise_above(model.response) / DOUBTFUL_RISE, 1.0)


def prune(model: Candidate, share: float) -> Candidate:
    """Simplify for as long as what is removed was not worth its place; see `Sweep.worth`."""
    while True:
        below, excess = _below_band(model), _excess(model)

        def is_tamer(other: Candidate, below: int = below, excess: float = excess) -> bool:
            return _below_band(other) < below or (
                excess > 1 and _excess(other) <= max(excess / 2, 1)
            )

        options = sorted(_simplifications(model), key=lambda option: option.cost)
        tamer = list(itertools.islice(filter(is_tamer, options), 3))
        # Losing the delay is tried last, for it cannot come back to replace a root.
        for option in tamer + sorted(options[:12], key=lambda option: not option.delay):
            simpler = polish(option, 15)
            saved = max(1, model.parameters - simpler.parameters)
            price = _UNSEEN_SHARE if is_tamer(simpler) else share
            if (
                model.sweep.worth(simpler.residual, model.residual, saved, price) <= 0
                and _excess(simpler) <= 2 * excess
            ):
                model = simpler
                break
        else:
            return model
