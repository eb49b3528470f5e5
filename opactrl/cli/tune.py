"""`opactrl tune`: design the servos of a design file, or one servo from a measured sweep."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from opactrl import _defaults
from opactrl._files import check_outputs, read_text, write_file
from opactrl._text import printable, table
from opactrl.cli import common, reader_options
from opactrl.errors import InputError, OpactrlError

if TYPE_CHECKING:
    from opactrl.analysis.limits import Limits
    from opactrl.squeezer.assessment import Assessment
    from opactrl.synthesis.solver import Options

_NUMBERS = {
    **common.LIMITS,
    "--max-lift": ("most that a servo's high-frequency gain may be raised", _defaults.MAX_LIFT),
    "--drift-percent": ("how far resonances may move, either way", _defaults.DRIFT_PERCENT),
}


_SIGN_OF_PLANT = (
    "The sign is for a sweep from the servo's output to its input, and a box that does not invert."
)
_SIGN_AS_BEFORE = "The sign is relative to the old servo's, as you gave it."


def add_parser(commands: Any) -> None:
    """Add the command and its arguments."""
    parser = common.command(
        commands,
        "tune",
        run,
        "design the servos of a design file, or a servo for a measured sweep",
        "tune mine.toml -o tuned.toml",
        "tune piezo.csv --structure pi low_pass corner_hz=1e3,3e3,1e4",
        "tune loop.csv --measured minus_loop --servo pi gain=2 integral_hz=1e3 --device pyrpl-pid",
    )
    parser.add_argument(
        "design", metavar="DESIGN", help="a TOML design file, or an analyser's file"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="NEW",
        help="the design file to write; for a sweep, optionally, the servo as lines of one",
    )
    for flag, (meaning, default) in _NUMBERS.items():
        parser.add_argument(
            flag, type=float, default=default, metavar="X", help=f"{meaning} (default: {default:g})"
        )
    parser.add_argument(
        "--max-sections",
        type=int,
        default=_defaults.MAX_SECTIONS,
        metavar="N",
        help="in each servo (default: %(default)s)",
    )
    parser.add_argument(
        "--structure",
        nargs="+",
        metavar="WORD",
        help="use only these sections: integrator, pi, pid, boost, low_pass, low_pass2, lead, "
        "lead_lag, notch, biquad. Limit one by NAME=X, NAME=LOW:HIGH or NAME=A,B,C after it",
    )
    common.add_device(
        parser, "tune for this device, and print its settings; see opactrl export --help"
    )
    common.add_overwrite(parser)
    _add_design_flags(parser)
    _add_sweep_flags(parser)


def _add_design_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for a design file")
    group.add_argument("--loop", action="append", default=[], metavar="NAME", help="default: all")
    group.add_argument(
        "--goal",
        choices=("squeeze_angle", "bandwidth"),
        help="default: the least squeeze angle if the design has noise, else the most bandwidth",
    )
    group.add_argument(
        "--max-loss-db",
        type=float,
        metavar="X",
        help=f"squeezing to give up for gentler servos (default: {_defaults.MAX_LOSS_DB:g})",
    )
    group.add_argument(
        "--max-beat-gain-db",
        type=float,
        metavar="X",
        help=f"most loop gain at a mixer's beat (default: {_defaults.MAX_BEAT_GAIN_DB:g})",
    )
    group.add_argument(
        "--draws", type=int, metavar="N", help="of the file's tolerance study; 0 leaves it out"
    )


def _add_sweep_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for a sweep")
    group.add_argument(
        "--measured",
        choices=("plant", *_defaults.MEASURED),
        help="the plant, L, −L, 1/(1 + L) or L/(1 + L) (default: plant, or loop with --servo)",
    )
    group.add_argument(
        "--servo",
        nargs="+",
        metavar="WORD",
        help="the servo that was in a measured loop, written like --structure with every value",
    )
    common.add_band(group, "use only these points")
    group.add_argument("--plot", metavar="FILE", help="save the new loop as a .png, .pdf or .svg")
    reader_options.add(parser)


def run(args: argparse.Namespace) -> None:
    """Run the command."""
    is_design = _is_design(args.design)
    others = argparse.ArgumentParser()
    (_add_sweep_flags if is_design else _add_design_flags)(others)
    _refuse(
        args, vars(others.parse_args([])), f"is for a {'sweep' if is_design else 'design file'}."
    )
    if args.structure:
        _refuse(args, {"max_sections": _defaults.MAX_SECTIONS}, "has no effect with --structure.")

    from opactrl.analysis.limits import Limits
    from opactrl.synthesis.solver import Options

    limits = Limits(args.phase_margin_deg, args.gain_margin_db, args.max_sensitivity)
    structure = _sections("--structure", args.structure) if args.structure else None
    options = Options(args.max_sections, args.max_lift, structure=structure)
    (_tune_design if is_design else _tune_sweep)(args, limits, options)


def _is_design(path: str) -> bool:
    if Path(path).suffix.lower() == ".toml":
        return True
    try:
        return bool(re.search(r"^\s*format\s*=\s*\d+\s*(#|$)", read_text(path, 2_000_000), re.M))
    except OpactrlError:
        if not Path(path).is_file():
            raise
        return False


def _refuse(args: argparse.Namespace, defaults: dict[str, Any], problem: str) -> None:
    """Refuse any of these flags that was given."""
    for name, default in defaults.items():
        if getattr(args, name) != default:
            raise InputError(f"--{name.replace('_', '-')}", problem)


def _sections(flag: str, words: Sequence[str]) -> list[dict[str, Any]]:
    """Tables from words such as ``pi gain=1:10 low_pass corner_hz=1e3,3e3``."""
    tables: list[dict[str, Any]] = []
    for word in " ".join(words).split():
        key, is_value, text = word.partition("=")
        if not is_value:
            tables += [{"type": name} for name in word.split(",") if name]
            continue
        if not tables or key in tables[-1]:
            raise InputError(flag, f"has {word} with no section of its own before it.")
        try:
            numbers = [float(part) for part in text.split(":" if ":" in text else ",")]
        except ValueError:
            raise InputError(
                flag, f"has {word}. Write NAME=X, NAME=LOW:HIGH or NAME=A,B,C."
            ) from None
        several = tuple(numbers) if ":" in text else set(numbers)
        tables[-1][key] = several if len(numbers) > 1 else numbers[0]
    return tables


def _tune_sweep(args: argparse.Namespace, limits: Limits, options: Options) -> None:
    from dataclasses import asdict, replace

    from opactrl import blocks, devices
    from opactrl.design import rewriting
    from opactrl.lti.system import delay
    from opactrl.report import plots
    from opactrl.synthesis.hardware import SIGN
    from opactrl.synthesis.tuning import tune

    inputs = reader_options.files(args.design, args)
    common.check_plot(args, inputs)
    check_outputs([args.output, args.plot], inputs, args.overwrite)
    if args.overwrite and not (args.output or args.plot):
        common.warn_unused("overwrite", "there is no file to replace. Add -o FILE.")
    timing = delay(args.latency or 0.0)
    if args.device:
        device = devices.device(
            args.device, sample_rate_hz=args.sample_rate_hz, latency=args.latency
        )
        options, timing = replace(options, device=device), delay(0.0)
    elif args.sample_rate_hz is not None:
        timing = blocks.digital(args.sample_rate_hz, args.latency or 0.0)
    data, before = _plant(args)
    arguments = asdict(limits) | vars(options)
    tuning = tune(timing * data, drift_percent=args.drift_percent, **arguments)
    sign = _SIGN_AS_BEFORE if before else _SIGN_OF_PLANT
    tuning = replace(tuning, notes=[sign, *(note for note in tuning.notes if note != SIGN)])

    if before:
        print(f"The loop as it was measured\n{table(before.summary_rows())}\n")
    print(f"{tuning}\n\nThe new loop on the raw data\n{replace(tuning.margins[0], notes=[])}")
    if before and tuning.sample_rate_hz:
        print("  note: Any delay of the old servo is still in the plant, beside the new latency.")
    if args.output:
        write_file(args.output, rewriting.servo_text(tuning.tables), args.overwrite)
        common.tell(f"Wrote {args.output}")
    if args.plot:
        common.save_plot(plots.bode(tuning.margins[0]), args.plot, args)


def _plant(args: argparse.Namespace) -> tuple[Any, Any]:
    """The measured plant, and the margins of the loop that it was measured in, if any."""
    from opactrl.lti.system import DelaySystem
    from opactrl.synthesis import measured_plant

    measured = args.measured or ("loop" if args.servo else "plant")
    if measured == "plant" and args.servo:
        raise InputError("--servo", "is for a measured loop, not for --measured plant.")
    if measured != "plant" and not args.servo:
        raise InputError(
            "--servo",
            "is needed, to find the plant in a measured loop. Give the servo that was in it, as in "
            "--servo pi gain=2 integral_hz=1e3.",
        )
    servo = measured_plant.stated_servo(_sections("--servo", args.servo or ()))
    # Here the sample rate is the servo's, and none of the reader's business.
    data = reader_options.read(
        args.design, argparse.Namespace(**vars(args) | {"sample_rate_hz": None})
    )
    if args.band_hz:
        data = measured_plant.within_band(data, args.band_hz)
    if measured == "plant":
        # A loop gain is for negative feedback, and no servo box has the minus sign in it.
        return -DelaySystem(data), None
    return measured_plant.plant_in(data, measured, servo)


def _tune_design(args: argparse.Namespace, limits: Limits, options: Options) -> None:
    from opactrl.design import retuning
    from opactrl.design.file import load
    from opactrl.squeezer.assessment import assess
    from opactrl.squeezer.device_export import device_for
    from opactrl.squeezer.tuning import Goal

    if args.output is None:
        raise InputError("--output", "is needed: name the new design file with -o.")
    if not args.device:
        timing = dict.fromkeys(["sample_rate_hz", "latency"])
        _refuse(args, timing, "goes with --device. Without one, set it in the design's loop.")
    squeezer = load(args.design)
    check_outputs([args.output], squeezer.design_file.inputs, args.overwrite)
    for_angle = args.goal != "bandwidth" and bool(squeezer.noise)
    if not for_angle:
        _refuse(args, {"max_loss_db": None}, "has no effect when the goal is bandwidth.")
    goal = Goal(
        args.goal,
        _defaults.MAX_LOSS_DB if args.max_loss_db is None else args.max_loss_db,
        _defaults.MAX_BEAT_GAIN_DB if args.max_beat_gain_db is None else args.max_beat_gain_db,
    )
    devices = {
        loop: device_for(squeezer, loop, args.device, args.sample_rate_hz, args.latency)
        for loop in (args.loop or squeezer.loops if args.device else ())
    }
    before = assess(squeezer)
    found = retuning.retune(
        squeezer,
        args.output,
        args.loop,
        limits,
        goal=goal,
        options=options,
        devices=devices,
        drift_percent=args.drift_percent,
        draws=args.draws,
    )
    after = assess(found.squeezer)
    write_file(args.output, found.squeezer.design_file.text, args.overwrite)

    for loop, tuning in found.tunings.items():
        print(f"{loop}, tuned for {'squeeze angle' if for_angle else 'bandwidth'}\n{tuning}\n")
    print(printable(_comparison(before, after)))
    notes = [*found.notes, *(after.budget.notes if after.budget else ())]
    if for_angle and goal.max_loss_db:
        notes.append(
            f"These are the gentlest servos within {goal.max_loss_db:g} dB of the best squeezing "
            "that was found. For the best, pass --max-loss-db 0."
        )
    if before.budget and after.budget and after.budget.squeezing_db > before.budget.squeezing_db:
        notes.append("The old servos gave more squeezing. Keep them if their margins are enough.")
    for note in notes:
        print(printable(f"note: {note}"))
    if found.study:
        print(f"\nTolerance study of the new design\n{found.study}")
    common.tell(f"Wrote {args.output}")


def _comparison(before: Assessment, after: Assessment) -> str:
    from opactrl.analysis.margins_result import HEADLINE

    def column(found: Assessment) -> dict[str, str]:
        cells = {"verdict": found.verdict.word}
        if found.budget:
            cells["squeezing"] = f"{found.budget.squeezing_db:+.2f} dB"
            cells["squeeze angle"] = f"{1e3 * found.budget.squeeze_angle_rms:.3g} mrad rms"
        for loop, margins in found.loops.items():
            cells |= {
                f"{loop}: {name}": text for name, text in margins.summary_rows() if name in HEADLINE
            }
        return cells

    old, new = column(before), column(after)
    rows = ([key, old.get(key, "-"), new.get(key, "-")] for key in max(old, new, key=len))
    return table([["", "before", "after"], *rows], "")
