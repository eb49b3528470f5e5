"""Products, sums, quotients and matrices of systems, in which a block that recurs is one block."""

from __future__ import annotations

import functools
import itertools
import numbers
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import control
import numpy as np
import scipy.signal

from opactrl._caller import warn
from opactrl._checks import Complex
from opactrl.errors import IllPosedError, InputError, InputWarning, OpactrlError
from opactrl.lti import algebra, expression
from opactrl.lti.assembly import assemble
from opactrl.lti.convert import to_network
from opactrl.lti.expression import Block, Sum, Term
from opactrl.lti.factored import Factored
from opactrl.lti.network import Network

MAX_SYMBOLS, MAX_DEPTH = 60, 8


@dataclass(frozen=True, eq=False)
class Operand:
    """A network, with what is known of how it was put together.

    A single channel has its `formula`. A matrix that is a product has its `stages`, input first.
    """

    network: Network
    formula: Term | None = None
    stages: tuple[Operand, ...] = ()

    @classmethod
    def from_network(cls, network: Network, is_typed: bool = False) -> Operand:
        """A block that is new, whatever it is made of."""
        is_channel = network.shape == (1, 1)
        return cls(network, Term.from_network(network, is_typed) if is_channel else None)

    @classmethod
    def from_formula(cls, network: Network, formula: Term) -> Operand:
        """A single channel. A very long formula is given up, and counts as one block."""
        depth = max((factor.depth for factor in formula.powers), default=0)
        is_short = len(formula.blocks) <= MAX_SYMBOLS and depth <= MAX_DEPTH
        return cls(network, formula) if is_short else cls.from_network(network)


# A python-control model that is used twice is one block, unless it was altered in between.
_models: weakref.WeakKeyDictionary[Any, tuple[Any, Operand]] = weakref.WeakKeyDictionary()


def operand(sys: Any) -> Operand:
    """Anything that arithmetic takes."""
    if hasattr(sys, "_operand"):
        return sys._operand
    if isinstance(sys, list | tuple) or (isinstance(sys, np.ndarray) and sys.dtype == object):
        return _from_lists(sys)
    if isinstance(sys, control.StateSpace):
        arrays = [sys.A, sys.B, sys.C, sys.D]
    elif isinstance(sys, control.TransferFunction):
        arrays = [*sys.num_array.flat, *sys.den_array.flat]
    elif isinstance(sys, scipy.signal.lti | scipy.signal.dlti):
        arrays = [np.asarray(value) for value in vars(sys).values() if value is not None]
    else:
        return Operand.from_network(to_network(sys))
    contents = [sys.dt, *(array.tobytes() for array in arrays)]
    if sys not in _models or _models[sys][0] != contents:
        is_typed = isinstance(sys, control.TransferFunction)
        _models[sys] = contents, Operand.from_network(to_network(sys), is_typed)
    return _models[sys][1]


def as_rows(cells: Any) -> list[list[Any]]:
    """Nested lists as rows. A flat list is one row."""
    listed = np.atleast_1d(cells).tolist() if isinstance(cells, np.ndarray) else cells
    return [list(row) for row in listed] if all(map(_is_row, listed)) else [list(listed)]


def _is_row(row: Any) -> bool:
    return isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim == 1)


def _from_lists(cells: Any) -> Operand:
    rows = as_rows(cells)
    if not rows or not rows[0] or len({len(row) for row in rows}) > 1:
        raise InputError("sys", "must be a list of rows that have one length, which is not 0.")
    if all(isinstance(cell, numbers.Number) for row in rows for cell in row):
        return Operand.from_network(to_network(np.array(rows)))
    if any(isinstance(cell, list | tuple) for row in rows for cell in row):
        raise InputError("sys", "must be a list of rows, each a list of systems and numbers.")
    parts = [[operand(cell) for cell in row] for row in rows]
    formulas = [[part.formula for part in row if part.formula] for row in parts]
    blocks = [block for row in formulas for formula in row for block in formula.blocks]
    if all(len(row) == len(parts[0]) for row in formulas) and len(set(blocks)) < len(blocks):
        return Operand.from_network(assemble(formulas))
    return Operand.from_network(algebra.matrix([[part.network for part in row] for row in parts]))


def product(left: Operand, right: Operand) -> Operand:
    """`right` followed by `left`."""
    if not (left.formula and right.formula):
        stages = (*(right.stages or [right]), *(left.stages or [left]))
        network = algebra.product(left.network, right.network)
        return (
            Operand.from_network(network)
            if network.shape == (1, 1)
            else Operand(network, stages=stages)
        )
    formula = left.formula.times(right.formula)
    # Unless something cancels, equal delays in two parts are no reason to rewire either.
    cancels = any(n * right.formula.powers.get(f, 0) < 0 for f, n in left.formula.powers.items())
    if not cancels and all(block.is_delay for block in left.formula.blocks & right.formula.blocks):
        return Operand.from_formula(algebra.product(left.network, right.network), formula)
    # Gathering the powers of a block could carry it past a sampler.
    if not formula.gain or (formula.is_sampled and min(formula.powers.values()) > 0):
        return Operand.from_network(algebra.product(left.network, right.network))
    return Operand.from_formula(assemble([[formula]]), formula)


def total(left: Operand, right: Operand, sign: float = 1.0) -> Operand:
    """left + sign × right."""
    if not (left.formula and right.formula):
        return _matrix_total(left, right, sign)
    first, second = left.formula, right.formula.times(Term(sign))
    for pair in itertools.product(_typed(first, second), _typed(second, first)):
        if parts := _servo_in_common(*pair):
            first = expression.substituted(first, pair[0], parts[0])
            second = expression.substituted(second, pair[1], parts[1])
            break
    formula = expression.ordered_total(first, second)
    if formula is None:
        return Operand.from_network(algebra.total(left.network, right.network, sign))
    simplifies = first.blocks & second.blocks or len(formula.summands) == 1
    # A term with no gain still has its modes, which only the plain sum keeps.
    if simplifies and first.gain and second.gain:
        return Operand.from_formula(assemble([[formula]]), formula)
    return Operand.from_formula(algebra.total(left.network, right.network, sign), formula)


def _matrix_total(left: Operand, right: Operand, sign: float) -> Operand:
    """The sum, with the stages that both products start or end with taken out."""
    for number, other in ((left, right), (right, left)):
        rows, columns = other.network.shape
        if (
            number.formula
            and number.formula.gain
            and not number.formula.powers
            and rows == columns > 1
        ):
            message = (
                "A number is added to every element of a matrix, as in python-control and NumPy. "
                f"For the identity, as in 1 − T, write np.eye({rows})."
            )
            warn(InputWarning(message))
    ours, theirs = list(left.stages), list(right.stages)
    ends: tuple[list[Operand], list[Operand]] = ([], [])
    for index, common in zip((0, -1), ends, strict=True):
        while len(ours) > 1 and len(theirs) > 1 and ours[index] is theirs[index]:
            common.append(ours.pop(index))
            theirs.pop(index)
    if any(ends):
        first, second = _chained(ours), _chained(theirs)
        if first.network.shape == second.network.shape:
            return _chained([*ends[0], total(first, second, sign), *reversed(ends[1])])
    return Operand.from_network(algebra.total(left.network, right.network, sign))


def _chained(stages: Sequence[Operand]) -> Operand:
    return functools.reduce(lambda before, after: product(after, before), stages)


def quotient(top: Operand, bottom: Operand) -> Operand:
    """top / bottom, where `bottom` is a single channel."""
    if not bottom.formula:
        raise OpactrlError("Only a single-input, single-output system can divide.", key="divisor")
    if not top.formula:
        return product(top, quotient(operand(1.0), bottom))
    above, below = top.formula, bottom.formula
    if not below.powers and below.gain:
        return product(operand(1 / below.gain), top)
    # In P × d/(1 + P × C × d), python-control has hidden P inside P × C before it gets here.
    for _ in range(len(above.blocks)):
        summed = {b for factor in below.powers if isinstance(factor, Sum) for b in factor.blocks}
        inside = [block for block in _typed(below, above) if block in summed]
        outside = sorted(above.blocks - below.blocks, key=hash)
        for pair in itertools.product(outside, inside):
            if parts := _split(*pair):
                above = expression.substituted(above, pair[0], parts[0])
                below = expression.substituted(below, pair[1], parts[1])
                break
    formula = expression.quotient(above, below)
    try:
        return Operand.from_formula(assemble([[formula]]), formula)
    except IllPosedError:
        raise expression.no_inverse() from None


def feedback(forward: Operand, backward: Operand, sign: float) -> Operand:
    """The closed loop. Closed through a number, or around one, it keeps its formula."""
    network = algebra.feedback(forward.network, backward.network, sign)
    ahead, back = forward.formula, backward.formula
    if ahead and back and not (ahead.powers and back.powers):
        divisor = expression.total([Term(1.0), ahead.times(back).times(Term(-sign))])
        if len(divisor.summands) > 1:
            return Operand.from_formula(network, ahead.times(divisor, -1))
    return Operand.from_network(network)


def _typed(term: Term, other: Term) -> list[Block]:
    """The python-control transfer functions that are in one formula and not in the other."""
    return sorted((block for block in term.blocks - other.blocks if block.is_typed), key=hash)


def _servo_in_common(first: Block, second: Block) -> tuple[Term, Term] | None:
    """Split off an integrator that two paths share together with a zero, which is no accident."""
    a, b = first.network.factors, second.network.factors
    if not (a and b and (a.poles == 0).any() and (b.poles == 0).any()):
        return None
    if not _matched(a.zeros, b.zeros)[0].any():
        return None
    warn(
        InputWarning(
            "Two transfer functions in parallel have an integrator and a zero in common, and are "
            "taken to contain the same servo. To say so, build both paths from one "
            "DelaySystem(servo). If they are separate hardware, wrap each in its own DelaySystem."
        )
    )
    return _split(first, second)


def _matched(ours: Complex, theirs: Complex) -> tuple[Complex, Complex, Complex]:
    """The roots that both have, to rounding; the rest of ours; and the rest of theirs."""
    common, left = np.zeros(ours.size, bool), np.ones(theirs.size, bool)
    for k, root in enumerate(ours):
        near = np.flatnonzero(left & (np.abs(theirs - root) <= 1e-9 * abs(root)))
        near = near[np.sign(theirs[near].imag) == np.sign(root.imag)]
        common[k], left[near[:1]] = near.size > 0, False
    return ours[common], ours[~common], theirs[left]


def _split(first: Block, second: Block) -> tuple[Term, Term] | None:
    """Each block as a product with their common factor, if they have a pole in common."""
    a, b = first.network.factors, second.network.factors
    if not (a and b):
        return None
    zeros, poles = _matched(a.zeros, b.zeros), _matched(a.poles, b.poles)
    if not poles[0].size:
        return None

    def term(*arguments: Any) -> Term:
        return Term.from_network(Network.from_element(Factored(*arguments)), is_typed=True)

    if zeros[1].size or poles[1].size or a.delay:
        common = term(zeros[0], poles[0])
    else:
        common = Term(1 / a.gain, {first: 1})  # so that later formulas still know this block
    return (
        term(zeros[1], poles[1], a.gain, a.delay).times(common),
        term(zeros[2], poles[2], b.gain, b.delay).times(common),
    )
