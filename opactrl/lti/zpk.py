"""Zeros, poles and gains of a Padé model, and the polynomials made from them.

Both are checked against the model's own response, and refused if they do not reproduce it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import control
import numpy as np
import scipy.ndimage
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from opactrl._checks import Complex, Real
from opactrl._text import Readable, si
from opactrl.errors import AccuracyError, InputError
from opactrl.lti import grids
from opactrl.lti.element import NO_ROOTS, Array, Matrices, shared_scale
from opactrl.lti.factored import Factored
from opactrl.lti.names import select
from opactrl.lti.network import Network, Orders
from opactrl.lti.orders import pade_model
from opactrl.lti.roots import channel_zeros, eigenvalues

ACCURACY = 1e-7
_BESIDE = 1e-5  # nearer than this to an undamped pole, its own rounding decides the response


@dataclass(frozen=True, eq=False)
class ZeroPoleGain(Readable):
    """One channel, as gain × Π(s − zero) / Π(s − pole). Call it with s for its response.

    Attributes
    ----------
    zeros, poles : ndarray
        In rad/s, by rising size.
    gain : float or complex

    Examples
    --------
    >>> from opactrl import DelaySystem
    >>> lag = DelaySystem(control.tf([6], [1, 3])).zpk()[0, 0]
    >>> lag.poles.real, lag.gain
    (array([-3.]), 6.0)
    """

    zeros: Complex
    poles: Complex
    gain: complex

    def __call__(self, s: Any) -> Any:
        """The value at the complex frequencies `s`."""
        return self.gain * np.exp(_log_quotient(self.zeros, self.poles, np.asarray(s)))

    def __str__(self) -> str:
        if self.gain == 0:
            return "0"
        origin = np.count_nonzero(self.poles == 0) - np.count_nonzero(self.zeros == 0)
        zeros, poles = (roots[roots != 0] for roots in (self.zeros, self.poles))
        low = complex(ZeroPoleGain(zeros, poles, self.gain)(0.0)) / math.tau**origin
        text = f"{low.real:.6g}" if abs(low.imag) <= 1e-9 * abs(low) else f"{low:.6g}"
        return "\n".join(
            [
                f"zeros/2π: {_list_roots(self.zeros)}",
                f"poles/2π: {_list_roots(self.poles)}",
                f"gain:     {text} at dc" + (f", times (i f/Hz)^{-origin}" if origin else ""),
            ]
        )


def roots_of(block: Factored) -> ZeroPoleGain:
    """A block's roots and gain, without its delay."""
    return ZeroPoleGain(block.zeros.copy(), block.poles.copy(), float(block.leading))


def _list_roots(roots: Complex) -> str:
    words = []
    for root in (roots / math.tau).tolist():
        mirrored = np.abs(roots / math.tau - root.conjugate()).min() <= 1e-9 * abs(root)
        real, imaginary = si(root.real, "Hz", 6), si(abs(root.imag), "Hz", 6)
        if abs(root.imag) <= 1e-7 * abs(root):
            words.append(real)
        elif not mirrored:
            words.append(f"{real} {'+' if root.imag > 0 else '-'} i {imaginary}")
        elif root.imag > 0:
            quality = f" (Q {abs(root) / abs(2 * root.real):.4g})" if root.real else ""
            words.append(f"{real} ± i {imaginary}{quality}")
    return ", ".join(words) or "none"


@dataclass(frozen=True, eq=False)
class ZeroPoleGainMatrix(Readable):
    """The `ZeroPoleGain` of each element, indexed as ``[output, input]`` by name or number.

    Attributes
    ----------
    elements : list of lists of ZeroPoleGain
    output_labels, input_labels : list of str

    Examples
    --------
    >>> from opactrl import delay
    >>> delay(1e-6, inputs="a", outputs="b").zpk(order=3)["b", "a"].poles.size
    3
    """

    elements: Sequence[Sequence[ZeroPoleGain]]
    output_labels: list[str]
    input_labels: list[str]

    def __getitem__(self, key: tuple[str | int, str | int]) -> ZeroPoleGain:
        rows, columns = select(key, self.output_labels, self.input_labels)
        if len(rows) != 1 or len(columns) != 1:
            raise InputError("index", "names several elements. Give one output and one input.", key)
        return self.elements[rows[0]][columns[0]]

    def __str__(self) -> str:
        return "\n".join(
            f"{source} → {target}\n  " + str(element).replace("\n", "\n  ")
            for target, row in zip(self.output_labels, self.elements, strict=True)
            for source, element in zip(self.input_labels, row, strict=True)
        )


def _log_quotient(zeros: Complex, poles: Complex, s: Array) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(s[..., None] - zeros).sum(axis=-1) - np.log(s[..., None] - poles).sum(axis=-1)


def _connected_part(model: Matrices, row: int, column: int) -> Array:
    """One element's system matrix [[A, b], [c, d]], less the states on no path through it."""
    system = np.block(
        [[model.A, model.B[:, [column]]], [model.C[[row]], model.D[[row]][:, [column]]]]
    )
    graph, last = scipy.sparse.csr_array(system != 0), len(model.A)
    seen, driven = (
        breadth_first_order(g, last, return_predecessors=False) for g in (graph, graph.T)
    )
    kept = np.intersect1d(seen, driven)
    return system[np.ix_(kept, kept)]


class Factorisation:
    """A Padé model's elements in factored form, with the response that they must reproduce."""

    def __init__(self, network: Network, orders: Orders) -> None:
        factors = None if orders else network.factors
        low, high = grids.natural_band(network)
        high = max([high, *(10 * order / delay for delay, order in orders.items())])
        outputs, inputs = network.shape
        if factors:
            systems, poles = [], [factors.poles]
        else:
            model = pade_model(network, orders)
            systems = [_connected_part(model, i, j) for i, j in np.ndindex(outputs, inputs)]
            poles = [eigenvalues(system[:-1, :-1]) for system in systems]
        sharp = Factored(poles=np.unique(np.concatenate(poles)))
        self._s = 1j * grids.off_undamped(
            sharp.poles, grids.landmark_grid([sharp], low, high), _BESIDE
        )
        self._response = network.response(self._s, orders)
        size = scipy.ndimage.maximum_filter1d(np.abs(self._response), 3)
        # An element far below its neighbours is known only to their rounding.
        self._scale = np.maximum(size, 1e-6 * shared_scale(size)) + 1e-300
        flat = [
            self._element(divmod(k, inputs), system, poles[k], network.is_real)
            for k, system in enumerate(systems)
        ]
        flat += [roots_of(Factored(*factors))] if factors else []
        self.elements = [flat[i * inputs : (i + 1) * inputs] for i in range(outputs)]

    def _element(
        self, entry: tuple[int, int], system: Array, poles: Complex, is_real: bool
    ) -> ZeroPoleGain:
        response = self._response[entry]
        if not system[-1].any() or (np.abs(response) < ACCURACY * self._scale[entry]).all():
            return ZeroPoleGain(NO_ROOTS, NO_ROOTS, 0.0)
        largest = np.abs(response).argmax()

        def attempt(sharpen: bool) -> ZeroPoleGain:
            zeros = channel_zeros(system, sharpen)
            shape = _log_quotient(zeros, poles, self._s[largest])
            gain = complex(response[largest] * np.exp(-shape))
            element = ZeroPoleGain(zeros, poles, gain.real if is_real else gain)
            self._check(entry, element(self._s), f"zeros and {poles.size} poles")
            return element

        with np.errstate(all="ignore"):
            try:
                return attempt(sharpen=True)
            except AccuracyError:
                # Ill-conditioned zeros have errors that cancel only within one solution.
                return attempt(sharpen=False)

    def _check(self, entry: tuple[int, int], values: Complex, form: str) -> None:
        error = np.abs(values - self._response[entry]) / self._scale[entry]
        if not (error <= ACCURACY).all():
            how = f"are off by {error.max():.1g}" if np.isfinite(error).all() else "overflow"
            raise AccuracyError(
                f"The {form} of element {list(entry)} {how} in double precision. "
                "Use .ss(), which is accurate at any order, or lower the order.",
                key="order",
            )

    def survives_conversion(self, model: control.TransferFunction) -> bool:
        """Whether python-control's own state-space form of the polynomials has this response."""
        some = slice(None, None, self._s.size // 40 + 1)
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                values = control.ss(model)(self._s[some], squeeze=False)
        except (ValueError, ArithmeticError):
            return False
        wanted = self._response[..., some]
        floor = 1e-6 * np.minimum(np.abs(wanted).max(axis=-1, keepdims=True), 1.0)
        return bool((np.abs(values - wanted) <= 1e-3 * (self._scale[..., some] + floor)).all())

    def polynomials(self) -> tuple[list[list[Real]], list[list[Real]]]:
        """The numerators and denominators of a real model."""
        tops: list[list[Real]] = [[] for _ in self.elements]
        bottoms: list[list[Real]] = [[] for _ in self.elements]
        for i, j in np.ndindex(len(self.elements), len(self.elements[0])):
            element = self.elements[i][j]
            with np.errstate(all="ignore"):
                top = np.atleast_1d(element.gain * np.poly(element.zeros)).real
                bottom = np.atleast_1d(np.poly(element.poles)).real
                values = np.polyval(top, self._s) / np.polyval(bottom, self._s)
            self._check((i, j), values, f"polynomials of degree {element.poles.size}")
            tops[i].append(top)
            bottoms[i].append(bottom)
        return tops, bottoms
