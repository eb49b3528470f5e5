"""The arguments, checks and printing that several commands share."""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

from opactrl import _defaults
from opactrl._files import PathLike, check_outputs
from opactrl._text import option
from opactrl.devices.names import DEVICES

NOT_STABLE, BAD_INPUT = 1, 2
LIMITS = {
    "--phase-margin-deg": ("least phase margin", _defaults.PHASE_MARGIN_DEG),
    "--gain-margin-db": ("least gain margin, up and down", _defaults.GAIN_MARGIN_DB),
    "--max-sensitivity": ("largest peak of 1/|1 + L|", _defaults.MAX_SENSITIVITY),
}


def command(
    group: Any,
    name: str,
    run: Callable[[argparse.Namespace], int | None] | None,
    summary: str,
    *examples: str,
) -> argparse.ArgumentParser:
    """Add a command whose help ends with examples. `run` returns its exit status, or None for 0."""
    parser = group.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        epilog="example:\n" + "\n".join(f"  opactrl {example}" for example in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    return parser


def add_design(parser: argparse.ArgumentParser) -> None:
    """Add the design file's name."""
    parser.add_argument("design", metavar="DESIGN", help="a TOML design file")


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    """Add --overwrite."""
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def add_plot(parser: argparse.ArgumentParser, more: str = "") -> None:
    """Add --plot and --overwrite."""
    parser.add_argument("--plot", metavar="FILE", help=f"save a .png, .pdf or .svg{more}")
    add_overwrite(parser)


def add_band(parser: Any, meaning: str) -> None:
    """Add --band-hz, for a part of a measurement."""
    parser.add_argument("--band-hz", type=float, nargs=2, metavar=("LOW", "HIGH"), help=meaning)


def add_measured(parser: Any, default: str | None = "loop") -> None:
    """Add --measured."""
    meaning = "what the sweep holds: L (the default), −L, 1/(1 + L) or L/(1 + L)"
    parser.add_argument("--measured", choices=_defaults.MEASURED, default=default, help=meaning)


def add_device(parser: Any, purpose: str) -> None:
    """Add --device, --sample-rate-hz and --latency."""
    parser.add_argument("--device", choices=DEVICES, metavar="NAME", help=purpose)
    parser.add_argument(
        "--sample-rate-hz", type=float, metavar="X", help="default: the loop's, or the device's"
    )
    parser.add_argument(
        "--latency",
        type=float,
        metavar="X",
        help="in seconds (default: the loop's, or the device's if that is longer)",
    )


def tell(message: str) -> None:
    """Print to standard error, after whatever has been printed so far."""
    print(end="", flush=True)
    print(message, file=sys.stderr)


def warn_unused(name: str, reason: str) -> None:
    """Say that a flag does nothing here. It is not refused, since scripts may already pass it.

    A flag that would have changed a verdict or a number must be refused instead.
    """
    tell(f"warning: {option(name)} has no effect, since {reason}")


def print_json(content: Any) -> None:
    """Print strict JSON, in which anything infinite is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [*map(strict, value)]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(content), indent=2))


def prepare_plots() -> None:
    """Draw without a screen. Call it before the first figure is made."""
    import matplotlib

    matplotlib.use("Agg")


def check_plot(args: argparse.Namespace, inputs: Iterable[PathLike]) -> None:
    """Refuse a --plot that could not be saved, before the work starts."""
    from opactrl.report import figures

    prepare_plots()
    if args.plot:
        figures.image_format(args.plot)
        check_outputs([args.plot], inputs, args.overwrite)


def save_plot(figure: Any, path: PathLike, args: argparse.Namespace) -> None:
    """Save a figure, and say so."""
    from opactrl.report import figures

    figures.save(figure, path, args.overwrite)
    tell(f"Wrote {path}")
