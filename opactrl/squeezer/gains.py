"""The gains and signs that close a squeezer's loops."""

from __future__ import annotations

import math

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.analysis.measured_band import trusted_band_hz
from opactrl.analysis.measured_phase import low_frequency_sign
from opactrl.analysis.sampled_loop import folded_plant
from opactrl.errors import InputError, OpactrlError
from opactrl.lti import grids
from opactrl.lti.element import poles_of, unwrapped_log
from opactrl.lti.system import DelaySystem, network_of
from opactrl.squeezer import wiring
from opactrl.squeezer.bench import Bench
from opactrl.squeezer.layout import Gains

_PASSES = 200
_FOLDING = 1e-3  # of the sample rate; the images do not move a slower crossover


def solve(bench: Bench, held: Gains) -> dict[str, tuple[float, ...]]:
    """Sign each path for negative feedback, and scale it to the frequencies that were asked for.

    The loops in `held` keep the gains that they have there.
    """
    free = [name for name in bench.loops if name not in held]
    if not free:
        return {name: tuple(held[name]) for name in bench.loops}
    paths = _Paths(bench, held)
    # The first pass locks the loops in order. Later ones take up their pull on each other.
    for first_pass in [True] + [False] * _PASSES:
        previous = paths.gains.copy()
        for name in free:
            try:
                paths.set(name, first_pass)
            except OpactrlError as error:
                raise error.within(block=name) from error
        if (np.abs(paths.gains - previous) <= 1e-10 * np.abs(previous)).all():
            found = {name: tuple(paths.gains[own].tolist()) for name, own in paths.own.items()}
            return found | {name: _with_images(bench, found, name) for name in free}
    raise OpactrlError(
        "The loops pull on each other too hard for every unity_gain_hz to hold at once. "
        "Move the crossovers apart, or give one servo's gain outright.",
        key="unity_gain_hz",
    )


def _with_images(bench: Bench, gains: Gains, name: str) -> tuple[float, ...]:
    """A loop's gains, corrected for what its sampler folds down to the unity-gain frequency."""
    loop, size = bench.loops[name], 1.0
    if loop.sample_rate_hz and (hz := loop.unity_gain_hz or 0) > _FOLDING * loop.sample_rate_hz:
        opened = wiring.assemble(bench, gains).open_loop(bench.locks[name].signal("signal"))
        network = network_of(opened)
        if not network.is_measured and (folded := folded_plant(network)):
            size = abs(folded.evaluate(np.array([math.tau * hz]))[0])
    return tuple(
        gain * _ratio(1.0, size, "unity_gain_hz", loop.unity_gain_hz or 0) for gain in gains[name]
    )


class _Paths:
    """Each actuator's open path to each servo's output, and its gain so far."""

    def __init__(self, bench: Bench, held: Gains) -> None:
        self.loops = loops = bench.loops
        owner = np.array([name for name, loop in loops.items() for _ in loop.actuators])
        self.own = {name: owner == name for name in loops}
        self._membership = np.array(list(self.own.values())).T
        self.gains = np.zeros(owner.size)
        for name in held.keys() & loops.keys():
            self.gains[self.own[name]] = held[name]
        whole = network_of(wiring.assemble(bench, None))
        self._network = whole.rewired(whole.inputs[: owner.size], whole.outputs)
        if self._network.is_measured:
            # A sweep's first points may be noise, whose phase would set the sign at random.
            low, high = (math.tau * edge for edge in trusted_band_hz(self._network))
            self._slow = 1j * np.geomspace(low, min(3 * low, high), 40).clip(*self._network.band)
        else:
            self._slow = np.array([grids.natural_band(self._network)[0] / 100], complex)
        stated = {loop.unity_gain_hz for loop in loops.values()}
        stated |= {actuator.crossover_hz for loop in loops.values() for actuator in loop.actuators}
        known = [hz for hz in stated if hz and self._covers(hz)]
        s = np.append(self._slow, 1j * math.tau * np.array(known))
        responses = np.moveaxis(self._network.response(s), -1, 0)
        self._at_slow = responses[: self._slow.size]
        self._at = dict(zip(known, responses[self._slow.size :, None], strict=True))

    def _covers(self, hz: float) -> bool:
        low, high = self._network.band
        return low <= math.tau * hz <= high

    def _shares(self, name: str, responses: Complex) -> Complex:
        """Each of one loop's paths' part of L at unit gain, with the other loops closed."""
        others = np.array([each != name for each in self.loops])
        closed = responses @ (self.gains[:, None] * self._membership[:, others])
        returned = np.linalg.solve(np.eye(others.sum()) - closed[:, others], responses[:, others])
        return -(responses[:, ~others] + closed[:, ~others] @ returned)[:, 0, self.own[name]]

    def _shares_at(self, name: str, key: str, hz: float) -> Complex:
        if hz not in self._at:
            low, high = (edge / math.tau for edge in self._network.band)
            problem = f"cannot be set, outside the measured data from {low:g} to {high:g} Hz."
            raise InputError(key, problem, hz)
        return self._shares(name, self._at[hz])[0]

    def _signs(self, name: str) -> Real:
        loop, signs = self.loops[name], []
        for actuator, low_end in zip(
            loop.actuators, self._shares(name, self._at_slow).T, strict=True
        ):
            if not (low_end.all() and np.isfinite(low_end).all()):
                raise OpactrlError(
                    f"the path through {actuator.name} has no gain that can be used. Check the "
                    "sizes of its numbers.",
                    key="actuators",
                )
            parity = _parity(loop.servo, actuator.filter, actuator.system)
            signs.append(_sign(self._slow, low_end) * parity)
        return np.array(signs, float)

    def set(self, name: str, with_signs: bool) -> None:
        """Set one loop's gains, given the others'."""
        loop = self.loops[name]
        own = self._signs(name) if with_signs else np.sign(self.gains[self.own[name]])
        for k, actuator in enumerate(loop.actuators):
            if hz := actuator.crossover_hz:
                sizes = np.abs(self._shares_at(name, "crossover_hz", hz))
                own[k] *= _ratio(sizes[0], sizes[k], "crossover_hz", hz)
        if hz := loop.unity_gain_hz:
            size = float(abs(self._shares_at(name, "unity_gain_hz", hz) @ own))
            own *= _ratio(1.0, size, "unity_gain_hz", hz)
        self.gains[self.own[name]] = own


def _ratio(wanted: float, size: float, key: str, hz: float) -> float:
    if not (1e-300 < size < math.inf and 0 < wanted < math.inf):
        raise InputError(key, "lies on a notch or an undamped mode. Move it.", hz)
    return float(wanted / size)


def _sign(s: Complex, values: Complex) -> float:
    """The sign of a response at low frequency, be it a model's on the real axis or data."""
    if s.size == 1:
        return math.copysign(1, values[0].real)
    return low_frequency_sign(s.imag, unwrapped_log(values))


def _parity(*systems: DelaySystem) -> int:
    """An odd number of unstable poles needs a loop gain that is negative at dc."""
    elements = (element for system in systems for element in network_of(system).elements)
    return (-1) ** int(np.count_nonzero(poles_of(elements).real > 0))
