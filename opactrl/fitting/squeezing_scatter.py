"""What the residuals of a fit against pump power say about its errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from opactrl._checks import Real
from opactrl.fitting.squeezing_data import Levels

_MOST_SHAPES = 4


class Scatter(NamedTuple):
    """`scale` is the factor by which the points' errors are too small.

    `trend` is whether the residuals are more than noise, and `excess` whether they are more than
    stated errors allow. `added` is the covariance that a trend in spectra adds to the parameters',
    and `smooth` the share of the residuals' rms that is not noise from point to point.
    """

    scale: float
    trend: bool = False
    excess: bool = False
    added: Real | float = 0.0
    smooth: float = 1.0


def _student(freedom: float) -> float:
    """Student's factor, so that ±2σ holds 95 % although the scatter is itself an estimate."""
    return float(scipy.special.stdtrit(freedom, scipy.special.ndtr(2))) / 2


def of_noise(chi_square: float, freedom: int, stated: bool) -> Scatter:
    """For independent residuals. Errors that were `stated` stand, unless χ² refutes them."""
    if stated and (freedom < 1 or scipy.special.chdtrc(freedom, chi_square) > 1e-3):
        return Scatter(1.0)
    return Scatter(max(math.sqrt(chi_square / freedom) * _student(freedom), 1e-6), excess=stated)


def of_points(residual: Real, parameters: int, stated: bool, resolved: bool) -> Scatter:
    """For rows of residuals by rising pump. Those too small to be `resolved` hold no trend."""
    freedom, chi_square = residual.size - parameters, float(np.sum(residual**2))
    likeness = float(np.sum(residual[:, 1:] * residual[:, :-1])) / (chi_square or 1)
    if resolved and likeness * math.sqrt(residual.size) > 2.5:
        # A trend does not average down as noise does.
        scale = of_noise(chi_square, freedom, stated=False).scale * math.sqrt(freedom)
        return Scatter(max(scale, float(stated)), trend=True)
    return of_noise(chi_square, freedom, stated)


def of_spectra(data: Levels, residual: Real, slopes: Real, stated: bool, resolved: bool) -> Scatter:
    """For whole spectra, of which each may be offset, tilted or bent as a whole.

    A thousand bins do not average such an error down. Each shape gets a variance of its own, from
    what the spectra show of it beyond noise, and passes it on to the parameters as the fit would.
    `slopes` are the residuals' derivatives, shaped (quadrature, point, parameter).
    """
    shapes = min(data.shortest // 2, _MOST_SHAPES)
    seen, moved = [], []
    for part in data.spectra:
        frequency = data.frequency_hz[part]
        centred = 2 * (frequency - frequency[0]) / np.ptp(frequency) - 1
        for row in (0, 1):
            weights = ~data.lines[row, part] / data.error_db[row, part]
            powers = np.vander(centred, shapes, increasing=True) * weights[:, None]
            basis = np.linalg.qr(powers).Q
            seen.append(basis.T @ residual[row, part])
            moved.append(basis.T @ slopes[row, part])
    amounts, moves = np.array(seen).T, np.array(moved).transpose(1, 0, 2)
    total, points = float(np.sum(residual**2)), residual.size - int(data.lines.sum())
    fast, freedom = max(total - float(np.sum(amounts**2)), 0.0), points - amounts.size
    variance = fast / freedom

    flat = slopes.reshape(-1, slopes.shape[-1])
    sizes = np.linalg.norm(flat, axis=0) + 1e-300
    inverse = np.linalg.pinv((flat / sizes).T @ (flat / sizes), 1e-12) / np.outer(sizes, sizes)
    added = np.zeros_like(inverse)
    for amount, move in zip(amounts, moves, strict=True):
        # The fit has absorbed part of each shape, and `left` is what it leaves in the residuals.
        left = np.eye(amount.size) - move @ inverse @ move.T
        count, power = float(np.trace(left)), float(amount @ amount)
        ratio = power / (count * variance or 1e-300)
        if resolved and count > 0.5 and scipy.special.fdtrc(count, freedom, ratio) < 0.01:
            own = (power - count * variance) / np.sum(left**2) * _student(max(count, 2)) ** 2
            added += own * inverse @ move.T @ move @ inverse
    if not added.any():
        return of_noise(total, points - flat.shape[1], stated)._replace(smooth=0.0)
    smooth = math.sqrt(max(1 - variance * points / total, 0))
    return of_noise(fast, freedom, stated)._replace(trend=True, added=added, smooth=smooth)
