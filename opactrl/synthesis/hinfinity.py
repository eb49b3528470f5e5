"""Mixed-sensitivity H∞ design, checked on the exact loop."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import control
import numpy as np

from opactrl._checks import integer
from opactrl._text import Readable
from opactrl.analysis.margins import Margins, margins_without_warnings
from opactrl.errors import InputError, OpactrlError
from opactrl.lti import grids, slycot_calls
from opactrl.lti.diagram import connect
from opactrl.lti.element import Matrices
from opactrl.lti.exports import state_space
from opactrl.lti.orders import pade_model
from opactrl.lti.roots import eigenvalues
from opactrl.lti.system import DelaySystem, channel_of, feedback, network_of
from opactrl.synthesis.discretisation import factored_servo

_BACK_OFF = 1.02  # right at the optimum the servo has a pole at infinity
_MAX_STATES = 150


@dataclass(frozen=True, eq=False)
class MixedSensitivity(Readable):
    """The result of `mixed_sensitivity`.

    Attributes
    ----------
    servo : DelaySystem
    gamma : float
        The norm that the servo reaches on the exact loop. The weights are met if it is at most 1.
    full_order_gamma : float
        What the unreduced design reached on the Padé model.
    margins : Margins
        Those of the exact loop.
    """

    servo: DelaySystem
    gamma: float
    full_order_gamma: float
    margins: Margins = field(repr=False)

    def __str__(self) -> str:
        met = "met" if self.gamma <= 1 else "not met"
        return (
            f"H∞ norm {self.gamma:.4g} on the exact loop, so the weights are {met} "
            f"({self.full_order_gamma:.4g} at full order)\n{self.servo.zpk()[0, 0]}\n{self.margins}"
        )


def mixed_sensitivity(
    plant: Any, w1: Any, w2: Any, w3: Any = None, *, order: int, pade_order: int = 4
) -> MixedSensitivity:
    """The servo K that minimises the peak of the vector (w1 S, w2 K S, w3 T).

    Parameters
    ----------
    plant : one-channel model
        It may be unstable, and may have integrators and delays.
    w1, w2, w3 : number or rational system
        Stable, proper weights. `w2` must not vanish at high frequency. `w3` is optional.
    order : int
        The most states that the servo may have.
    pade_order : int
        For each delay of the model that is designed on.

    Returns
    -------
    MixedSensitivity
        The servo, with its norm and its margins on the exact loop.

    Examples
    --------
    >>> from opactrl import blocks, delay
    >>> plant = blocks.low_pass(2e3) * delay(2e-6)
    >>> design = mixed_sensitivity(plant, blocks.zpk_hz([2e4], [1], 1e4), 0.02, order=3)
    >>> design.margins.stable, design.gamma < 1
    (True, True)
    """
    integer("order", order, 1, _MAX_STATES)
    plant = DelaySystem(channel_of("plant", plant), name="plant")
    if w2 is None:
        raise InputError("w2", "is needed: without it, the best servo's drive has no limit.")
    weights = {"w1": _weight("w1", w1), "w2": _weight("w2", w2)}
    weights |= {} if w3 is None else {"w3": _weight("w3", w3)}
    if not network_of(weights["w2"]).realise({}).D.any():
        raise InputError(
            "w2",
            "falls to zero at high frequency, which leaves the drive free there. Give it as "
            "many zeros as poles, or use a constant.",
        )
    model, rate, drive = _generalised_plant(plant, weights, pade_order)
    gamma, full = _bisect(model)

    designs = []
    for reduced in _reductions(full, order):
        unscaled = control.ss(
            rate * reduced.A, rate * reduced.B, drive * reduced.C, drive * reduced.D
        )
        try:
            servo = DelaySystem(factored_servo(unscaled), name="servo")
        except ValueError:
            continue  # too ill-conditioned to build; another reduction may serve
        margins = margins_without_warnings(plant * servo)
        if margins.stable:
            designs.append(MixedSensitivity(servo, _norm(plant, servo, weights), gamma, margins))
    if not designs:
        raise InputError(
            "order",
            f"gives no servo that holds the exact loop stable; the full design has {len(full.A)} "
            "states. Raise order or pade_order, or ease the weights.",
            order,
        )
    return min(designs, key=lambda design: design.gamma)


def _weight(name: str, weight: Any) -> DelaySystem:
    try:
        factors = factored_servo(weight)
    except ValueError as error:
        raise InputError(name, "must be one real, proper channel without delays.") from error
    if not factors.gain:
        raise InputError(name, "is zero. Give it a size.")
    if (factors.poles.real >= 0).any():
        raise InputError(
            name,
            "has a pole on or right of the axis, which no servo can move. For an "
            "integrator, use a pole far below the crossover.",
        )
    return DelaySystem(factors)


def _generalised_plant(
    plant: DelaySystem, weights: dict[str, DelaySystem], pade_order: int
) -> tuple[Matrices, float, float]:
    """The model from (reference, drive) to (weighted signals, error), and its two units."""
    model = state_space(plant, pade_order)
    omega = grids.landmark_grid([], *grids.natural_band(network_of(weights["w1"] * plant)))
    rate = float(omega[np.abs(np.log(np.abs(weights["w1"](1j * omega)))).argmin()])
    drive = 1 / float(np.abs(plant(rate * (1 + 1j))))
    A, poles = model.A, eigenvalues(model.A)
    if (np.abs(poles.real) < 1e-7 * rate).any():
        # The theory excludes poles on the axis. The exact loop is checked with them in place.
        A = A - 1e-4 * rate * np.eye(len(A))
    reads = {"w1": "error", "w2": "drive", "w3": "output"}
    parts = [
        DelaySystem(control.ss(A, model.B, model.C, model.D), inputs="drive", outputs="output"),
        DelaySystem(drive, inputs="unit_drive", outputs="drive"),
        control.summing_junction(["reference", "-output"], "error"),
        *(DelaySystem(w, inputs=reads[name], outputs=name) for name, w in weights.items()),
    ]
    joined = network_of(connect(parts, ["reference", "unit_drive"], [*weights, "error"]))
    A, B, C, D = pade_model(joined, {})
    if not 0 < len(A) <= _MAX_STATES:
        raise InputError("plant", f"and weights have {len(A)} states, not 1 to {_MAX_STATES}.")
    return slycot_calls.balance(Matrices(A / rate, B / rate, C, D)), rate, drive


def _bisect(model: Matrices) -> tuple[float, Matrices]:
    """A bounded search for the least γ, where Slycot's own can fail to return."""
    ladder = (10.0**power for power in range(9))
    high = next((gamma for gamma in ladder if slycot_calls.hinfinity_servo(model, gamma)), None)
    if high is None:
        raise OpactrlError(
            "No stabilising servo was found. Look for a zero of the plant on the axis or on an "
            "unstable pole, or for a w2 that is far too small."
        )
    low = high * 1e-6
    while high > 1.005 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if slycot_calls.hinfinity_servo(model, middle) else (middle, high)
    for gamma in (high * _BACK_OFF, high):
        if servo := slycot_calls.hinfinity_servo(model, gamma):
            break
    assert servo
    return gamma, servo


def _reductions(full: Matrices, order: int) -> Iterator[Matrices]:
    """Balanced reductions; a lower order sometimes does better on the exact loop."""
    if len(full.A) <= order:
        yield full
    for size in range(min(order, len(full.A) - 1), max(order - 3, 0), -1):
        for keep_dc in (False, True):
            if (reduced := slycot_calls.reduce(full, size, keep_dc)) and len(reduced.A) <= order:
                yield reduced


def _norm(plant: DelaySystem, servo: DelaySystem, weights: dict[str, DelaySystem]) -> float:
    sensitivity = feedback(1, plant * servo)
    everything = network_of(math.prod(weights.values(), start=sensitivity))
    omega = grids.resolving_grid(everything, *grids.natural_band(everything), 5000)
    s = 1j * grids.denser(omega, 16)
    shapes = {"w1": 1, "w2": servo(s), "w3": plant(s) * servo(s)}
    squares = sum(np.abs(weight(s) * shapes[name]) ** 2 for name, weight in weights.items())
    return float((np.sqrt(squares) * np.abs(sensitivity(s))).max())
