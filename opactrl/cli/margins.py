"""`opactrl margins`: judge a measured loop."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

from opactrl import _defaults
from opactrl._files import check_outputs
from opactrl.cli import common, reader_options


def add_parser(commands: Any) -> None:
    """Add the command and its arguments."""
    parser = common.command(
        commands,
        "margins",
        run,
        "judge and plot a measured loop",
        "margins sweep.txt --columns re,im --measured minus_loop",
        "margins sweep.csv --band-hz 2e3 1e5 --plot loop.png",
    )
    parser.add_argument("file", metavar="FILE", help="an analyser's file")
    common.add_measured(parser)
    common.add_band(parser, "judge only here (default: where the data are clear of noise)")
    parser.add_argument(
        "--unstable-poles",
        type=int,
        default=0,
        metavar="N",
        help="how many the plant has; an unstable mode has two",
    )
    parser.add_argument(
        "--floor-db",
        type=float,
        default=_defaults.FLOOR_DB,
        metavar="X",
        help="list phase crossings down to this gain (default: %(default)g)",
    )
    reader_options.add(parser)
    common.add_json(parser)
    common.add_plot(parser, " (default, without --json: NAME_margins.png here, unless it exists)")


def run(args: argparse.Namespace) -> int:
    """Run the command."""
    from opactrl.analysis.margins import margins_without_warnings
    from opactrl.analysis.measured import Measurement
    from opactrl.report import plots

    measurement = Measurement(args.measured, args.band_hz, args.unstable_poles)
    inputs = reader_options.files(args.file, args)
    common.check_plot(args, inputs)
    plot = args.plot or (None if args.json else Path(f"{Path(args.file).stem}_margins.png"))
    is_kept = not args.plot and plot and not args.overwrite and os.path.lexists(plot)
    if plot and not is_kept:
        check_outputs([plot], inputs, args.overwrite)
    data = reader_options.read(args.file, args)
    margins = margins_without_warnings(data, args.floor_db, measurement)
    if args.json:
        common.print_json(margins.as_dict())
    else:
        print(margins)
    if is_kept:
        common.tell(f"{plot} exists and is left as it is. Pass --overwrite or --plot FILE.")
    elif plot:
        common.save_plot(plots.bode(margins), plot, args)
    return 0 if margins.stable else common.NOT_STABLE
