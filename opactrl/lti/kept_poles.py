"""The poles that a reduced model keeps as they are: those on and right of the axis."""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy.linalg

from opactrl._checks import Complex
from opactrl.errors import AccuracyError
from opactrl.lti import grids, pade
from opactrl.lti.band import Band
from opactrl.lti.element import Matrices, poles_of
from opactrl.lti.factored import Factored
from opactrl.lti.network import Network
from opactrl.lti.orders import pade_model
from opactrl.lti.roots import eigenvalues, with_exact_conjugates
from opactrl.lti.triangular import split_off_integrators

_MOST = 150  # Padé order


def _poles(band: Band) -> Complex:
    """All poles on or right of the axis, hidden ones too, and the stable ones near them."""
    network = band.network
    own = poles_of(network.elements)
    if not network.whole_flow.tears:
        return with_exact_conjugates(own)
    # An inner loop makes unstable poles only as far up as its determinant circles the origin.
    determinant = network.solve(1j * band.grid, network.whole_flow)[1]
    circling = band.grid[(determinant / determinant[-1]).real < 0]
    reach = 2 * max(circling.max(initial=0), np.abs(own[own.real >= 0]).max(initial=0))
    orders = {delay: min(math.ceil(0.7 * reach * delay) + 8, _MOST) for delay in network.delays}
    poles = eigenvalues(pade_model(network, orders).A)
    unstable = poles[poles.real > 0]
    for delay, order in orders.items():
        lags = pade.lag(unstable, delay, order), unstable * delay
        if not (np.abs(np.exp(-lags[0]) - np.exp(-lags[1])) < 1e-6).all():
            raise AccuracyError(
                "A delayed loop inside this system has more unstable poles than a reduced model "
                "can keep. Lower that loop's gain, or use the exact .frd(omega).",
                key="reduce",
            )
    return poles


def _non_decaying(poles: Complex, band: Band) -> Complex:
    """Those on or right of the axis, apart from integrators, which rounding may have scattered."""
    poles = poles[np.abs(poles) > band.low]
    on_axis = np.abs(poles.real) <= 1e-12 * np.abs(poles)
    return np.where(on_axis, 1j * poles.imag, poles)[on_axis | (poles.real > 0)]


def kept_factor(band: Band) -> Factored:
    """A single channel's poles or zeros at 0, and its other poles that do not decay."""
    order = int(band.at_dc.order[0, 0])
    poles = np.append(np.zeros(max(-order, 0)), _non_decaying(_poles(band), band))
    return Factored(np.zeros(max(order, 0)), poles, band.edge**-order)


def kept_terms(band: Band) -> Matrices:
    """The partial fractions of a matrix's poles that do not decay, with the fewest states."""
    network, poles = band.network, _poles(band)
    parts = [Matrices.static(np.zeros(network.shape))]
    if count := max(-int(band.at_dc.order.min()), 0):
        parts.append(_principal_part(network, 0j, 3 * band.low, count))
    features = np.append(poles, grids.landmarks(network.elements, band.edge))
    pending = _non_decaying(poles[poles.imag >= 0], band)
    while pending.size:
        same = np.isclose(pending, pending[0], rtol=1e-6, atol=0)
        centre, count, pending = complex(pending[same].mean()), int(same.sum()), pending[~same]
        others = features[~np.isclose(features, centre, rtol=1e-5, atol=0)]
        room = min(abs(centre), *np.abs(others - centre), *(1 / d for d in network.delays))
        A, B, C, D = _principal_part(network, centre, 0.2 * room, count)
        # A pole that no input or output sees is still there to make the system unstable.
        hidden = max(count - len(A), 0)
        A = scipy.linalg.block_diag(A, centre * np.eye(hidden))
        B, C = np.pad(B, [(0, hidden), (0, 0)]), np.pad(C, [(0, 0), (0, hidden)])
        if centre.imag:
            A = np.block([[A.real, -A.imag], [A.imag, A.real]])
            B, C = np.vstack([B.real, B.imag]), 2 * np.hstack([C.real, -C.imag])
        parts.append(Matrices(A, B, C, D))
    return Matrices(*(matrix.real for matrix in functools.reduce(Matrices.plus, parts)))


def _principal_part(network: Network, centre: complex, radius: float, count: int) -> Matrices:
    """The terms of a pole of order up to `count`, by Ho and Kalman's method."""
    turns = np.exp(1j * math.tau * (np.arange(64) + 0.5) / 64)
    values = network.response(centre + radius * turns)
    rows = np.abs(values).max(axis=(1, 2))[:, None] + 1e-300
    columns = (np.abs(values) / rows[..., None]).max(axis=(0, 2)) + 1e-300
    moments = [(values * turns**k).mean(axis=-1) / rows / columns for k in range(1, 2 * count + 1)]
    if not centre.imag:
        moments = [moment.real for moment in moments]
    hankel, shifted = (
        np.block([moments[k + i : k + i + count] for i in range(count)]) for k in (0, 1)
    )
    left, sizes, right = np.linalg.svd(hankel)
    root = np.sqrt(sizes[sizes > 1e-10])
    left, right = left[:, : root.size], right[: root.size]
    A = left.conj().T @ shifted @ right.conj().T / np.outer(root, root)
    A, turn, _ = split_off_integrators(A, noise=math.inf)
    B = turn.conj().T @ (root[:, None] * right[:, : columns.size]) * columns
    C = rows * (left[: rows.size] * root) @ turn
    return Matrices(centre * np.eye(len(A)) + radius * A, radius * B, C, np.zeros(network.shape))
