"""Whether a closed loop is stable, by the argument principle on its exact response.

The closed loop's poles are the zeros of det(1 − loop gains) times the blocks' own denominators.
Counting the blocks' poles one by one is what exposes a pole that a zero hides.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opactrl._checks import Complex
from opactrl._text import si
from opactrl.analysis import bounds
from opactrl.analysis.survey import JUMP, Survey
from opactrl.lti import grids
from opactrl.lti.flow import close
from opactrl.lti.network import Network

_NO_ROLLOFF = "a delayed loop gain never rolls off below 1. Add the hardware's bandwidth"
MAYBE_MORE = "there may be more"


class Verdict(NamedTuple):
    """`stable` is None if undetermined. `unstable_poles` is then None too, and may be inf."""

    stable: bool | None
    unstable_poles: float | None = None
    reason: str = ""

    def __bool__(self) -> bool:
        return self.stable is True

    @property
    def word(self) -> str:
        """The verdict in one word, in capitals unless all is well."""
        return {True: "stable", False: "UNSTABLE", None: "UNDETERMINED"}[self.stable]

    def __str__(self) -> str:
        text = self.word
        if self.stable is False:
            count = "infinitely many" if self.unstable_poles == math.inf else self.unstable_poles
            text += f", with {count} pole{'' if count == 1 else 's'} in the right half-plane"
        # The reason that comes with a stable verdict is what that verdict assumes.
        return f"{text}{',' if self.stable else ':'} {self.reason}" if self.reason else text


def from_count(count: float, reason: str = "") -> Verdict:
    """The verdict for a count of unstable poles that should be a whole number."""
    if abs(count - round(count)) > 0.2 or round(count) < 0:
        return Verdict(None, None, "the loop's phase could not be followed from dc")
    return Verdict(round(count) == 0, round(count), reason)


def phase_steps(values: Complex) -> np.ndarray:
    """The turn from each value to the next."""
    return np.angle(values[1:] / values[:-1])


def closing_turn(network: Network, omega: float, instantaneous: np.ndarray | None) -> float | None:
    """The determinant's phase at `omega` above its final value, if no loop can circle −1 later."""
    flow, s = network.whole_flow, np.array([1j * omega])
    torn = flow.torn({k: network.elements[k].response(s) for k in flow.blocks}, 1)[..., 0]
    matrix = bounds.closing_matrix(torn, len(flow.tears))
    if len(matrix) == 1:
        factors = matrix[0] / (1 if instantaneous is None else instantaneous[0])
    else:
        relative = matrix if instantaneous is None else np.linalg.solve(instantaneous, matrix)
        factors = np.linalg.eigvals(relative)
    return float(np.angle(factors).sum()) if np.abs(factors - 1).max() < 1 else None


def verdict(survey: Survey, above: Survey | None = None) -> Verdict:
    """Count the closed loop's poles in the right half-plane.

    For a sampled loop, `above` follows its analogue loops on from the Nyquist frequency.
    """
    loop, omega, closed = survey.loop, survey.omega, survey.values[-1]
    network, tail = (above or survey).loop.network, (above or survey).tail
    if tail and not math.isfinite(tail.pole_free):
        result = _without_rolloff(network, tail)
        return Verdict(None, None, _NO_ROLLOFF) if above and result.stable else result
    if above:
        onward = above.values[-1]
        omega = np.concatenate([omega, above.omega[1:]])
        closed = np.concatenate([closed, onward[1:] * (closed[-1] / onward[0])])
    # A discrete loop has no tail: its contour closes by itself at the Nyquist frequency.
    closing: float | None = 0.0
    if tail and omega[-1] >= tail.phase_settled and not above and not loop.undamped.size:
        closing = cmath.phase(closed[-1] / np.linalg.det(tail.instantaneous))
    elif tail:
        closing = closing_turn(network, omega[-1], tail.instantaneous)
    if closing is None:
        return Verdict(None, None, "the loop's gain could not be bounded at high frequency")
    if not closed[:2].all():
        return Verdict(None, None, "the closed loop has a pole at 0 Hz")

    steps = phase_steps(closed)
    unresolved = grids.jumps(closed, JUMP)
    # A pole on the axis is counted as stable here, so that the count is a lower limit.
    steps[unresolved & ~(np.abs(steps) < math.pi / 2)] = math.pi
    slope = math.log(abs(closed[1] / closed[0])) / math.log(omega[1] / omega[0])
    turn = steps.sum() - closing - math.pi * np.count_nonzero(loop.undamped.imag < omega[-1])
    result = from_count(loop.unstable_poles - turn / math.pi - slope / 2)
    # The survey covers every undamped pole that a loop can move. One above it stays where it is.
    unmoved = loop.undamped[(loop.undamped.imag > omega[-1]) & (loop.undamped.real >= 0)]
    on_axis = [*omega[:-1][unresolved], *(unmoved.imag if tail else ())]
    if result.stable is not False and on_axis:
        frequency = si(on_axis[0] / math.tau, "Hz")
        return Verdict(None, None, f"the closed loop has a pole on the axis, at {frequency}")
    if result.stable and loop.integrators + round(slope) > 0:
        return Verdict(
            None,
            None,
            "the closed loop has a pole at 0 Hz, and its others are stable. Look for a zero that "
            "cancels an integrator, a dc loop gain of −1, or two integrators in parallel. If those "
            "are one python-control servo in two paths, wrap it in DelaySystem first",
        )
    return result


def _without_rolloff(network: Network, tail: bounds.Tail) -> Verdict:
    """Judge the delays' difference equation, which is all that is left at high frequency."""
    if abs(np.linalg.det(tail.instantaneous)) < 1e-13:
        return Verdict(None, None, "the loop is ill-posed, with a gain of −1 at infinite frequency")
    flow, lag = network.whole_flow, 1j * np.linspace(0, math.tau, 2**15 + 1)
    torn = flow.torn({k: network.elements[k].neutral_part(lag) for k in flow.blocks}, lag.size)
    torn[len(flow.tears) :] *= -1
    determinant = close(torn, len(torn))[1]
    if not grids.jumps(determinant, JUMP).any():
        if abs(phase_steps(determinant).sum()) > math.pi:
            return Verdict(False, math.inf, "a delayed loop gain never rolls off below 1")
        if len(network.delays) == 1 and not any(e.poles.size for e in network.elements):
            return Verdict(True, 0)
    return Verdict(None, None, _NO_ROLLOFF)


def joined(verdicts: Sequence[Verdict]) -> Verdict:
    """The verdict on parts that do not feed back to each other. One unstable part settles it."""
    unstable = [each for each in verdicts if each.stable is False]
    undetermined = [each for each in verdicts if each.stable is None]
    if not unstable:
        return (undetermined or [each for each in verdicts if each.reason] or [Verdict(True, 0)])[0]
    reasons = [each.reason for each in unstable if each.reason] + [MAYBE_MORE] * bool(undetermined)
    count = sum(each.unstable_poles or 0 for each in unstable)
    return Verdict(False, count, "; ".join(dict.fromkeys(reasons)))
