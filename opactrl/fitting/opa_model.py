"""The amplifier as a function of fitted parameters, seen through a gain and a cable."""

from __future__ import annotations

import dataclasses
import itertools
import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.optimize

from opactrl._checks import Complex, Real, choice
from opactrl.analysis.scatter import noise
from opactrl.errors import AboveThresholdError, InputError
from opactrl.fitting.least_squares import Parameter, Problem, Values
from opactrl.fitting.opa_elements import Elements
from opactrl.fitting.sweeps import stacked, trial_delays
from opactrl.optics.amplifier import OPA

# In the order in which they are given up when the data cannot tell them apart.
PARAMETERS = (
    "phase_mismatch",
    "detuning",
    "round_trip_time",
    "crystal_loss",
    "T2",
    "loss",
    "psi",
    "x",
    "T1",
)
# No measurement is cleaner than this share of its rms, and computed data must weigh something.
_NOISE_FLOOR = 1e-6


def chosen(parameters: Any) -> list[str]:
    """The names of the parameters to fit, checked."""
    if not isinstance(parameters, list | tuple):
        raise InputError("parameters", "must be a list of names, such as ['x'].", parameters)
    names = list(dict.fromkeys(choice("parameters", name, PARAMETERS) for name in parameters))
    if "loss" in names and {"T2", "crystal_loss"} & set(names):
        raise InputError(
            "parameters",
            "counts a loss twice: 'loss' is T2 and crystal_loss together. Give it, or them.",
            parameters,
        )
    return names


def loss(opa: OPA) -> float:
    """The power lost in a round trip other than through mirror 1."""
    return opa.T2 + opa.crystal_loss - opa.T2 * opa.crystal_loss


class Model:
    """Predicts the measured elements from `names`, "gain" and "delay"; the rest is the guess's."""

    def __init__(self, data: Elements, guess: OPA, names: list[str]) -> None:
        self.data, self.guess, self.names = data, guess, names
        self.guessed = {n: loss(guess) if n == "loss" else getattr(guess, n) for n in names}
        self.s = 1j * data.omega[data.point]
        self.floor = _NOISE_FLOOR * math.sqrt(np.mean(np.abs(data.values) ** 2))
        self._optics = lru_cache(maxsize=16)(self._evaluate)

    def opa(self, values: Values) -> OPA:
        fields = {name: values[name] for name in self.names}
        if "loss" in fields:
            total = fields.pop("loss")
            fields["T2"] = min(self.guess.T2, total)
            fields["crystal_loss"] = (total - fields["T2"]) / (1 - fields["T2"])
        return dataclasses.replace(self.guess, **fields)

    def _evaluate(self, *point: float) -> Complex:
        data = self.data
        try:
            opa = self.opa(dict(zip(self.names, point, strict=True)))
        except AboveThresholdError:
            # A response of 0 fits worse than any start, so the optimiser steps back.
            return np.zeros_like(data.values)
        response = opa.relation(data.relation, data.basis)(1j * data.omega)
        return response[data.row, data.column, data.point]

    def optics(self, values: Values) -> Complex:
        return self._optics(*(values[name] for name in self.names))

    def __call__(self, values: Values) -> Complex:
        return values["gain"] * self.optics(values) * np.exp(-self.s * values["delay"])

    def problem(self, sigma: Real, near: Values) -> Problem:
        """The fit for the noise `sigma` in each part of each point, scaled for values `near`."""
        opa = self.opa(near)
        total = -math.expm1(-2 * opa.threshold)
        shifted = opa.detuning or opa.phase_mismatch or {"detuning", "phase_mismatch"} & {*near}
        ranges = {
            "T1": Parameter(1e-9, 0.999, total),
            "x": Parameter(0.0, math.inf if shifted else 1 - 1e-9, 1.0),
            "psi": Parameter(-math.inf, math.inf, 1.0),
            "detuning": Parameter(-math.inf, math.inf, opa.threshold),
            "phase_mismatch": Parameter(-math.inf, math.inf, math.pi),
            "round_trip_time": Parameter(1e-3 * opa.round_trip_time, math.inf, opa.round_trip_time),
            "gain": Parameter(-math.inf, math.inf, abs(near["gain"]) or self.floor),
            "delay": Parameter(-math.inf, math.inf, math.pi / np.abs(self.data.omega).max()),
        } | dict.fromkeys(("loss", "T2", "crystal_loss"), Parameter(0.0, 0.999, total))
        return Problem(
            lambda values: stacked((self(values) - self.data.values) / sigma),
            {name: ranges[name] for name in [*self.names, "gain", "delay"]},
        )

    @cached_property
    def scatter(self) -> Real:
        """A first noise estimate that needs no model, with no point weighing very much."""
        values = self.data.values
        rough = np.concatenate([noise(values[part]) for part in self.data.parts])
        return np.hypot(rough, 0.03 * np.hypot(np.abs(values), self.floor / _NOISE_FLOOR / 3))

    def noise(self, values: Values) -> Real:
        """Each trace's likeliest mix of a noise floor and of noise that follows the response."""
        fitted = self(values)
        power = np.abs(fitted - self.data.values) ** 2 / 2 + self.floor**2
        level = np.abs(fitted) ** 2 + self.floor**2
        return np.sqrt(np.concatenate([_variance(power[p], level[p]) for p in self.data.parts]))

    @cached_property
    def _delay_scan(self) -> tuple[Any, Real, Complex]:
        """A sample of the points, the delays to try, and what undoes each delay at each point."""
        sample = np.unique(np.linspace(0, self.s.size - 1, 800).astype(int))
        delays = trial_delays(np.abs(self.data.omega[self.data.point[sample]]))
        delays = np.concatenate([delays, -delays[1 : delays.size // 4]])
        return sample, delays, np.exp(np.outer(delays, self.s[sample]))

    def completed(self, optical: Values) -> tuple[float, Values]:
        """How much of the data an amplifier explains, and its values with a gain and a delay."""
        sample, delays, advances = self._delay_scan
        shape, target = (
            (z / self.scatter)[sample] for z in (self.optics(optical), self.data.values)
        )
        norm = float(np.vdot(shape, shape).real) or math.inf
        overlaps = (advances @ (shape.conj() * target)).real
        k = np.abs(overlaps).argmax()
        return overlaps[k] ** 2 / norm, optical | {"gain": overlaps[k] / norm, "delay": delays[k]}

    def starts(self) -> list[Values]:
        """The guess, and the best of a coarse grid for each linewidth and each coupling."""

        def options(name: str, values: list[float]) -> list[Values]:
            return [{name: value} for value in values] if name in self.names else [{}]

        guess, starts = self.guess, [self.completed(self.guessed)[1]]
        pumps = list(
            itertools.product(
                options("x", [0.2, 0.6, 0.9]),
                options("psi", [guess.psi + 0.02 + k * math.pi / 6 for k in range(-2, 4)]),
            )
        )
        lossy = next((n for n in ("loss", "crystal_loss", "T2") if n in self.names), "loss")
        for mirror in options("T1", [min(guess.T1 * k, 0.9) for k in (0.05, 0.3, 1, 3)]):
            for other in options(lossy, [k * mirror.get("T1", guess.T1) for k in (0.05, 1.1)]):
                grid = (self.completed(self.guessed | mirror | other | x | psi) for x, psi in pumps)
                starts.append(max(grid, key=lambda scored: scored[0])[1])
        return [start for start in starts if start["gain"]]

    def mirrored(self, values: Values) -> list[Values]:
        """Amplifiers that some sets of elements cannot tell from this one."""
        optical = {name: values[name] for name in self.names}
        images: list[Values] = [
            {name: -values[name] for name in ("psi", "detuning") if name in optical}
        ]
        images += [{n: -values[n]} for n in ("detuning", "phase_mismatch") if n in optical]
        if "psi" in optical:
            psi = values["psi"]
            images += [{"psi": angle} for angle in (-psi, math.pi / 2 - psi, math.pi / 2 + psi)]
        if {"T1", "loss"} <= optical.keys():
            images.append({"T1": max(values["loss"], 1e-6), "loss": values["T1"]})
        distinct = {tuple(image.items()): image for image in images if image}
        completed = (self.completed(optical | image) for image in distinct.values())
        return [start for score, start in completed if score]


def _variance(power: Real, level: Real) -> Real:
    """a + b × level, most likely to give the squared residuals `power`."""

    def shaped(log_knee: float) -> Real:
        shape = level / level.max() + math.exp(log_knee)
        return shape * np.mean(power / shape)

    found = scipy.optimize.minimize_scalar(
        lambda log_knee: np.log(shaped(log_knee)).sum(), bounds=(-16, 5), options={"xatol": 0.05}
    )
    return shaped(found.x)
