"""The smallest rational model that can be found with a given accuracy in a band."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg

from opactrl._caller import warn
from opactrl._checks import Complex, Real
from opactrl._text import option, si
from opactrl.errors import AccuracyError, AccuracyWarning, InputError
from opactrl.lti import algebra, pade
from opactrl.lti.band import Band, Samples
from opactrl.lti.convert import from_matrices
from opactrl.lti.element import NO_ROOTS, Matrices
from opactrl.lti.factored import Factored
from opactrl.lti.flow import close
from opactrl.lti.kept_poles import kept_factor, kept_terms
from opactrl.lti.network import Network
from opactrl.lti.triangular import solve_directly
from opactrl.lti.vector_fitting import (
    MAX_POLES,
    ChannelFit,
    MatrixFit,
    Search,
    fewest_poles,
    least_squares,
    triangular_factor,
)

MAX_ELEMENTS = 100


def reduced(network: Network, band_hz: float, tol: float) -> Network:
    """A real system's reduced model, which has no delays."""
    if math.prod(network.shape) > MAX_ELEMENTS:
        raise InputError(
            "reduce",
            f"takes up to {MAX_ELEMENTS} elements, and this system has {math.prod(network.shape)}. "
            "Pick the signals that you need with sys[outputs, inputs].",
        )
    network.realise({delay: pade.ladder(delay, 1) for delay in network.delays})  # or refuses
    edge = math.tau * band_hz
    unreachable = AccuracyError(
        f"No model with up to {MAX_POLES} poles is accurate to {option('tol', tol)} up to "
        f"{si(band_hz, 'Hz')}. Lower {option('band_hz')} or raise {option('tol')}.",
        key="band_hz",
        value=band_hz,
    )
    if any(edge * network.elements[k].delay > 2 * MAX_POLES for k in network.flow.blocks):
        raise unreachable
    with np.errstate(all="ignore"):
        band = Band(network, edge, tol)
        model = _channel(band) if network.shape == (1, 1) else _matrix(band)
        if model is None:
            raise unreachable
        dropped = band.dropped_peak(model)
    if dropped:
        warn(_dropped_warning(*dropped))
    return model


def _dropped_warning(omega: float, height: float) -> AccuracyWarning:
    return AccuracyWarning(
        f"The reduced model leaves out a resonance at {si(omega / math.tau, 'Hz')}, which stands "
        f"{20 * math.log10(height):.1f} dB above the response at the band's edge. It may decide "
        f"the gain margin, or stability. Raise {option('band_hz')} above it to keep it.",
        key="band_hz",
    )


def _rolls_off(network: Network) -> bool:
    flow, lag = network.flow, np.array([1j])
    torn = flow.torn({k: network.elements[k].neutral_part(lag) for k in flow.blocks}, 1)
    return not close(torn, len(flow.tears))[0].any()


def _channel(band: Band) -> Network | None:
    kept = kept_factor(band)
    if not band.network.response(1j * band.grid).any():
        return Network.from_element(Factored(poles=kept.poles, gain=0.0))
    # python-control draws no root locus for some models with as many zeros as poles.
    spare = kept.poles.size - kept.zeros.size - _rolls_off(band.network)
    roots = -np.geomspace(band.edge, 10 * band.low, abs(spare)).astype(complex)
    start = ChannelFit(band, kept, *((roots, NO_ROOTS) if spare > 0 else (NO_ROOTS, roots)))
    fit = fewest_poles(Search(band), start)
    return fit.network() if fit else None


def _matrix(band: Band) -> Network | None:
    """Fit with poles that all elements share, then drop the states that each input repeats."""
    terms = kept_terms(band)
    kept, has_feedthrough = from_matrices(terms), not _rolls_off(band.network)
    # The closer the first fit, the more nearly its repeated states are redundant.
    closer = Search(Band(band.network, band.edge, max(band.tol / 10, 1e-10)))
    full = fewest_poles(closer, MatrixFit(closer.band, kept, has_feedthrough, NO_ROOTS))
    if full is None:
        return None
    search, best = Search(band), full.matrices()
    balanced = _balanced(best, search.samples)
    failing, passing = -1, len(balanced.A) + 1
    while passing - failing > 1:
        # Failures above the lowest order do happen, so the search creeps up on it from below.
        count = failing + max(1, min((passing - failing) // 2, failing // 6))
        start = _ModalFit.from_truncation(balanced, count, kept, has_feedthrough)
        fit, fault = search.attempt(start)
        if fault is None:
            passing, best = count, fit.model
        else:
            failing = count
    return from_matrices(terms.plus(best))


def _balanced(model: Matrices, samples: Samples) -> Matrices:
    """The states by falling importance, from Gramians that are weighted by the error allowed."""
    if not model.A.size:
        return model
    factors, lengths = [], np.gradient(samples.omega)
    for (A, B, _, _), axis in ((model, 0), (model.transposed(), 1)):
        weights = np.sqrt(lengths / samples.allowed.max(axis=axis)).T
        states = solve_directly(A, B, 1j * samples.omega) * weights[:, None]
        columns = states.transpose(0, 2, 1).reshape(-1, len(A))
        factors.append(triangular_factor(columns))
    driven, seen = factors
    left, sizes, right = np.linalg.svd(seen @ driven.T)
    root = np.sqrt(sizes[sizes > 1e-14 * sizes[0]])
    into, out_of = (left[:, : root.size] / root).T @ seen, driven.T @ (right[: root.size].T / root)
    return Matrices(into @ model.A @ out_of, into @ model.B, model.C @ out_of, model.D)


@dataclass(frozen=True, eq=False)
class _ModalFit:
    """`kept` + a stable model whose B and C are fitted in turn, with its poles held."""

    kept: Network
    has_feedthrough: bool
    model: Matrices
    poles: Complex
    modes: Complex  # the eigenvectors of A

    @classmethod
    def from_truncation(
        cls, balanced: Matrices, count: int, kept: Network, has_feedthrough: bool
    ) -> Self:
        """The first `count` states in modal form, with any unstable pole mirrored."""
        poles, vectors = np.linalg.eig(balanced.A[:count, :count])
        A, B, C = np.zeros((0, 0)), balanced.B[:count], balanced.C[:, :count]
        if count:
            blocks, vectors = scipy.linalg.cdf2rdf(poles, vectors)
            A = blocks - np.diag(poles.real + np.abs(poles.real))
            B, C = np.linalg.solve(vectors, B), C @ vectors
        return cls(kept, has_feedthrough, Matrices(A, B, C, balanced.D), *np.linalg.eig(A))

    def _states(self, B: Real, s: Complex, transposed: bool = False) -> Complex:
        """(sI − A)⁻¹ B, shaped (states, inputs, points)."""
        # A is normal, so its eigenvectors are orthonormal, and those of Aᵀ are their conjugates.
        modes = self.modes.conj() if transposed else self.modes
        modal = (modes.conj().T @ B)[..., None] / (s - self.poles[:, None, None])
        return np.tensordot(modes, modal, 1)

    def response(self, s: Complex) -> Complex:
        _, B, C, D = self.model
        return self.kept.response(s) + D[..., None] + np.tensordot(C, self._states(B, s), 1)

    def network(self) -> Network:
        return algebra.total(self.kept, from_matrices(self.model))

    def improved(self, samples: Samples, weights: Real) -> Self:
        s, model = 1j * samples.omega, self.model
        targets = samples.exact - self.kept.response(s)
        for transposed in (False, True):
            states, inputs = model.B.shape
            direct = np.eye(inputs if self.has_feedthrough else 0, inputs)[..., None] + 0 * s
            functions = np.concatenate([self._states(model.B, s, transposed), direct])
            found = np.zeros((len(targets), states + inputs))
            for row, target, weight in zip(found, targets, weights, strict=True):
                if columns := len(functions):
                    weighted = (functions * weight).reshape(columns, -1).T
                    row[:columns] = least_squares(weighted, (target * weight).ravel())
            model = model._replace(C=found[:, :states], D=found[:, states:]).transposed()
            targets, weights = targets.transpose(1, 0, 2), weights.transpose(1, 0, 2)
        return replace(self, model=model)
