"""The options of every command that reads an analyser's file."""

from __future__ import annotations

import argparse
from typing import Any

from opactrl import _text
from opactrl.errors import InputError

_SHARED = ("columns", "trace", "frequency_unit", "start_hz", "step_hz")
_SPECTRUM_ONLY = ("unit", "noise_bandwidth_hz", "sample_rate_hz")


def add(parser: argparse.ArgumentParser, spectra: bool = False, several: bool = False) -> None:
    """Add the options for one response, for `several`, or for a file that may hold `spectra`."""
    group = parser.add_argument_group("reading the file")
    group.add_argument("--columns", help="what unnamed columns hold, such as db,deg or re,im")
    group.add_argument("--trace", help="one of several traces, by name or number, or B/A")
    group.add_argument(
        "--phase-file",
        nargs="+" if several else None,
        metavar="FILE",
        help="the phase, if it was saved apart from the gain" + "; one for each FILE" * several,
    )
    group.add_argument("--frequency-unit", help="such as kHz, if the file does not say")
    numbers = {
        "--start-hz": "the first frequency, if the file holds only values",
        "--step-hz": "the step between those values",
    }
    if spectra:
        group.add_argument("--unit", help="a spectrum's unit, such as V/rtHz, Vrms or dBm")
        numbers["--noise-bandwidth-hz"] = "the noise bandwidth of one of a spectrum's bins"
        numbers["--sample-rate-hz"] = "the rate of a time trace whose file has no times"
    for flag, meaning in numbers.items():
        group.add_argument(flag, type=float, metavar="X", help=meaning)


def files(path: str, args: argparse.Namespace) -> list[str]:
    """The files that hold one measurement. No output may replace them."""
    return [path, args.phase_file] if args.phase_file else [path]


def read(path: str, args: argparse.Namespace) -> Any:
    """Read a response with those options."""
    from opactrl.reading.readers import read_response

    _refuse(args, _SPECTRUM_ONLY, "a response")

    def spell(name: str, value: Any) -> str | None:
        return f"--phase-file {value[-1]}" if name == "path" else None

    with _text.spelling(spell):
        return read_response(files(path, args), **{name: getattr(args, name) for name in _SHARED})


def read_noise(path: str, args: argparse.Namespace) -> Any:
    """Read a spectrum with those options."""
    from opactrl.reading.readers import read_spectrum

    _refuse(args, ("phase_file",), "a spectrum")
    return read_spectrum(path, **{name: getattr(args, name) for name in _SHARED + _SPECTRUM_ONLY})


def _refuse(args: argparse.Namespace, names: tuple[str, ...], kind: str) -> None:
    for name in names:
        if getattr(args, name, None) is not None:
            raise InputError(name, f"does not apply to {kind}. Leave {_text.option(name)} out.")
