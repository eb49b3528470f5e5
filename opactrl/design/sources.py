"""The noise sources of a design file."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from opactrl._checks import finite, positive
from opactrl.analysis.bands import check_band
from opactrl.analysis.noise_sources import NoiseSource
from opactrl.analysis.spectrum import Spectrum, check_unit, without_band
from opactrl.design.tables import Table
from opactrl.errors import InputError
from opactrl.lti.system import DelaySystem
from opactrl.reading.readers import read_spectrum

_MAX_ENTRIES = 30
_COMMON = ["name", "signal", "gain", "filter", "except_hz"]

# How the design file reads a list of blocks under a key, and a measurement that a table names.
Chain = Callable[[Table, str], DelaySystem]
Measured = Callable[[Table, Callable[..., Any], list[str]], Any]
UnitOf = Callable[[str], str | None]


def read(table: Table, measured: Measured, unit_of: UnitOf, chain: Chain) -> NoiseSource:
    """One of [[noise.sources]]. `unit_of` gives a signal's unit, or None if it is unknown."""
    values = table.values
    with table.blame():
        spectrum = _spectrum(table, measured)
        if "filter" in values:
            spectrum = spectrum.filtered(chain(table, "filter"))
        for band in _bands(values.get("except_hz", [])):
            spectrum = without_band(spectrum, band)
        if "gain" in values:
            # The gain converts the spectrum to whatever unit its signal has.
            spectrum = replace(spectrum.scaled(positive("gain", values["gain"])), unit=None)
    if "signal" not in values:
        raise table.error(
            'signal is missing. Say where the noise enters, such as "pump_path".', "signal"
        )
    if isinstance(values["signal"], dict):
        entries = gains_by_signal(table.child("signal"), chain)
        return NoiseSource(table.text("name", ", ".join(entries)), entries, spectrum)
    signal = table.text("signal")
    stated, needed = _stated_unit(table), unit_of(signal)
    # A unit that only a measurement's header gives is not refused: the budget points it out.
    if stated and "gain" not in values and needed is not None and stated != check_unit(needed):
        raise table.error(
            f"is in {stated}, but signal = {signal!r} is not: it needs {check_unit(needed)}/√Hz. "
            f"Choose a signal in {stated}, or convert the spectrum with gain.",
            "signal",
            signal,
        )
    return NoiseSource(table.text("name", signal), signal, spectrum)


def _spectrum(table: Table, measured: Measured) -> Spectrum:
    values = table.values
    if "file" in values:
        return measured(table, read_spectrum, _COMMON)
    if "dbc_per_hz" in values:
        return table.call(Spectrum.from_dbc, _COMMON)
    if "frequency_hz" in values:
        return table.call(Spectrum.from_table, _COMMON)
    if "at_hz" in values or "exponent" in values:
        return table.call(Spectrum.power_law, _COMMON)
    forms = ["asd", "unit", "at_hz", "exponent", "frequency_hz", "dbc_per_hz", "file"]
    return table.expect([], [*_COMMON, *forms]).call(Spectrum.flat, _COMMON)


def _bands(stated: Any) -> list[tuple[float, float]]:
    """One pair of frequencies, or a list of pairs."""
    is_list = isinstance(stated, list) and all(isinstance(each, list) for each in stated)
    if is_list and len(stated) > _MAX_ENTRIES:
        raise InputError("except_hz", f"has {len(stated)} bands; the limit is {_MAX_ENTRIES}.")
    try:
        return [check_band(band) for band in (stated if is_list else [stated])]
    except InputError as error:
        raise error.within(key="except_hz") from error


def _stated_unit(table: Table) -> str | None:
    """The unit that the source's own keys state, if a signal of another unit is to be refused."""
    unit = table.text("unit")
    if "dbc_per_hz" in table.values or "dbc" in unit.lower():
        return "rad"
    if "file" in table.values:
        return "V" if re.search("v|dbm", unit.lower()) else None
    return check_unit(unit) if "unit" in table.values else None


def gains_by_signal(table: Table, chain: Chain) -> dict[str, Any]:
    """For each signal that a table names, its gain or its list of blocks."""
    if not 1 <= len(table.values) <= _MAX_ENTRIES:
        raise table.error(
            f"must name 1 to {_MAX_ENTRIES} signals, as in {{ pump_path = 2, lo_path = 1 }}.",
            table.place.rpartition(".")[2],
        )
    with table.blame():
        return {
            signal: chain(table, signal) if isinstance(gain, list | dict) else finite(signal, gain)
            for signal, gain in table.values.items()
        }
