"""Blocks of sampled systems: a sampler with its hold, and discrete filters.

Each block's `response` is the part of its output that has the frequency of its input. What a
sampler moves to other frequencies is in `sampled_sums`.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from opactrl._checks import Complex, Real
from opactrl.errors import OpactrlError
from opactrl.lti import algebra, pade
from opactrl.lti.dense import Dense
from opactrl.lti.element import Element, Matrices
from opactrl.lti.network import Network


class Hold(Element):
    """A sampler and its zero-order hold, (1 − e^(−sT))/(sT). It has no pole at 0."""

    samples = True

    def __init__(self, period: float) -> None:
        self.delay = self.sample_period = period

    def response(self, s: Complex, order: int | None = None) -> Complex:
        held = -np.expm1(-pade.lag(s, self.delay, order))
        return np.divide(held, s * self.delay, out=np.ones_like(s), where=s != 0)[None, None]

    def tail_bound(self, omega: Real) -> Real:
        return np.minimum(1, 2 / (omega * self.delay))[None, None]

    def envelope(self, omega: Real) -> Real:
        return self.tail_bound(omega)

    def realise(self, delay: Matrices | None) -> Matrices:
        assert delay is not None
        # The delay's dc gain is 1, so 1 − delay = −s C A⁻¹ (sI − A)⁻¹ B.
        C = -np.linalg.solve(delay.A.T, delay.C.T).T / self.delay
        return Matrices(delay.A, delay.B, C, np.zeros((1, 1)))


class Sampled(Element):
    """H(e^(sT)) up to the Nyquist frequency: a block of a loop that is discrete throughout.

    H is held as a rational block in w = (2/T)(z − 1)/(z + 1), where kilohertz poles at
    125 MS/s keep their digits, as they do not in z.
    """

    def __init__(self, in_w: Element, period: float) -> None:
        self.in_w, self.sample_period = in_w, period
        self.shape = in_w.shape
        self.band = (0.0, math.pi / period)
        self.dynamic_range = in_w.dynamic_range
        self.poles = self._to_s(in_w.poles)

    def _to_w(self, s: Complex) -> Complex:
        return 2 / self.sample_period * np.tanh(s * (self.sample_period / 2))

    def _to_s(self, w: Complex) -> Complex:
        # Roots at z = 0 and z = ∞ are infinitely far from the axis, and shape nothing.
        with np.errstate(all="ignore"):
            s = 2 / self.sample_period * np.arctanh(w * (self.sample_period / 2))
        return s[np.isfinite(s)]

    def response(self, s: Complex, order: int | None = None) -> Complex:
        return self.in_w.response(self._to_w(s))

    def in_continuous_loop(self) -> Element:
        return Digital(self.in_w, self.sample_period)

    def landmarks(self, omega_max: float) -> Complex:
        return self._to_s(self.in_w.landmarks(math.inf))

    def tail_bound(self, omega: Real) -> Real:
        return np.full((*self.shape, omega.size), math.inf)

    def realise(self, delay: Matrices | None) -> Matrices:
        raise OpactrlError("A discrete loop has no continuous state-space model.")


class Digital(Sampled):
    """A discrete filter in a continuous loop.

    Its `response` is zero above the Nyquist frequency, where only its images are left.
    """

    def __init__(self, in_w: Element, period: float) -> None:
        super().__init__(in_w, period)
        self.delay, self.delay_channels = period, (in_w.poles.size + 1) // 2
        self.nyquist, self.band = self.band[1] * (1 + 1e-12), Element.band

    def response(self, s: Complex, order: int | None = None) -> Complex:
        if order is None:
            return np.where(np.abs(s.imag) <= self.nyquist, super().response(s), 0)
        x, tail = s * (self.delay / 2), np.ones_like(s)
        for rung in _rungs(order)[::-1]:
            tail = x / (rung + x * tail)
        w, exact = s / (1 + x * tail) if order > 2 else s, self._to_w(s)
        # At the floor of a notch, even rounding would look like an error of the approximant.
        return self.in_w.response(np.where(np.abs(w - exact) < 1e-14 * np.abs(w), exact, w))

    def with_images(self) -> Element:
        return Sampled(self.in_w, self.sample_period)

    def tail_bound(self, omega: Real) -> Real:
        return np.where(omega > self.nyquist, 0.0, super().tail_bound(omega))

    def realise(self, delay: Matrices | None) -> Matrices:
        assert delay is not None
        model, rungs = self.in_w.realise(None), _rungs(len(delay.A))
        if not rungs.size or not model.A.size:
            return model
        # Each of the filter's integrators, 1/w, gives way to its approximant. The nodes are the
        # rates of the states, the outputs, the states and the inputs.
        size, (outputs, inputs) = len(model.A), self.shape
        gains, first = np.block([[model.A, model.B], [model.C, model.D]]), size + outputs
        wires = tuple((first + j, i, gains[i, j]) for i, j in np.argwhere(gains).tolist())
        integrator = Dense(_summation(rungs, self.delay))
        blocks = tuple((integrator, (k,), (first + k,)) for k in range(size))
        terminals = range(first + size, first + size + inputs)
        graph = Network(terminals.stop, wires, blocks, tuple(terminals), tuple(range(size, first)))
        return graph.realise({})


def _rungs(order: int) -> Real:
    """The 3, 5, 7 … of coth x = 1/x + 1/(3/x + 1/(5/x + …)) that go with a Padé order."""
    return np.arange(3.0, order + 1, 2)


def _summation(rungs: Real, period: float) -> Matrices:
    """1/w = (T/2) coth(sT/2), from its continued fraction, ended by a 1.

    A Padé approximant of z would repeat each integrator as an undamped mode near the sample rate.
    This ending damps those modes, so that a stable filter has a stable model.
    """
    ladder = np.eye(rungs.size, k=1) - np.eye(rungs.size, k=-1)
    ladder[-1, -1] = 1.0
    inverse, half = np.linalg.inv(ladder), period / 2
    return Matrices(
        scipy.linalg.block_diag(0.0, -inverse * rungs / half),
        np.append(1.0, inverse[:, 0])[:, None],
        np.append(1.0, -inverse[0] * rungs)[None],
        half * inverse[:1, :1],
    )


def held(discrete: Network, period: float) -> Network:
    """A discrete system as a block of a continuous loop, with a sampler and hold on each input."""
    filters = [element.in_continuous_loop() for element in discrete.elements]
    holds = algebra.side_by_side([Network.from_element(Hold(period)) for _ in discrete.inputs])
    return algebra.product(discrete.with_elements(filters), holds)
