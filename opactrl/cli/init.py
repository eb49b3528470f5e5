"""`opactrl init`: write a starter design."""

from __future__ import annotations

import argparse
from typing import Any

from opactrl._defaults import SCHEMES
from opactrl._files import write_file
from opactrl.cli import common


def add_parser(commands: Any) -> None:
    """Add the command and its arguments."""
    parser = common.command(
        commands, "init", run, "write a commented starter design", "init mine.toml --scheme seed"
    )
    parser.add_argument("file", metavar="FILE", help="the file to write")
    listed = "; ".join(f"{name}: {meaning}" for name, meaning in SCHEMES.items())
    parser.add_argument(
        "--scheme",
        choices=SCHEMES,
        default="clf",
        help=f"how it is locked (default: clf). {listed}",
    )
    common.add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    from opactrl.design import starters

    write_file(args.file, starters.text(args.scheme), args.overwrite)
    print(f"Wrote {args.file}. Edit it, then run: opactrl analyze {args.file}")
