"""Choose between a stable model with a delay, one with an advance, and one with unstable poles.

Stable, causal models can imitate the other two over a limited band, but only with a crowd of
roots that are nonsense outside it. So whenever the plain fit is strained, the others are tried.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opactrl.fitting import actuator_poles
from opactrl.fitting.actuator_pruning import Candidate, conjugate_pairs, polish, prune
from opactrl.fitting.actuator_sweep import Sweep

_LEAST_ADVANCE = 0.1  # radians at the top of the band
_POLES_FOR_A_DIAGNOSIS, _FEW_POLES = 12, 4


def best_models(
    points: Sweep, most: int, share: float, allow_unstable: bool
) -> tuple[Candidate, Candidate | None]:
    """The best stable model, and an unstable one if that is clearly better."""
    coarse = points.condensed(1000)
    plain = _fitted(coarse, most, share)
    if any(p.imag > 4 * abs(p.real) and not coarse.s[0].imag < abs(p) < 1 for p in plain.poles):
        # The flank of a real mode just outside the band is fitted badly with that mode damped.
        sharp = _fitted(replace(coarse, may_peak_outside=True), most, share)
        if _is_down_to_noise(sharp) and _is_preferable(sharp, plain):
            plain = sharp
    if not _is_strained(plain):
        return _finished(plain, points), None
    stable, fewer = plain, most if allow_unstable else min(most, _POLES_FOR_A_DIAGNOSIS)
    free = _fitted(replace(coarse, may_advance=True, may_be_unstable=True), fewer, share)
    if min(plain.delay, free.delay) < _LEAST_ADVANCE or _is_unstable_and_better(free, plain):
        ahead = _fitted(replace(coarse, may_advance=True), most, share)
        if ahead.delay < -_LEAST_ADVANCE and _is_preferable(ahead, plain):
            stable = ahead
    if _is_unstable_and_better(free, stable):
        return _finished(plain, points), _finished(free, points)
    return _finished(stable, points), None


def _fitted(sweep: Sweep, most: int, share: float) -> Candidate:
    """With few poles to spend, a wrong first one leaves no room, so a roomier search is tried."""
    model = _searched(sweep, most, share)
    if most > _FEW_POLES or _is_down_to_noise(model):
        return model
    roomier = _searched(sweep, most + 2, share)
    fits = sum(2 if pole.imag else 1 for pole in roomier.poles if pole.imag >= 0) <= most
    return roomier if fits and roomier.cost < model.cost else model


def _searched(sweep: Sweep, most: int, share: float) -> Candidate:
    found = actuator_poles.search(sweep, most, share)
    zeros, poles = map(conjugate_pairs, found.roots())
    delay = found.model.delay if abs(found.model.delay) > 1e-3 else 1e-3
    return prune(polish(Candidate(sweep, zeros, poles, delay)), share)


def _finished(model: Candidate, points: Sweep) -> Candidate:
    """The model polished on more of the points."""
    delay = model.delay if model.delay < -_LEAST_ADVANCE else max(model.delay, 0.0)
    sweep = replace(
        points.condensed(3000), may_advance=delay < 0, may_peak_outside=model.sweep.may_peak_outside
    )
    return polish(Candidate(sweep, model.zeros, model.poles, delay), 20, 1e-5)


def _is_unstable_and_better(free: Candidate, stable: Candidate) -> bool:
    """Whether a model has an unstable pole that the points resolve, and the data ask for it."""
    is_shown = any(4 * p.real > abs(p) * free.sweep.spacing(np.abs(p)) for p in free.poles)
    # In data that no model follows, some unstable pole or other always helps a little.
    is_credible = _is_down_to_noise(free) or free.cost < stable.cost / 9
    return is_shown and is_credible and _is_clearly_better(free, stable)


def _is_down_to_noise(model: Candidate) -> bool:
    return bool(model.cost < 2 * model.sweep.variance(model.residual).sum())


def _is_strained(model: Candidate) -> bool:
    """Whether it leaves more than noise, or has poles outside the band that the slope lacks."""
    outside = [pole for pole in model.poles if not model.sweep.s[0].imag <= abs(pole) <= 1]
    integrators = max(round(-model.sweep.low_slope), 0)
    return any(outside) or len(outside) > integrators or not _is_down_to_noise(model)


def _is_preferable(rival: Candidate, model: Candidate) -> bool:
    """Whether it does as well with less, or is clearly better."""
    is_simpler = rival.parameters < model.parameters and rival.cost < 1.1 * model.cost
    return is_simpler or _is_clearly_better(rival, model)


def _is_clearly_better(rival: Candidate, model: Candidate) -> bool:
    """Whether it halves the misfit, or does as well with a third less."""
    worth, added = model.sweep.worth, rival.parameters - model.parameters
    if -added >= max(2, model.parameters / 3):
        return worth(rival.residual, model.residual, -added, 0.0) <= 0
    is_real = worth(model.residual, rival.residual, 1 + max(added, 0), 0.0) > 0
    return is_real and rival.cost < model.cost / 4
