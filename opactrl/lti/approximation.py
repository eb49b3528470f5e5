"""From the arguments of an export to the rational model that they ask for, and its warnings."""

from __future__ import annotations

import math
import warnings

import control
import numpy as np

from opactrl._caller import warn
from opactrl._checks import positive
from opactrl._text import option, percent, si
from opactrl.errors import AccuracyWarning, InputError
from opactrl.lti import algebra, grids, ranges, sampled_graph
from opactrl.lti.network import Network, Orders
from opactrl.lti.orders import DEFAULT_TOL, choose_orders
from opactrl.lti.reduction import reduced
from opactrl.lti.sampled_system import SampledSystem

_ALIASING = 0.05
_NEAREST_NYQUIST = 0.9  # a digital filter's response has no rational form up to there
_MOST_STATES = 60  # with more, python-control's margin is not even tried


def approximation(
    network: Network, order: int | None, band_hz: float | None, tol: float | None, reduce: bool
) -> tuple[Network, Orders]:
    """The network to export, and the Padé orders of its delays."""
    if not isinstance(reduce, bool | np.bool_):
        raise InputError("reduce", "must be True or False.", reduce)
    if not reduce:
        return network, choose_orders(network, order, band_hz, tol)
    if order is not None:
        raise InputError("order", f"leaves nothing for {option('reduce')} to choose.", order)
    if band_hz is None:
        raise InputError(
            "reduce",
            f"needs {option('band_hz')}, the frequency up to which the model must hold. "
            "For a loop, try 15 times the unity-gain frequency.",
        )
    if not network.is_real:
        raise InputError("reduce", 'needs real coefficients. Use basis="quadrature".')
    accuracy = DEFAULT_TOL if tol is None else positive("tol", tol)
    if not 1e-10 <= accuracy <= 0.5:
        raise InputError("tol", "must be from 1e-10 to 0.5 for a reduced model.", tol)
    top = ranges.frequency("band_hz", band_hz)
    nyquist_hz = min((0.5 / period for period in sampled_graph.sample_periods(network)), default=0)
    if nyquist_hz and top > _NEAREST_NYQUIST * nyquist_hz:
        problem = (
            f"must stay under {si(_NEAREST_NYQUIST * nyquist_hz, 'Hz')}, since the system has a "
            f"Nyquist frequency of {si(nyquist_hz, 'Hz')}."
        )
        raise InputError("band_hz", problem, band_hz)
    return reduced(network, top, accuracy), {}


def _looks_like_a_loop_gain(network: Network) -> bool:
    if network.shape != (1, 1):
        return False
    low, high = grids.natural_band(network)
    first, last = np.abs(network.response(1j * np.array([low, 100 * high]))[0, 0])
    return bool(first >= 1.1 and last <= 0.5)


def warn_if_aliasing_matters(network: Network) -> None:
    """A continuous model has no sampler, so it lacks whatever one folds back into a loop."""
    periods = sampled_graph.sample_periods(network)
    if periods and _looks_like_a_loop_gain(network):
        network = algebra.feedback(network, Network.from_gain(np.eye(1)), -1)
    for period in periods:
        sampled, nyquist = SampledSystem(network, period), math.pi / period
        omega = np.append(
            nyquist * np.geomspace(1e-4, 0.999, 60), sampled.marks(0, 0.999 * nyquist)
        )
        exact = sampled.response(omega)
        error = np.abs(exact - network.response(1j * omega)).max(axis=-1)
        size = np.abs(exact).max(axis=-1)
        if (error > _ALIASING * size + 1e-9 * size.max()).any():
            message = (
                f"This model leaves out what the sampler at {si(1 / period, 'S/s')} folds back, "
                f"which changes the closed loop by over {percent(_ALIASING)} of its peak. Its "
                "margins and its stability may be wrong; opactrl.margins has the true ones."
            )
            warn(AccuracyWarning(message))


def warn_if_margin_overflows(
    network: Network, model: control.LTI, states: int, reduce: bool
) -> None:
    """Check any reduced channel, and any other that is shaped like a loop gain."""
    if network.shape != (1, 1) or states < 4:
        return
    if not (reduce or _looks_like_a_loop_gain(network)):
        return
    if states <= _MOST_STATES and _margin_runs(model):
        return
    band, tol = option("band_hz"), option("tol")
    advice = f"Lower {band} or raise {tol}"
    if not reduce:
        advice = (
            f"Export with {option('reduce', True)}, {option('tol', 3e-3)} and {band} at 15 times "
            "the unity-gain frequency"
        )
    message = (
        f"python-control's margin and sisotool overflow on this model of {states} states. "
        f"{advice}, or use opactrl.margins on the exact loop."
    )
    warn(AccuracyWarning(message, "tol" if reduce else "reduce"))


def _margin_runs(model: control.LTI) -> bool:
    """`control.margin` forms a polynomial of four times the model's degree, which may overflow."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            control.margin(control.tf(model))
        except (ValueError, ArithmeticError):
            return False
    return True
