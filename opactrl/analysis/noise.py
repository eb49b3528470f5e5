"""Noise budgets: independent spectra carried through a stable system and integrated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from opactrl._text import percent, si
from opactrl.analysis.bands import check_band, within
from opactrl.analysis.multiloop import system_verdict
from opactrl.analysis.noise_integral import Integral, Paths
from opactrl.analysis.noise_result import Budget, known_band
from opactrl.analysis.noise_sources import (
    NoiseSource,
    check_sources,
    entries,
    entry_points,
    source_band,
    unit_mismatches,
)
from opactrl.analysis.spectrum import zero_outside
from opactrl.errors import InputError, OpactrlError
from opactrl.lti.system import network_of

_WORTH_FILTERING = 0.1  # the share of folded noise in the first output that earns a note


def noise_budget(sys: Any, sources: Sequence[NoiseSource], band_hz: tuple[float, float]) -> Budget:
    """Carry noise to every output of a stable system.

    Parameters
    ----------
    sys : DelaySystem or python-control system
        Noise enters at its inputs; or at any signal, if it comes from `connect`.
    sources : list of NoiseSource
    band_hz : (low, high)
        Noise outside this band is not counted, unless a sampler folds it into the band.

    Returns
    -------
    Budget
        The spectrum and the rms of each output, by source.

    Examples
    --------
    White noise through a one-pole filter has the noise bandwidth π/2 times the corner:

    >>> from opactrl import Spectrum, blocks
    >>> filtered = blocks.low_pass(100, inputs="in", outputs="out")
    >>> white = NoiseSource("white", "in", Spectrum.flat(1))
    >>> budget = noise_budget(filtered, [white], band_hz=(1e-4, 1e8))
    >>> round(budget.rms("out") ** 2, 2)
    157.08
    """
    verdict = system_verdict(network_of(sys))
    if not verdict.stable:
        raise OpactrlError(f"There is no noise budget, since the system is {verdict}.", key="sys")
    return integrate(sys, check_sources(sources), check_band(band_hz))


def integrate(
    sys: Any,
    sources: Sequence[NoiseSource],
    band_hz: tuple[float, float],
    units: Mapping[str, str] | None = None,
) -> Budget:
    """The budget of a system that is known to be stable. `units` are those of its signals."""
    if not sources:
        raise InputError("sources", "is empty. Give at least one NoiseSource.")
    system = entry_points(sys, sources)
    paths = Paths(system, sources, known_band(system, band_hz))
    integral, mismatches = paths.integrate(), unit_mismatches(sources, units or {})
    frequency = np.exp(integral.edges)
    frequency[[0, -1]] = band_hz
    return Budget(
        system.output_labels,
        paths.names,
        band_hz,
        list(dict.fromkeys([*map(str, mismatches), *_notes(paths, integral)])),
        frequency,
        mismatches,
        sys,
        sources,
        units or {},
        {name: (integral, row, ...) for row, name in enumerate(system.output_labels)},
    )


def _fills_a_gap(source: NoiseSource, paths: Paths) -> bool:
    """Whether another source at the same signal leaves out just this one's band."""
    low, high = source_band(source)
    edges = np.array([low / 1.001, low * 1.001, high / 1.001, high * 1.001])
    asked = within(paths.band_hz, edges)
    outside = np.array([True, False, False, True])[asked]
    return bool(outside.any()) and any(
        np.array_equal(zero_outside(other.spectrum, edges[asked]) > 0, outside)
        for other in paths.sources
        if set(entries(other)) == set(entries(source))
    )


def _notes(paths: Paths, integral: Integral) -> list[str]:
    low, high = paths.band_hz
    notes = [
        f"{source.name} is known from {si(known[0], 'Hz')} to {si(known[1], 'Hz')} only, and "
        "counts as zero in the rest of the band."
        for source in paths.sources
        if (known := source_band(source))[0] > low * 1.001 or known[1] < high / 1.001
        if not _fills_a_gap(source, paths)
    ]
    notes += [f"{each.name}: {each.spectrum.note}" for each in paths.sources if each.spectrum.note]
    above = integral.variance_above.sum(axis=1)
    unfollowed = above[:, integral.edges > math.log(paths.followed_hz)]
    if (unfollowed[:, :1] > 1e-3 * above[:, :1]).any():
        notes.append(
            f"Above {si(paths.followed_hz, 'Hz')} the delays' ripple is sampled, not followed, so "
            "the integral may be off by a few per cent. Narrow the band."
        )
    if paths.folding:
        notes += paths.folding.notes()
        share = integral.folded[0].sum() / max(above[0, 0], 1e-300)
        if share > _WORTH_FILTERING:
            notes.append(
                f"Sampling folds noise into {paths.system.output_labels[0]}, where it is "
                f"{percent(share)} of the variance, chiefly from "
                f"{paths.names[integral.folded[0].argmax()]}. A filter before the converter or a "
                "higher sample rate would lessen it."
            )
    if not integral.converged:
        notes.append("The integral is not resolved to 0.1 %: a spectrum or response is too rough.")
    return notes
