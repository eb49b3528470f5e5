"""What a squeezer is made of, as the plain record that the rest of this package computes from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

from opactrl._checks import choice, finite, fraction, nonnegative, positive
from opactrl.analysis.bands import check_band
from opactrl.analysis.noise_sources import NoiseSource, check_sources
from opactrl.blocks.actuators import check_wavelength
from opactrl.errors import InputError
from opactrl.optics.amplifier import OPA
from opactrl.optics.probes import Seed
from opactrl.optics.pump_cavity import AuxiliaryBeam, PumpCavity
from opactrl.optics.temperature import Crystal
from opactrl.squeezer.parts import CustomLoop, Loop, check_word

STANDARD_LOOPS = ("cavity_length", "pump_phase", "coherent_control")  # in the order of locking
MAX_OTHER_LOOPS = 8

Gains = Mapping[str, Sequence[float]]  # for each loop, the signed gain of each actuator's path

_OPTIONAL_PARTS = {
    **dict.fromkeys(STANDARD_LOOPS, Loop),
    "pump_cavity": PumpCavity,
    "seed": Seed,
    "auxiliary": AuxiliaryBeam,
    "crystal": Crystal,
}


class Trim(NamedTuple):
    """How the mixers were set up, so that a changed squeezer can keep them as they are."""

    references: Mapping[str, complex]  # for each loop, the beat's phase that counts as zero
    mixer_phases: Mapping[str, float]  # its detector's own phase then, in radians
    probe_phase: float  # where the CLF or the seed was, in case no loop holds it


@dataclass(frozen=True, eq=False)
class Layout:
    """The arguments that `Squeezer` documents, each checked on its own."""

    opa: OPA
    _: KW_ONLY
    pump_phase: Loop | None = None
    coherent_control: Loop | None = None
    clf_offset_hz: float | None = None
    clf_power: float | None = None
    lo_power: float
    wavelength: float = 1064e-9
    pump_cavity: PumpCavity | None = None
    cavity_length: Loop | None = None
    threshold_power: float | None = None
    noise: Sequence[NoiseSource] = ()
    noise_band_hz: tuple[float, float] = (1.0, 1e6)
    efficiency: float = 1.0
    readout_hz: float = 0.0
    held_gains: Gains | None = field(default=None, repr=False)
    seed: Seed | None = None
    auxiliary: AuxiliaryBeam | None = None
    crystal: Crystal | None = None
    other_loops: Mapping[str, CustomLoop] | None = None
    clf_share: float = 1.0
    dark_noise_db: float | None = None
    lo_detector: str = "balanced"
    held_mixers: Trim | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.opa, OPA):
            raise InputError("opa", "must be an OPA.", self.opa)
        for key, kind in _OPTIONAL_PARTS.items():
            if not isinstance(getattr(self, key), kind | None):
                article = "an" if kind.__name__[0] == "A" else "a"
                raise InputError(key, f"must be {article} {kind.__name__}.", getattr(self, key))
        self._check_loops()
        for key in ("clf_power", "lo_power"):
            power = getattr(self, key)
            if (key == "lo_power" or power is not None) and nonnegative(key, power) == 0:
                raise InputError(key, "leaves no light, so no beat and no error signal.", 0)
        if self.threshold_power is not None:
            positive("threshold_power", self.threshold_power)
        check_wavelength(self.wavelength)
        fraction("efficiency", self.efficiency, zero=False, one=True)
        fraction("clf_share", self.clf_share, one=True)
        choice("lo_detector", self.lo_detector, ("balanced", "single"))
        if self.dark_noise_db is not None and finite("dark_noise_db", self.dark_noise_db) > 0:
            raise InputError(
                "dark_noise_db",
                "puts the dark noise above the shot noise. If it is that far below, write "
                f"{-self.dark_noise_db:g}.",
                self.dark_noise_db,
            )
        nonnegative("readout_hz", self.readout_hz)
        object.__setattr__(self, "noise_band_hz", check_band(self.noise_band_hz))
        object.__setattr__(self, "noise", tuple(check_sources(self.noise)))
        if not isinstance(self.held_mixers, Trim | None):
            raise InputError("held_mixers", "must come from held().", self.held_mixers)

    def _check_loops(self) -> None:
        others = self.other_loops or {}
        if not isinstance(others, Mapping) or len(others) > MAX_OTHER_LOOPS:
            problem = f"must be a dict of up to {MAX_OTHER_LOOPS} names, each with a CustomLoop."
            raise InputError("other_loops", problem)
        for name, loop in others.items():
            if check_word("other_loops", name) in STANDARD_LOOPS:
                raise InputError("other_loops", "is the name of a standard loop.", name)
            if not isinstance(loop, CustomLoop):
                raise InputError(name, "must be a CustomLoop, to say where it enters.", loop)
        if not self.loops:
            raise InputError(
                "pump_phase",
                "is missing, and so is every other loop. Give at least one; for the amplifier "
                "alone, use OPA.squeezing.",
            )
        for name, gains in (self.held_gains or {}).items():
            if name in self.loops and len(gains) != len(self.loops[name].actuators):
                raise InputError("held_gains", f"must give one gain for each actuator of {name}.")
            choice("held_gains", name, [*STANDARD_LOOPS, *others])

    @property
    def loops(self) -> dict[str, Loop]:
        """The loops by name: the standard ones in the order in which they lock, then the rest."""
        standard = {name: loop for name in STANDARD_LOOPS if (loop := getattr(self, name))}
        return {**standard, **(self.other_loops or {})}
