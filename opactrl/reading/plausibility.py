"""Which reading of two bare columns looks like a physical response.

Bode's relation fixes a minimum-phase system's phase from its gain. A real response follows it
nearly, apart from its sign and a delay, and the same numbers read in another form do not. This only
orders advice and raises warnings; it never decides how a file is read.
"""

from __future__ import annotations

import math

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.analysis.measured_phase import minimum_phase
from opactrl.reading.level_units import from_db
from opactrl.reading.options import FORMS

Form = tuple[str, str]

CONVINCING = 0.25
UNLIKELY_DB = 200.0

# The least and the most that a column's largest value can be, and its largest step.
_RANGES = {"db": (0.01, UNLIKELY_DB, 150.0), "deg": (0.1, 3600.0, 400.0), "rad": (0.002, 30.0, 7.0)}
_POINTS = 120
_GOOD, _BAD = 0.12, 0.25


def combine(first: Real, second: Real, form: Form) -> Complex:
    """The complex response that two columns hold in this form."""
    if form[0] in ("deg", "rad", "im"):
        return combine(second, first, (form[1], form[0]))
    values = np.empty(first.shape, complex)
    if form[0] == "re":
        values.real, values.imag = first, second
        return values
    magnitude = from_db(first) if form[0] == "db" else first
    phase = np.radians(second) if form[1] == "deg" else second
    np.multiply(magnitude, np.cos(phase), out=values.real)
    np.multiply(magnitude, np.sin(phase), out=values.imag)
    return values


def likely_forms(frequency: Real, first: Real, second: Real) -> dict[Form, float]:
    """Each possible form with a score, the likeliest first. One below `CONVINCING` fits well.

    Only a close fit counts, since a real response may well be far from minimum phase.
    """
    scores = {
        form: (misfit if misfit < _GOOD else 0.5) + _oddity(first, second, form)
        for form, misfit in _misfits(frequency, first, second).items()
    }
    return dict(sorted(scores.items(), key=lambda item: item[1]))


def better_forms(frequency: Real, first: Real, second: Real, chosen: Form) -> list[Form]:
    """The forms that clearly fit where the chosen one clearly does not, the best first."""
    misfits = _misfits(frequency, first, second)
    own = 1.0 if _oddity(first, second, chosen) >= 1 else misfits.get(chosen, 0)
    if own < _BAD:
        return []
    limit = min(_GOOD, own / 5)
    found = [f for f in misfits if misfits[f] < limit and _oddity(first, second, f) < 1]
    return sorted(found, key=misfits.__getitem__)


def _oddity(first: Real, second: Real, form: Form) -> float:
    """A little for a form that is rarely used, and 1 or more if the values are out of its range."""
    oddity = 0.1 * (form not in FORMS) + 0.02 * (form != FORMS[0])
    for role, column in zip(form, (first, second), strict=True):
        values = column[:: max(1, column.size // 2000)]
        values = values[np.abs(values) < (900 if role == "db" else 1e37)]
        if role in _RANGES and values.size > 1:
            least, most, jump = _RANGES[role]
            oddity += (
                not least < np.abs(values).max() < most or np.abs(np.diff(values)).max() > jump
            )
    return oddity


def _misfits(frequency: Real, first: Real, second: Real) -> dict[Form, float]:
    """How far each possible form is from Bode's relation: 0 to 1, or 0.5 if too short to tell."""
    every = max(1, frequency.size // 2000)
    table = np.stack([frequency[::every], first[::every], second[::every]])
    table = table[:, (table[0] > 0) & (abs(table) < 1e37).all(axis=0)]
    frequency, first, second = table[:, np.argsort(table[0])]
    return {
        form: _misfit(frequency, combine(first, second, form))
        for form in [*FORMS, ("deg", "db"), ("deg", "mag")]
        if "mag" not in form or ((first, second)[form.index("mag")] >= 0).all()
    }


def _misfit(frequency: Real, values: Complex) -> float:
    usable = np.isfinite(values) & (values != 0)
    frequency, values = frequency[usable], values[usable]
    if frequency.size < 12 or frequency[-1] < 10 * frequency[0]:
        return 0.5
    grid, step = np.linspace(math.log(frequency[0]), math.log(frequency[-1]), _POINTS, retstep=True)
    gain, phase = (
        np.interp(grid, np.log(frequency), part)
        for part in (np.log(np.abs(values)), np.unwrap(np.angle(values)))
    )
    # Beyond the sweep, the gain is taken to go on with the slope of its last tenth.
    slopes, tenth = np.diff(gain) / step, _POINTS // 10
    minimum = minimum_phase(slopes, float(step), slopes[:tenth].mean(), slopes[-tenth:].mean())
    excess, hertz = phase - minimum, np.exp(grid)
    lag = min(float(np.median((np.diff(excess) / np.diff(hertz))[-tenth:])), 0.0)
    left = min(np.median(_modulo_sign(excess - each * hertz)) for each in (0, lag))
    return min(float(left / (np.median(np.abs(minimum) + _modulo_sign(phase)) + 1e-12)), 1.0)


def _modulo_sign(phase: Real) -> Real:
    return np.abs((phase + math.pi / 2) % math.pi - math.pi / 2)
