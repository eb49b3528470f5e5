"""`opactrl export`: write a servo for hardware, or a model for MATLAB."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from opactrl import _defaults
from opactrl._files import check_outputs, write_file
from opactrl._text import option, percent, table
from opactrl.cli import common
from opactrl.devices.names import DEVICES
from opactrl.errors import InputError

if TYPE_CHECKING:
    from opactrl.squeezer.instrument import Squeezer

MODELS = ("closed_loop", "open_loop", "plant", "servo", "sensing", *_defaults.RELATIONS)
_ORDER = 4
_TIMING = ("sample_rate_hz", "latency")
_APPROXIMATION = ("order", "band_hz", "tol", "reduce")
# The flags that act on each kind of export. Any other is refused.
_FLAGS = {
    "second-order sections": {"loop", "actuator", "bits", *_TIMING},
    "a Foton string": {"loop", "actuator", "foton", *_TIMING},
    "a device's settings": {"loop", "actuator", "device", *_TIMING},
    "a .mat file": {"loop", "actuator", "model", *_APPROXIMATION},
}
_SECTIONS, _FOTON, _DEVICE, _MODEL = _FLAGS
_LOOP_MODELS, _ACTUATOR_MODELS = ("open_loop", "plant", "servo"), ("open_loop", "servo")


def add_parser(commands: Any) -> None:
    """Add the command and its arguments."""
    parser = common.command(
        commands,
        "export",
        run,
        "write a servo for hardware, or a model for MATLAB",
        "export mine.toml --loop pump_phase --device pyrpl-iir",
        "export mine.toml --loop pump_phase --sample-rate-hz 125e6 --bits 32 -o servo.csv",
        "export mine.toml --model closed_loop --order 4 -o squeezer.mat",
        "export mine.toml --loop pump_phase --band-hz 5e4 --tol 3e-3 --reduce -o loop.mat",
    )
    parser.epilog = f"devices:\n{table(list(DEVICES.items()))}\n\n{parser.epilog}"
    common.add_design(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="sections as .csv or .json, a device's settings as text or .json, or a model as .mat",
    )
    common.add_overwrite(parser)
    parser.add_argument("--loop", metavar="NAME", help="whose servo, plant or open loop")
    parser.add_argument("--actuator", metavar="NAME", help="this actuator's filter, not the servo")
    servo = parser.add_argument_group("a servo (as second-order sections, by default)")
    common.add_device(servo, "give the numbers to type into this device")
    servo.add_argument("--bits", type=int, metavar="N", help="round sections to this word length")
    servo.add_argument("--foton", action="store_true", help="give a bare Foton design string")
    model = parser.add_argument_group("a model, in a .mat file")
    model.add_argument("--model", choices=MODELS, metavar="NAME", help=", ".join(MODELS))
    model.add_argument("--order", type=int, metavar="N", help=f"Padé order (default: {_ORDER})")
    model.add_argument(
        "--band-hz", type=float, metavar="X", help="instead of --order: be accurate up to here"
    )
    model.add_argument(
        "--tol", type=float, metavar="X", help="relative error in the band (default: 1e-6)"
    )
    model.add_argument(
        "--reduce",
        action="store_true",
        help="use the fewest states; for a loop, try a band of 15 times its unity-gain "
        "frequency and --tol 3e-3",
    )


def run(args: argparse.Namespace) -> int:
    """Run the command."""
    from opactrl.design.file import load

    kind = _kind(args)
    squeezer = load(args.design)
    check_outputs([args.output], squeezer.design_file.inputs, args.overwrite)
    if args.loop is None and (kind != _MODEL or args.model in _LOOP_MODELS):
        raise InputError("--loop", f"is needed. Choose from {', '.join(squeezer.loops)}.")
    export = {_MODEL: _export_model, _DEVICE: _export_settings}.get(kind, _export_filter)
    return 0 if export(squeezer, args) else common.NOT_STABLE


def _kind(args: argparse.Namespace) -> str:
    """What is to be exported, once every flag is known to act on it."""
    if args.output is not None and Path(args.output).suffix.lower() == ".mat":
        kind = _MODEL
    else:
        kind = _DEVICE if args.device else _FOTON if args.foton else _SECTIONS
    if kind != _MODEL and args.order is not None:
        common.warn_unused("order", "it is for a .mat file. Add -o FILE.mat.")
        args.order = None
    for flag in sorted(set.union(*_FLAGS.values()) - _FLAGS[kind]):
        # Not by truth, since `--latency 0` is given too.
        if getattr(args, flag) is not None and getattr(args, flag) is not False:
            takers = " or ".join(each for each, flags in _FLAGS.items() if flag in flags)
            advice = " Add -o FILE.mat." if flag in _FLAGS[_MODEL] else ""
            raise InputError(option(flag), f"is for {takers}, and not for {kind}.{advice}")
    if args.overwrite and args.output is None:
        common.warn_unused("overwrite", "there is no file to replace. Add -o FILE.")
    if kind == _MODEL:
        args.model = args.model or ("open_loop" if args.loop or args.actuator else "closed_loop")
        if args.actuator is not None and args.model not in _ACTUATOR_MODELS:
            problem = f"is for the models {', '.join(_ACTUATOR_MODELS)}, and not for {args.model}."
            raise InputError("--actuator", problem)
        if args.loop is not None and args.model not in _LOOP_MODELS:
            common.warn_unused("loop", f"{args.model} belongs to no one loop.")
    return kind


def _export_settings(squeezer: Squeezer, args: argparse.Namespace) -> bool:
    from opactrl.squeezer.device_export import to_device

    timing = {key: getattr(args, key) for key in _TIMING}
    result = to_device(squeezer, args.loop, args.device, actuator=args.actuator, **timing)
    saved = result.margins.stable and args.output is not None
    if saved:
        result.settings.save(args.output, overwrite=args.overwrite)
    print(result)
    if saved:
        common.tell(f"Wrote {args.output}")
    return bool(result.margins.stable)


def _export_filter(squeezer: Squeezer, args: argparse.Namespace) -> bool:
    """Second-order sections, or a Foton string, which makes the same ones."""
    from opactrl.analysis.margins import margins_without_warnings
    from opactrl.devices.foton import to_foton
    from opactrl.squeezer import device_export
    from opactrl.synthesis.discretisation import sections_format, to_sos

    block = servo = squeezer.servo(args.loop, args.actuator)
    rate = args.sample_rate_hz
    rate = squeezer.loops[args.loop].sample_rate_hz if rate is None else rate
    if args.foton:
        text = to_foton(servo, rate)
    elif rate is None:
        raise InputError("--sample-rate-hz", f"is needed, since the {args.loop} loop has no rate.")
    elif args.output is not None:
        sections_format(args.output)
    how = "with this latency, but not sampled" if args.latency is not None else "as designed"
    if rate is not None:
        digital = to_sos(servo, rate, args.bits)
        block, how = digital.filter, "with sampling, latency and these coefficients"
        if digital.rounding_error > 0.05:
            change = percent(digital.rounding_error)
            common.tell(
                f"warning: --bits {args.bits} is too few: rounding changes the servo by {change}."
            )
    loaded = device_export.as_loaded(squeezer, args.loop, args.actuator, block, rate, args.latency)
    margins = margins_without_warnings(loaded.open_loop(args.loop))
    if not margins.stable:
        print(f"{args.loop}, {how}\n{margins}\n{device_export.not_exported(margins)}")
        return False
    if args.output is not None and args.foton:
        write_file(args.output, text + "\n", args.overwrite)
    elif args.output is not None:
        digital.save(args.output, overwrite=args.overwrite)
    print(f"{text if args.foton else digital}\n\n{args.loop}, {how}\n{margins}")
    if args.output is not None:
        common.tell(f"Wrote {args.output}")
    return True


def _export_model(squeezer: Squeezer, args: argparse.Namespace) -> bool:
    from opactrl.lti.system import network_of
    from opactrl.synthesis.matlab import matlab_model, save_mat

    system = _model(squeezer, args)
    options = {key: getattr(args, key) for key in _APPROXIMATION}
    if args.order is None and args.band_hz is None and args.tol is None and not args.reduce:
        options["order"] = _ORDER
    model = matlab_model(system, **options)
    save_mat(model, args.output, overwrite=args.overwrite)
    if args.band_hz is not None:
        how = f"accurate up to {args.band_hz:g} Hz"
    elif network_of(system).delays:
        how = f"with Padé order {options['order']}"
    else:
        how = "exact at any order, since it has no delay"
    print(f"Wrote {args.model} to {args.output}, {how}. It has {model.nstates} states.")
    verdict = squeezer._verdict
    if not verdict.stable:
        print(f"The design is {verdict}.")
    return bool(verdict.stable)


def _model(squeezer: Squeezer, args: argparse.Namespace) -> Any:
    if args.model == "closed_loop":
        return squeezer.closed_loop()
    if args.model == "sensing":
        return squeezer.sensing()
    if args.model == "plant":
        return squeezer.plant(args.loop)
    if args.model in _LOOP_MODELS:
        return getattr(squeezer, args.model)(args.loop, args.actuator)
    return squeezer.opa.relation(args.model)
