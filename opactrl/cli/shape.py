"""`opactrl shape`: shape a design's loops by hand, in a browser."""

from __future__ import annotations

import argparse
from contextlib import suppress
from typing import Any

from opactrl._text import option
from opactrl.cli import common, reader_options
from opactrl.errors import InputError


def add_parser(commands: Any) -> None:
    """Add the command and its arguments."""
    parser = common.command(
        commands,
        "shape",
        run,
        "shape a design's loops by hand in a browser, and watch the decibels",
        "shape mine.toml",
        "shape mine.toml --loop pump_phase --sweep loop.csv --measured minus_loop",
    )
    common.add_design(parser)
    parser.add_argument(
        "--loop", metavar="NAME", help="the loop to start with (default: the first)"
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    parser.add_argument("--sweep", metavar="FILE", help="that loop, as it was measured")
    common.add_measured(parser, default=None)
    reader_options.add(parser)


def run(args: argparse.Namespace) -> None:
    """Serve the page until Ctrl-C is pressed."""
    from opactrl.analysis.measured import Measurement
    from opactrl.design.file import load
    from opactrl.report.live import shape

    squeezer, sweep = load(args.design), None
    if args.sweep:
        if args.loop is None and len(squeezer.loops) > 1:
            raise InputError("--loop", f"must say whose sweep it is: {', '.join(squeezer.loops)}.")
        data = reader_options.read(args.sweep, args)
        sweep = Measurement(measured=args.measured or "loop").loop_gain(data)
    else:
        own = ("command", "run", "design", "loop", "no_browser", "port")
        for name in (name for name in vars(args).keys() - own if getattr(args, name) is not None):
            raise InputError(option(name), "is for a --sweep, and none is given.")
    page = shape(squeezer, loop=args.loop, sweep=sweep, port=args.port, browser=not args.no_browser)
    print(f"The page is at {page.url}", flush=True)
    common.tell("Press Ctrl-C to stop. Nothing is saved unless you save it on the page.")
    with suppress(KeyboardInterrupt):  # that is how this command is meant to end
        page.wait()
