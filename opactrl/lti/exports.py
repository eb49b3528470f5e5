"""A system's exact response, and its exports as plain python-control objects."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from opactrl._caller import warn
from opactrl._checks import Complex, real_array
from opactrl.errors import AccuracyWarning, InputError, OpactrlError
from opactrl.lti.approximation import (
    approximation,
    warn_if_aliasing_matters,
    warn_if_margin_overflows,
)
from opactrl.lti.element import Matrices
from opactrl.lti.network import Network
from opactrl.lti.orders import pade_model
from opactrl.lti.roots import eigenvalues
from opactrl.lti.zpk import Factorisation, ZeroPoleGainMatrix


class ExactSystem(control.LTI):
    """The part of a `DelaySystem` that evaluates and exports it."""

    _network: Network

    def __call__(
        self, s: ArrayLike, squeeze: bool | None = None, warn_infinite: bool = True
    ) -> Any:
        """The exact response at complex `s`, in rad/s, shaped as python-control shapes it."""
        points = np.asarray(s)
        if points.dtype.kind not in "iufc" or points.ndim > 1 or not np.isfinite(points.sum()):
            raise InputError("s", "must be a finite number, or a one-dimensional array of them.")
        response = self._network.response(points.astype(complex, copy=False).reshape(-1))
        if points.ndim == 0:
            response = response[..., 0]
        if squeeze:
            return response.squeeze()[()]
        return response[0, 0] if squeeze is None and self.issiso() else response

    @property
    def delays(self) -> list[float]:
        """The distinct delays in seconds, rising. Delays directly in series count as one."""
        return self._network.delays

    def dcgain(self) -> Any:
        """The limit of the response as s goes to 0.

        Returns
        -------
        float or ndarray
            It is infinite where an integrator is left, and complex for a complex system.

        Examples
        --------
        >>> from opactrl import delay
        >>> s = control.tf("s")
        >>> round(float(((1 - delay(2.0)) / s).dcgain()), 9)
        2.0
        """
        gain = self(0.0)
        return gain.real if self._network.is_real else gain

    def poles(self) -> Complex:
        """The poles of a system without delays.

        Returns
        -------
        ndarray
            In rad/s, by rising size. Poles that a zero hides are included.

        Examples
        --------
        >>> from opactrl import DelaySystem
        >>> DelaySystem(control.tf([1], [1, 3])).poles().real
        array([-3.])
        """
        self._require_rational("poles")
        if factors := self._network.factors:
            return factors.poles.copy()
        return eigenvalues(pade_model(self._network, {}).A)

    def zeros(self) -> Complex:
        """The zeros of a system without delays.

        Returns
        -------
        ndarray
            In rad/s. Those of a matrix are its transmission zeros.

        Examples
        --------
        >>> from opactrl import DelaySystem
        >>> DelaySystem(control.tf([1, 2], [1, 3])).zeros().real
        array([-2.])
        """
        self._require_rational("zeros")
        return self.zpk()[0, 0].zeros if self.issiso() else self.ss().zeros()

    def frd(self, omega: ArrayLike) -> control.FrequencyResponseData:
        """The exact response, as python-control's frequency response data.

        Parameters
        ----------
        omega : array_like
            Angular frequencies in rad/s. Their order is kept.

        Returns
        -------
        control.FrequencyResponseData

        Examples
        --------
        >>> from opactrl import delay
        >>> delay(0.5).frd([1.0, 2.0]).phase.round(9).tolist()
        [-0.5, -1.0]
        """
        frequencies = np.atleast_1d(real_array("omega", omega))
        if frequencies.ndim > 1:
            raise InputError("omega", "must be a number or a one-dimensional array.")
        response = self(1j * frequencies, squeeze=False)
        # python-control's plots fail on data that have no `sysname`.
        return control.FrequencyResponseData(
            response, frequencies, sysname=self.name, **self._labels
        )

    def ss(
        self,
        order: int | None = None,
        *,
        band_hz: float | None = None,
        tol: float | None = None,
        reduce: bool = False,
    ) -> control.StateSpace:
        """A balanced state-space model, with a Padé approximant for each delay or reduced.

        Parameters
        ----------
        order : int, optional
            The order of every approximant, from 1 to 500.
        band_hz, tol : float, optional
            Instead of `order`: keep the relative error under `tol` (by default 1e-6) from dc to
            `band_hz`. Each delay gets the lowest order that does so.
        reduce : bool
            With `band_hz`: fit the whole system with as few states as can be found, for
            python-control's design tools. Integrators and unstable poles are kept as they are.

        Returns
        -------
        control.StateSpace

        Warns
        -----
        AccuracyWarning
            If a reduced model leaves out a high resonance, or if ``control.margin`` cannot take
            the model of a single channel.

        Examples
        --------
        >>> from opactrl import blocks, delay
        >>> loop = blocks.integrator(1e3) * blocks.low_pass(1e6, order=8) * delay(1e-6)
        >>> loop.ss(band_hz=15e3, tol=3e-3, reduce=True).nstates
        2
        """
        model = state_space(self, order, band_hz, tol, reduce)
        warn_if_aliasing_matters(self._network)
        warn_if_margin_overflows(self._network, model, model.nstates, reduce)
        return model

    def zpk(
        self,
        order: int | None = None,
        *,
        band_hz: float | None = None,
        tol: float | None = None,
        reduce: bool = False,
    ) -> ZeroPoleGainMatrix:
        """Each element's zeros, poles and gain.

        Parameters
        ----------
        order, band_hz, tol, reduce
            As for `ss`.

        Returns
        -------
        ZeroPoleGainMatrix
            Index it as ``[output, input]``.

        Examples
        --------
        >>> from opactrl import delay
        >>> element = delay(1.0).zpk(order=1)[0, 0]
        >>> element.zeros.real.round(9), element.poles.real.round(9), round(element.gain, 9)
        (array([2.]), array([-2.]), -1.0)
        """
        elements = Factorisation(
            *approximation(self._network, order, band_hz, tol, reduce)
        ).elements
        warn_if_aliasing_matters(self._network)
        return ZeroPoleGainMatrix(elements, self.output_labels, self.input_labels)

    def tf(
        self,
        order: int | None = None,
        *,
        band_hz: float | None = None,
        tol: float | None = None,
        reduce: bool = False,
    ) -> control.TransferFunction:
        """A transfer function, which is refused if its polynomials cannot be accurate.

        Parameters
        ----------
        order, band_hz, tol, reduce
            As for `ss`.

        Returns
        -------
        control.TransferFunction

        Examples
        --------
        >>> from opactrl import delay
        >>> delay(1.0).tf(order=1).den_array[0, 0].round(9)
        array([1., 2.])
        """
        self._require_real("TransferFunction")
        factors = Factorisation(*approximation(self._network, order, band_hz, tol, reduce))
        model = control.TransferFunction(*factors.polynomials(), dt=0, **self._labels)
        if not factors.survives_conversion(model):
            message = (
                "This TransferFunction's frequency response is accurate, but python-control turns "
                "it into a wrong StateSpace, as step_response and interconnect do. Use .ss()."
            )
            warn(AccuracyWarning(message))
        warn_if_aliasing_matters(self._network)
        warn_if_margin_overflows(self._network, model, factors.elements[0][0].poles.size, reduce)
        return model

    def discrete(self) -> control.StateSpace:
        """The exact discrete-time model of constant gains around one delay.

        Returns
        -------
        control.StateSpace
            Its `dt` is that delay.

        Examples
        --------
        >>> from opactrl import delay
        >>> (0.9 * delay(1e-9)).feedback(sign=1).discrete().poles().real
        array([0.9])
        """
        self._require_real("StateSpace")
        if len(self.delays) != 1 or not all(e.is_static for e in self._network.elements):
            raise self._refusal(
                "Only constant gains around one delay have an exact discrete model. "
                "Use .ss(order).sample(dt) for an approximate one."
            )
        shift = Matrices(np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1)))
        model = self._network.realise({self.delays[0]: shift})
        return control.StateSpace(
            *model, dt=self.delays[0], remove_useless_states=False, **self._labels
        )

    @property
    def _labels(self) -> dict[str, Any]:
        return {
            "inputs": self.input_labels,
            "outputs": self.output_labels,
            "name": given_name(self),
        }

    def _refusal(self, problem: str) -> OpactrlError:
        return OpactrlError(problem, key="sys").within(block=given_name(self))

    def _require_rational(self, what: str) -> None:
        if self.delays:
            raise self._refusal(
                f"A system with delays has no finite list of {what}. Use .zpk(order), or give "
                "python-control .ss(band_hz=..., tol=..., reduce=True) or the exact .frd(omega)."
            )

    def _require_real(self, kind: str) -> None:
        if not self._network.is_real:
            raise self._refusal(
                f"This system has complex coefficients, and python-control's {kind} would drop "
                'their imaginary parts. Use basis="quadrature", or .frd(omega) or .zpk(order).'
            )


def state_space(
    sys: ExactSystem,
    order: int | None = None,
    band_hz: float | None = None,
    tol: float | None = None,
    reduce: bool = False,
) -> control.StateSpace:
    """`sys.ss`, for a model that is not meant for python-control's design tools."""
    sys._require_real("StateSpace")
    matrices = pade_model(*approximation(sys._network, order, band_hz, tol, reduce))
    return control.StateSpace(*matrices, dt=0, remove_useless_states=False, **sys._labels)


def given_name(sys: Any) -> str | None:
    """A system's name, unless python-control made it up."""
    return None if sys.name.startswith("sys[") else str(sys.name)
