"""Reading measured responses and noise spectra from the files that instruments save."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import control
import numpy as np

from opactrl._caller import warn
from opactrl._files import PathLike, read_bytes, same_file
from opactrl._text import option
from opactrl.analysis.spectrum import Spectrum, measured_spectrum
from opactrl.errors import InputError, OpactrlError, ReadingError, ReadingWarning
from opactrl.lti.tabulated import sweep_data
from opactrl.reading.column_pairs import join_files
from opactrl.reading.formats.recognition import MAX_BYTES, parse
from opactrl.reading.options import Options
from opactrl.reading.responses import response_traces
from opactrl.reading.spectra import spectrum_traces
from opactrl.reading.tables.columns import Column
from opactrl.reading.traces import Trace, choose, clean


def read_response(
    path: PathLike | Sequence[PathLike],
    columns: str | None = None,
    *,
    trace: str | int | None = None,
    frequency_unit: str | None = None,
    start_hz: float | None = None,
    step_hz: float | None = None,
) -> control.FrequencyResponseData:
    """Read a measured or simulated frequency response.

    Parameters
    ----------
    path : str or path, or a list of them
        A table of text from any instrument, a SPICE export, diaggui's XML, or a Touchstone,
        ``.mat``, ``.npz`` or ``.xlsx`` file. Give ``[gain_file, phase_file]`` where the
        instrument saved the two apart. A third file may hold the coherence.
    columns : str, optional
        What the values are, where no header says: "db,deg", "mag,deg", "db,rad", "mag,rad" or
        "re,im", with ",coherence" added if there is one. The frequency is then the first column.
        Or name every column, as in "skip,khz,deg,db", which overrules a header.
    trace : str or int, optional
        One of several traces: its name, whole words of it, or its number counted from 1.
        "B/A" divides one trace by another. The default is the only trace, the only one that
        is a ratio of channels, or a Touchstone two-port's S21.
    frequency_unit : str, optional
        "mHz", "Hz", "kHz", "MHz", "GHz" or "rad/s", for a table that states none. The default
        is Hz.
    start_hz, step_hz : float, optional
        The first frequency and the even step between rows, for a file that holds only values.

    Returns
    -------
    control.FrequencyResponseData
        The response as it was measured, sign included, with `omega` rising and in rad/s. Its
        extra attribute `coherence` holds the file's coherence at each frequency, or is None.

    Raises
    ------
    ReadingError
        If the file is broken, too large or ambiguous. The message says what to pass, and `key`
        names that option.

    Warns
    -----
    ReadingWarning
        If rows were left out, or if the numbers do not look like what `columns` calls them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "sweep.csv")
    ...     _ = file.write_text("f (kHz);Gain (dB);Phase (deg)\\n0,5;20;-90\\n5;0;-90\\n")
    ...     response = read_response(file)
    >>> abs(response.frdata[0, 0]).round(6).tolist()
    [10.0, 1.0]
    """
    paths = _paths(path, most=3)
    options = Options(False, columns, trace, frequency_unit, start_hz, step_hz)
    result = _read(paths, options)
    # python-control's plots need a name. Matplotlib reads "$" as mathematics and hides "_name".
    name = Path(paths[0]).name.lstrip("_").replace("$", r"\$") or "data"
    omega = 2 * math.pi * result.frequency_hz
    return sweep_data(result.values, omega, result.coherence, sysname=name)


def read_spectrum(
    path: PathLike,
    *,
    unit: str | None = None,
    noise_bandwidth_hz: float | None = None,
    trace: str | int | None = None,
    frequency_unit: str | None = None,
    columns: str | None = None,
    start_hz: float | None = None,
    step_hz: float | None = None,
    sample_rate_hz: float | None = None,
) -> Spectrum:
    """Read a measured noise spectrum, or estimate one from a time trace.

    Parameters
    ----------
    path : str or path
        A table of text from any instrument, a SPICE noise analysis, diaggui's XML, or a
        ``.mat``, ``.npz`` or ``.xlsx`` file.
    unit : str, optional
        The unit of the values, where no header gives it: a density such as "V/rtHz",
        "nV/rtHz", "V^2/Hz", "dBm/Hz" or "dBc/Hz", or a level per bin such as "Vrms", "dBuV"
        or "dBm". Prefixes and peak values are converted, dBm becomes volts across 50 Ω, and
        dBc/Hz is single-sideband phase noise and becomes radians. For a time trace it is the
        signal's own unit, such as "V".
    noise_bandwidth_hz : float, optional
        The equivalent noise bandwidth of one bin, which a level per bin needs. The default is
        what the header states. For an FFT with a Hann window it is 1.5 times the spacing of the
        bins. For a time trace it sets the resolution of the estimate.
    trace : str or int, optional
        One of several traces: its name, whole words of it, or its number counted from 1.
    frequency_unit : str, optional
        As in `read_response`.
    columns : str, optional
        A word for every column, where the first is not the frequency: "skip,khz,level" for a
        spectrum, or "s,level" for a time trace.
    start_hz, step_hz : float, optional
        The first frequency and the even step between rows, for a file that holds only values.
    sample_rate_hz : float, optional
        The rate of a time trace whose file has no times, or only rounded ones.

    Returns
    -------
    Spectrum
        The one-sided, root-mean-square amplitude density, known within the measured band. Its
        `unit` is the signal's, such as "V". Its `note` gives the bandwidth that was taken from a
        header, or the settings of Welch's method.

    Raises
    ------
    ReadingError
        If the file is broken, too large or ambiguous. The message says what to pass, and `key`
        names that option.

    Warns
    -----
    ReadingWarning
        If rows were left out, a 0 Hz bin among them, or if the analyser's settings bias noise.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "noise.txt")
    ...     _ = file.write_text("100 2e-6\\n200 2e-6\\n")
    ...     noise = read_spectrum(file, unit="Vrms", noise_bandwidth_hz=400)
    >>> f"{noise(150.0):.3g}", noise.unit
    ('1e-07', 'V')
    """
    options = Options(
        True,
        columns,
        trace,
        frequency_unit,
        start_hz,
        step_hz,
        unit,
        noise_bandwidth_hz,
        sample_rate_hz,
    )
    result = _read(_paths(path, most=1), options)
    return measured_spectrum(result.frequency_hz, result.values, result.unit, result.note)


def _paths(path: Any, most: int) -> list[str]:
    listed = list(path) if isinstance(path, list | tuple) and most > 1 else [path]
    if not 0 < len(listed) <= most or not all(isinstance(p, str | os.PathLike) for p in listed):
        several = ", or a list of the gain's file and the phase's" * (most > 1)
        raise InputError("path", f"must be a file's name{several}.", path)
    names = [os.fsdecode(each) for each in listed]
    if any(same_file(a, b) for k, a in enumerate(names) for b in names[:k]):
        raise InputError("path", "names one file twice.", names)
    return names


def _read(paths: list[str], options: Options) -> Trace:
    """The chosen trace, cleaned, with its warnings issued."""
    every = " and ".join(paths)
    with _naming(every):
        options.check()
    files: list[list[Column]] = []
    traces: list[Trace] = []
    for path in paths:
        raw = read_bytes(path, MAX_BYTES)
        with _naming(path):
            if len(paths) > 1 and options.complete:
                example = option("columns", "db,deg")
                raise InputError("columns", f"must have one word a file, as in {example}.")
            content = parse(raw, path, options)
            traces = [each for each in content if isinstance(each, Trace)]
            files.append([each for each in content if isinstance(each, Column)])
            if traces and len(paths) > 1:
                raise ReadingError("it holds whole responses. Pass it alone.", key="path")
    with _naming(every):
        if not traces:
            columns = join_files(files) if len(files) > 1 else files[0]
            traces = (spectrum_traces if options.spectrum else response_traces)(columns, options)
        result = clean(choose(traces, options.trace, ratios=not options.spectrum))
    cautions = result.cautions
    if result.absolute:
        level = f"{result.name!r} is a level, not a ratio: its gain includes the drive's level."
        cautions = (ReadingWarning(level, "trace"), *cautions)
    warn(*(ReadingWarning(f"{every}: {caution}", caution.key) for caution in cautions))
    return result


@contextmanager
def _naming(file: str) -> Iterator[None]:
    """Put the file's name on errors. Non-finite values are counted later, so NumPy is quiet."""
    try:
        with np.errstate(all="ignore"):
            yield
    except OpactrlError as error:
        raise error.within(file=file) from error.__cause__
