"""What every building block of a network can do."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from opactrl._checks import Complex, Real

Array = NDArray[Any]
NO_ROOTS: Complex = np.empty(0, complex)


class Matrices(NamedTuple):
    """A state-space model, real or complex."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def static(cls, gain: Array) -> Matrices:
        """A model without states."""
        outputs, inputs = gain.shape
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain)

    def then(self, other: Matrices) -> Matrices:
        """This model followed by `other`."""
        corner = np.zeros((len(self.A), len(other.A)))
        return Matrices(
            np.block([[self.A, corner], [other.B @ self.C, other.A]]),
            np.vstack([self.B, other.B @ self.D]),
            np.hstack([other.D @ self.C, other.C]),
            other.D @ self.D,
        )

    def plus(self, other: Matrices) -> Matrices:
        """This model in parallel with `other`."""
        return Matrices(
            scipy.linalg.block_diag(self.A, other.A),
            np.vstack([self.B, other.B]),
            np.hstack([self.C, other.C]),
            self.D + other.D,
        )

    def transposed(self) -> Matrices:
        """The model whose response is the transpose of this one's."""
        return Matrices(self.A.T, self.C.T, self.B.T, self.D.T)


class Factors(NamedTuple):
    """gain × e^(−s delay) × Π(1 − s/zero) / Π(1 − s/pole), where a root at 0 stands for s."""

    zeros: Complex
    poles: Complex
    gain: float
    delay: float


class MeasuredPoints(NamedTuple):
    """Rising angular frequencies, and the response there, shaped (outputs, inputs, points).

    `coherence` has one value for each frequency, if the instrument gave it.
    """

    omega: Real
    values: Complex
    coherence: Real | None = None


class Element(ABC):
    """A block with at most one delay, evaluated on its own scale.

    A new kind of block defines the three abstract methods. Everything else has a default, which
    it overrides only where that would be untrue of it. No caller asks which class a block has.

    Attributes
    ----------
    shape : (outputs, inputs)
    delay : float
        In seconds; 0 if the block is rational.
    poles : array
        All poles that may lie on or right of the axis, hidden ones included.
    band : (low, high)
        The angular frequencies between which the response is known.
    round_trip : float
        The round-trip time of a cavity, whose resonances repeat without end; else 0.
    sample_period : float
        The time between the samples of a block that runs on a clock; else 0.
    samples : bool
        Whether the block samples its input and holds it. It then commutes with no filter.
    delay_channels : int
        How many signals pass through the delay, each needing a Padé approximant of its own.
    dynamic_range : float
        The loop gain above which the block's rounding can make false phase crossings.
    measurement : MeasuredPoints or None
        The data, if the block is known only by them.
    """

    shape: tuple[int, int] = (1, 1)
    delay: float = 0.0
    is_real: bool = True
    poles: Complex = NO_ROOTS
    band: tuple[float, float] = (0.0, math.inf)
    round_trip: float = 0.0
    sample_period: float = 0.0
    samples: bool = False
    delay_channels: int = 1
    dynamic_range: float = math.inf
    measurement: MeasuredPoints | None = None

    @cached_property
    def entries(self) -> list[tuple[int, int]]:
        """The (output, input) pairs that are not identically zero."""
        return [(i, j) for i in range(self.shape[0]) for j in range(self.shape[1])]

    @property
    def feedthrough(self) -> Array:
        """The part of the response that is instantaneous."""
        return np.zeros(self.shape)

    @abstractmethod
    def response(self, s: Complex, order: int | None = None) -> Complex:
        """Shaped (outputs, inputs, points). With `order`, the delay is its Padé approximant."""

    @abstractmethod
    def realise(self, delay: Matrices | None) -> Matrices:
        """A state-space model, with the given one standing in for the delay."""

    @abstractmethod
    def tail_bound(self, omega: Real) -> Real:
        """A bound on |response − feedthrough| in the right half-plane outside |s| = omega."""

    def landmarks(self, omega_max: float) -> Complex:
        """The poles and zeros that shape the response up to `omega_max`."""
        return self.poles

    def envelope(self, omega: Real) -> Real:
        """A bound on the magnitude that is smooth between the landmarks."""
        return np.abs(self.response(1j * omega))

    def neutral_part(self, lag: Complex) -> Array:
        """What is left of the response at infinite frequency, where sτ is `lag` modulo 2πi."""
        return self.feedthrough[..., None] * np.ones_like(lag)

    @property
    def factors(self) -> Factors | None:
        """The zeros, poles, gain and delay, if the block is held in that form."""
        return None

    @property
    def is_static(self) -> bool:
        """Whether the block is nothing but constant gains and its delay."""
        return False

    @property
    def is_proper(self) -> bool:
        """Whether the response stays bounded at high frequency."""
        return True

    @property
    def relative_degree(self) -> int:
        """How many more zeros the block could take and stay proper; negative if it is not."""
        return 0

    def multiplied(self, roots: Complex, power: int) -> Element:
        """The block times Π(1 − s/root)^power, where a root at 0 stands for s.

        Only a block that has a `relative_degree` is asked, and a negative power only of one that
        has `factors`.
        """
        raise NotImplementedError

    def without_delay(self) -> Element | None:
        """The rest of the block, if its delay only shifts its output in time."""
        return None if self.delay else self

    def in_continuous_loop(self) -> Element:
        """The block as it answers up to its Nyquist frequency only, if it is a discrete filter."""
        return self

    def with_images(self) -> Element:
        """The block as it answers above its Nyquist frequency too, if it is a discrete filter."""
        return self

    def with_resonances_scaled(self, factor: float) -> Element:
        """The block with its resonances at `factor` times their frequency; itself if it has none.

        Antiresonances move with them, and each keeps its Q.
        """
        return self


def poles_of(elements: Iterable[Element]) -> Complex:
    """The poles of all these blocks."""
    return np.concatenate([NO_ROOTS, *(element.poles for element in elements)])


def distance_to_tail(poles: Complex, omega: Real) -> Real:
    """How near each pole comes to the right half-plane outside |s| = omega; (poles, points)."""
    return np.maximum(np.maximum(-poles.real, 0.0)[:, None], omega - np.abs(poles)[:, None])


def shared_scale(size: Real) -> Real:
    """The largest element of each one's row or of its column, whichever is less.

    Errors are relative to this, since an element that is zero by symmetry is only rounding.
    """
    return np.minimum(size.max(axis=0, keepdims=True), size.max(axis=1, keepdims=True))


def by_size(roots: ArrayLike) -> Complex:
    """The roots by rising magnitude."""
    array = np.asarray(roots, complex)
    return array[np.abs(array).argsort(kind="stable")] if array.size > 1 else array


def unwrapped_log(values: Complex) -> Complex:
    """Log magnitude plus i times the phase, continuous along the last axis."""
    return np.log(np.maximum(np.abs(values), 1e-300)) + 1j * np.unwrap(np.angle(values))


def real_if_exact(array: Array) -> Array:
    """The array as floats if it has no imaginary part at all, else as complex numbers."""
    if np.iscomplexobj(array) and array.imag.any():
        return array.astype(complex)
    return array.real.astype(float)
