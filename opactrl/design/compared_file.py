"""Writing what a comparison found into a design file's text, with its comments kept."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.optimize
import tomlkit

from opactrl._checks import Real
from opactrl.analysis.spectrum import Spectrum
from opactrl.design import names
from opactrl.design.file import DesignFile, LoadedSqueezer
from opactrl.design.rewriting import inline_table
from opactrl.errors import FitError, InputError
from opactrl.lti.system import DelaySystem, network_of


def is_as_written(model: Any) -> bool:
    """Whether a model is a squeezer that its design file still describes."""
    return isinstance(model, LoadedSqueezer) and model.as_written


def file_of(model: Any) -> DesignFile:
    """The design file that is to be updated."""
    if not is_as_written(model):
        raise InputError(
            "model",
            "has no design file that can be updated. It must be a squeezer just as `load` returns "
            "it, and a note says so if the fitted numbers cannot be written into its file.",
        )
    return model.design_file


def with_numbers(
    squeezer: LoadedSqueezer, changes: Mapping[str, float]
) -> tuple[LoadedSqueezer, dict[str, tuple[float, float]]]:
    """The design with these numbers in its text and its servos as they were built.

    A `unity_gain_hz` or `crossover_hz` would scale a servo anew, so each is moved to where its loop
    now crosses. Those that moved are returned too, each with its old and its new value.
    """
    file, wanted = squeezer.design_file, squeezer.varied(changes)
    moved = _crossings(wanted)
    document: Any = tomlkit.parse(file.text)
    for name, value in {**changes, **{name: new for name, (_, new) in moved.items()}}.items():
        for place in names.find(file.content, name):
            names.holder(document, place)[place[-1]] = value
    written = DesignFile.from_text(file.path, tomlkit.dumps(document)).build()
    for name, gains in wanted.gains.items():
        if not np.allclose(written.gains[name], gains, rtol=2e-3, atol=0):
            raise FitError(
                f"The {name} loop no longer crosses anywhere near its unity_gain_hz or "
                'crossover_hz. Replace that key by a block of type "gain", and compare again.'
            )
    return written, moved


def _crossings(squeezer: LoadedSqueezer) -> dict[str, tuple[float, float]]:
    """For each key that sets a gain by a frequency: its value, and where the gains really cross."""
    found = {}
    for name, loop in squeezer.loops.items():
        if loop.unity_gain_hz:
            total = squeezer.open_loop(name)
            found[f"loops.{name}.unity_gain_hz"] = _equal_near(loop.unity_gain_hz, total, 1.0)
        for k, actuator in enumerate(loop.actuators):
            if actuator.crossover_hz:
                first, both = (_only(squeezer, name, kept) for kept in ({0}, {0, k}))
                crossing = _equal_near(actuator.crossover_hz, both - first, first)
                found[f"loops.{name}.actuators.{actuator.name}.crossover_hz"] = crossing
    return {key: (old, new) for key, (old, new) in found.items() if abs(new / old - 1) > 1e-4}


def _only(squeezer: LoadedSqueezer, loop: str, kept: set[int]) -> DelaySystem:
    """A loop's gain through some of its actuators alone."""
    gains = [gain * (k in kept) for k, gain in enumerate(squeezer.gains[loop])]
    return squeezer._with_loop(loop, squeezer.loops[loop], gains).open_loop(loop)


def _equal_near(old_hz: float, one: DelaySystem, other: Any) -> tuple[float, float]:
    """A frequency, and the nearest to it at which two responses are equal in size, if any is."""
    other = DelaySystem(other)

    def excess(frequency_hz: Any) -> Any:
        return np.abs(one(1j * math.tau * frequency_hz)) - np.abs(
            other(1j * math.tau * frequency_hz)
        )

    low, high = (edge / math.tau for edge in network_of(one).band)
    grid = np.clip(old_hz * np.geomspace(1e-5, 1e5, 1000), low, high)  # none at old_hz itself
    changes = np.flatnonzero(np.diff(excess(grid) > 0))
    if not changes.size:
        return old_hz, old_hz
    k = changes[np.abs(np.log(grid[changes] / old_hz)).argmin()]
    return old_hz, float(f"{scipy.optimize.brentq(excess, grid[k], grid[k + 1]):.6g}")


def with_source(text: str, source: dict[str, Any], band_hz: Sequence[float]) -> str:
    """A design's text with one more source, which replaces its signal's others in a band."""
    document: Any = tomlkit.parse(text)
    noise = document.setdefault("noise", tomlkit.table())
    listed, band = noise.get("sources", []), [float(f"{edge:.12g}") for edge in band_hz]
    entries: list[Any] = [listed] if isinstance(listed, dict) else listed
    for entry in entries:
        if entry["signal"] == source["signal"]:
            gaps = entry.unwrap().get("except_hz", [])
            gaps = [gaps] if gaps and not isinstance(gaps[0], list) else gaps
            entry["except_hz"] = [*gaps, band] if gaps else band
    if isinstance(listed, tomlkit.items.Array):
        listed.append(tomlkit.value(inline_table(source)))
    elif isinstance(listed, tomlkit.items.AoT):
        listed.append(source)
    else:  # there is one lone source, or none
        lone = [noise.pop("sources")] if listed else []
        noise["sources"] = [
            e.unwrap() if isinstance(e, tomlkit.items.InlineTable) else e for e in lone
        ] + [source]
    return tomlkit.dumps(document)


def spectrum_csv(comment: str, spectrum: Spectrum) -> str:
    """A table that `read_spectrum` reads back, with its unit."""
    f, unit = np.asarray(spectrum.frequency_hz), spectrum.unit or "1"
    return _csv(comment, {"Frequency (Hz)": f, f"ASD ({unit}/rtHz)": spectrum(f)})


def response_csv(comment: str, response: Any) -> str:
    """A table that `read_response` reads back."""
    values = response.frdata[0, 0]
    columns = {
        "Gain (dB)": 20 * np.log10(np.abs(values)),
        "Phase (deg)": np.angle(values, deg=True),
    }
    return _csv(comment, {"Frequency (Hz)": response.omega / math.tau, **columns})


def _csv(comment: str, columns: Mapping[str, Real]) -> str:
    text, header = io.StringIO(), f"# {comment}\n{','.join(columns)}"
    np.savetxt(text, np.column_stack([*columns.values()]), "%.12g", ",", header=header, comments="")
    return text.getvalue()
