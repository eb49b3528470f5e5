"""Roots in the s plane from frequencies in Hz and quality factors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from opactrl._checks import finite
from opactrl.errors import InputError
from opactrl.lti import ranges
from opactrl.lti.convert import quadratic_roots

Mode = tuple[float, float]  # (frequency_hz, Q)
MAX_ROOTS = 200


class Resonance(NamedTuple):
    """A pair of complex roots. A negative `q` puts it in the right half-plane."""

    frequency_hz: float
    q: float


def resonance(frequency_hz: float, q: float) -> list[complex]:
    """The two roots of s² + s ω/Q + ω²."""
    return [math.tau * frequency_hz * root for root in quadratic_roots(1.0, 1 / q, 1.0)]


def corner(name: str, frequency_hz: float | None) -> list[complex]:
    """One real root, or none for a corner that is not given."""
    return [] if frequency_hz is None else [-math.tau * ranges.frequency(name, frequency_hz)]


def butterworth(name: str, frequency_hz: float, order: int) -> list[complex]:
    """The poles of a maximally flat low-pass."""
    poles = corner(name, ranges.frequency(name, frequency_hz)) * (order % 2)
    for k in range(order // 2):
        poles += resonance(frequency_hz, 0.5 / math.sin(math.pi * (k + 0.5) / order))
    return poles


def from_list(name: str, entries: Sequence[Any], *, modes_only: bool = False) -> list[complex]:
    """Roots from a list of frequencies and (frequency, Q) pairs.

    A negative frequency, or a pair's negative Q, puts the root in the right half-plane.
    """
    wanted = "a (frequency_hz, Q) pair" if modes_only else "a frequency or a (frequency_hz, Q) pair"
    if not isinstance(entries, list | tuple | np.ndarray):
        raise InputError(name, f"must be a list, each entry {wanted}.", entries)
    if len(entries) > MAX_ROOTS:
        raise InputError(name, f"has {len(entries)} entries, and the limit is {MAX_ROOTS}.")
    roots: list[complex] = []
    for k, entry in enumerate(entries):
        is_list = isinstance(entry, list | tuple | np.ndarray)
        if is_list and len(entry) == 2:
            frequency = ranges.frequency(f"{name}[{k}] frequency", entry[0])
            q = entry[1]
            if not (isinstance(q, float) and q == math.inf):
                q = ranges.quality(f"{name}[{k}] Q", q, signed=not modes_only)
            roots += resonance(frequency, q)
        elif is_list or modes_only:
            raise InputError(f"{name}[{k}]", f"must be {wanted}.", entry)
        else:
            key = f"{name}[{k}]"
            roots.append(-math.tau * ranges.within(key, finite(key, entry), *ranges.HERTZ, "Hz"))
    return roots


def to_list(roots: Sequence[complex], unit_hz: float = 1 / math.tau) -> list[float | Resonance]:
    """The reverse of `from_list`, by rising frequency. A root of size 1 lies at `unit_hz`."""
    return [
        Resonance(abs(root) * unit_hz, -abs(root) / (2 * root.real) if root.real else math.inf)
        if root.imag
        else 0.0 - root.real * unit_hz
        for root in sorted(map(complex, roots), key=abs)
        if root.imag >= 0
    ]
