"""One verdict on all of a squeezer's loops, and each loop's margins under it."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from opactrl._text import Readable, html_table, table
from opactrl.analysis.margins import Margins
from opactrl.analysis.margins_result import HEADLINE
from opactrl.analysis.stability import Verdict


def agreed(verdicts: Iterable[Verdict], alone: Callable[[], dict[str, Verdict]]) -> Verdict:
    """The verdict on a closed system that was judged with each of its loops broken in turn.

    All of these count the same poles, so one that could decide speaks for the rest, and any
    instability stands. If none could, a loop that oscillates on its own still settles it.
    """
    listed = list(verdicts)
    for stable in (False, True):
        for verdict in listed:
            if verdict.stable is stable:
                return verdict
    for name, verdict in alone().items():
        if verdict.stable is False:
            return verdict._replace(reason=f"{name} cannot lock even with the other loops open")
    return listed[0]


class LoopMargins(Readable, dict[str, Margins]):
    """Each loop's `Margins` by its name, as a dict that shows itself as a table."""

    def rows(self) -> list[list[str]]:
        """A row for each loop, under a heading."""
        rows = [["loop", "verdict", *HEADLINE]]
        for name, margins in self.items():
            figures = dict(margins.summary_rows())
            rows.append([name, margins.verdict.word, *(figures.get(key, "-") for key in HEADLINE)])
        return rows

    def __str__(self) -> str:
        return table(self.rows(), "")

    def _repr_html_(self) -> str:
        return html_table(self.rows(), "Each loop's margins, with the others closed")
