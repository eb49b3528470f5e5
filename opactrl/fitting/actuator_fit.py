"""A low-order model with a delay, from an actuator's measured response."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn

import control
import numpy as np

from opactrl._caller import warn
from opactrl._checks import Complex, Real, integer
from opactrl._text import Readable, option, percent, si, table
from opactrl.analysis.bands import check_band, within
from opactrl.analysis.measured_band import trusted_band_hz
from opactrl.analysis.scatter import lone_points, relative_noise
from opactrl.blocks.filters import zpk_hz
from opactrl.blocks.roots import Resonance, to_list
from opactrl.errors import FitError, FitWarning, InputError
from opactrl.fitting import actuator_doubts, fit_plots
from opactrl.fitting.actuator_models import best_models
from opactrl.fitting.actuator_pruning import Candidate
from opactrl.fitting.actuator_sweep import Sweep
from opactrl.fitting.sweeps import MIN_POINTS, checked_sweep
from opactrl.lti.system import DelaySystem, delay
from opactrl.lti.tabulated import coherence_of, sweep_data
from opactrl.synthesis.tuning import FittedSystem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ORDER = 60
AUTOMATIC_ORDER = 24
# Left to itself, the fit adds a parameter only if it removes this share of the misfit.
_SHARE = 0.025
_DOUBTFUL_MISFIT, _REFUSED_MISFIT = 0.2, 0.4


@dataclass(frozen=True, eq=False)
class ActuatorFit(Readable):
    """A fitted actuator: ``blocks.zpk_hz(zeros_hz, poles_hz, gain) * delay(delay)``.

    Attributes
    ----------
    zeros_hz, poles_hz : tuple
        Corner frequencies and (frequency_hz, Q) pairs, rising. 0 is a root at the origin.
    gain : float
        The gain at dc, with its sign; with an integrator, that of the asymptote at 1 Hz.
    delay : float
        In seconds. It includes the lag of any poles far above the band.
    misfit : float
        The rms error over the data's size nearby. Points near the noise count for less.
    band_hz : (float, float)
        The frequencies fitted. The model says nothing about others.
    warnings : tuple of str
        The doubts about this fit.
    data : control.FrequencyResponseData
        What was fitted.
    advance : float
        In seconds, if the data's phase leads as if the reference channel were delayed. It counts
        in `misfit` and in the plot, but is no part of `system`.
    """

    zeros_hz: tuple[float | Resonance, ...]
    poles_hz: tuple[float | Resonance, ...]
    gain: float
    delay: float
    misfit: float
    band_hz: tuple[float, float]
    warnings: tuple[str, ...]
    data: control.FrequencyResponseData = field(repr=False)
    advance: float = 0.0

    @property
    def system(self) -> DelaySystem:
        """The model as a block, with the data's signal names."""
        model = zpk_hz(self.zeros_hz, self.poles_hz, self.gain) * delay(self.delay)
        model = DelaySystem(
            model, inputs=self.data.input_labels, outputs=self.data.output_labels, name="actuator"
        )
        return FittedSystem(model, self.data)

    @property
    def modes(self) -> tuple[Resonance, ...]:
        """The complex poles, by rising frequency."""
        return tuple(root for root in self.poles_hz if isinstance(root, Resonance))

    @property
    def antiresonances(self) -> tuple[Resonance, ...]:
        """The complex zeros, by rising frequency."""
        return tuple(root for root in self.zeros_hz if isinstance(root, Resonance))

    @property
    def order(self) -> int:
        """The number of poles."""
        return len(self.poles_hz) + len(self.modes)

    def plot(self, axes: Any = None) -> Figure:
        """Draw the magnitude, the phase and the residual, on three `axes` if they are given."""
        omega, values = checked_sweep(self.data)
        system = self.system
        return fit_plots.actuator(
            omega, values[0, 0], lambda s: system(s) * np.exp(s * self.advance), self.band_hz, axes
        )

    def __str__(self) -> str:
        slope = self.zeros_hz.count(0) - self.poles_hz.count(0)
        power = f" × (i f/Hz)^{slope}" if slope else " at dc"
        rows = [["gain", f"{self.gain:.5g}{power}", ""], ["delay", si(self.delay, "s"), ""]]
        rows += [["advance", si(self.advance, "s"), "(left out of the model)"]] * bool(self.advance)
        kinds = (("mode", "pole", self.poles_hz), ("antiresonance", "zero", self.zeros_hz))
        for pair, single, roots in kinds:
            for root in roots:
                if isinstance(root, Resonance):
                    row, side = [pair, si(root.frequency_hz, "Hz", 5), f"Q {root.q:.4g}"], root.q
                else:
                    row, side = [single, si(root, "Hz"), ""], root
                rows.append(
                    [*row[:2], f"{row[2]} (right half-plane)".strip() if side < 0 else row[2]]
                )
        low, high = (si(edge, "Hz") for edge in self.band_hz)
        title = f"Actuator of order {self.order}, {low} to {high}: misfit {percent(self.misfit)}"
        return "\n".join([title, table(rows), *(f"Warning: {text}" for text in self.warnings)])


def fit_actuator(
    data: control.FrequencyResponseData,
    *,
    order: int | None = None,
    band_hz: tuple[float, float] | None = None,
    allow_unstable: bool = False,
) -> ActuatorFit:
    """Fit poles, zeros, a gain and a delay to a measured response.

    Parameters
    ----------
    data : control.FrequencyResponseData
        One input and one output. Either sign will do, and integrators are found.
    order : int, optional
        The most poles to use, up to 60; a mode has two. Poles that would fit only noise are left
        out. By default the fit also stops when more poles help little, and at 24.
    band_hz : (float, float), optional
        Fit only from the first frequency to the second. By default all of the sweep is fitted,
        except noise at its low end, such as a sweep taken in lock has.
    allow_unstable : bool
        Whether poles may lie in the right half-plane, as those of an optical spring do.

    Returns
    -------
    ActuatorFit
        The model as a block and as roots in Hz, with its misfit and any doubts.

    Raises
    ------
    FitError
        If no such model describes the data. It is a ValueError, and its `fit` is the attempt.

    Examples
    --------
    >>> from opactrl import blocks
    >>> piezo = blocks.zpk_hz([], [(30e3, 25)], gain=-2) * delay(1e-6)
    >>> fit = fit_actuator(piezo.frd(math.tau * np.geomspace(1e3, 1e5, 400)))
    >>> [(round(mode.frequency_hz), round(mode.q)) for mode in fit.modes]
    [(30000, 25)]
    >>> round(fit.gain, 4), round(fit.delay * 1e6, 4)
    (-2.0, 1.0)
    """
    most = AUTOMATIC_ORDER if order is None else integer("order", order, 0, MAX_ORDER)
    if not isinstance(allow_unstable, bool | np.bool_):
        raise InputError("allow_unstable", "must be True or False.", allow_unstable)
    omega, values, doubts = _points(data, band_hz)
    unit = float(np.abs(values).max())
    points = Sweep.from_points(omega, values / unit)
    most, share = min(most, omega.size // 4), _SHARE if order is None else 0.0
    stable, unstable = best_models(points, most, share, allow_unstable)
    top_hz = float(omega[-1]) / math.tau
    fit = _result(unstable or stable, points, (top_hz, unit), doubts, data)
    if unstable and not allow_unstable:
        _refuse_unstable(fit, _result(stable, points, (top_hz, unit), doubts, data))
    _check(fit, points)
    warn(*map(FitWarning, fit.warnings))
    return fit


def _points(data: Any, band_hz: Any) -> tuple[Real, Complex, list[str]]:
    """The distinct frequencies to fit, the mean value at each, and notes on what is left out."""
    omega, values = checked_sweep(data)
    if values.shape[:2] != (1, 1):
        raise InputError(
            "data",
            f"has {data.noutputs} outputs and {data.ninputs} inputs; it must have one of each. "
            "Choose an element with data[output, input].",
        )
    low, high = (0.0, math.inf) if band_hz is None else check_band(band_hz, open_ended=True)
    inside = within((low, high), omega / math.tau) & (omega > 0)
    omega, starts, counts = np.unique(omega[inside], return_index=True, return_counts=True)
    if omega.size < MIN_POINTS:
        where = "above 0" if band_hz is None else f"in band_hz = {(low, high)}"
        raise InputError("data", f"has {omega.size} frequencies {where}; a fit needs {MIN_POINTS}.")
    values = np.add.reduceat(values[0, 0, inside], starts) / counts
    if not values.all():
        raise InputError(
            "data",
            f"is exactly 0 at {si(omega[values == 0][0] / math.tau, 'Hz')}, which no measurement "
            f"gives. Leave such points out, or choose a {option('band_hz')} without them.",
        )
    notes, kept = [], np.ones(omega.size, bool)
    if band_hz is None:
        if (coherence := coherence_of(data)) is not None:
            coherence = np.asarray(coherence)[np.argsort(data.omega)][inside][starts]
        distinct = sweep_data(values, omega, coherence)
        if 0 < (start := _first_clear_point(distinct)) <= omega.size - MIN_POINTS:
            kept[:start] = False
            notes.append(
                f"The data sink into noise below {si(omega[start] / math.tau, 'Hz')}, and are not "
                f"fitted there. To choose the band yourself, pass {option('band_hz')}."
            )
    if (lone := lone_points(omega, values) & kept).any():
        notes.append(
            f"{lone.sum()} lone point(s) were left out as glitches, the first at "
            f"{si(omega[lone][0] / math.tau, 'Hz')}. A finer sweep would show a mode there."
        )
    return omega[kept & ~lone], values[kept & ~lone], notes


def _first_clear_point(data: control.FrequencyResponseData) -> int:
    """Where the noise at a sweep's low end gives out.

    A floor at the high end merely counts for little, but noise at high gain would be given modes.
    A fit needs it lower than a verdict does.
    """
    start = int(np.searchsorted(data.omega, math.tau * trusted_band_hz(data)[0] * (1 - 1e-12)))
    noise = relative_noise(data.omega, data.frdata[0, 0])[start:]
    return start and start + int(np.argmax(noise < max(0.04, 2 * noise.min())))


def _result(
    model: Candidate, points: Sweep, units: tuple[float, float], notes: list[str], data: Any
) -> ActuatorFit:
    """A model in hertz and the data's own size, which are the `units` of its sweep."""
    top_hz, unit = units
    fitted = np.concatenate([model.response(s) for s in np.array_split(points.s, 20)])
    error = np.abs(fitted - points.values) * points.weight
    misfit = math.sqrt(np.sum(error**2) / np.sum(np.abs(points.values * points.weight) ** 2))
    doubts = [
        *actuator_doubts.about_the_roots(model, points, top_hz),
        *actuator_doubts.about_the_misfit(fitted, points, top_hz),
        *notes,
    ]
    if misfit > _DOUBTFUL_MISFIT:
        doubts.append(
            f"The model differs from the data by {percent(misfit)} rms. Look at its plot, and "
            "check any servo on the data themselves."
        )
    lag = float(model.delay / (math.tau * top_hz))
    return ActuatorFit(
        tuple(to_list(model.zeros, top_hz)),
        tuple(to_list(model.poles, top_hz)),
        unit * model.gain * top_hz ** (model.poles.count(0) - model.zeros.count(0)),
        max(0.0, lag),
        misfit,
        (float(points.s[0].imag) * top_hz, top_hz),
        tuple(doubts),
        data,
        max(0.0, -lag),
    )


def _refuse_unstable(unstable: ActuatorFit, stable: ActuatorFit) -> NoReturn:
    """Say which poles the data ask for, and how to allow them."""
    # The data are likeliest to be right about the mode that stands highest.
    system = unstable.system
    modes = sorted(
        (mode for mode in unstable.modes if mode.q < 0),
        key=lambda mode: -abs(system(1j * math.tau * mode.frequency_hz)),
    )
    names = [f"mode at {si(mode.frequency_hz, 'Hz')} (Q {mode.q:.3g})" for mode in modes]
    corners = [root for root in unstable.poles_hz if not isinstance(root, Resonance)]
    names += [f"pole at {si(-corner, 'Hz')}" for corner in corners if corner < 0]
    raise FitError(
        f"The phase rises where a stable plant's would fall, as with an unstable "
        f"{' and '.join(names)}. That model leaves a misfit of {percent(unstable.misfit)} at "
        f"order {unstable.order}, while the best stable one, of order {stable.order}, differs from "
        f"the data by {percent(stable.misfit)}. If the plant is unstable, pass "
        f"{option('allow_unstable', True)}. If not, the phase may have the wrong sign.",
        stable,
    )


def _check(fit: ActuatorFit, points: Sweep) -> None:
    """Refuse a model that is far from the data, or that the points cannot support."""
    if fit.misfit > _REFUSED_MISFIT:
        raise FitError(
            f"The best model, of order {fit.order}, differs from the data by "
            f"{percent(fit.misfit)} rms. Choose a {option('band_hz')} where the data are clean, "
            f"or a higher {option('order')}, and check that a delay makes their phase fall.",
            fit,
        )
    centres = np.array([mode.frequency_hz for mode in fit.modes])
    steps = points.spacing(centres[1:-1] / fit.band_hz[1])
    if (crowded := np.log(centres[2:] / centres[:-2]) < 2 * steps).any():
        raise FitError(
            f"The model needs several modes between two points near "
            f"{si(centres[1:-1][crowded][0], 'Hz')}, so it is not to be believed. Sweep more "
            "finely there.",
            fit,
        )
