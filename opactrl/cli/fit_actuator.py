"""`opactrl fit actuator`: fit modes and a delay to a sweep."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from opactrl.cli import common, reader_options
from opactrl.errors import FitError

EXAMPLE = "fit actuator piezo.csv --plot fit.png"


def add_parser(kinds: Any) -> None:
    """Add the command and its arguments."""
    parser = common.command(kinds, "actuator", run, "fit modes and a delay to a sweep", EXAMPLE)
    parser.add_argument("file", metavar="FILE", help="an analyser's file")
    parser.add_argument("--order", type=int, metavar="N", help="the most poles to use")
    common.add_band(parser, "fit only here (default: all but noise at the low end)")
    parser.add_argument(
        "--allow-unstable", action="store_true", help="let poles lie in the right half-plane"
    )
    reader_options.add(parser)
    common.add_plot(parser)


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    from opactrl.fitting.actuator_fit import fit_actuator

    common.check_plot(args, reader_options.files(args.file, args))
    data = reader_options.read(args.file, args)
    try:
        fit = fit_actuator(
            data, order=args.order, band_hz=args.band_hz, allow_unstable=args.allow_unstable
        )
    except FitError as error:
        if args.plot:  # the attempt shows where the model fails
            common.save_plot(error.fit.plot(), args.plot, args)
        raise
    print(f"{fit}\n\n{design_lines(fit)}")
    if args.plot:
        common.save_plot(fit.plot(), args.plot, args)


def design_lines(fit: Any) -> str:
    """The model as TOML for an actuator's table, with any integrators left to the servo."""
    lines = [
        "# For a design file: put these lines in an actuator's table, below its name and moves.",
        "# The gain is in the sweep's own units, and the file needs rad/V. Until you convert it,",
        "# only the margins hold. Drives and noise are wrong, and so are an exported servo's size",
        "# and maybe its sign. For a sweep in V/V, divide by the detector's V/rad.",
        'type = "zpk_hz"',
    ]
    servo, zeros, poles, gain = _without_servo(fit)
    lines += _keys(zeros, poles, gain) + [f"delay = {fit.delay:.7g}"] * bool(fit.delay)
    if servo:
        lines += [
            "# The sweep holds an integrator. This part is taken for the servo's, and left out:",
            f"#   servo = [{', '.join(servo)}]",
            "# If it belongs to the actuator, as a VCO's does, write these values instead:",
            *(f"#   {line}" for line in _keys(fit.zeros_hz, fit.poles_hz, fit.gain)),
        ]
        if corners := [zero for zero in zeros if isinstance(zero, float) and zero > 0]:
            corner = corners[0]
            others = _keys([zero for zero in zeros if zero != corner], poles, gain / corner)
            lines += [
                f"# If that servo was a PI, the zero at {corner:.4g} Hz is its corner. Write:"
            ]
            lines += [f"#   {line}" for line in others]
    return "\n".join(lines)


def _without_servo(fit: Any) -> tuple[list[str], list[Any], list[Any], float]:
    """The servo's blocks as TOML, and the zeros, poles and gain that remain beside them."""
    servo: list[str] = []
    zeros, poles, gain = list(fit.zeros_hz), list(fit.poles_hz), fit.gain
    while poles.count(0) > zeros.count(0):
        corners = [zero for zero in zeros if isinstance(zero, float) and zero > 0]
        can_lose_pole = _degree(poles) > _degree(zeros)
        # A boost is an integrator with a zero. Any integrator after the first is taken for one.
        if corners and (servo or not can_lose_pole):
            servo.append(f'{{ type = "boost", corner_hz = {corners[0]:.7g} }}')
            zeros.remove(corners[0])
            gain /= corners[0]
        elif can_lose_pole:
            servo.append('{ type = "integrator" }')
        else:
            break
        poles.remove(0)
    return servo, zeros, poles, gain


def _degree(roots: Sequence[Any]) -> int:
    return sum(2 if isinstance(root, tuple) else 1 for root in roots)


def _keys(zeros: Sequence[Any], poles: Sequence[Any], gain: float) -> list[str]:
    return [f"zeros_hz = {_toml(zeros)}", f"poles_hz = {_toml(poles)}", f"gain = {_toml(gain)}"]


def _toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value:.7g}"
