"""The cavity's path lengths, and the delays between its ports."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.constants

from opactrl._checks import nonnegative, positive
from opactrl._text import Readable, si, table
from opactrl.errors import InputError
from opactrl.lti import algebra
from opactrl.lti.system import DelaySystem, delay, network_of
from opactrl.optics import crystal, relations
from opactrl.optics.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class Paths(Readable):
    """The lengths around the cavity, in metres, in the order that the light takes them.

    Parameters
    ----------
    mirror1_to_crystal, crystal_length, crystal_to_mirror2, mirror2_to_mirror1 : float
        l_1X, l_X, l_2X and l_12.
    crystal_index : float
        The crystal's index for the fundamental. Its group index is the more exact choice, since
        only the envelope's delay follows from it.

    Examples
    --------
    >>> paths = Paths(mirror1_to_crystal=0.11, crystal_length=0.01, crystal_index=1.83,
    ...               crystal_to_mirror2=0.11, mirror2_to_mirror1=0.12)
    >>> round(paths.round_trip_time * 1e9, 3)
    1.195
    """

    mirror1_to_crystal: float
    crystal_length: float
    crystal_index: float
    crystal_to_mirror2: float
    mirror2_to_mirror1: float

    def __post_init__(self) -> None:
        checks = {"crystal_length": positive, "crystal_index": crystal.refractive_index}
        for name, value in vars(self).items():
            object.__setattr__(self, name, checks.get(name, nonnegative)(name, value))

    @property
    def round_trip_time(self) -> float:
        """τ, in seconds."""
        outside = self.mirror1_to_crystal + self.crystal_to_mirror2 + self.mirror2_to_mirror1
        return (outside + self.crystal_index * self.crystal_length) / scipy.constants.c

    def __str__(self) -> str:
        rows = [
            [name, f"{value:g}" if name == "crystal_index" else si(value, "m")]
            for name, value in vars(self).items()
        ]
        return f"Paths of a {si(self.round_trip_time, 's')} round trip\n" + table(rows)


def require_paths(paths: object) -> Paths:
    """Return `paths` if that is what it is."""
    if not isinstance(paths, Paths):
        raise InputError("paths", "must be an opactrl.optics.Paths.", paths)
    return paths


def with_delays(opa: Parameters, name: str, basis: str, paths: Paths) -> DelaySystem:
    """An exact relation between ports, with each field taken at its own mirror or crystal face."""
    outputs, inputs = relations.signal_names(name, basis)
    if not math.isclose(require_paths(paths).round_trip_time, opa.round_trip_time, rel_tol=1e-9):
        raise InputError(
            "paths",
            f"have a round trip of {paths.round_trip_time:.10g} s, but the amplifier's is "
            f"{opa.round_trip_time:.10g} s. Build it with OPA.from_paths(paths, ...).",
        )
    if relations.FIELDS[name][0] == ["out"]:
        raise InputError("name", "joins no two ports, so paths add nothing to it.", name)
    if name in ("reflection", "control_reflection"):
        return relations.exact(opa, name, basis)

    between = paths.mirror2_to_mirror1 / scipy.constants.c
    after_crystal = paths.crystal_to_mirror2 / scipy.constants.c
    rows, columns = relations.port_indices(name)
    arrivals = _delays([[0.0, between, between + after_crystal][j] for j in columns])
    if rows == [0]:
        system = relations.exact(opa, name, basis) * arrivals
        return DelaySystem(system, inputs=inputs, outputs=outputs, name=name)

    # Mirror 2 is reached before the round trip ends. Only the internal gain can feed it causally.
    direct, leaving, entering = relations.port_coefficients(opa)
    one = np.eye(2)
    inside = relations.exact(opa, "internal_gain", basis) * np.kron(entering[:, columns], one)
    to_mirror2 = leaving[1, 0] * relations.round_trip_matrix(opa, basis)
    exits = np.vstack([leaving[0, 0] * one, to_mirror2])[[2 * i + k for i in rows for k in (0, 1)]]
    departures = _delays([[0.0, opa.round_trip_time - between][i] for i in rows])
    system = departures * exits * inside * arrivals
    if name == "ports":
        prompt = direct * [[1, 0, 0], [0, 1, 1]]
        prompt[0, 0] -= leaving[0, 0] * entering[0, 0]
        system += np.kron(prompt, one) * _delays([0.0, 0.0, after_crystal])
    return DelaySystem(system, inputs=inputs, outputs=outputs, name=name)


def _delays(times: list[float]) -> DelaySystem:
    """Each time as the delay of both components of one field."""
    return DelaySystem(
        algebra.side_by_side([network_of(delay(t)) for t in times for _ in range(2)])
    )
