"""Single-channel arithmetic as it is done on paper, with each block a symbol.

Wiring up L/(1 + L) as it is written would take two copies of L, and the second would bring modes
that the first then hides. Here the formula is kept, so that `assembly` can build it from one copy.
A block cancels only against itself, never against another block that has the same roots.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from opactrl.errors import IllPosedError, OpactrlError
from opactrl.lti import algebra
from opactrl.lti.factored import Factored
from opactrl.lti.network import Network

_serials = itertools.count()


class Block:
    """A single-channel network as a symbol. It equals only itself, unless it is a pure delay.

    `is_typed` marks a python-control transfer function, in which several blocks may already have
    been multiplied together.
    """

    depth = 0

    def __init__(self, network: Network, is_typed: bool = False) -> None:
        self.network, self.is_typed = network, is_typed
        element = network.sole_element
        self._delay = element.delay if element and element.is_static and element.factors else 0
        # Unlike an address, this survives copying and pickling.
        self._hash = hash(self._delay or next(_serials))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Block) and 0 != self._delay == other._delay)

    @property
    def is_delay(self) -> bool:
        """Whether it is a pure delay, which has no modes, so that copies of it do no harm."""
        return bool(self._delay)

    @property
    def blocks(self) -> frozenset[Block]:
        """The blocks in this factor."""
        return frozenset([self])

    @cached_property
    def inverse(self) -> Block:
        """Another block, which undoes this one but does not take its modes away."""
        factors = self.network.factors
        if factors and not factors.delay:
            inverse = Factored(factors.poles, factors.zeros, 1 / factors.gain)
            return Block(Network.from_element(inverse))
        one = Network.from_element(Factored())
        try:
            return Block(algebra.feedback(one, algebra.total(self.network, one, -1.0), -1.0))
        except IllPosedError:
            raise no_inverse() from None


def no_inverse() -> OpactrlError:
    """The error of dividing by something that cannot be undone."""
    return OpactrlError(
        "The divisor has no instantaneous gain, so its inverse is not causal or not proper.",
        key="divisor",
    )


@dataclass(frozen=True, eq=False)
class Term:
    """gain × Π factor^power, with the factors in the order that a signal meets them.

    Only a `Sum` has a negative power.
    """

    gain: float
    powers: Mapping[Block | Sum, int] = field(default_factory=dict)

    @classmethod
    def from_network(cls, network: Network, is_typed: bool = False) -> Term:
        """A new symbol, or a plain number if the network is one."""
        element = network.sole_element
        factors = element and element.factors
        if not (element and factors) or (factors.gain and not element.is_static):
            return cls(1.0, {Block(network, is_typed): 1})
        if element.is_static and not factors.delay:
            return cls(factors.gain)
        if factors.gain != 1:
            network = Network.from_element(Factored(*factors._replace(gain=1.0)))
        return cls(factors.gain, {Block(network): 1})

    @cached_property
    def shape(self) -> frozenset[tuple[Block | Sum, int]]:
        """What terms must have in common for their gains to add."""
        return frozenset(self.powers.items())

    @cached_property
    def blocks(self) -> frozenset[Block]:
        """The blocks in this term, however deep."""
        return frozenset().union(*(factor.blocks for factor in self.powers))

    @property
    def is_sampled(self) -> bool:
        """Whether a block samples its input."""
        return any(block.network.is_sampled for block in self.blocks)

    def times(self, first: Term, power: int = 1) -> Term:
        """This term following `first` to the power ±1."""
        powers = {factor: n * power for factor, n in first.powers.items()}
        for factor, n in self.powers.items():
            powers[factor] = powers.get(factor, 0) + n
        gain = self.gain * first.gain if power > 0 else self.gain / first.gain
        return Term(gain, {factor: n for factor, n in powers.items() if n})

    @property
    def summands(self) -> list[Term]:
        """The terms of this one, if it is a number times a sum; else itself."""
        factor, power = next(iter(self.powers.items()), (None, 0))
        if len(self.powers) == 1 and power == 1 and isinstance(factor, Sum):
            return [term.times(Term(self.gain)) for term in factor.terms]
        return [self]


class Sum:
    """Two or more unlike terms. Sums of the same terms are equal."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self.terms = tuple(terms)
        self.blocks: frozenset[Block] = frozenset().union(*(term.blocks for term in self.terms))
        self.depth: int = 1 + max((f.depth for t in self.terms for f in t.powers), default=0)
        self._content = frozenset((term.gain, term.shape) for term in self.terms)

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Sum) and self._content == other._content)


def _collected(parts: Iterable[Term]) -> list[Term]:
    found: dict[frozenset, Term] = {}
    for term in (summand for part in parts for summand in part.summands):
        like = found.get(term.shape)
        found[term.shape] = Term(like.gain + term.gain, like.powers) if like else term
    return [term for term in found.values() if term.gain]


def total(parts: Iterable[Term]) -> Term:
    """The sum, with like terms collected and common factors taken out."""
    terms = _collected(parts)
    if len(terms) < 2:
        return terms[0] if terms else Term(0.0)
    common = {}
    for factor in terms[0].powers:
        low, *_, high = sorted(term.powers.get(factor, 0) for term in terms)
        if low > 0 or high < 0:
            common[factor] = low if low > 0 else high
    if common:
        # What came before the first differing factor stays before the sum, and the rest after.
        before = Term(1.0, {f: common[f] for f in itertools.takewhile(common.get, terms[0].powers)})
        rest = total(term.times(Term(1.0, common), -1) for term in terms)
        return Term(1.0, common).times(before, -1).times(rest).times(before)
    return _over_one_denominator(terms) or Term(1.0, {Sum(terms): 1})


def ordered_total(first: Term, second: Term) -> Term | None:
    """The sum, or None if its terms could share a block only by moving it past a sampler."""
    if not first.blocks & second.blocks or not (first.is_sampled or second.is_sampled):
        return total([first, second])
    ours, theirs = list(first.powers.items()), list(second.powers.items())
    before: list[tuple[Block | Sum, int]] = []
    after: list[tuple[Block | Sum, int]] = []
    while ours and theirs and ours[0] == theirs[0]:
        before.append(ours.pop(0))
        theirs.pop(0)
    while ours and theirs and ours[-1] == theirs[-1]:
        after.insert(0, ours.pop())
        theirs.pop()
    first, second = Term(first.gain, dict(ours)), Term(second.gain, dict(theirs))
    if first.blocks & second.blocks and (first.is_sampled or second.is_sampled):
        return None
    return Term(1.0, dict(after)).times(total([first, second])).times(Term(1.0, dict(before)))


def _over_one_denominator(terms: list[Term]) -> Term | None:
    """The sum as one fraction, if all but one term of its numerator cancel, as in 1 − L/(1 + L)."""
    below = {f for term in terms for f, n in term.powers.items() if n < 0 and isinstance(f, Sum)}
    for denominator in sorted(below, key=lambda each: -each.depth):
        whole = Term(1.0, {denominator: 1})
        numerator = _collected(
            term.times(part)
            for term in terms
            for part in ([whole] if term.powers.get(denominator, 0) < 0 else denominator.terms)
        )
        if len(numerator) < 2:
            return total(numerator).times(whole, -1)
    return None


def quotient(top: Term, bottom: Term) -> Term:
    """top / bottom. A block that is left below the line becomes its own inverse block."""
    if not bottom.gain:
        raise OpactrlError("The divisor is zero at every frequency.", key="divisor")
    result = top.times(bottom, -1)
    for factor, power in result.powers.items():
        if power < 0 and isinstance(factor, Sum) and (pivot := _pivot(factor)):
            scaled = Sum(_without_divisors(term.times(pivot, -1)) for term in factor.terms)
            for _ in range(-power):
                result = result.times(Term(1.0, {factor: 1, scaled: -1})).times(pivot, -1)
    return _without_divisors(result)


def _pivot(divisor: Sum) -> Term | None:
    """The term to divide through by, so that 1/(s + delay) becomes a loop around an integrator."""
    degrees = {}
    for term in divisor.terms:
        parts = [f.network.factors if isinstance(f, Block) else None for f in term.powers]
        if all(part and not part.delay for part in parts):
            excess = (part.zeros.size - part.poles.size for part in parts if part)
            degrees[term] = sum(e * n for e, n in zip(excess, term.powers.values(), strict=True))
    highest = max(degrees, key=lambda term: (degrees[term], not term.powers), default=None)
    return highest if highest and highest.powers else None


def _without_divisors(term: Term) -> Term:
    result = Term(term.gain)
    for factor, n in term.powers.items():
        inverted = {factor.inverse: -n} if n < 0 and isinstance(factor, Block) else {factor: n}
        result = Term(1.0, inverted).times(result)  # type: ignore[arg-type]
    return result


def substituted(term: Term, block: Block, product: Term) -> Term:
    """The term with a product of blocks in place of one block."""
    if block not in term.blocks:
        return term
    result = Term(term.gain)
    for factor, power in term.powers.items():
        if isinstance(factor, Sum):
            new = total(substituted(summand, block, product) for summand in factor.terms)
        else:
            new = product if factor == block else Term(1.0, {factor: 1})
        for _ in range(abs(power)):
            result = new.times(result) if power > 0 else quotient(result, new)
    return result
