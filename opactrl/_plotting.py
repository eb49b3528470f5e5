"""What the fits' plots and the report's charts both need."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import get_backend
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from opactrl._checks import Real

PHASE_TOP = 90  # a loop's Bode plot shows the turn below this, so that −180° is well inside it


class _ShownOnce(Figure):
    """Jupyter shows a cell's last value, and then every open figure, so it would show twice."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        import matplotlib.pyplot as plt

        if "inline" in get_backend():
            plt.close(self)
        return {}


def new_axes(rows: int, columns: int = 1, **options: Any) -> Any:
    """The axes of a new pyplot figure, which a notebook shows once even if it is returned."""
    import matplotlib.pyplot as plt

    return plt.subplots(rows, columns, layout="constrained", FigureClass=_ShownOnce, **options)[1]


def decibels(values: Any) -> Real:
    """20 log₁₀ of the magnitude, NaN where it is zero."""
    size = np.abs(values)
    return 20 * np.log10(np.where(size > 0, size, np.nan))


def phase_below(values: ArrayLike, top: float = 180.0) -> Real:
    """The phase in degrees, in the turn below `top`. It is NaN where a value is zero."""
    phase = top - (top + 1e-6 - np.angle(np.asarray(values), deg=True)) % 360 + 1e-6
    return np.where(np.equal(values, 0), np.nan, phase)


def broken_at_wraps(x: Real, values: ArrayLike, top: float = 180.0) -> tuple[Real, Real]:
    """A line of phase in degrees against `x`, with a NaN wherever it wraps at `top`."""
    phase = phase_below(values, top)
    # A notch's step of half a turn is real, and stays joined.
    wraps = np.flatnonzero(np.abs(np.diff(phase)) > 200) + 1
    return np.insert(x, wraps, x[wraps]), np.insert(phase, wraps, np.nan)
