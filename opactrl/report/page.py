"""The report: one HTML page that needs nothing else."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from html import escape
from importlib import metadata
from importlib.util import find_spec

import numpy as np

from opactrl._files import PathLike, check_outputs, write_file
from opactrl._text import si
from opactrl.analysis.margins import Margins
from opactrl.analysis.traces import system_trace
from opactrl.design.file import LoadedSqueezer
from opactrl.errors import InputError
from opactrl.lti.system import DelaySystem
from opactrl.optics.amplifier import OPA
from opactrl.report import charts, loop_charts, markup, noise_charts, squeezer_charts, summary
from opactrl.report.loop_charts import Curve
from opactrl.report.markup import folded, grid, notes, paragraph, preformatted, table
from opactrl.squeezer.assessment import Assessment, assess
from opactrl.squeezer.instrument import Squeezer

Draw = Callable[..., str]  # from charts, one above another, to HTML

_RELATIONS = ("reflection", "transmission", "control_reflection", "internal_gain")


def write_html(squeezer: Squeezer, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a squeezer's report: verdict, decibels, margins, noise, steps and amplifier.

    The page works offline. With the extra ``shape`` installed, its plots can be zoomed and read
    with the pointer; without it they are still pictures.

    Parameters
    ----------
    squeezer : Squeezer
    path : str or path
    overwrite : bool
        Replace a file that exists. A file that the design was read from is never replaced.

    Examples
    --------
    >>> write_html(load("mine.toml"), "report.html")  # doctest: +SKIP
    """
    if not isinstance(squeezer, Squeezer):
        raise InputError("squeezer", f"is a {type(squeezer).__name__}, and must be a Squeezer.")
    inputs = squeezer.design_file.inputs if isinstance(squeezer, LoadedSqueezer) else []
    check_outputs([path], inputs, overwrite)
    write_file(path, render(assess(squeezer)), overwrite)


def _loop(
    draw: Draw,
    title: str,
    margins: Margins,
    parts: tuple[DelaySystem, DelaySystem, float] | None = None,
    more_rows: Sequence[tuple[str, str]] = (),
) -> str:
    loop = Curve.of_loop("loop gain L", margins)
    crossings = [
        ["crossing", "frequency", "margin"],
        *((kind, f, m) for f, kind, m in margins.crossing_rows(50)),
    ]
    return f"<h3>{escape(title)}</h3>" + grid(
        draw(*loop_charts.bode([*(loop_charts.parts(loop, *parts) if parts else ()), loop])),
        draw(loop_charts.nyquist([loop]))
        + table([*margins.summary_rows(), *more_rows], header=False)
        + folded("Crossings", table(crossings), shown=not margins.stable)
        + notes(margins.notes),
    )


def _loops(draw: Draw, found: Assessment) -> str:
    squeezer = found.squeezer
    parts = [
        preformatted(found.together),
        paragraph(
            "Each loop is shown with the others closed. Its servo runs from the detector's volts "
            "to the drive, and its plant is all the rest, so the loop gain is their product."
        ),
    ]
    for name, margins in found.loops.items():
        aside = found.aside(name)
        parts.append(
            _loop(
                draw,
                name + (aside and f", unstable only{aside}"),
                margins,
                (squeezer.servo(name), squeezer.plant(name), squeezer.gains[name][0]),
                found.gain_rows(name),
            )
        )
        parts += [
            _loop(draw, f"{name}, at the crossover to {actuator}", crossover)
            for actuator, crossover in found.crossovers[name].items()
        ]
    return "".join(parts)


def _squeezing(draw: Draw, found: Assessment) -> str:
    if not (found.budget and found.best):
        return paragraph(f"None. {found.no_budget}")
    advice = "".join(map(paragraph, str(found.best).splitlines()))
    return grid(summary.losses(found.causes), advice) + grid(
        draw(squeezer_charts.against_frequency({"": (found.squeezer, found.budget)})),
        draw(squeezer_charts.against_pump({"": (found.squeezer, found.best)})),
    )


def _noise(draw: Draw, found: Assessment) -> str:
    if not (budget := found.budget):
        return paragraph(f"None. {found.no_budget}")
    low, high = (si(edge, "Hz") for edge in budget.band_hz)
    angles = {name: (budget, name) for name in budget.angles}
    seen = noise_charts.totals(angles, "The true angle, and what the loops see")[0]
    density, cumulative = noise_charts.by_source(budget, "squeeze_angle")
    return (
        paragraph(
            f"From {low} to {high}. The squeeze angle costs the decibels, and no sensor sees it."
        )
        + grid(draw(density), draw(replace(cumulative, title="Cumulative rms")))
        + grid(draw(seen), table(budget.drive_rows()))
        + folded("The rms from every source", table(budget.table_rows(budget.angles)))
    )


def _steps(draw: Draw, found: Assessment) -> str:
    if not found.verdict.stable:
        return paragraph("None. The design is not stable.")
    cells = [
        notes([f"{name}: {step}"])
        if isinstance(step, str)
        else draw(charts.time_responses({"": step}, name))
        + table(step.summary_rows()[3:], header=False)
        + notes(step.notes)
        for name, step in found.steps().items()
    ]
    return paragraph("How the closed loops recover from a unit step.") + grid(*cells)


def _diagram(squeezer: Squeezer) -> str:
    key = paragraph(
        "Signals run from left to right, and return along the bottom. Orange names are the "
        "diagram's inputs, where noise can enter, and its outputs. Rounded boxes add their inputs "
        "with the weights shown. Scroll sideways to see all of it."
    )
    return f'{key}<div class="scroll diagram">{squeezer.diagram.svg()}</div>'


def _amplifier(draw: Draw, opa: OPA) -> str:
    cells, errors = [], []
    for name in _RELATIONS:
        relation = opa.relation(name)
        frequency, response = system_trace(
            relation, (opa.linewidth_hz / 1e3, 1.5 * opa.free_spectral_range_hz)
        )
        curves = {
            f"{relation.input_labels[j]} → {relation.output_labels[i]}": (frequency, response[i, j])
            for i, j in np.ndindex(2, 2)
            if np.abs(response[i, j]).max() > 1e-12 * np.abs(response).max()
        }
        cells.append(draw(charts.responses(curves, f"{name}, exact")[0]))
        errors.append(preformatted(opa.level_errors(name, 5 * opa.linewidth_hz)))
    tables = folded("How far the Padé and other approximations are from these", grid(*errors))
    return preformatted(opa) + grid(*cells) + tables


def _drawing() -> tuple[Draw, str, str]:
    """How charts are drawn, the script that they then need, and what to tell the reader."""
    if find_spec("bokeh"):
        from opactrl.report import web

        return web.embedded, web.script(), "Point at a curve to read it. Drag to zoom in."
    from opactrl.report import figures

    return figures.embedded, "", "For plots that zoom, install opactrl with its extra, 'shape'."


def render(found: Assessment) -> str:
    """The page's text."""
    squeezer = found.squeezer
    title, source = "Squeezer", preformatted(squeezer)
    if isinstance(squeezer, LoadedSqueezer) and squeezer.as_written:
        file = squeezer.design_file
        title, source = file.title, folded(file.path.name, preformatted(file.text))
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("opactrl", "control", "numpy", "scipy")
    )
    draw, script, hint = _drawing()
    bodies = {
        "Squeezing": _squeezing(draw, found),
        "Loops": _loops(draw, found),
        "Noise": _noise(draw, found),
        "Steps": _steps(draw, found),
        "Diagram": _diagram(squeezer),
        "Amplifier": _amplifier(draw, squeezer.opa),
        "Design": source + paragraph(f"Made with {versions}."),
    }
    verdict = markup.verdict(found.verdict.stable, found.verdict_line())
    links = "".join(f'<a href="#{name.lower()}">{name}</a>' for name in bodies)
    sections = "".join(
        f'<section id="{name.lower()}"><h2>{name}</h2>{body}</section>'
        for name, body in bodies.items()
    )
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>{escape(title)}</title>
<style>{markup.stylesheet()}</style></head>
<body><main><h1>{escape(title)}</h1>{verdict}{summary.figures(found)}<nav>{links}</nav>
{paragraph(hint, "hint")}{sections}</main>
{script}</body></html>
"""
