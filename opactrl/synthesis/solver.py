"""From a tuning problem to a servo that has been rounded, and checked on the exact loops."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from opactrl import _defaults, blocks
from opactrl._checks import finite, integer
from opactrl._text import option, percent, si, spelling
from opactrl.analysis.limits import Limits
from opactrl.analysis.margins import Margins, margins_without_warnings
from opactrl.analysis.measured_band import RANDOM, traces
from opactrl.analysis.measured_loop import places
from opactrl.analysis.measured_phase import rising_phase
from opactrl.analysis.multiloop import system_verdict
from opactrl.analysis.sampled_loop import folded_plant
from opactrl.errors import InputError, OpactrlError
from opactrl.lti import algebra
from opactrl.lti.element import unwrapped_log
from opactrl.lti.network import Network
from opactrl.lti.system import channel_of, network_of
from opactrl.synthesis.discretisation import to_sos
from opactrl.synthesis.hardware import MOST_SECTIONS, Device, Slot, slots_of
from opactrl.synthesis.optimiser import Candidate, Problem
from opactrl.synthesis.plant_grid import PlantGrid, sample
from opactrl.synthesis.residuals import Residual
from opactrl.synthesis.result import Tuning
from opactrl.synthesis.search import WORTHWHILE, Menu, Search
from opactrl.synthesis.sections import servo_of
from opactrl.synthesis.structure import Rules

_DROPS = (0, 0.005, 0.02, 0.05, 0.15, 0.4, 1.0)  # of log gain
_NEAR = 0.03  # how close to a limit counts as held back by it
_WORTH_GENTLENESS = 0.1  # a section must take a fifth off the noise bandwidth
# The highest Q of a notch's zeros. Unless the plants show a mode's drift, the notch must cover it.
_SHARPEST, _SHARPEST_WITH_DRIFT = 30.0, 100.0


@dataclass(frozen=True)
class Options:
    """The arguments of `tune` that say what the servo may be."""

    max_sections: int = _defaults.MAX_SECTIONS
    max_lift: float = _defaults.MAX_LIFT
    integrators: int = 1
    structure: Sequence[Any] | None = None
    device: Device | None = None

    def __post_init__(self) -> None:
        integer("max_sections", self.max_sections, 1, MOST_SECTIONS)
        integer("integrators", self.integrators, 1, 4)
        if finite("max_lift", self.max_lift) < 1:
            raise InputError("max_lift", "must be 1 or more.", self.max_lift)
        if self.device is not None and not hasattr(self.device, "settings"):
            raise InputError("device", "must be one of opactrl.devices.", self.device)
        self.menus()

    def menus(self) -> list[Menu]:
        """The families of servo to search."""
        device = self.device
        stated = device.structure if device and self.structure is None else self.structure
        poles = device.max_poles if device else math.inf
        menu = Menu(None, self.max_sections, poles, self.integrators)
        if stated is None:
            # A lone biquad can hold a notch only by sharing its poles with the integrator.
            lone = poles == 2 and self.max_sections > 1 and self.integrators == 1
            pid = menu._replace(slots=[Slot("pid", optional=False)])
            return [menu, pid] if lone else [menu]
        slots = slots_of(stated)
        if device and sum(slot.kind.poles for slot in slots if not slot.optional) > poles:
            raise InputError("structure", f"has more poles than the {poles} of {device.name}.")
        menus = [menu._replace(slots=slots)]
        if self.structure is None and slots[0].name == "pi":
            # A device can switch its proportional term off, and rounds a tiny one coarsely.
            knobs = {key: knob for key, knob in slots[0].knobs.items() if key == "unity_gain_hz"}
            menus.append(menu._replace(slots=[Slot("integrator", knobs, False), *slots[1:]]))
        return menus


@dataclass(frozen=True)
class Aims:
    """What a servo is asked for beside its margins.

    Attributes
    ----------
    least : Residual, optional
        The noise to make least. Without one, the goal is bandwidth.
    ceilings : dict
        Noises whose rms must stay under 1, by the name of the limit that each stands for.
    max_loss_db : float
        How much may be given up for a gentler servo.
    doubling : float
        The rise in the variance of `least` that would cost 3 dB.
    comforts : dict
        Ceilings for a gentler servo alone, as (noise, factor). The noise's rms may reach 1, or the
        factor times what the best servo leaves if that is more.
    tolerated : list of (Network, Limits)
        Further plants, any hold and latency included, with limits of their own. They are checked
        on the search's grid only.
    """

    least: Residual | None = None
    ceilings: Mapping[str, Residual] = field(default_factory=dict)
    max_loss_db: float = 0.0
    doubling: float = 1.0
    comforts: Mapping[str, tuple[Residual, float]] = field(default_factory=dict)
    tolerated: Sequence[tuple[Network, Limits]] = ()


class _Attempt(NamedTuple):
    """A candidate with its log gain lowered by `drop`, and the problem that it solves."""

    problem: Problem
    candidate: Candidate
    drop: float

    @property
    def merit(self) -> float:
        return self.candidate.merit - self.drop


def checked_plants(plants: Sequence[Any]) -> list[Network]:
    """The graphs of some one-channel plants, none of which is unstable."""
    networks = [channel_of("Each plant", plant) for plant in plants]
    integer("the number of plants", len(networks), 1, 200)
    for network in networks:
        if not network.is_measured and system_verdict(network).stable is False:
            raise InputError(
                "plants",
                "holds one that is unstable by itself, which tune cannot handle. Use "
                "mixed_sensitivity.",
            )
        for trace in traces(network):
            heard = trace.noise < RANDOM
            log = unwrapped_log(trace.values / np.abs(trace.values[heard]).max(initial=1e-300))
            if (rising := rising_phase(trace.omega, log, trace.noise)).size:
                raise InputError(
                    "plants",
                    f"holds data whose phase rises near {places(rising)}, as that of an unstable "
                    "plant does, which tune cannot handle. If the plant is stable, the sweep's "
                    "phase may have the wrong sign.",
                )
    return networks


def design(
    plants: Sequence[Network],
    limits: Limits,
    options: Options,
    aims: Aims | None = None,
    digital: bool = True,
) -> Tuning:
    """Search, then return the best servo that passes on the exact loops.

    If the plants pass through a sampler, the servo is its filter, unless `digital` is False.
    """
    aims, device, searched = aims or Aims(), options.device, plants
    if device:
        if any(map(folded_plant, plants)):
            raise InputError(
                "plants", f"pass through a sampler, but {device.name} adds its own. Leave it out."
            )
        hold = network_of(blocks.digital(device.sample_rate_hz, device.latency))
        searched = [algebra.product(plant, hold) for plant in plants]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        listed = [*((plant, limits) for plant in searched), *aims.tolerated]
        grid = PlantGrid([sample(*each, digital) for each in listed])
        if len({plant.sample_rate_hz for plant in grid.plants[: len(plants)]}) > 1:
            raise InputError("plants", "differ in their sample rate, but a servo has only one.")
        sharpest = _SHARPEST_WITH_DRIFT if grid.drifts else _SHARPEST
        rules = Rules(options.max_lift, grid.plants[0].sample_rate_hz, sharpest)
        search = Search(grid, rules, aims.least, aims.ceilings)
        found = [search.snapped(each) for menu in options.menus() for each in search.grow(menu)]
        best = max(found, key=lambda candidate: candidate.rank)
        attempts = [*_gentlest(search, best, found, aims), *_attempts(search, found, WORTHWHILE)]
        tuning = _first_to_pass(attempts, plants, limits, options)
    if not (aims.least and aims.max_loss_db):
        return tuning
    rise = aims.least.reducible().rms(tuning.servo) ** 2 - math.exp(-2 * best.merit)
    return replace(tuning, loss_db=10 * math.log10(1 + max(rise, 0) / aims.doubling))


def _first_to_pass(
    attempts: Sequence[_Attempt], plants: Sequence[Network], limits: Limits, options: Options
) -> Tuning:
    failures: list[OpactrlError] = []
    for attempt in attempts:
        try:
            tuning = _checked(attempt, plants, limits, options)
        except OpactrlError as error:
            failures.append(error)
            continue
        first = attempts[0]
        if attempt.problem is not first.problem or attempt.merit < first.merit - 0.15:
            tuning.notes.append(f"A better servo failed its final check: {failures[0]}")
        return tuning
    advice = " Ease the limits" + f", or raise {option('max_sections')}" * (not options.structure)
    raise OpactrlError(f"No servo was found: {failures[0]}{advice}.", key=failures[0].key)


def _attempts(search: Search, found: Sequence[Candidate], worthwhile: float) -> list[_Attempt]:
    """A servo that misses on the exact loops gives up gain, and may then lose to a simpler one."""

    def worth(attempt: _Attempt) -> tuple[float, float]:
        slots = attempt.candidate.structure.slots
        cost = worthwhile * sum(1 + (slot.name == "pi") for slot in slots)
        return attempt.candidate.rank[0], attempt.merit - cost

    attempts = [_Attempt(search.whole, each, drop) for each in found for drop in _DROPS]
    return sorted(attempts, key=worth, reverse=True)


def _gentlest(
    search: Search, best: Candidate, found: Sequence[Candidate], aims: Aims
) -> Iterator[_Attempt]:
    """The servos of least noise bandwidth, among those within `max_loss_db` of the best."""
    whole = search.whole
    if not (aims.least and aims.max_loss_db and best.slack >= 0):
        return
    allowance = aims.doubling * (10 ** (aims.max_loss_db / 10) - 1)
    allowed = math.sqrt(math.exp(-2 * best.merit) + allowance)
    ceilings = {**aims.ceilings, "max_loss_db": aims.least.reducible().over(allowed)}
    servo = servo_of(*best.structure.sections(np.exp(best.theta))) * whole.grid.sign
    for name, (noise, factor) in aims.comforts.items():
        ceilings[name] = noise.over(max(1.0, factor * noise.rms(servo)))
    omega, plant = aims.least[:2]
    bandwidth = Residual.passed_on(omega, plant, np.sqrt(np.gradient(omega)))
    gentle = Search(whole.grid, whole.rules, bandwidth, ceilings)
    starts = (gentle.whole.judge(each.structure, each.theta) for each in found)
    calmed = [gentle.settle(each) for each in starts if each.slack >= 0]
    if calmed:
        leader = _attempts(gentle, calmed, _WORTH_GENTLENESS)[0].candidate
        calmed.append(gentle.pruned(leader, _WORTH_GENTLENESS))
    yield from _attempts(gentle, [each for each in calmed if each.slack >= 0], _WORTH_GENTLENESS)


def _checked(
    attempt: _Attempt, plants: Sequence[Network], limits: Limits, options: Options
) -> Tuning:
    """The attempt as it would be built, if that meets every limit."""
    problem, (structure, theta, *_), drop = attempt
    values = structure.rounded(theta - drop * np.eye(theta.size)[0])
    gain, sections = structure.sections(values)
    gain, rate = gain * problem.grid.sign, problem.rules.sample_rate_hz
    servo = built = servo_of(gain, sections)
    settings = options.device.settings(servo) if options.device else None
    if settings:
        built, rate = settings.system(), settings.sample_rate_hz
    elif rate < math.inf:
        built = to_sos(servo, rate).filter
    with spelling(_not_for_tune):
        loops = [margins_without_warnings(algebra.product(p, network_of(built))) for p in plants]
    for loop in loops:
        if not loop.stable:
            raise OpactrlError(f"the closed loop is {loop.verdict}.")
    shares = limits.slack(loops) | problem.room(structure, np.log(values), len(plants))
    if shares[name := min(shares, key=shares.__getitem__)] < 0:
        stated = f" = {getattr(limits, name):g}" if hasattr(limits, name) else ""
        raise OpactrlError(
            f"{name}{stated} binds, and is missed by {percent(-shares[name])}.",
            key=name,
        )
    # The search keeps out of a diamond, so it can be held back some way from both of its corners.
    near = max(_NEAR, min(shares[name] + 0.01, 0.15))
    binding = [name for name, share in shares.items() if share < near]
    at_top = not problem.least and attempt.candidate.merit > problem.grid.top - _NEAR
    binding += ["the end of the plant's band"] * at_top
    binding += structure.at_range_ends(np.log(values))
    binding += ["max_sections"] * (
        options.structure is None and len(sections) == options.max_sections
    )
    notes = [*loops[0].notes, *_unseen_crossover(loops), *_reliance(problem.grid, plants, loops[0])]
    digital_hz = rate if rate < math.inf else None
    return Tuning(servo, gain, sections, loops, binding, digital_hz, settings, notes)


def _not_for_tune(name: str, _: Any) -> str | None:
    """A verdict on data may advise an argument that `margins` has and `tune` lacks."""
    return "margins; tune takes stable plants only" if name == "unstable_poles" else None


def _unseen_crossover(loops: Sequence[Margins]) -> list[str]:
    """A warning for a loop on measured data that has no crossing to take a phase margin from."""
    lowest = [loop.band_hz[0] for loop in loops if loop.band_hz and not loop.gain_crossings]
    return [
        f"The data, which are trusted from {si(hz, 'Hz')} up, show no unity-gain crossing, so the "
        "phase margin is not checked on them. Sweep lower, or with a larger signal."
        for hz in lowest[:1]
    ]


def _reliance(grid: PlantGrid, plants: Sequence[Network], loop: Margins) -> list[str]:
    """A warning for a loop that crosses unity above a resonance of a plant that is only a model."""
    modes_hz = np.exp(grid.plants[0].x[grid.plants[0].peaks])
    below = modes_hz[modes_hz < (loop.unity_gain_hz or 0.0)]
    if not below.size or any(plant.is_measured for plant in plants):
        return []
    reach = loop.frequency_hz[np.abs(loop.response) > 0.1].max()
    return [
        f"The loop crosses unity above the resonance at {si(below[0], 'Hz', 3)}. It can oscillate "
        f"at any mode up to about {si(reach, 'Hz', 2)} that the model lacks. Check it on a "
        f"measured sweep, or lower {option('max_lift')}."
    ]
