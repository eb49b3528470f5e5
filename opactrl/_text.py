"""Numbers and tables as people read them."""

from __future__ import annotations

import codecs
import html
import math
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, NamedTuple

from opactrl.errors import InputError

_PREFIXES = dict(zip(range(-12, 13, 3), ["p", "n", "µ", "m", "", "k", "M", "G", "T"], strict=True))


def si(value: float, unit: str, digits: int = 4) -> str:
    """A value with an SI prefix.

    >>> si(31250.0, "Hz")
    '31.25 kHz'
    """
    if value == 0 or not math.isfinite(value):
        return f"{abs(value) if value == 0 else value:g} {unit}"
    rounded = float(f"{value:.{digits}g}")
    power = 3 * math.floor(math.log10(abs(rounded)) / 3)
    if power not in _PREFIXES:
        return f"{rounded:g} {unit}"
    return f"{rounded / 10.0**power:.{max(digits, 3)}g} {_PREFIXES[power]}{unit}"


def from_si(name: str, text: str) -> float:
    """A typed number, which may end in an SI prefix. A whole number stays whole.

    >>> from_si("frequency", "31.25 k"), from_si("order", "2")
    (31250.0, 2)
    """
    word = text.strip().replace("−", "-")
    powers = {prefix: power for power, prefix in _PREFIXES.items() if prefix} | {"u": -6}
    if word[-1:] in powers:
        word = f"{word[:-1].strip()}e{powers[word[-1]]}"
    try:
        return int(word) if word.isdecimal() else float(word)
    except ValueError:
        raise InputError(name, "is not a number, such as 2400, 2.4e3 or 2.4k.", text) from None


def percent(share: float, digits: int = 2) -> str:
    """A share in per cent, to so many digits and never with an exponent above 1."""
    return f"{float(f'{100 * share:.{digits}g}'):g} %"


def table(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    """Rows of equal length as aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(indent + line for line in lines)


def _as_keyword(name: str, value: Any) -> str:
    return name if value is None else f"{name}={value!r}"


Spelling = Callable[[str, Any], str | None]
_SPELLING: ContextVar[Spelling] = ContextVar("spelling", default=_as_keyword)


def option(name: str, value: Any = None) -> str:
    """An option, for advice, as its reader would type it: in Python, a design file or a shell.

    >>> option("columns", "db,deg")
    "columns='db,deg'"
    """
    return _SPELLING.get()(name, value) or _as_keyword(name, value)


@contextmanager
def spelling(spell: Spelling) -> Iterator[None]:
    """Have `option` spell names in another way, but for those for which `spell` returns None."""
    outer = _SPELLING.get()
    token = _SPELLING.set(lambda name, value: spell(name, value) or outer(name, value))
    try:
        yield
    finally:
        _SPELLING.reset(token)


def html_table(rows: Sequence[Sequence[str]], caption: str = "", header: bool = True) -> str:
    """Rows as an HTML table for Jupyter. With `header`, the first row names the columns."""

    def line(row: Sequence[str], tag: str) -> str:
        cells = (f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row)
        return f"<tr>{''.join(cells)}</tr>"

    title = f'<caption style="text-align:left">{html.escape(caption)}</caption>' * bool(caption)
    lines = (line(row, "th" if header and k == 0 else "td") for k, row in enumerate(rows))
    return f"<table>{title}{''.join(lines)}</table>"


_PLAIN = {"−": "-", "–": "-", "→": "->", "√": "sqrt", "∞": "inf", "≤": "<=", "≥": ">=", "≈": "~"}
_PLAIN |= {"µ": "u", "°": " deg", "±": "+/-", "×": "x", "′": "'", "⋆": "*", "·": "*", "⁻": "^-"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """The plain form of one sign that a code page lacks; an escape, if it has none."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    sign = error.object[error.start]
    name = unicodedata.name(sign, "").split()
    if name[:1] == ["GREEK"]:
        plain = name[-1].title() if sign.isupper() else name[-1].lower()
    else:
        plain = _PLAIN.get(sign) or unicodedata.normalize("NFKC", sign)
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


SPELL_OUT = "opactrl.spell_out"  # as the `errors` of a stream
codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """Text that standard output can take, as it cannot take − or κ under a Windows code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


class Readable:
    """A result whose `str` prints under any code page, and shows in IPython and Jupyter."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if describe := vars(cls).get("__str__"):
            cls.__str__ = wraps(describe)(lambda self: printable(describe(self)))  # type: ignore[method-assign]

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


class Passage(NamedTuple):
    """A line of text, and any table under it. With `header`, the first row names the columns."""

    line: str
    rows: Sequence[Sequence[str]] = ()
    header: bool = False


class Sectioned(Readable):
    """A result that is a list of passages: aligned text in a terminal, and tables in Jupyter."""

    def _sections(self) -> list[Passage]:
        raise NotImplementedError

    def __str__(self) -> str:
        passages = self._sections()
        return "\n".join(f"{line}\n{table(rows)}" if rows else line for line, rows, _ in passages)

    def _repr_html_(self) -> str:
        return "".join(
            html_table(rows, line, header) if rows else f"<p>{html.escape(line)}</p>"
            for line, rows, header in self._sections()
        )


class Progress:
    """A bar on standard error, for work that has taken over a second."""

    def __init__(self, unit: str, total: int, shown: bool = True) -> None:
        from tqdm import tqdm

        # A log file would get a new line each time, so it is written to less often.
        live = (sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self._bar = tqdm(
            total=total,
            unit=unit,
            disable=not shown,
            delay=1,
            mininterval=0.2 if live else 10,
            bar_format="{n} of {total} {unit} |{bar:20}| {remaining} left",
        )

    def __enter__(self) -> Progress:
        return self

    def update(self, done: int) -> None:
        """Say that so many are done."""
        self._bar.update(done - self._bar.n)

    def __exit__(self, *_: object) -> None:
        self._bar.close()
