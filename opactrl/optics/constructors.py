"""Amplifiers from the other numbers that people know them by."""

from __future__ import annotations

import dataclasses
import math
from typing import Self

from numpy.typing import ArrayLike

from opactrl._checks import finite, fraction, nonnegative, positive
from opactrl._text import si
from opactrl.errors import InputError
from opactrl.optics import crystal, inverses
from opactrl.optics.parameters import Parameters, decay
from opactrl.optics.paths import Paths, require_paths


class Constructors(Parameters):
    """The class methods of `OPA`."""

    @classmethod
    def from_paths(
        cls,
        paths: Paths,
        *,
        T1: float,
        T2: float,
        crystal_loss: float,
        x: float,
        psi: float = 0.0,
        detuning: float = 0.0,
        phase_mismatch: float = 0.0,
    ) -> Self:
        """An amplifier whose round-trip time follows from its path lengths.

        The lengths do not set `detuning`, which would need them to a fraction of a wavelength.

        Parameters
        ----------
        paths : Paths
        T1, T2, crystal_loss, x, psi, detuning, phase_mismatch : float
            As for `OPA`.

        Returns
        -------
        OPA

        Examples
        --------
        >>> from opactrl import OPA
        >>> from opactrl.optics import Paths
        >>> paths = Paths(mirror1_to_crystal=0.11, crystal_length=0.01, crystal_index=1.83,
        ...               crystal_to_mirror2=0.11, mirror2_to_mirror1=0.12)
        >>> opa = OPA.from_paths(paths, T1=0.125, T2=0.0015, crystal_loss=1e-4, x=0.8)
        >>> round(opa.free_spectral_range_hz / 1e6)
        837
        """
        time = require_paths(paths).round_trip_time
        return cls(T1, T2, crystal_loss, time, x, psi, detuning, phase_mismatch)

    @classmethod
    def from_linewidth(
        cls,
        linewidth_hz: float,
        escape_efficiency: float,
        *,
        T2: float = 0.0,
        round_trip_time: float,
        x: float = 0.0,
        psi: float = 0.0,
        detuning: float = 0.0,
        phase_mismatch: float = 0.0,
    ) -> Self:
        """An amplifier of this linewidth and escape efficiency.

        Parameters
        ----------
        linewidth_hz : float
            The full width κ/π without the pump: twice the cavity pole's frequency.
        escape_efficiency : float
        T2 : float
            Mirror 2's part of what does not escape; the rest becomes `crystal_loss`. The squeezing
            does not depend on it, but a locking field needs it above 0.
        round_trip_time, x, psi, detuning, phase_mismatch : float
            As for `OPA`.

        Returns
        -------
        OPA

        Examples
        --------
        >>> from opactrl import OPA
        >>> round(OPA.from_linewidth(18e6, 0.98, T2=0.0015, round_trip_time=1.2e-9, x=0.8).T1, 4)
        0.1245
        """
        time = positive("round_trip_time", round_trip_time)
        if positive("linewidth_hz", linewidth_hz) * time >= 1:
            raise InputError(
                "linewidth_hz",
                f"must be under the free spectral range, {si(1 / time, 'Hz')}.",
                linewidth_hz,
            )
        total = math.pi * linewidth_hz * time
        own = total * fraction("escape_efficiency", escape_efficiency, zero=False, one=True)
        rest = total - own - decay(fraction("T2", T2))
        if rest < -1e-14 * total:
            raise InputError(
                "T2",
                f"loses more than escape_efficiency = {escape_efficiency:g} leaves at "
                f"this linewidth. It can be at most {-math.expm1(2 * (own - total)):z.6g}.",
                T2,
            )
        T1, crystal_loss = -math.expm1(-2 * own), -math.expm1(-2 * max(0.0, rest))
        return cls(T1, T2, crystal_loss, time, x, psi, detuning, phase_mismatch)

    @classmethod
    def from_power(
        cls,
        pump_power: float,
        threshold_power: float,
        *,
        T1: float,
        T2: float,
        crystal_loss: float,
        round_trip_time: float,
        psi: float = 0.0,
        detuning: float = 0.0,
        phase_mismatch: float = 0.0,
    ) -> Self:
        """An amplifier with x = √(pump_power/threshold_power).

        Parameters
        ----------
        pump_power, threshold_power : float
            In one unit. The threshold is the one on resonance and phase matched.
        T1, T2, crystal_loss, round_trip_time, psi, detuning, phase_mismatch : float
            As for `OPA`.

        Returns
        -------
        OPA

        Examples
        --------
        >>> from opactrl import OPA
        >>> OPA.from_power(0.045, 0.18, T1=0.12, T2=0, crystal_loss=0.004, round_trip_time=2e-9).x
        0.5
        """
        ratio = nonnegative("pump_power", pump_power) / positive("threshold_power", threshold_power)
        return cls(
            T1, T2, crystal_loss, round_trip_time, math.sqrt(ratio), psi, detuning, phase_mismatch
        )

    @classmethod
    def from_nonlinear_gain(
        cls,
        nonlinear_gain: float,
        *,
        T1: float,
        T2: float,
        crystal_loss: float,
        round_trip_time: float,
        psi: float = 0.0,
    ) -> Self:
        """The resonant, phase-matched amplifier that gives a seed this gain at its best phase.

        Parameters
        ----------
        nonlinear_gain : float
            The seed's power with the pump, over its power without.
        T1, T2, crystal_loss, round_trip_time, psi : float
            As for `OPA`.

        Returns
        -------
        OPA

        Examples
        --------
        >>> from opactrl import OPA
        >>> mirrors = {"T1": 0.125, "T2": 0.0015, "crystal_loss": 1e-4}
        >>> round(OPA.from_nonlinear_gain(23.69, round_trip_time=1.2e-9, **mirrors).x, 3)
        0.8
        """
        passive = cls(T1, T2, crystal_loss, round_trip_time, 0.0, psi)
        return dataclasses.replace(
            passive, x=inverses.x_from_nonlinear_gain(nonlinear_gain, passive.r)
        )

    @classmethod
    def from_single_pass(
        cls,
        matrix: ArrayLike,
        *,
        T1: float,
        T2: float,
        crystal_loss: float,
        round_trip_time: float,
        detuning: float = 0.0,
    ) -> Self:
        """An amplifier around any SU(1,1) single pass H_X, without loss, in the sideband basis.

        Every such matrix is a phase-matched pass followed by a phase shift, so it maps exactly
        on to `x`, `psi` and a phase that is added to `detuning`. Relations and squeezing are then
        exact. One matrix does not say how it changes with the pump's power, so the
        `pump_amplitude` input of `sensing` is that of the phase-matched pass.

        Parameters
        ----------
        matrix : 2 × 2 array
        T1, T2, crystal_loss, round_trip_time, detuning : float
            As for `OPA`.

        Returns
        -------
        OPA

        Examples
        --------
        >>> from opactrl import OPA, optics
        >>> H = optics.single_pass(0.05, phase_mismatch=2.0)
        >>> opa = OPA.from_single_pass(H, T1=0.125, T2=0, crystal_loss=0, round_trip_time=1.2e-9)
        >>> round(opa.x, 4), round(opa.psi, 4)
        (0.6303, 0.4997)
        """
        gain, psi, turn = crystal.matched_equivalent(matrix)
        passive = cls(T1, T2, crystal_loss, round_trip_time, 0.0, psi)
        turn += finite("detuning", detuning)
        return dataclasses.replace(passive, x=gain / passive.threshold, detuning=turn)
