"""Frequency grids on which no feature of a response falls between two points."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.errors import AccuracyError
from opactrl.lti.element import NO_ROOTS, Array, Element
from opactrl.lti.network import Network

STEP = 0.2  # as a share of the distance to the nearest pole or zero
DELAY_STEP = 0.4  # radians of the summed delays
MAX_POINTS = 2_000_000
NARROWEST = 1e-12  # the relative width below which an interval is not divided
UNDAMPED = 1e-9  # the damping ratio below which a root counts as on the axis


class TooManyPointsError(AccuracyError):
    """The response has more structure than `MAX_POINTS` frequencies can resolve."""

    def __init__(self) -> None:
        super().__init__(
            f"Resolving this response takes over {MAX_POINTS:,} frequencies: its delays are very "
            "long for its bandwidth. Check their units (seconds), or narrow the band.",
            key="delay",
        )


def landmarks(elements: Sequence[Element], omega_max: float) -> Complex:
    """The blocks' poles and zeros, those at the origin left out."""
    roots = np.concatenate([NO_ROOTS, *(element.landmarks(omega_max) for element in elements)])
    return roots[roots != 0]


def landmark_grid(elements: Sequence[Element], low: float, high: float) -> Real:
    """Points from `low` to `high`, each step short beside the distance to any root.

    A response is analytic within that distance, so it cannot hide anything between two points.
    """
    count = max(math.ceil(math.log(high / low) / STEP), 8)
    parts = [low * (high / low) ** (np.arange(1, count) / count)]
    roots = landmarks(elements, high)
    roots = roots[(np.abs(roots.real) < roots.imag) & (roots.imag < 2 * high)]
    if roots.size:
        centre = roots.imag[:, None]
        width = np.maximum(np.abs(roots.real)[:, None], UNDAMPED * centre)
        reach = math.ceil(math.asinh((centre / width).max()) / STEP)
        if 2 * reach * roots.size > MAX_POINTS:
            raise TooManyPointsError
        # Half steps keep the points off a pole that lies on the axis.
        offsets = width * np.sinh(STEP * np.arange(0.5 - reach, reach))
        parts.append((centre + offsets)[np.abs(offsets) < 0.7 * centre])
    parts += [element.measurement.omega for element in elements if element.measurement]
    return merge(low, high, *parts)


def merge(low: float, high: float, *parts: Real) -> Real:
    """The points between the two ends and the ends themselves, rising and distinct."""
    omega = np.sort(np.concatenate(parts))
    omega = omega[(omega > low * (1 + NARROWEST)) & (omega < high * (1 - NARROWEST))]
    omega = np.concatenate([[low], omega, [high]])
    return omega[np.concatenate([[True], omega[1:] > omega[:-1] * (1 + NARROWEST)])]


def subdivide(omega: Real, step: float, wanted: Array | bool = True) -> Real:
    """Divide the wanted intervals evenly, so that none is longer than `step`."""
    widths = np.diff(omega)
    pieces = np.where(wanted, np.ceil(widths / step), 1).clip(1)
    if pieces.sum() > MAX_POINTS:
        raise TooManyPointsError
    position = np.concatenate([[0], pieces.cumsum()])
    return np.interp(np.arange(position[-1] + 1), position, omega)


def off_undamped(poles: Complex, omega: Real, distance: float) -> Real:
    """The frequencies that lie further than this share from every undamped pole."""
    undamped = poles.imag[np.abs(poles.real) < UNDAMPED * poles.imag]
    return omega[(np.abs(omega / undamped[:, None] - 1) > distance).all(axis=0)]


def denser(omega: Real, pieces: int) -> Real:
    """The grid with each interval divided into so many equal pieces."""
    steps = np.arange((omega.size - 1) * pieces + 1) / pieces
    return np.interp(steps, np.arange(omega.size), omega)


def delay_step(elements: Sequence[Element]) -> float:
    """The longest step in omega that follows the phase of all delays in series."""
    summed = sum(element.delay for element in elements)
    return DELAY_STEP / summed if summed else math.inf


def refine(
    omega: Real,
    values: Array,
    evaluate: Callable[[Real], Array],
    coarse: Callable[[Real, Array], Array],
    pieces: int,
) -> tuple[Real, Array]:
    """Divide the intervals that `coarse` flags into `pieces`, until it flags none.

    `values` and the result of `evaluate` have the frequencies on their last axis.
    """
    fractions = np.arange(1, pieces) / pieces
    while True:
        flagged = coarse(omega, values).nonzero()[0]
        left, right = omega[flagged], omega[flagged + 1]
        wide = right - left > pieces * NARROWEST * right
        if not wide.any():
            return omega, values
        added = (left[wide, None] + (right - left)[wide, None] * fractions).ravel()
        if omega.size + added.size > MAX_POINTS:
            raise TooManyPointsError
        omega = np.concatenate([omega, added])
        order = omega.argsort(kind="stable")
        omega = omega[order]
        values = np.concatenate([values, evaluate(added)], axis=-1).take(order, axis=-1)


def jumps(values: Array, limit: float = 0.7) -> Array:
    """Flag the intervals over which values change by more than `limit` of the smaller end.

    That shows a zero nearby, which is how poles and zeros that no single block has are found.
    """
    size = np.abs(values)
    change = np.abs(values[..., 1:] - values[..., :-1])
    return change > limit * np.minimum(size[..., 1:], size[..., :-1])


def with_neighbours(flags: Array) -> Array:
    """Flag the next intervals too: two zeros in the middle of one leave its own ends alike."""
    wider = flags.copy()
    wider[1:] |= flags[:-1]
    wider[:-1] |= flags[1:]
    return wider


def resolving_grid(
    network: Network, low: float, high: float, delay_points: float = math.inf
) -> Real:
    """A grid that resolves the blocks' roots, the delays and the poles of the inner loops.

    Delays are followed for at most `delay_points` points from the low end.
    """
    flow = network.flow
    elements = [network.elements[k] for k in flow.blocks]
    omega, step = landmark_grid(elements, low, high), delay_step(elements)
    followed = step * delay_points
    omega = subdivide(omega, step, omega[1:] <= followed)
    if not flow.tears:
        return omega

    def determinant(omega: Real) -> Array:
        return network.solve(1j * omega, flow)[1]

    def coarse(omega: Real, values: Array) -> Array:
        return with_neighbours(jumps(values, 0.3) & (omega[1:] <= 1000 * followed))

    with np.errstate(all="ignore"):
        return refine(omega, determinant(omega), determinant, coarse, pieces=4)[0]


def natural_band(network: Network) -> tuple[float, float]:
    """From two decades below the slowest feature to one above the fastest, where it is known."""
    if network.is_measured:
        return network.band
    elements = [network.elements[k] for k in network.flow.blocks]
    scales = [*np.abs(landmarks(elements, 0.0)), *(1 / e.delay for e in elements if e.delay)]
    low, high = (min(scales) / 100, max(scales) * 10) if scales else (1.0, 1e6)
    return min(low, network.band[1] / 100), min(high, network.band[1])
