"""Design strings for Foton, the filter editor of LIGO's real-time system."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from opactrl._caller import warn
from opactrl._checks import Complex, Real, positive
from opactrl._text import option, si
from opactrl.devices import biquads
from opactrl.devices.base import Device, Translation, check_stable, fastest_root_hz
from opactrl.errors import AccuracyWarning, DeviceError
from opactrl.lti.factored import Factored
from opactrl.synthesis.discretisation import factored_servo

_SECTIONS = 10
_SLOWEST_USUAL_RATE = 2048.0


class Foton(Device):
    """One filter of a Foton module, which holds ten second-order sections.

    Parameters
    ----------
    sample_rate_hz : float, optional
        The module's rate: 16384 by default.
    latency : float, optional
        The measured time in seconds from input to output. Two samples are assumed without it.

    Examples
    --------
    >>> from opactrl import blocks
    >>> Foton(sample_rate_hz=2048).settings(blocks.integrator(1 / math.pi)).text
    'zpk([],[0],2,"s")'
    """

    name = "foton"
    max_poles = 2 * _SECTIONS

    def __init__(
        self, *, sample_rate_hz: float | None = None, latency: float | None = None
    ) -> None:
        rate = 16384.0 if sample_rate_hz is None else positive("sample_rate_hz", sample_rate_hz)
        basis = "two samples, though it depends on the model and its anti-aliasing filters"
        super().__init__(rate, latency, 2 / rate, basis)

    def _translate(self, servo: Factored) -> Translation:
        rate = self.sample_rate_hz
        _check(servo)
        exact = biquads.exact_sections(servo, rate)
        rows, notes = biquads.packed(exact, _SECTIONS), []
        if fault := _fault_of_zpk(servo, rate):
            text = _as_sos(rows)
            notes.append(
                f"Foton's zpk() would {fault}, so the string gives coefficients. They are right "
                "at this sample rate only."
            )
        else:
            text = _as_zpk(servo)
        in_w, error = biquads.with_error(exact, rows, rate)
        return Translation({"design": text, "rate": rate}, text, in_w, rate, error, notes)


def to_foton(servo: Any, sample_rate_hz: float | None = None) -> str:
    """A design string that makes this servo in Foton.

    The string is a ``zpk`` in Foton's "s" plane: k Π(s − zero)/Π(s − pole), in rad/s. Where Foton
    would invert that or lose its digits at the given rate, it is an ``sos`` of coefficients.

    Parameters
    ----------
    servo : system
        One rational channel of up to 20 poles, none of them unstable.
    sample_rate_hz : float, optional
        The rate of the filter's module. With it, Foton's filter equals that of `to_sos`. Without
        it, there is a warning if the string would fail at 2048 S/s or any higher rate.

    Returns
    -------
    str

    Raises
    ------
    DeviceError
        If Foton cannot hold the servo. It would put a gain of 1 in its place.

    Examples
    --------
    >>> import control
    >>> to_foton(control.tf([-2, 6], [1, 2, 5]), sample_rate_hz=16384)
    'zpk([3],[-1+i*2;-1-i*2],-2,"s")'
    """
    design = factored_servo(servo)
    _check(design)
    if sample_rate_hz is not None:
        return Foton(sample_rate_hz=sample_rate_hz).settings(servo).text
    aliased, inverted = 2 * fastest_root_hz(design), _inverting_rate(design)
    if max(aliased, inverted) >= _SLOWEST_USUAL_RATE:
        fault = "invert this servo" if inverted > aliased else "reject or distort this servo"
        message = (
            f"Foton will {fault} at {si(max(aliased, inverted), 'S/s', 5)} or any lower rate. "
            f"Give the module's rate as {option('sample_rate_hz')}."
        )
        warn(AccuracyWarning(message, "sample_rate_hz"))
    return _as_zpk(design)


def _check(servo: Factored) -> None:
    """Refuse what Foton cannot hold at any rate."""
    check_stable(servo, "which Foton rejects, leaving a gain of 1 in its place")
    if servo.poles.size > Foton.max_poles:
        raise DeviceError(
            "servo",
            f"has {servo.poles.size} poles, and a Foton filter holds {Foton.max_poles}. "
            "Export it in two parts.",
        )


def _inverting_rate(servo: Factored) -> float:
    """Foton drops the sign of a real right-half-plane zero above a quarter of its rate."""
    return 4 * float(servo.zeros.real[servo.zeros.imag == 0].max(initial=0.0)) / math.tau


def _fault_of_zpk(servo: Factored, rate: float) -> str | None:
    if _inverting_rate(servo) >= 0.999 * rate:
        return "invert this servo, which has a right-half-plane zero near the Nyquist frequency"
    # Foton puts real roots into sections two by two, where two slow ones share a double's digits.
    sizes = np.abs([*servo.zeros, *servo.poles])
    slowest = sizes[sizes > 0].min(initial=rate)
    for roots in (servo.zeros, servo.poles):
        real = np.sort(np.maximum(np.abs(roots[roots.imag == 0]), slowest)) / rate
        if real.size > 1 and real[0] * real[1] < 1e-11:
            return "lose the digits of this servo's slowest roots"
    return None


def _as_zpk(servo: Factored) -> str:
    # Foton's "n" plane is avoided, since there any right-half-plane zero can flip the sign.
    def listed(roots: Complex) -> str:
        words = []
        for root in roots[roots.imag >= 0].tolist():
            real = f"{root.real + 0.0:.15g}"
            words += [f"{real}{sign}i*{root.imag:.15g}" for sign in "+-"] if root.imag else [real]
        return ";".join(words)

    return f'zpk([{listed(servo.zeros)}],[{listed(servo.poles)}],{servo.leading:.15g},"s")'


def _as_sos(rows: Real) -> str:
    """The gain, then b1, b2, a1 and a2 of each section, whose b0 Foton takes to be 1."""
    # A zero at a quarter of the rate makes b0 vanish; a rounding error's worth stands in for it.
    first = np.where(rows[:, 0] == 0, 1e-16 * rows[:, 1], rows[:, 0])
    words = np.hstack([rows[:, 1:3] / first[:, None], rows[:, 4:]]).ravel() + 0.0
    return f"sos({float(first.prod())!r},[{';'.join(map(repr, words.tolist()))}])"
