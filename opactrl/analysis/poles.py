"""The rightmost poles of a closed loop, by Newton's method on its exact characteristic function."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from opactrl._checks import Complex, Real
from opactrl.analysis.survey import LoopGain, Survey
from opactrl.errors import OpactrlError
from opactrl.lti import grids, sampled_graph
from opactrl.lti.element import NO_ROOTS
from opactrl.lti.orders import pade_model
from opactrl.lti.roots import eigenvalues

_SEEDS = 400  # of each kind
_SAME = 1e-6  # the relative distance within which two roots are one
_RADII = (_SAME, 1e-4, 3e-3)
_DEPTHS = (0.2, -0.03, -0.15, -0.3, -0.5, -0.75, -1, -1.5, -2.5)  # in Nyquist frequencies
_CIRCLE = np.exp(1j * math.tau * (np.arange(33) + 0.5) / 32)


def rightmost(surveys: Sequence[Survey], count: int) -> Complex:
    """The `count` rightmost poles of the parts of a closed loop, one of each conjugate pair."""
    with np.errstate(all="ignore"):
        return _by_real_part(np.concatenate([_search(each, count) for each in surveys]))[:count]


def count_growing(surveyed: Survey) -> int:
    """How many poles can be found clearly right of the axis. There may be others."""
    poles = _roots(surveyed, _seeds(surveyed, 4), surveyed.loop.easy_depth)
    growing = poles[(poles.real > _SAME * np.abs(poles)) & (np.abs(poles) > surveyed.omega[0])]
    paired = (growing.imag > 0) & (growing.imag < surveyed.loop.band[1] * (1 - _SAME))
    return growing.size + int(paired.sum())


def _by_real_part(poles: Complex) -> Complex:
    """From right to left. Of a chain that is level but for rounding, the slowest come first."""
    level = [float(f"{pole.real:.7g}") for pole in poles]
    return poles[np.lexsort([poles.imag, np.negative(level)])]


def _search(surveyed: Survey, count: int) -> Complex:
    network = surveyed.loop.network
    if not network.delays and surveyed.tail:
        return _of_pade_model(surveyed.loop, 0)
    # Far from the axis a sampled loop is costly to evaluate, so the search deepens as it must.
    seeds, poles, depth = _seeds(surveyed, count), NO_ROOTS, 0.0
    while poles.size < count and depth < math.inf:
        depth = 8 * depth or surveyed.loop.easy_depth
        depth = depth if depth < 4 * surveyed.loop.band[1] else math.inf
        poles = _roots(surveyed, seeds, depth)
    if not poles.size:
        return poles
    # Look again along the line that the list would end at, where missing poles leave dips.
    edge = poles[:count][-1].real
    omega = _thinned(surveyed.omega)
    line = edge - 1e-3 * abs(edge) + 1j * omega
    return _roots(surveyed, np.concatenate([poles, _dips(surveyed.loop, line, count)]), depth)


def _thinned(omega: Real) -> Real:
    return omega[:: omega.size // 50_000 + 1]


def _of_pade_model(loop: LoopGain, order: int) -> Complex:
    network = sampled_graph.closed(loop.network).rewired([0], [0])
    poles = eigenvalues(pade_model(network, dict.fromkeys(network.delays, order)).A)
    return poles[poles.imag >= 0]


def _dips(loop: LoopGain, s: Complex, count: int) -> Complex:
    """The deepest local minima of the determinant along a line, and the first ones."""
    size = np.abs(loop.determinant(s))
    dips = ((size[1:-1] < size[:-2] * (1 - 1e-9)) & (size[1:-1] <= size[2:])).nonzero()[0] + 1
    most = _SEEDS + count
    return s[np.union1d(dips[:most], dips[np.argsort(size[dips])[:most]])]


def _onto_chain(loop: LoopGain, s: Complex) -> Complex:
    """Move points to where a delayed loop gain is −1, by its log, which is nearly linear."""
    for _ in range(4 if s.size and loop.network.delays and math.isinf(loop.band[1]) else 0):
        h = 1e-3 / loop.network.delays[-1]
        here, ahead = (1 - loop.determinant(s + shift) for shift in (0, h))
        step = h * np.log(here) / np.log(ahead / here)
        s = s - np.where(np.isfinite(step), step, 0)
    return s


def _seeds(surveyed: Survey, count: int) -> Complex:
    """Places near which poles lie: dips on the axis, the blocks' roots, and an approximation's."""
    loop, omega = surveyed.loop, surveyed.omega
    network, top = loop.network, loop.band[1]
    # A chain of poles goes on above the surveyed band, one for each turn of a delay's phase.
    chains = [1j * np.arange(1, 2 * count + 8) * math.pi / delay for delay in network.delays]
    roots = grids.landmarks(loop.elements, min(top, 4 * omega[-1]))
    roots = np.concatenate([_by_real_part(roots[roots.imag >= 0])[: _SEEDS + count], loop.poles])
    on_axis = np.concatenate([_dips(loop, 1j * _thinned(omega), count), *chains])
    on_axis = on_axis[on_axis.imag <= max(top, omega[-1])]
    seeds = [on_axis, _onto_chain(loop, on_axis), roots * (1 + 1e-8 + 1e-8j)]
    with contextlib.suppress(OpactrlError):  # too large for a model, or discrete
        seeds.append(_of_pade_model(loop, min(count + 6, 30)))
    if math.isfinite(top):
        seeds.append(top * np.add.outer(_DEPTHS, np.linspace(0.01j, 1j, 13)))
        seeds.append(np.geomspace(1e-8, 1, 17) * top * np.exp(2j))
    found = np.concatenate([each.ravel() for each in seeds])
    return found[found.imag >= 0] + 1e-3 * omega[0]


def _logarithm(loop: LoopGain, s: Complex) -> Complex:
    """Of the characteristic function, which has no poles, and no zeros but the closed loop's."""
    flat = s.ravel()
    return (np.log(loop.determinant(flat)) + loop.log_denominator(flat)).reshape(s.shape)


def _newton(loop: LoopGain, s: Complex, floor: float, depth: float) -> Complex:
    """The points that these seeds lead to, unless they stray further left than `depth`."""
    done, step = [NO_ROOTS], np.abs(s) * 1e-6
    longest = sum(element.delay for element in loop.network.elements) or 1e-300
    for _ in range(40):
        going = np.isfinite(s) & (s.real > -depth)
        s, step = s[going], step[going]
        if not s.size:
            break
        size = np.abs(s) + floor
        h = np.clip(1e-2 * np.abs(step), 1e-13 * size, np.minimum(1e-5 * size, 1e-2 / longest))
        behind, here, ahead = _logarithm(loop, s + np.array([[-1], [0], [1]]) * h)
        behind, ahead = np.exp(behind - here), np.exp(ahead - here)
        slope, bend = (ahead - behind) / 2, ahead - 2 + behind
        # Newton's method for f/f′ converges as fast on a repeated root.
        step = -h * slope / (slope * slope - bend * (np.abs(slope) > 1e-6))
        step = np.where(here.real == -math.inf, 0, step)
        s = s + step * np.minimum(1, 2 * size / (np.abs(step) + 1e-300))
        settled = np.abs(step) < 1e-10 * size
        done.append(s[settled])
        s, step = s[~settled], step[~settled]
    # Rounding keeps an ill-conditioned root on the move. The count around it tells if it is one.
    return np.concatenate([*done, s[np.abs(step) < _RADII[-1] * (np.abs(s) + floor)]])


def _roots(surveyed: Survey, seeds: Complex, depth: float) -> Complex:
    """The distinct roots near these seeds, each as often as it is repeated, from right to left."""
    loop, floor = surveyed.loop, float(surveyed.omega[0])
    points, top, roots = _newton(loop, seeds, floor, depth), loop.band[1], NO_ROOTS
    # A block's pole that the loop cannot move is a root, where rounding may hide it from Newton.
    points = np.append(points, loop.poles[loop.poles.real > -depth])
    if math.isfinite(top):  # a sampled loop's poles repeat at each multiple of its rate
        points -= 2j * top * np.round(points.imag / (2 * top))
    for share in _RADII:
        points = _distinct(points, share, floor)
        if not points.size:
            break
        radii = 2 * share * (np.abs(points) + floor)
        around = _logarithm(loop, points + radii * _CIRCLE[:, None]).imag
        steps = np.angle(np.exp(1j * np.diff(around, axis=0)))
        # Where rounding hides the function, its phase turns unevenly. A wider circle may not.
        even = np.ptp(steps, axis=0) < 0.3
        known = (np.abs(roots[:, None] - points) < radii).sum(axis=0)
        counts = (steps.sum(axis=0) / math.tau).round() - known
        roots = np.append(roots, np.repeat(points[even], counts[even].clip(0).astype(int)))
        points = points[~even]
    roots[np.abs(roots) < _SAME * floor] = 0
    return _by_real_part(roots)


def _distinct(points: Complex, share: float, floor: float) -> Complex:
    """One point of each cluster in the upper half-plane; on the real axis, if it is that near."""
    height = np.abs(points.imag)
    points = points.real + 1j * height * (height > share * (np.abs(points) + floor))
    kept = []
    while points.size:
        kept.append(points[0])
        points = points[np.abs(points - points[0]) > 2 * share * (abs(points[0]) + floor)]
    return np.array(kept, complex)
