"""Tolerance studies: how a design fares when its parameters are not what was assumed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from opactrl._checks import Real, finite
from opactrl._text import Passage, Progress, Sectioned
from opactrl.analysis.limits import STUDY_LIMITS, Limits, worst_figures
from opactrl.analysis.margins import margins_without_warnings
from opactrl.analysis.spreads import parameter_sets
from opactrl.errors import AccuracyError, InputError, NoLockError, OpactrlError

_BATCH = 16
_FAILURES = ("unstable", "unlocked", "undetermined", "refused")  # the worst first
_FIGURES = ("phase_margin_deg", "gain_margin_db", "peak_sensitivity", "squeezing_db")
_LIMIT_WORDS = {
    "phase_margin_deg": "phase margin {:g}°",
    "gain_margin_db": "gain margin {:g} dB",
    "max_sensitivity": "peak sensitivity {:g}",
    "squeezing_db": "squeezing {:g} dB",
}
_RETRIMMED = (
    "The mixers were trimmed anew for each draw, so the static turn of the squeeze angle that a "
    "drift would cause is not counted."
)


@dataclass(frozen=True)
class Draw:
    """One set of parameters, and the worst figures of its loops.

    Attributes
    ----------
    parameters : dict
    status : str
        "meets" or "misses" the limits; "unstable"; "unlocked" if the loops have nowhere to rest;
        "undetermined" if it could not be judged; or "refused" for a design that cannot exist,
        such as one above threshold.
    slack : float
        The share by which the tightest limit is exceeded. It is negative if that limit is missed.
    phase_margin_deg, gain_margin_db, peak_sensitivity, squeezing_db : float
        NaN where the draw has no such figure.
    reason : str
        Why it has that status.
    """

    parameters: dict[str, float]
    status: str
    slack: float = -math.inf
    phase_margin_deg: float = math.nan
    gain_margin_db: float = math.nan
    peak_sensitivity: float = math.nan
    squeezing_db: float = math.nan
    reason: str = ""


@dataclass(frozen=True)
class Study(Sectioned):
    """The result of `sweep`.

    Attributes
    ----------
    draws : list of Draw
        In the order in which they were made.
    limits : dict
        What each draw had to meet.
    retrim : bool
        Whether a squeezer's mixers were trimmed anew for each draw.

    Examples
    --------
    >>> from opactrl import blocks, delay
    >>> study = sweep(lambda v: blocks.integrator(1e5) * delay(v["lag"]), {"lag": [1e-6, 2e-6]})
    >>> study.share, study.worst.parameters
    (0.5, {'lag': 2e-06})
    """

    draws: list[Draw] = field(repr=False)
    limits: dict[str, float] = field(default_factory=dict)
    retrim: bool = False

    @property
    def counts(self) -> dict[str, int]:
        """How many draws have each status."""
        return dict(Counter(draw.status for draw in self.draws))

    @property
    def share(self) -> float:
        """The share of all draws that meet every limit."""
        return self.counts.get("meets", 0) / len(self.draws)

    @property
    def worst(self) -> Draw:
        """An unstable draw, or else one that failed in another way, or else the tightest."""
        rank = {status: k for k, status in enumerate(_FAILURES)}
        return min(self.draws, key=lambda draw: (rank.get(draw.status, len(rank)), draw.slack))

    @property
    def importance(self) -> dict[str, float]:
        """The share of the spread in slack, by rank, that each parameter explains, in order."""
        if len(self.draws[0].parameters) == 1:
            return dict.fromkeys(self.draws[0].parameters, 1.0)
        _, inverse, counts = np.unique(
            [draw.slack for draw in self.draws], return_inverse=True, return_counts=True
        )
        ranks = (counts.cumsum() - counts / 2)[inverse]
        shares = {
            name: _explained(np.array([draw.parameters[name] for draw in self.draws]), ranks)
            for name in self.draws[0].parameters
        }
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    def _sections(self) -> list[Passage]:
        worst = self.worst
        others = ", ".join(f"{n} {word}" for word, n in self.counts.items() if word != "meets")
        share = f"{100 * self.share:.1f} % of {len(self.draws)} draws meet the limits"
        sections = [Passage(f"{share} ({others})" if others else share)]
        if limits := [_LIMIT_WORDS[key].format(value) for key, value in self.limits.items()]:
            sections.append(Passage(f"Limits: {', '.join(limits)}"))
        if levels := [d.squeezing_db for d in self.draws if not math.isnan(d.squeezing_db)]:
            spread = "Squeezing: best {:.2f} dB, median {:.2f} dB, worst {:.2f} dB"
            sections.append(Passage(spread.format(*np.percentile(levels, [0, 50, 100]))))
        rows = [(name, f"{value:.6g}") for name, value in worst.parameters.items()]
        rows += [(n, f"{v:.4g}") for n in _FIGURES if not math.isnan(v := getattr(worst, n))]
        reason = f", {worst.reason}" if worst.reason else ""
        sections.append(Passage(f"Worst case: {worst.status}{reason}", rows))
        if len(worst.parameters) > 1:
            sections.append(self._ranking())
        for status in _FAILURES[1:]:
            first = next((draw for draw in self.draws if draw.status == status), None)
            if first and status != worst.status:
                sections.append(Passage(f"First {status} draw: {first.reason}"))
        return [*sections, Passage(_RETRIMMED)] if self.retrim else sections

    def _ranking(self) -> Passage:
        values = np.array([[*draw.parameters.values()] for draw in self.draws])
        is_grid = math.prod(len(set(column)) for column in values.T) == len(values)
        if len(values) < 30 and not is_grid:
            return Passage("Too few draws to say which parameter matters most; make 30 or more.")
        shares = [(name, f"{100 * share:.0f} %") for name, share in self.importance.items()]
        return Passage("Share of the spread that each parameter explains", shares)


def _explained(values: Real, outcome: Real) -> float:
    """The correlation ratio, which also sees a parameter that hurts on both sides."""
    distinct, groups = np.unique(values, return_inverse=True)
    bins = max(2, round(len(values) ** (1 / 3)))
    if len(distinct) > max(bins, len(values) // 2):
        groups = groups * bins // len(distinct)
    means = np.bincount(groups, outcome) / np.bincount(groups)
    return float(means[groups].var() / outcome.var()) if outcome.var() else 0.0


def _judge(
    build: Callable[..., Any], limits: Limits, target_db: float | None, values: dict[str, float]
) -> Draw:
    try:
        design = build(values)
    except (ValueError, ArithmeticError) as error:
        return _failed(values, error, "refused")
    # A squeezer has several loops and a budget; anything else is one loop gain.
    is_squeezer = hasattr(design, "budget")
    if target_db is not None and not is_squeezer:
        raise InputError("squeezing_db", "is a limit for a squeezer, not for a loop gain.")
    if (
        not is_squeezer
        and not isinstance(design, int | float)
        and getattr(design, "shape", 0) != (1, 1)
    ):
        raise InputError("build", "must return a squeezer, or a loop gain with one channel.")
    try:
        loops = (
            list(design.margins().values()) if is_squeezer else [margins_without_warnings(design)]
        )
        for wanted, status in ((False, "unstable"), (None, "undetermined")):
            for loop in loops:
                if loop.stable is wanted:
                    return Draw(values, status, reason=loop.verdict.reason)
        squeezing = math.nan if target_db is None else design.budget().squeezing_db
    except (ValueError, ArithmeticError) as error:
        return _failed(values, error, "undetermined")
    slack = limits.slack(loops)
    if target_db is not None:
        slack["squeezing_db"] = squeezing / target_db - 1
    tightest = min(slack, key=slack.__getitem__)
    status = "meets" if slack[tightest] >= 0 else "misses"
    figures = worst_figures(loops)
    return Draw(values, status, slack[tightest], *figures, squeezing, f"nearest limit {tightest}")


def _failed(values: dict[str, float], error: Exception, status: str) -> Draw:
    if isinstance(error, NoLockError):
        status = "unlocked"
    elif isinstance(error, AccuracyError | ArithmeticError | np.linalg.LinAlgError):
        status = "undetermined"
    return Draw(values, status, reason=str(error))


def _judge_batch(judge: Callable[[dict], Draw], batch: Sequence[dict]) -> list[Draw]:
    return [judge(values) for values in batch]


def sweep(
    build: Callable[[dict[str, float]], Any],
    parameters: Mapping[str, Any],
    *,
    draws: int | None = None,
    seed: int = 0,
    phase_margin_deg: float = STUDY_LIMITS.phase_margin_deg,
    gain_margin_db: float = STUDY_LIMITS.gain_margin_db,
    max_sensitivity: float = STUDY_LIMITS.max_sensitivity,
    squeezing_db: float | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    retrim: bool = False,
) -> Study:
    """Judge a design over a grid, or over seeded random draws, of its parameters.

    Parameters
    ----------
    build : callable
        Takes a dict of parameter values, and returns a loop gain or a squeezer. For a design
        file it is ``squeezer.varied``. A ValueError from it counts as a refused draw.
    parameters : dict
        For each name, a list of values or a frozen `scipy.stats` distribution.
    draws, seed : int, optional
        Make this many random draws, instead of the grid of all the lists' values.
    phase_margin_deg, gain_margin_db, max_sensitivity, squeezing_db : float
        The limits. `squeezing_db` is negative, and for a squeezer only.
    executor : concurrent.futures.Executor, optional
        Where to run. The result is the same on any.
    progress : bool
        Show progress on standard error, if the study takes over a second.
    retrim : bool
        Trim a squeezer's mixers anew for each draw, by passing ``retrim=True`` on to `build`.
        By default they stay as they were trimmed for the design, as they do while a laboratory
        drifts.

    Returns
    -------
    Study
        Every draw with its status. One that cannot be built or judged is counted, and the study
        goes on.

    Examples
    --------
    >>> from opactrl import blocks, delay
    >>> def lock(values):
    ...     return blocks.integrator(1e5) * delay(values["delay"])
    >>> sweep(lock, {"delay": [0.5e-6, 1e-6, 2e-6, 3e-6]}).counts
    {'meets': 2, 'misses': 1, 'unstable': 1}
    """
    limits = Limits(phase_margin_deg, gain_margin_db, max_sensitivity)
    if squeezing_db is not None and finite("squeezing_db", squeezing_db) >= 0:
        raise InputError("squeezing_db", "must be negative, such as -6.", squeezing_db)
    # A design's `varied` knows which names it can take.
    check_names = getattr(getattr(build, "__self__", None), "_check_names", None)
    if check_names and isinstance(parameters, Mapping):
        check_names(parameters)
    sets = parameter_sets(parameters, draws, seed)
    if retrim:
        build = partial(build, retrim=True)  # type: ignore[call-arg]
    batches = [sets[k : k + _BATCH] for k in range(0, len(sets), _BATCH)]
    work = partial(_judge_batch, partial(_judge, build, limits, squeezing_db))
    results: list[Draw] = []
    with Progress("draws", len(sets), progress) as shown:
        for batch in (executor.map if executor else map)(work, batches):
            results += batch
            shown.update(len(results))
    if all(draw.status == "refused" for draw in results):
        raise OpactrlError(
            f"Every draw was refused. The first: {results[0].reason}", key="parameters"
        )
    stated = asdict(limits) | {"squeezing_db": math.inf if squeezing_db is None else squeezing_db}
    return Study(results, {key: v for key, v in stated.items() if math.isfinite(v)}, retrim)
