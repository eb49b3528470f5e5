"""From numbers, arrays and python-control systems to networks."""

from __future__ import annotations

import cmath
import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import control
import numpy as np
import scipy.signal

from opactrl._checks import Complex, Real
from opactrl.errors import AccuracyError, InputError
from opactrl.lti import algebra, grids, ranges
from opactrl.lti.dense import Dense
from opactrl.lti.element import Element, Matrices, by_size, real_if_exact
from opactrl.lti.factored import Factored
from opactrl.lti.network import Network
from opactrl.lti.roots import with_exact_conjugates
from opactrl.lti.sampled import Sampled, held
from opactrl.lti.tabulated import Tabulated, coherence_of

_EPSILON = float(np.finfo(float).eps)
_LARGEST_GAIN = 1e100


def to_network(model: Any) -> Network:
    """Convert anything linear. A discrete system gets a sampler and a hold."""
    if isinstance(model, Network):
        return model
    if type(model) is float and abs(model) <= _LARGEST_GAIN:  # the commonest operand of all
        model = Factored(gain=model)
    if isinstance(model, Element):
        return Network.from_element(model)
    if isinstance(model, scipy.signal.lti | scipy.signal.dlti):
        return to_network(_from_scipy(model))
    if isinstance(model, control.FrequencyResponseData):
        omega, coherence = np.asarray(model.omega, float), coherence_of(model)
        return Network.from_element(Tabulated(omega, model.frdata, coherence))
    if isinstance(model, control.StateSpace | control.TransferFunction):
        if model.isdtime(strict=True):
            return held(from_discrete(model), float(model.dt))
        if isinstance(model, control.StateSpace):
            return from_matrices(Matrices(model.A, model.B, model.C, model.D))
        cells = _from_cells(model, factor)
        return cells if cells.sole_element else _sharing_poles(model, cells)
    if hasattr(model, "closed_loop"):
        raise InputError(
            "sys",
            "is a squeezer, which is several systems. Use its .open_loop(loop) or .closed_loop(), "
            "or its own .margins(), .tune(loop) and .budget().",
        )
    gain = np.asarray(model if not isinstance(model, control.InputOutputSystem) else None)
    if gain.dtype.kind not in "iufc" or gain.ndim > 2 or gain.size == 0:
        raise InputError(
            "sys",
            f"is a {type(model).__name__}, which is not a linear system. Give a number, a matrix, "
            "a DelaySystem, or a linear system of python-control or scipy.signal.",
        )
    if not np.isfinite(gain).all():
        raise InputError("gain", "is not finite.", model)
    ranges.within("gain", float(np.abs(gain).max()), 0, _LARGEST_GAIN)
    return Network.from_gain(np.atleast_2d(gain))


def as_discrete(model: Any) -> control.StateSpace | control.TransferFunction | None:
    """A discrete model of python-control or SciPy as python-control's; None for anything else."""
    model = _from_scipy(model) if isinstance(model, scipy.signal.dlti) else model
    is_model = isinstance(model, control.StateSpace | control.TransferFunction)
    return model if is_model and model.isdtime(strict=True) else None


def _from_scipy(model: Any) -> Any:
    dt = model.dt or 0
    if isinstance(model, scipy.signal.StateSpace):
        matrices = Matrices(model.A, model.B, model.C, model.D)
        return control.ss(*matrices, dt) if dt else from_matrices(matrices)
    if isinstance(model, scipy.signal.TransferFunction):
        tops = [[top] for top in np.atleast_2d(model.num)]
        return control.tf(tops, [[model.den]] * len(tops), dt)
    zeros, poles = (np.array(roots, complex) for roots in (model.zeros, model.poles))
    if zeros.ndim > 1 or not np.isfinite([*zeros, *poles, model.gain]).all():
        raise InputError("sys", "must have one list of zeros, and hold no NaN or infinity.")
    for roots in (zeros, poles):
        mirrored = np.abs(roots[:, None] - roots.conj()) <= 1e-12 * np.abs(roots)
        roots.imag[mirrored.diagonal()] = 0
        if not mirrored.any(axis=0).all() or np.sign(roots.imag).sum() or np.imag(model.gain):
            raise InputError("sys", "must have a real gain, and each complex root's conjugate.")
    shape = Factored(with_exact_conjugates(zeros), with_exact_conjugates(poles))
    block = Factored(shape.zeros, shape.poles, float(np.real(model.gain)) / shape.leading)
    # Sections keep the digits that polynomials in z would lose.
    return control.ss(*block.realise(None), dt) if dt else block


def _sharing_poles(model: Any, cells: Network) -> Network:
    """Elements that have an unstable pole or an integrator in common mean one, not a copy each."""
    non_decaying_poles = [element.poles[element.poles.real >= 0] for element in cells.elements]
    if not any(
        np.isclose(a[:, None], b, rtol=1e-8, atol=0).any()
        for a, b in itertools.combinations(non_decaying_poles, 2)
    ):
        return cells
    s = np.geomspace(*grids.natural_band(cells), 30) * np.exp(1.1j)
    with contextlib.suppress(ValueError, ArithmeticError):
        minimal = to_network(control.ss(model))
        wanted = cells.response(s)
        if (np.abs(minimal.response(s) - wanted) <= 1e-7 * np.abs(wanted).max(axis=(0, 1))).all():
            return minimal
    raise AccuracyError(
        "The elements of this TransferFunction share a pole on or right of the axis, and it has no "
        "accurate minimal model. Give it as a StateSpace, or with the common factor taken out.",
        key="sys",
    )


def from_matrices(model: Matrices) -> Network:
    """A state-space model, real or complex."""
    if not all(np.isfinite(matrix).all() for matrix in model):
        raise InputError("sys", "has NaN or infinity in its state-space matrices.")
    if model.A.size == 0:
        return Network.from_gain(model.D)
    return Network.from_element(Dense(Matrices(*map(real_if_exact, model))))


def from_discrete(model: Any) -> Network:
    """A discrete python-control system, as its response H(e^(sT))."""
    if model.dt is True:
        raise InputError("dt", "is no sample time. Give it in seconds.", True).within(
            block=model.name
        )
    period = ranges.duration("dt", model.dt)
    is_tf = isinstance(model, control.TransferFunction)
    parts = [*model.num_array.flat, *model.den_array.flat] if is_tf else control.ssdata(model)
    if not all(np.isfinite(part).all() for part in parts):
        raise InputError("sys", "holds NaN or infinity.").within(block=model.name)
    if is_tf:
        return _from_cells(
            model, lambda b, a: Sampled(sampled_filter(b, a, period, strict=True), period)
        )
    if model.nstates == 0:
        return Network.from_gain(model.D)
    identity = np.eye(model.nstates)
    _refuse_nyquist_pole(np.abs(np.linalg.eigvals(model.A) + 1).min() < 1e-12)
    inverse = np.linalg.inv(model.A + identity)
    in_w = Matrices(
        2 / period * inverse @ (model.A - identity),
        4 / period * inverse @ model.B,
        model.C @ inverse,
        model.D - model.C @ inverse @ model.B,
    )
    return Network.from_element(Sampled(Dense(in_w), period))


def sampled_filter(
    numerator: Real, denominator: Real, period: float, strict: bool = False
) -> Factored:
    """A ratio of polynomials in z, highest power first, as a function of `Sampled`'s w.

    With `strict`, coefficients whose own rounding hides the roots near z = 1 are refused.
    """
    if len(numerator) > len(denominator):
        raise InputError("sys", "is discrete and has more zeros than poles, so it is not causal.")
    top, bottom = (_bilinear(p, len(denominator) - 1, strict) for p in (numerator, denominator))
    _refuse_nyquist_pole(bottom[0] == 0)
    unit, rate = factor(top, bottom), 2 / period
    # A user's rounded coefficients move an undamped pair off the circle, to either side.
    poles = _on_axis(unit.poles) if strict else unit.poles
    integrators = np.count_nonzero(poles == 0) - np.count_nonzero(unit.zeros == 0)
    return Factored(unit.zeros * rate, poles * rate, unit.gain * rate**integrators)


def _refuse_nyquist_pole(found: bool) -> None:
    if found:
        raise InputError("sys", "is discrete and has a pole at z = −1. Move it inside the circle.")


def _bilinear(coefficients: Real, degree: int, strict: bool) -> Real:
    """(1 − v)^degree p((1 + v)/(1 − v)), in exact arithmetic, since its terms nearly cancel."""
    padded = [Fraction(0)] * (degree + 1 - len(coefficients)) + [Fraction(c) for c in coefficients]
    result, sizes = np.array(padded[:1]), np.array([abs(float(padded[0]))])
    falling = np.array([1], object)
    for coefficient in padded[1:]:
        falling = np.append(-falling, 0) + np.append(0, falling)
        result = np.append(result, 0) + np.append(0, result) + coefficient * falling
        sizes = np.convolve(sizes, [1, 1]) + abs(float(coefficient)) * np.abs(falling.astype(float))
    result = result.astype(float)
    # Roots at z = ±1 that the coefficients hold only to rounding are meant to be there.
    lost = np.abs(result) <= _EPSILON * sizes
    count = int(np.logical_and.accumulate(lost[::-1]).sum())
    if strict and 0 < count < degree and result[-count:].any():
        # Those roots are then anywhere within `blur` of 1, and the next must lie well outside.
        kept, following = np.abs(result[[-count - 1, -count - 2]])
        blur = (_EPSILON * sizes[-1] / kept) ** (1 / count)
        if blur * following > 0.02 * kept or _EPSILON * sizes[-1] > 1e-3 * kept:
            raise AccuracyError(
                "The discrete TransferFunction's coefficients have lost its roots near z = 1 to "
                "rounding. Sample it as a StateSpace instead: control.ss(sys).sample(dt).",
                key="sys",
            )
    result[np.logical_and.accumulate(lost) | np.logical_and.accumulate(lost[::-1])[::-1]] = 0
    return result


def _from_cells(model: Any, convert: Any) -> Network:
    rows = [
        [Network.from_element(convert(*cell)) for cell in zip(tops, bottoms, strict=True)]
        for tops, bottoms in zip(model.num_array, model.den_array, strict=True)
    ]
    return rows[0][0] if model.issiso() else algebra.matrix(rows)


def factor(numerator: Real, denominator: Real) -> Factored:
    """A ratio of real polynomials in s, highest power first."""
    if np.iscomplexobj(numerator) or np.iscomplexobj(denominator):
        raise InputError("sys", "is a TransferFunction, and so must have real coefficients.")
    top, bottom = numerator.tolist(), denominator.tolist()
    if not all(map(math.isfinite, top + bottom)):
        raise InputError("sys", "holds NaN or infinity in its polynomials. Use a StateSpace.")
    (zeros, upper), (poles, lower) = _roots(top), _roots(bottom)
    for root in (*zeros, *poles):
        ranges.within("a root of the TransferFunction", abs(root), 1e-100, 1e100, "rad/s")
    return Factored(zeros, poles, upper / lower)


def _roots(coefficients: list[float]) -> tuple[Sequence[complex], float]:
    """The roots, and the lowest coefficient that is not zero."""
    used = [k for k, value in enumerate(coefficients) if value]
    if not used:
        return [], 0.0
    core = coefficients[used[0] : used[-1] + 1]
    at_origin = [0j] * (len(coefficients) - 1 - used[-1])
    roots = quadratic_roots(*core) if len(core) == 3 else _graded_roots(np.array(core, float))
    return [*at_origin, *roots], core[-1]


def quadratic_roots(a: float, b: float, c: float) -> list[complex]:
    """The roots of a s² + b s + c, without cancellation; c must not be 0."""
    half, product = b / a / 2, c / a
    gap = half * half - product
    offset = cmath.sqrt(gap if abs(gap) > 4 * _EPSILON * abs(product) else 0)
    if offset.imag:
        return [-half + offset, -half - offset]
    large = -half - math.copysign(offset.real, half)
    return [large, product / large]


def _graded_roots(coefficients: Real) -> list[complex]:
    """Roots that reproduce every coefficient, though they span many decades."""
    if len(coefficients) < 3:
        return [-coefficients[1] / coefficients[0]] if len(coefficients) == 2 else []

    def misfit(roots: Complex) -> float:
        error = np.abs(np.poly(roots) - coefficients / coefficients[0]) / np.poly(-np.abs(roots))
        return float(np.nan_to_num(error, nan=math.inf).max())

    with np.errstate(all="ignore"):
        roots = np.roots(coefficients).astype(complex)
        if misfit(roots) > 1e-12:
            # An eigensolver is most accurate on the largest roots. Reversed, the smallest are.
            large, small = by_size(roots), by_size(1 / np.roots(coefficients[::-1]))
            mixes = (np.concatenate([small[:k], large[k:]]) for k in range(len(roots) + 1))
            roots = min((r for r in mixes if np.sign(r.imag).sum() == 0), key=misfit)
        roots = _tidied(roots, misfit)
        if misfit(roots) > 1e-8:
            raise AccuracyError(
                f"A polynomial of degree {len(roots)} cannot be factored accurately. "
                "Give the block as zeros and poles, as a product of sections, or as a StateSpace.",
                key="sys",
            )
    return roots.tolist()


def _on_axis(roots: Complex) -> Complex:
    """The roots, with the undamped ones put exactly on the axis."""
    return np.where(np.abs(roots.real) < grids.UNDAMPED * np.abs(roots), 1j * roots.imag, roots)


def _tidied(roots: Complex, misfit: Callable[[Complex], float]) -> Complex:
    """Rejoin repeated real roots, and put undamped ones on the axis, if that fits as well."""
    allowed = max(2 * misfit(roots), 1e-14)
    on_axis = _on_axis(roots)
    roots = on_axis if misfit(on_axis) <= allowed else roots
    for k in range(len(roots)):
        for reach in (0.1, 1e-3) if 0 < roots[k].imag < 0.05 * abs(roots[k]) else ():
            near = np.abs(roots - roots[k].real) < reach * abs(roots[k])
            joined = np.where(near, roots[near].real.mean() if near.any() else 0, roots)
            if misfit(joined) <= allowed:
                roots = joined
                break
    return roots
