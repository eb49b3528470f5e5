"""Noise sources, and the paths by which they reach a system's signals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.analysis.bands import common_band, within
from opactrl.analysis.noise_densities import Coupling
from opactrl.analysis.spectrum import Spectrum, check_unit, zero_outside
from opactrl.errors import InputError
from opactrl.lti.diagram import Diagram
from opactrl.lti.system import DelaySystem


class NoiseSource(NamedTuple):
    """Noise that is added to one signal, or to several at once.

    Different sources are independent, so their powers add.

    Parameters
    ----------
    name : str
        Sources that share a name are reported as one.
    signal : str or dict
        The signal that the noise is added to. For noise that enters in several places, as a
        laser's does, give a dict from each signal to a gain or a transfer function. These paths
        add as amplitudes, with their signs and phases, so they can cancel.
    spectrum : Spectrum or callable

    Examples
    --------
    >>> noise = Spectrum.flat(1e-5, "rad")
    >>> laser = NoiseSource("laser", {"pump_path": 2, "clf_path": 1, "lo_path": 1}, noise)
    >>> laser.signal["pump_path"], NoiseSource("air", "lo_path", noise).signal
    (2, 'lo_path')
    """

    name: str
    signal: str | Mapping[str, Any]
    spectrum: Spectrum


class UnitMismatch(NamedTuple):
    """A source whose spectrum is not in the unit of the signal that it is added to."""

    source: str
    signal: str
    spectrum_unit: str
    signal_unit: str

    def __str__(self) -> str:
        return (
            f"The noise {self.source!r} is in {self.spectrum_unit}/√Hz, but {self.signal} needs "
            f"{self.signal_unit}/√Hz. Its numbers were used unconverted, so this budget is wrong "
            f"until the source has a gain in {self.signal_unit}/{self.spectrum_unit}."
        )


def check_sources(sources: Sequence[NoiseSource]) -> list[NoiseSource]:
    """Return the sources, each with a Spectrum; a bare function of frequency is made one."""
    checked = []
    for source in [sources] if isinstance(sources, NoiseSource) else sources:
        if not isinstance(source, tuple) or len(source) != 3 or not callable(source[2]):
            raise InputError(
                "sources", f"holds {source!r}, which must be a NoiseSource(name, signal, spectrum)."
            )
        name, signal, spectrum = source
        if isinstance(signal, Mapping) and signal and all(isinstance(s, str) for s in signal):
            signal = {s: Coupling.of(f"{name}: {s}", gain).gain for s, gain in signal.items()}
        elif not isinstance(signal, str):
            problem = "must be a signal's name, or a dict from names to gains."
            raise InputError("signal", problem, signal).within(block=str(name))
        spectrum = spectrum if isinstance(spectrum, Spectrum) else Spectrum(spectrum)
        checked.append(NoiseSource(name, signal, spectrum))
    return checked


def entries(source: NoiseSource) -> list[str]:
    """The signals at which a source enters."""
    return [source.signal] if isinstance(source.signal, str) else list(source.signal)


def couplings(source: NoiseSource) -> dict[str, Coupling]:
    """What lies between a source and each signal that it enters at."""
    if isinstance(source.signal, str):
        return {source.signal: Coupling(1.0)}
    return {signal: Coupling.of(signal, gain) for signal, gain in source.signal.items()}


def source_band(source: NoiseSource) -> tuple[float, float]:
    """Where a source's spectrum and all of its couplings are known."""
    if isinstance(source.signal, str):
        return source.spectrum.band_hz
    paths = couplings(source).values()
    return common_band(source.spectrum.band_hz, *(path.band_hz for path in paths))


def unit_mismatches(sources: Sequence[NoiseSource], units: Mapping[str, str]) -> list[UnitMismatch]:
    """The places where a spectrum enters a signal of another unit, and no gain converts it."""
    return [
        UnitMismatch(source.name, signal, source.spectrum.unit, needed)
        for source in sources
        if source.spectrum.unit is not None
        for signal, path in couplings(source).items()
        if signal in units and (needed := check_unit(units[signal])) != source.spectrum.unit
        if isinstance(path.gain, float) and abs(path.gain) == 1
    ]


def readable_signals(sys: Any) -> list[str]:
    """The signals whose noise can be asked for: all of a diagram's, or else the outputs."""
    return sys.signals if isinstance(sys, Diagram) else DelaySystem(sys).output_labels


def entry_points(
    sys: Any, sources: Sequence[NoiseSource], outputs: Sequence[str] | None = None
) -> DelaySystem:
    """The system from the signals that the sources enter at, to its outputs or to other signals."""
    signals = list(dict.fromkeys(signal for source in sources for signal in entries(source)))
    if isinstance(sys, Diagram):
        return sys.between(signals, list(outputs or sys.output_labels))
    return DelaySystem(sys)[list(outputs) if outputs else slice(None), signals]


def combined(
    response: Complex, inputs: list[str], sources: Sequence[NoiseSource], frequency_hz: Real
) -> Complex:
    """From a response to `inputs`, that to each source: (outputs, sources, frequencies)."""
    result = response[:, [inputs.index(entries(source)[0]) for source in sources]]
    for k, source in enumerate(sources):
        if not isinstance(source.signal, str):
            known, total = within(source_band(source), frequency_hz), np.zeros_like(result[:, k])
            for signal, path in couplings(source).items():
                total[:, known] += response[:, inputs.index(signal)][:, known] * path(
                    frequency_hz[known]
                )
            result[:, k] = total
    return result


def power_gains(
    response: Complex, inputs: list[str], sources: Sequence[NoiseSource], frequency_hz: Real
) -> Real:
    """The squared size of `combined`."""
    if all(isinstance(source.signal, str) for source in sources):
        return (np.abs(response) ** 2)[:, [inputs.index(str(s.signal)) for s in sources]]
    return np.abs(combined(response, inputs, sources, frequency_hz)) ** 2


def carried(system: DelaySystem, sources: Sequence[NoiseSource], frequency_hz: Real) -> Complex:
    """Each source's density times its response, (outputs, sources, frequencies); 0 off its band."""
    response = system(1j * math.tau * frequency_hz, squeeze=False)
    densities = np.array([zero_outside(source.spectrum, frequency_hz) for source in sources])
    return combined(response, system.input_labels, sources, frequency_hz) * densities
