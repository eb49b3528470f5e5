"""Padé models of a network, and the order that each delay needs."""

from __future__ import annotations

import math

import numpy as np
import scipy.ndimage

from opactrl._checks import integer, positive
from opactrl._text import option, si
from opactrl.errors import AccuracyError, InputError
from opactrl.lti import grids, pade, ranges, slycot_calls
from opactrl.lti.element import Matrices, shared_scale
from opactrl.lti.network import Network, Orders
from opactrl.lti.pade import MAX_ORDER
from opactrl.lti.triangular import in_triangular_order

DEFAULT_TOL = 1e-6
MAX_STATES = 5000


def choose_orders(
    network: Network, order: int | None, band_hz: float | None, tol: float | None
) -> dict[float, int]:
    """The order for each delay, from the arguments of an export."""
    if order is not None:
        if band_hz is not None or tol is not None:
            others = f"{option('band_hz')} and {option('tol')}"
            raise InputError("order", f"leaves nothing for {others} to choose.", order)
        return dict.fromkeys(network.delays, integer("order", order, 1, MAX_ORDER))
    if band_hz is None:
        if network.delays:
            raise InputError(
                "order",
                f"is needed for the delays' Padé approximants. Give {option('order')}, or "
                f"{option('band_hz')} and {option('tol')}.",
            )
        return {}
    accuracy = DEFAULT_TOL if tol is None else positive("tol", tol)
    return _lowest_orders(network, ranges.frequency("band_hz", band_hz), accuracy)


def _lowest_orders(network: Network, band_hz: float, tol: float) -> dict[float, int]:
    high = math.tau * band_hz
    unreachable = AccuracyError(
        f"No Padé order up to {MAX_ORDER} is accurate to {option('tol', tol)} up to "
        f"{si(band_hz, 'Hz')}. Narrow the band, or raise {option('tol')}.",
        key="band_hz",
        value=band_hz,
    )
    if not network.delays:
        return {}
    if high * network.delays[-1] > 2 * MAX_ORDER:
        raise unreachable
    s = 1j * grids.resolving_grid(network, min(grids.natural_band(network)[0], high / 100), high)
    exact = network.response(s)
    # Relative to the neighbouring points' size, so that a null does not ask for infinite order.
    size = scipy.ndimage.maximum_filter1d(np.abs(exact), 3)
    scale = shared_scale(size) + 1e-300

    def error(orders: Orders) -> float:
        return float((np.abs(network.response(s, orders) - exact) / scale).max())

    orders = {}
    for delay in network.delays:
        # Past ωτ/2 the error falls by a large factor with each order, to rounding by this one.
        ceiling = min(math.ceil(0.7 * high * delay) + 20, MAX_ORDER)
        if error({delay: ceiling}) > tol:
            raise unreachable
        failing, passing = 0, ceiling
        while passing - failing > 1:
            middle = (failing + passing) // 2
            failing, passing = (
                (middle, passing) if error({delay: middle}) > tol else (failing, middle)
            )
        orders[delay] = passing
    for _ in range(10 * len(orders)):
        if error(orders) <= tol:
            return orders
        worst = max(orders, key=lambda delay: error({delay: orders[delay]}))
        orders[worst] = min(orders[worst] + 1, MAX_ORDER)
    raise unreachable


def pade_model(network: Network, orders: Orders) -> Matrices:
    """A balanced state-space model with these Padé orders."""
    states = sum(orders.get(e.delay, 0) * e.delay_channels + e.poles.size for e in network.elements)
    if states > MAX_STATES:
        raise InputError(
            "order", f"gives a model of {states} states, and the limit is {MAX_STATES}. Lower it."
        )
    model = network.realise({d: pade.ladder(d, n) for d, n in orders.items()})
    return in_triangular_order(slycot_calls.balance(model) if network.is_real else model)
