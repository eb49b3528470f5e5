"""A design's verdict, decibels and margins in HTML, as the report and the live page open."""

from __future__ import annotations

from collections.abc import Sequence

from opactrl._text import si
from opactrl.analysis.limits import worst_figures
from opactrl.analysis.margins import Margins
from opactrl.report import markup
from opactrl.squeezer.assessment import Assessment
from opactrl.squeezer.budget import SqueezingBudget, cause_rows, static_text
from opactrl.squeezer.decibels import Cause


def _decibels(budget: SqueezingBudget, readout_hz: float) -> dict[str, str]:
    return {
        f"squeezing at {si(readout_hz, 'Hz')}": f"{budget.squeezing_db:+.2f} dB",
        "antisqueezing"
        + ", without the seed's own noise"
        * bool(budget._terms.carried): f"{budget.antisqueezing_db:+.2f} dB",
        "squeeze angle, rms": si(budget.squeeze_angle_rms, "rad", 3),
        "squeeze angle, static": static_text(budget.static_angle),
    }


def losses(causes: Sequence[Cause]) -> str:
    """The decibels that each cause takes."""
    return markup.table(cause_rows(causes))


def tolerances(variants: Sequence[Margins]) -> str:
    """How a loop does across the variants that its tolerance band is drawn from."""
    count, lost = len(variants), sum(not margins.stable for margins in variants)
    if lost:
        return markup.verdict(False, f"{lost} of the {count} variants in the band are not stable.")
    phase, gain, _ = worst_figures(variants)
    return markup.paragraph(
        f"All {count} variants in the tolerance band are stable. Their least margins are "
        f"{phase:.1f}° and {gain:.1f} dB."
    )


def figures(found: Assessment) -> str:
    """The decibels, each loop's margins, and every reason to doubt them."""
    loops = markup.table(found.loops.rows())
    if not (budget := found.budget):
        return loops + markup.notes([*found.notes, f"No noise budget. {found.no_budget}"])
    cards = markup.cards(_decibels(budget, found.squeezer.readout_hz))
    return cards + loops + markup.notes([*found.notes, *budget.notes])
