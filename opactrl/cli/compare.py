"""`opactrl compare`: put a measured loop or spectrum beside a design's model."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from opactrl._files import PathLike, check_outputs, write_file
from opactrl._text import option
from opactrl.cli import common, reader_options
from opactrl.errors import InputError, ReadingError


def add_parser(commands: Any) -> None:
    """Add the command and its arguments."""
    parser = common.command(
        commands,
        "compare",
        run,
        "compare a measured loop, or a spectrum taken in lock, with a design",
        "compare mine.toml sweep.csv --loop pump_phase --plot loop.png -o matched.toml",
        "compare matched.toml error.csv --spectrum --loop pump_phase -o measured.toml",
    )
    common.add_design(parser)
    parser.add_argument("file", metavar="FILE", help="an analyser's file: a sweep of the loop")
    parser.add_argument("--spectrum", action="store_true", help="FILE is a noise spectrum instead")
    parser.add_argument("--loop", help="the loop that was measured, such as pump_phase")
    common.add_band(parser, "the part to use (default: all that stands clear of the noise)")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the design, updated to match")
    common.add_json(parser)
    common.add_plot(parser)

    sweep = parser.add_argument_group("for a sweep")
    common.add_measured(sweep)
    sweep.add_argument(
        "--fit",
        action="append",
        default=[],
        metavar="NAME",
        help="fit this number of the design too; 'modes' for every mode of the loop's actuators",
    )
    sweep.add_argument("--plant", metavar="FILE", help="write the sweep without the servo, as CSV")

    spectrum = parser.add_argument_group("for a spectrum")
    spectrum.add_argument(
        "--signal", help="where it was measured (default: the detector's output, as pump_signal)"
    )
    spectrum.add_argument(
        "--monitor-gain", type=float, metavar="X", help="the gain from that signal to the analyser"
    )
    spectrum.add_argument(
        "--at", metavar="SIGNAL", help="where the noise enters (default: as pump_path)"
    )
    spectrum.add_argument(
        "--free-running", metavar="FILE", help="write the noise with the loop undone, as CSV"
    )
    reader_options.add(parser, spectra=True)


def run(args: argparse.Namespace) -> int:
    """Run the command."""
    from opactrl.design import compared_file
    from opactrl.design.compare import compare
    from opactrl.design.compared_models import chosen_loop
    from opactrl.design.compared_spectrum import table_path
    from opactrl.design.file import load

    for name in ("plant",) if args.spectrum else ("monitor_gain", "free_running", "signal", "at"):
        if getattr(args, name) is not None:
            use = "a sweep, not for" if args.spectrum else "a noise spectrum. Add"
            raise InputError(option(name), f"is for {use} --spectrum.")
    squeezer = load(args.design)
    loop, table = chosen_loop(squeezer, args.loop), args.plant or args.free_running
    outputs = [args.output, args.plot, table]
    if args.spectrum and args.output:
        outputs.append(table_path(args.output, args.at or squeezer._disturbance(loop)))
    inputs: list[PathLike] = [*squeezer.design_file.inputs, *reader_options.files(args.file, args)]
    check_outputs(outputs, inputs, args.overwrite)
    if args.plot:
        common.check_plot(args, inputs)
    options = {name: getattr(args, name) for name in ("band_hz", "measured", "fit", "signal", "at")}
    result: Any = compare(squeezer, _measurement(args), loop, **options)

    if args.json:
        common.print_json(result.as_dict())
    else:
        print(result)
    if args.plot:
        common.save_plot(result.plot(), args.plot, args)
    if table:
        if args.spectrum:
            comment = f"Noise at {result.at} that would give all that was seen at {result.signal}."
            text = compared_file.spectrum_csv(comment, result.free_running)
        else:
            # Without the loop gain's minus sign, it is what an analyser and `opactrl tune` expect.
            comment = f"The {loop} plant, from the servo's output to its input."
            text = compared_file.response_csv(comment, -result.plant)
        write_file(table, text, args.overwrite)
        common.tell(f"Wrote {table}")
    if args.output:
        beside = result.save(args.output, args.overwrite)
        common.tell(f"Wrote {args.output}" + (f", and {beside}, which it reads" if beside else ""))
    if args.spectrum:
        return 0
    failed = result.margins["measured"].stable is False or not result.margins["matched"].stable
    return common.NOT_STABLE if failed else 0


def _measurement(args: argparse.Namespace) -> Any:
    from opactrl._checks import nonzero

    if args.spectrum:
        spectrum = reader_options.read_noise(args.file, args)
        gain = args.monitor_gain
        return spectrum if gain is None else spectrum / nonzero("monitor_gain", gain)
    try:
        return reader_options.read(args.file, args)
    except ReadingError as error:
        if error.key == "path" and Path(args.file).is_file():
            error.problem += " If the file is a noise spectrum, pass --spectrum."
        raise
