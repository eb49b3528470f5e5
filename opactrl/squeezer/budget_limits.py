"""Where a squeezer's budget stops holding, and the notes that say so."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from opactrl._text import si
from opactrl.analysis.noise_result import Budget
from opactrl.analysis.noise_sources import NoiseSource, entries
from opactrl.lti.diagram import Diagram
from opactrl.optics.noise import squeezing
from opactrl.squeezer.bench import Bench
from opactrl.squeezer.decibels import Variances, beside_the_beat
from opactrl.squeezer.locks.lock import LINEAR_RANGE, Lock

_CREST = 5  # peak over rms that a drive should have room for
_DOUBTFUL_SIDEBANDS = 0.01  # of shot noise
_SECOND_ORDER = 0.055  # radians rms; at this, the terms of higher order reach 0.05 dB
_DOUBTFUL_DB = 0.05  # an approximate term that costs more than this gets a note


class Drive(NamedTuple):
    """An actuator's rms drive in volts, and its range if known."""

    rms: float
    drive_range: float | None


def rms_limits(bench: Bench, loop: str) -> dict[str, float]:
    """The largest rms that a loop's error and each of its drives may have, where one is known."""
    lock = bench.locks[loop]
    limits = {lock.signal("error"): lock.linear_range} if lock.linear_range else {}
    return limits | {
        lock.signal("drive", actuator): actuator.drive_range / _CREST
        for actuator in bench.loops[loop].actuators
        if actuator.drive_range
    }


def moving_rms(bench: Bench, found: Budget, signal: str) -> float:
    """A signal's rms without its own detector's shot noise, which is no motion of the light."""
    own = [lock.shot_source for lock in bench.locks.values() if lock.signal("error") == signal]
    return math.hypot(*(found.rms(signal, name) for name in found.sources if name not in own))


def notes(
    bench: Bench, diagram: Diagram, plain: Budget, terms: Variances, drives: dict[str, Drive]
) -> list[str]:
    """Every reason to doubt a squeezer's decibels."""
    found = []
    if not bench.layout.noise:
        found.append("No noise is given, so this is shot noise alone: a limit, not a forecast.")
    found += [
        f"{name} has room for only {limit / rms:.2g} times its rms, so it will saturate."
        for name, (rms, limit) in drives.items()
        if limit and _CREST * rms > limit
    ]
    found += [*_on_linearity(bench, plain), *_on_readout(bench, plain, terms)]
    if lock := bench.locks.get("coherent_control"):
        found += _on_the_beat(bench, diagram, lock, terms)
        found += _on_the_lo_lock(bench, diagram, lock, terms)
    return found


def _on_linearity(bench: Bench, plain: Budget) -> Iterator[str]:
    ranges = {"squeeze_angle": LINEAR_RANGE}
    ranges |= {lock.signal("error"): lock.linear_range or math.inf for lock in bench.locks.values()}
    if bench.layout.noise and "cavity_length" not in bench.loops:
        ranges["detuning"] = LINEAR_RANGE * bench.layout.opa.threshold
    for name, limit in ranges.items():
        if moving_rms(bench, plain, name) > limit:
            yield f"{name} is too noisy for the linear model; the real lock will be worse, or lost."


def _second_order_rms(
    plain: Budget, terms: Variances, by_length: set[str], slow_pole_hz: float
) -> float:
    """The squeeze angle's rms without the slow turns of phase, for which the budget is exact."""
    fast_hz, parts = slow_pole_hz / 3, []
    for source in plain.sources:
        start_hz = 0.0 if source in by_length else fast_hz
        above = plain.cumulative_rms("squeeze_angle", source)
        parts.append(float(np.interp(start_hz, plain.frequency_hz, above)))
    parts += [each.rms for each in terms.dithers.values() if each.hz > fast_hz]
    return math.hypot(*parts)


def _past_the_band(bench: Bench, diagram: Diagram, sources: Sequence[NoiseSource]) -> Counter[str]:
    """The sidebands of the LO's beat that each source would add if the noise band went on."""
    hz = np.array([float(bench.layout.readout_hz)])
    above = (math.nextafter(bench.layout.noise_band_hz[1], math.inf), math.inf)
    try:
        with np.errstate(all="ignore"):
            terms = beside_the_beat(bench, diagram, sources, hz, above)
    except Exception:  # a user's function or data need not reach past the band
        alone = [[source] for source in sources if len(sources) > 1]
        return sum((_past_the_band(bench, diagram, each) for each in alone), Counter())
    return Counter({name: term[0] for name, term in terms.items()})


def _on_readout(bench: Bench, plain: Budget, terms: Variances) -> Iterator[str]:
    layout, opa = bench.layout, bench.state.linear.cavity.opa
    slow_pole_hz = abs(1 - opa.x) * opa.threshold / opa.round_trip_time / math.tau
    by_length = {source.name for source in layout.noise if "round_trip_length" in entries(source)}
    if layout.readout_hz > slow_pole_hz and terms.cost_db(by_length) > _DOUBTFUL_DB:
        yield (
            "The readout lies above the amplifier's slow pole, where what length noise costs is "
            "only a guide."
        )
    if (unsure := _second_order_rms(plain, terms, by_length, slow_pole_hz)) > _SECOND_ORDER:
        yield (
            f"{si(unsure, 'rad', 2)} rms of the squeeze angle is fast or comes from the cavity's "
            "length. The budget is of second order in that part, which can put it off by 0.15 dB "
            "at 100 mrad, and by more beyond."
        )
    if terms.unknown:
        yield (
            "The readout frequency is outside the measured data, so the noise that the seed "
            "carries is not counted."
        )


def _on_the_beat(bench: Bench, diagram: Diagram, lock: Lock, terms: Variances) -> Iterator[str]:
    layout = bench.layout
    if layout.efficiency * sum(terms.sidebands.values(), np.zeros(1))[0] > _DOUBTFUL_SIDEBANDS:
        yield (
            "The readout lies among the noise sidebands of the LO's beat at "
            f"{si(lock.beat_hz, 'Hz')}. The squeezing counts them, but the antisqueezing is only "
            "a guide."
        )
    past = _past_the_band(bench, diagram, bench.sources)
    if (more_db := (terms.db(probe=terms.probe + past.total()) - terms.db())[0]) > _DOUBTFUL_DB:
        yield (
            f"Noise above {si(layout.noise_band_hz[1], 'Hz')}, where the noise band ends, is taken "
            f"as zero. If the spectra go on to {si(lock.beat_hz + layout.readout_hz, 'Hz')}, they "
            f"cost {more_db:.2g} dB more as sidebands of the LO's beat, chiefly through "
            f"{past.most_common(1)[0][0]!r}. Widen the band, or say where that spectrum ends."
        )


def _on_the_lo_lock(bench: Bench, diagram: Diagram, lock: Lock, terms: Variances) -> Iterator[str]:
    layout, shot_db = bench.layout, terms.cost_db([lock.shot_source])
    gain, most = bench.loops["coherent_control"].optical_gain, math.sqrt(layout.efficiency)
    if shot_db * ((gain / most) ** 2 - 1) > _DOUBTFUL_DB:
        yield (
            f"coherent_control has optical_gain = {gain:g}, but the readout's loss leaves only "
            f"{most:.2g} of the beat, so its shot noise costs more than is shown."
        )
    if dither := terms.dithers.get("pump dither"):
        # At most, the LO's error reads the dither's share of the antisqueezing at dc.
        state = squeezing(bench.state.linear.cavity.opa, 0.0, layout.efficiency)
        ratio = 10 ** ((state.antisqueezing_db - state.squeezing_db) / 10)
        rise = dither.rms**2 * ratio
        if (most_db := shot_db * rise) > _DOUBTFUL_DB:
            yield (
                "The pump dither brings antisqueezing into the LO's error, which is left out. Its "
                f"shot noise may cost up to {most_db:.2g} dB more than is shown."
            )
    s = 1j * math.tau * max(layout.readout_hz, layout.noise_band_hz[0])
    on_fringe = lock.beat_hz == math.inf and not terms.unknown
    if on_fringe and abs(diagram.open_loop(lock.signal("signal"))(s)) > 0.1:
        yield (
            "The readout frequency is within the band of the lock to the dc fringe, which acts "
            "on the very noise that is read. Read above that band."
        )
