"""A servo as a digital filter of second-order sections."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from opactrl._checks import Complex, Real, integer, positive
from opactrl._files import PathLike, write_file
from opactrl._text import Readable, option, percent, si, table
from opactrl.blocks import digital
from opactrl.errors import AccuracyError, InputError
from opactrl.lti import grids
from opactrl.lti.convert import sampled_filter
from opactrl.lti.factored import Factored, section_polynomial, sections
from opactrl.lti.sampled import Digital
from opactrl.lti.system import DelaySystem, network_of


def factored_servo(servo: Any) -> Factored:
    """A rational, proper, single-channel servo as zeros and poles."""
    network = network_of(servo)
    if network.shape != (1, 1) or not network.is_real or network.delays:
        raise InputError(
            "servo", "must be one real channel without delays. Give the latency separately."
        )
    if network.factors:
        network.realise({})  # refuses an improper one
        return Factored(*network.factors)
    roots = DelaySystem(network).zpk()[0, 0]
    return Factored(
        roots.zeros, roots.poles, roots.gain.real / Factored(roots.zeros, roots.poles).leading
    )


@dataclass(frozen=True, eq=False)
class DigitalFilter(Readable):
    """A servo as second-order sections, as `to_sos` returns it.

    Attributes
    ----------
    sos : array
        One row (b0, b1, b2, 1, a1, a2) for each section, which is SciPy's layout.
    sample_rate_hz : float
    bits : int or None
        The word length, or None for double precision.
    rounding_error : float
        The largest relative change that rounding has made to the response.

    Examples
    --------
    >>> from opactrl import blocks
    >>> digital = to_sos(blocks.notch(24e3), 1e6, bits=24)
    >>> digital.sos.shape, digital.rounding_error < 1e-3
    ((1, 6), True)
    """

    sos: Real
    sample_rate_hz: float
    bits: int | None
    rounding_error: float

    @property
    def filter(self) -> DelaySystem:
        """These very coefficients as a block, without the hold."""
        in_w = sections_in_w(self.sos, self.sample_rate_hz)
        return DelaySystem(Digital(in_w, 1 / self.sample_rate_hz))

    def system(self, latency: float = 0.0) -> DelaySystem:
        """The filter with its hold and latency, to multiply a plant by.

        Parameters
        ----------
        latency : float
            The time in seconds from a sample to its effect on the output.

        Returns
        -------
        DelaySystem
        """
        return self.filter * digital(self.sample_rate_hz, latency)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the sections with all their digits.

        Parameters
        ----------
        path : str or Path
            A .csv file gets the rows under # comments. A .json file gets `sos`, `bits` and
            `sample_rate_hz`.
        overwrite : bool
            Whether to replace a file that exists.
        """
        rows = self.sos.tolist()
        if sections_format(path) == ".json":
            content = {"sample_rate_hz": self.sample_rate_hz, "bits": self.bits, "sos": rows}
            text = json.dumps(content, indent=2)
        else:
            lines = [f"# sample_rate_hz = {self.sample_rate_hz!r}", "# b0,b1,b2,a0,a1,a2"]
            text = "\n".join(lines + [",".join(map(repr, row)) for row in rows])
        write_file(path, text + "\n", overwrite)

    def __str__(self) -> str:
        precision = f"{self.bits}-bit" if self.bits else "double-precision"
        rows = [
            ["b0", "b1", "b2", "a0", "a1", "a2"],
            *([*map(repr, row)] for row in self.sos.tolist()),
        ]
        return (
            f"Second-order sections at {si(self.sample_rate_hz, 'S/s')}, {precision}; rounding "
            f"changes the response by up to {percent(self.rounding_error)}\n{table(rows)}"
        )


def sections_format(path: PathLike) -> str:
    """The suffix of a file that sections can be saved to."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".json"):
        raise InputError("path", "must end in .csv or .json.", str(path))
    return suffix


def to_sos(servo: Any, sample_rate_hz: float, bits: int | None = None) -> DigitalFilter:
    """Discretise a servo section by section, by the bilinear map with every root prewarped.

    Each corner and notch keeps its frequency, and the low-frequency gain is kept.

    Parameters
    ----------
    servo : system
        One rational channel, with every root under the Nyquist frequency.
    sample_rate_hz : float
    bits : int, optional
        Round to signed words of this length: a1 and a2 with two integer bits, and each
        section's b0, b1 and b2 with one shared power of two.

    Returns
    -------
    DigitalFilter

    Examples
    --------
    >>> from opactrl import blocks
    >>> to_sos(blocks.integrator(1000 / math.pi), 1000).sos.round(12).tolist()
    [[1.0, 1.0, 0.0, 1.0, -1.0, 0.0]]
    """
    rate, design = positive("sample_rate_hz", sample_rate_hz), factored_servo(servo)
    in_w = Factored(_prewarp(design.zeros, rate), _prewarp(design.poles, rate), design.gain)
    groups = sections(in_w.zeros, in_w.poles) or [([], [])]
    # The first section takes the gain: a bare integrator, if there is one. A boost ends at 1,
    # and every other section starts at 1, so that no signal in between is very large or small.
    groups.sort(key=lambda group: group != ([], [0]))
    rows = np.array([_bilinear(*group, rate) for group in groups])
    rows[0, :3] *= design.gain
    for row, (zeros, poles) in zip(rows[1:], groups[1:], strict=True):
        if poles == [0] and zeros:
            size = abs(zeros[0]) or 1.0
            row[:3] *= size
            rows[0, :3] /= size
    if bits is not None:
        step = 2.0 ** (2 - integer("bits", bits, 4, 53))
        rows[:, 4:] = np.round(rows[:, 4:] / step).clip(-2 / step, 2 / step - 1) * step
        largest = np.abs(rows[:, :3]).max(axis=1, keepdims=True) * (1 + step)
        steps = step * 2.0 ** (np.frexp(largest)[1] - 1)
        rows[:, :3] = np.round(rows[:, :3] / steps) * steps
    error = response_change(in_w, sections_in_w(rows, rate), rate)
    if bits is None and error > 1e-3:
        raise AccuracyError(
            f"At {option('sample_rate_hz', rate)} even double precision moves this servo's "
            f"response by {percent(error)}. Run its slowest resonant sections at a lower rate.",
            key="sample_rate_hz",
            value=rate,
        )
    return DigitalFilter(rows + 0.0, rate, bits, error)


def _prewarp(roots: Complex, rate: float) -> Complex:
    angles = np.abs(roots) / (2 * rate)
    if (angles >= math.pi / 2).any():
        raise InputError(
            "sample_rate_hz",
            f"is too low: the servo has a root at {si(np.abs(roots).max() / math.tau, 'Hz')}, at "
            "or above the Nyquist frequency. Sample faster, or build that section as analogue.",
            rate,
        )
    return roots * np.sinc(angles / math.pi) / np.cos(angles)


def _bilinear(zeros: list[complex], poles: list[complex], rate: float) -> Real:
    """One row, from its roots in w = 2 × rate × (z − 1)/(z + 1)."""
    w = 2 * rate
    if len(poles) == 2:
        substitution = np.array([[w * w, -2 * w * w, w * w], [w, 0, -w], [1, 2, 1]])
    else:
        substitution = np.array([[0, 0, 0], [w, -w, 0], [1, len(poles), 0]])
    top, bottom = (section_polynomial(roots) @ substitution for roots in (zeros, poles))
    return np.concatenate([top, bottom]) / bottom[0]


def sections_in_w(sos: Real, rate: float) -> Factored:
    """The product of the sections, as a function of w = 2 × rate × (z − 1)/(z + 1)."""
    product = Factored()
    for row in sos:
        length = 3 if row[2] or row[5] else 2
        product = product.times(sampled_filter(row[:length], row[3 : 3 + length], 1 / rate))
    return product


def response_change(wanted: Factored, got: Factored, rate: float) -> float:
    """The largest relative difference of two servos, from well under their slowest root."""
    slowest = np.abs(grids.landmarks([wanted], 0.0)).min(initial=rate)
    s = 1j * away_from_poles(wanted, grids.landmark_grid([wanted], slowest / 100, 10 * rate))
    return float(
        (np.abs(got.response(s) - wanted.response(s)) / shoulders(wanted.response, s)).max()
    )


def away_from_poles(servo: Factored, omega: Real) -> Real:
    """The frequencies that are not on an undamped pole, where any shift is an infinite change."""
    return grids.off_undamped(servo.poles, omega, 0.03)


def shoulders(response: Callable[[Complex], Complex], s: Complex) -> Real:
    """The size to judge a change against. On a notch's floor it is that 2 % to either side."""
    return np.max([np.abs(response(s * k)) for k in (0.98, 1, 1.02)], axis=0) + 1e-300
