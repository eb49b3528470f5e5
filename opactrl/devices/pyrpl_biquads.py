"""The zeros, poles and gain from which PyRPL makes a given servo, and the biquads that result.

PyRPL maps each root by z = exp(sT), expands k Π(z − zero)/Π(z − pole) into c + Σ r/(z − pole),
and runs c + Σ r/(1 − pole/z) as parallel biquads. Its k is that of the continuous filter. So the
filter that it runs is not the one that is typed in, and the numbers here allow for that:

- There are always more poles than zeros, so c vanishes. What runs is then z times the product.
- The gain is solved for in z.
- An integrator is a pole so slow that it rounds to z = 1, since PyRPL moves 0 to −1 Hz.
- Equal poles are moved a little apart, since the expansion cannot have them.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.devices.base import fastest_root_hz
from opactrl.devices.red_pitaya import CLOCK_HZ
from opactrl.lti import grids
from opactrl.lti.convert import factor
from opactrl.lti.factored import Factored
from opactrl.synthesis.discretisation import away_from_poles, shoulders

_STEP = 2.0**-29  # of a 32-bit coefficient, which lies in [−4, 4)
_SIGNAL_STEP = 2.0**-17  # of the arithmetic, in steps of the converters
_NEAR = _STEP / 32  # the −sT of a root that stands for z = 1
_FAR = 30.0  # the −sT of a root that stands for z = 0
_SPREAD = 0.15  # between the real parts of poles that were equal, as a logarithm


def biquads_needed(servo: Factored) -> int:
    """How many of PyRPL's biquads a servo takes."""
    return math.ceil(max(servo.poles.size, servo.zeros.size + 1) / 2)


class ParallelBiquads:
    """One way to give PyRPL a servo, with a sample every `loops` clock cycles.

    PyRPL puts real poles into biquads two by two, in the order given. Neighbours make biquads
    that cancel each other least. With `mixed`, slow poles join fast ones, which keeps more digits.

    Attributes
    ----------
    zeros_hz, poles_hz : list
        The roots to type in, as s/2π, with one member of each complex pair.
    gain : float
        The gain to type in.
    rows : array
        The rounded (b0, b1, a1, a2) of each biquad, in the order in which the hardware has them.
    """

    def __init__(self, servo: Factored, loops: int, mixed: bool) -> None:
        self.servo, self.loops, self.rate = servo, loops, CLOCK_HZ / loops
        # Far zeros take back the half sample of delay that each excess pole brings.
        excess = servo.poles.size - servo.zeros.size
        self._far_zeros, self._far_poles = max(excess - 1, 0) // 2, int(excess == 0)
        far = [-_FAR * self.rate]
        zeros = [*servo.zeros[servo.zeros.imag >= 0], *far * self._far_zeros]
        poles = _spread([*servo.poles[servo.poles.imag >= 0], *far * self._far_poles])
        reals = _paired([pole.real for pole in poles if not pole.imag], mixed)
        self.zeros_hz = self._typed(zeros)
        # PyRPL reads its list from the end.
        self.poles_hz = self._typed([pole for pole in poles if pole.imag] + reals[::-1])
        top, bottom = (_in_s(roots) for roots in (self.zeros_hz, self.poles_hz))
        # In logarithms, since a product of 27 roots in rad/s can overflow.
        scale = math.exp(np.log(np.abs(top)).sum() - np.log(np.abs(bottom)).sum())
        k = servo.gain * (self._at_dc(poles) / self._at_dc(zeros))
        self.gain = float(f"{k * scale:.9g}")
        exact = _expanded(np.exp(top / self.rate), np.exp(bottom / self.rate), self.gain / scale)
        self.rows = np.round(exact / _STEP) * _STEP

    def _typed(self, roots: list[complex]) -> list[complex]:
        """Roots in Hz, to nine digits. Those on the axis move just off it, each by its own step."""
        typed: list[complex] = []
        for n, root in enumerate(roots):
            nudge = _NEAR * self.rate * (1 + roots[:n].count(root))
            real, imag = (float(f"{x / math.tau:.9g}") for x in (root.real or -nudge, root.imag))
            typed.append(complex(real, imag) if imag else real)
        return typed

    def _at_dc(self, roots: list[complex]) -> float:
        """The limit of Π(z − root in z) over Π(1 − s/root) as s goes to 0; a root at 0 is s."""
        each = (-np.expm1(root / self.rate) if root else 1 / self.rate for root in roots)
        return math.prod(
            abs(x) ** 2 if r.imag else x.real for r, x in zip(roots, each, strict=True)
        )

    @property
    def fits(self) -> bool:
        """Whether every number lies within its field's range."""
        return bool(np.abs(self.rows).max() < 4 and abs(self.gain) < 1e20)

    @cached_property
    def _s(self) -> Complex:
        """The band in which the servo takes its shape, and a little more."""
        sizes = np.abs([*self.servo.zeros, *self.servo.poles])
        low = sizes[sizes > 0].min(initial=math.tau * 100) / 10
        high = min(3 * math.tau * max(fastest_root_hz(self.servo), 1e3), 2 * self.rate)
        omega = grids.landmark_grid([self.servo], low, high)
        return 1j * away_from_poles(self.servo, omega)

    def _unrounded(self, s: Complex) -> Complex:
        step = np.expm1(s / self.rate)
        value = self.servo.gain * (1 + step) ** (1 + self._far_zeros - self._far_poles)
        for roots, power in ((self.servo.zeros, 1), (self.servo.poles, -1)):
            for root in np.expm1(roots / self.rate):
                value = value * (1 - step / root if root else step * self.rate) ** power
        return value

    @cached_property
    def _branches(self) -> tuple[Complex, Complex]:
        """Each biquad's response over the band, and its denominator."""
        b0, b1, a1, a2 = self.rows.T[:, :, None]
        back = np.expm1(-self._s / self.rate)
        bottom = (1 + a1 + a2) + back * (a1 + 2 * a2 + a2 * back)
        return (b0 + b1 + b1 * back) / bottom, bottom

    @cached_property
    def rounding_error(self) -> float:
        """The largest relative change that the coefficients' rounding makes to the response."""
        change = np.abs(self._branches[0].sum(axis=0) - self._unrounded(self._s))
        return float((change / shoulders(self._unrounded, self._s)).max())

    @property
    def _passed(self) -> Real:
        """The size, at the output, of whichever converter's step is the larger there."""
        return np.maximum(np.abs(self._unrounded(self._s)), 1.0)

    @cached_property
    def arithmetic_noise(self) -> float:
        """The noise of rounding four products a biquad, over that of the converters' steps."""
        amplified = np.sqrt((np.abs(self._branches[1]) ** -2).sum(axis=0))
        return float((2 * _SIGNAL_STEP * amplified / self._passed).max())

    @property
    def largest_branch(self) -> float:
        """How many times the input or the output, whichever is larger, one biquad can carry."""
        return float((np.abs(self._branches[0]) / self._passed).max())

    @property
    def spoilt_above_hz(self) -> float | None:
        """Where the biquads' different delays first change the size of their sum by 10 %."""
        branches = self._branches[0]
        delayed = branches * np.exp(-np.arange(len(branches))[:, None] * self._s / CLOCK_HZ)
        change = np.abs(np.abs(delayed.sum(axis=0)) - np.abs(branches.sum(axis=0)))
        spoilt = self._s.imag[change > 0.1 * shoulders(self._unrounded, self._s)]
        return float(spoilt[0]) / math.tau if spoilt.size else None

    def in_w(self) -> Factored:
        """The sum of the biquads, as a function of w = 2 × rate × (z − 1)/(z + 1).

        Biquad k reads its input k clock cycles earlier than the first does. That shows where
        biquads nearly cancel, so it is kept, by interpolating between three samples.
        """
        tops, bottoms = [], []
        for k, row in enumerate(self.rows.tolist()):
            # In exact arithmetic and in v = w/(2 × rate), since the terms nearly cancel.
            b0, b1, a1, a2 = map(Fraction, row)
            late = Fraction(k, self.loops)
            interpolation = [1 - 4 * late + 2 * late**2, 2 - 2 * late, 1]
            tops.append(np.convolve(np.array([b0 - b1, b0 + b1]), np.array(interpolation)))
            bottoms.append(np.array([1 - a1 + a2, 2 - 2 * a2, 1 + a1 + a2]))
        top = sum(
            reduce(np.convolve, bottoms[:k] + bottoms[k + 1 :], each) for k, each in enumerate(tops)
        )
        in_v = factor(np.array(top, float), np.ones(2))
        for bottom in bottoms:
            in_v = in_v.times(factor(np.ones(1), bottom.astype(float)))
        integrators = np.count_nonzero(in_v.poles == 0) - np.count_nonzero(in_v.zeros == 0)
        scale = 2 * self.rate
        return Factored(in_v.zeros * scale, in_v.poles * scale, in_v.gain * scale**integrators)


def _spread(poles: list[complex]) -> list[complex]:
    """The same poles, but for those that nearly coincide, which are spaced about their mean."""
    result: list[complex] = []
    while poles:
        reach = _SPREAD / 5 * abs(poles[0].real)
        near = [
            p for p in poles if abs(p - poles[0]) <= reach and bool(p.imag) == bool(poles[0].imag)
        ]
        poles, mean = [p for p in poles if p not in near], sum(near) / len(near)
        steps = _SPREAD * (np.arange(len(near)) - (len(near) - 1) / 2)
        result += (mean + mean.real * np.expm1(steps)).tolist()
    return result


def _paired(poles: list[float], mixed: bool) -> list[float]:
    """Real poles in the order in which they join up. Two integrators always share a biquad."""
    rest = sorted(poles, key=abs)
    order = [rest.pop(0), rest.pop(0)] if rest.count(0) == 2 else []
    while rest:
        order.append(rest.pop(-1 if mixed and len(order) % 2 else 0))
    return order


def _in_s(roots_hz: list[complex]) -> Complex:
    """All roots in rad/s as PyRPL orders them: the last first, each followed by its conjugate."""
    both = ([root, root.conjugate()] if root.imag else [root] for root in roots_hz[::-1])
    return math.tau * np.array([root for each in both for root in each], complex)


def _expanded(zeros: Complex, poles: Complex, k: float) -> Real:
    """The rows (b0, b1, a1, a2) of Σ r/(1 − pole/z), those with the fastest poles first."""
    residues = [
        k * np.prod(pole - zeros) / np.prod(pole - np.delete(poles, n))
        for n, pole in enumerate(poles)
    ]
    terms = sorted(zip(poles, residues, strict=True), key=lambda term: not term[0].imag)
    terms += [(0.0, 0.0)] * (len(terms) % 2)
    pairs = sorted(
        zip(terms[::2], terms[1::2], strict=True),
        key=lambda pair: -max(abs(np.log(pole)) for pole, _ in pair if pole),
    )
    return np.real([[r + t, -r * q - t * p, -p - q, p * q] for (p, r), (q, t) in pairs])
