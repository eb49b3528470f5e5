"""From the squeeze angle's noise to the decibels that the bench shows, and what costs them."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from opactrl._checks import Real
from opactrl.analysis.noise_result import Budget, weighted_variance
from opactrl.analysis.noise_sources import NoiseSource, carried, entries, entry_points
from opactrl.lti.diagram import Diagram
from opactrl.lti.system import network_of
from opactrl.optics import readout
from opactrl.squeezer.bench import Bench
from opactrl.squeezer.locks.lock import photon_energy

# The homodyne angles at which the noise is worked out.
SQUEEZED, ANTISQUEEZED, ON_AXIS = range(3)


class Cause(NamedTuple):
    """One thing that costs squeezing.

    Attributes
    ----------
    name : str
    kind : str
        "escape", "readout_loss", "dark_noise", "locking_field", "static_angle", "frequency",
        "dither", "noise" or "pump_level".
    lost_db : float
        How much more squeezing there would be if this cause alone were gone. Decibels do not
        add, so removing two causes gains more than their sum.
    """

    name: str
    kind: str
    lost_db: float


class Dither(NamedTuple):
    """A sinusoid in the squeeze angle, with its amplitude in radians."""

    hz: float
    amplitude: float

    @property
    def rms(self) -> float:
        """Its share of the angle's rms."""
        return self.amplitude / math.sqrt(2)


def dithers(bench: Bench) -> dict[str, Dither]:
    """The dithers that shake the squeeze angle. The axis turns by half the pump's phase."""
    if bench.probe is None:
        return {}
    pump, lo = bench.state.linear.cavity.pump_dither, bench.probe.lo_dither
    found = {
        "pump dither": Dither(pump.hz, abs(pump.depth) / 2),
        "LO dither": Dither(lo.hz, abs(lo.depth)),
    }
    return {name: dither for name, dither in found.items() if dither.amplitude}


class Variances:
    """The terms of the homodyne noise at each of `frequency_hz`, before any readout loss.

    Each is relative to the local oscillator's shot noise, and counted from the vacuum's level.
    """

    def __init__(self, bench: Bench, diagram: Diagram, noise: Budget, frequency_hz: Real) -> None:
        layout, state = bench.layout, bench.state
        opa, axis = state.linear.cavity.opa, state.linear.cavity.axis
        angles = np.array([state.lo_phase, state.lo_phase + math.pi / 2, axis])
        mixing = readout.Mixing(opa, angles, frequency_hz)
        self.steady, self.escape = mixing.steady, readout.escaping_share(opa)
        self.efficiency = layout.efficiency
        self.dark = 0.0 if layout.dark_noise_db is None else 10 ** (layout.dark_noise_db / 10)
        self.dithers = dithers(bench)
        self.variances = {name: noise.rms("squeeze_angle", name) ** 2 for name in noise.sources}
        self.mixed = weighted_variance(noise, "squeeze_angle", mixing)
        self.shaken = {
            name: amplitude**2 / 2 * mixing(np.array([hz]))[..., 0]
            for name, (hz, amplitude) in self.dithers.items()
        }
        # The probe that leaves mirror 1 beats with the vacuum beside the local oscillator.
        leaving = bench.probe_power * state.linear.fields["transmission"].power
        self.probe = layout.clf_share * leaving / layout.lo_power
        self.carried, self.unknown = _on_the_seed(bench, diagram, frequency_hz)
        in_band = (0, layout.noise_band_hz[1])
        self.sidebands = beside_the_beat(bench, diagram, bench.sources, frequency_hz, in_band)

    def db(
        self,
        angle: int = SQUEEZED,
        *,
        without: Collection[str] = (),
        efficiency: float | None = None,
        escape: float | None = None,
        dark: float | None = None,
        probe: float | None = None,
    ) -> Real:
        """The noise over the shot-noise trace, with any terms changed or sources left out."""
        random = sum(value for name, value in self.variances.items() if name not in without)
        shaking = (d.amplitude for name, d in self.dithers.items() if name not in without)
        terms = [*self.mixed.items(), *self.shaken.items()]
        mixed = sum(term[angle] for name, term in terms if name not in without)
        excess = self.steady[angle] + readout.saturation(random, shaking) * mixed
        excess = excess * (escape or self.escape) / self.escape
        excess += self.probe if probe is None else probe
        excess += sum(term for name, term in self.sidebands.items() if name not in without)
        if angle != ANTISQUEEZED:
            excess += sum(term for name, term in self.carried.items() if name not in without)
        # Dark noise is in the shot-noise trace too, so it acts as a loss.
        seen = (efficiency or self.efficiency) / (1 + (self.dark if dark is None else dark))
        return 10 * np.log10(1 + seen * excess)

    def cost_db(self, sources: Collection[str]) -> float:
        """What these sources cost together, at the first frequency."""
        return float((self.db() - self.db(without=sources))[0]) if sources else 0.0

    @property
    def noisy(self) -> list[str]:
        """The names of the noise sources and the dithers."""
        return [*self.variances, *self.dithers]


def _by_name(sources: Sequence[NoiseSource], powers: Real) -> dict[str, Real]:
    """Each source's row of `powers`. Sources of one name are added."""
    found: dict[str, Real] = {}
    for source, power in zip(sources, powers, strict=True):
        found[source.name] = found.get(source.name, 0) + power
    return found


def _on_the_seed(
    bench: Bench, diagram: Diagram, frequency_hz: Real
) -> tuple[dict[str, Real], bool]:
    """The noise that a seed carries into the readout, by source; and whether any is unknown."""
    if "homodyne" not in diagram.signals:
        return {}, False
    layout, system = bench.layout, entry_points(diagram, bench.sources, ["homodyne"])
    hz = np.maximum(frequency_hz, layout.noise_band_hz[0])
    low, high = (edge / math.tau for edge in network_of(system).band)
    shot = 2 * photon_energy(layout.wavelength) * layout.lo_power * layout.efficiency
    powers = np.abs(carried(system, bench.sources, hz.clip(low, high))[0]) ** 2 / shot
    known = (hz >= low) & (hz <= high)
    return _by_name(bench.sources, powers * known), not known.all()


def beside_the_beat(
    bench: Bench,
    diagram: Diagram,
    sources: Sequence[NoiseSource],
    frequency_hz: Real,
    offsets_hz: tuple[float, float],
) -> dict[str, Real]:
    """The noise sidebands of the LO lock's beat that fall on the readout, by source.

    Only those are counted whose distance from the beat lies within `offsets_hz`.
    """
    layout, lock = bench.layout, bench.locks.get("coherent_control")
    if lock is None or not layout.clf_share or lock.beat_hz == math.inf:
        return {}
    offsets = np.array([frequency_hz - lock.beat_hz, -frequency_hz - lock.beat_hz])
    if not (near := (np.abs(offsets) >= offsets_hz[0]) & (np.abs(offsets) <= offsets_hz[1])).any():
        return {}
    signals = [lock.signal("quadrature"), lock.signal("error")]
    # Noise that enters at these signals themselves, as shot noise does, is no motion of the beat.
    sources = [source for source in sources if set(signals).isdisjoint(entries(source))]
    if not sources:
        return {}
    system = entry_points(diagram, sources, signals)
    quadrature, error = carried(
        system, sources, np.abs(offsets[near]).clip(layout.noise_band_hz[0])
    )
    powers = np.zeros((len(sources), *offsets.shape))
    powers[:, near] = np.abs(quadrature + 1j * np.copysign(1, offsets[near]) * error) ** 2
    slope = bench.beat("coherent_control") / bench.loops["coherent_control"].optical_gain
    shot = 2 * photon_energy(layout.wavelength) * layout.lo_power
    return _by_name(sources, layout.clf_share * slope**2 / 4 * powers.sum(axis=1) / shot)


def causes(bench: Bench, terms: Variances, at_dc: Variances | None) -> list[Cause]:
    """What each cause costs at the first frequency of `terms`, the dearest first."""
    probe = bench.probe and {"clf": "CLF", "seed": "seed"}.get(bench.probe.name, bench.probe.name)
    gone = [
        ("escape from the cavity", "escape", terms.db(escape=1.0)),
        ("readout loss", "readout_loss", terms.db(efficiency=1.0)),
        ("static angle", "static_angle", terms.db(ON_AXIS)),
        *([("dark noise", "dark_noise", terms.db(dark=0.0))] if terms.dark else []),
        *([(f"{probe} in the readout", "locking_field", terms.db(probe=0.0))] if probe else []),
        *((name, "dither", terms.db(without=[name])) for name in terms.dithers),
        *((name, "noise", terms.db(without=[name])) for name in terms.variances),
    ]
    if at_dc:
        # Only the amplifier's own roll-off is meant, not the seed's noise at low frequency.
        at_dc.carried, at_dc.sidebands = terms.carried, terms.sidebands
        gone.append(("readout frequency", "frequency", at_dc.db()))
    seen = terms.db()[0]
    return ranked([Cause(name, kind, float(seen - db[0])) for name, kind, db in gone])


def ranked(listed: list[Cause]) -> list[Cause]:
    """The dearest first."""
    return sorted(listed, key=lambda cause: -cause.lost_db)
