"""`opactrl analyze`: judge a design."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from opactrl._files import check_outputs, write_file
from opactrl.cli import common
from opactrl.errors import InputError


def add_parser(commands: Any) -> None:
    """Add the command and its arguments."""
    parser = common.command(
        commands,
        "analyze",
        run,
        "judge a design: stability, squeezing and what limits it, margins, noise",
        "analyze mine.toml --report report.html",
    )
    common.add_design(parser)
    common.add_json(parser)
    parser.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")
    parser.add_argument(
        "--plots", metavar="FOLDER", help="save Bode, noise and squeezing plots as PNG"
    )
    common.add_overwrite(parser)


def run(args: argparse.Namespace) -> int:
    """Run the command."""
    from opactrl.design.file import load
    from opactrl.report import page, plots
    from opactrl.squeezer.assessment import assess

    common.prepare_plots()
    squeezer = load(args.design)
    pictures = _pictures(args.plots, list(squeezer.loops)) if args.plots else []
    check_outputs([args.report, *pictures], squeezer.design_file.inputs, args.overwrite)
    found = assess(squeezer)
    if args.json:
        common.print_json(found.as_dict())
    else:
        print(found)
    drawings = [partial(plots.bode, margins) for margins in found.loops.values()]
    if found.budget:
        drawings += [partial(plots.budget, found.budget), partial(plots.squeezing, squeezer)]
    for draw, path in zip(drawings, pictures, strict=False):
        common.save_plot(draw(), path, args)
    if args.report:
        common.tell("Drawing the report …")
        write_file(args.report, page.render(found), args.overwrite)
        common.tell(f"Wrote {args.report}")
    return 0 if found.verdict.stable else common.NOT_STABLE


def _pictures(folder: str, loops: list[str]) -> list[Path]:
    """A file for each loop, then for the noise and for the squeezing, in a folder that exists."""
    if Path(folder).is_file():
        raise InputError("--plots", "is a file. Name a folder.", folder)
    Path(folder).mkdir(parents=True, exist_ok=True)
    others = ["noise", "squeezing"]
    names = [f"{name}_loop" if name.lower() in others else name for name in loops]
    return [Path(folder, f"{name}.png") for name in [*names, *others]]
