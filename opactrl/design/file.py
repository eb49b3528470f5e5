"""A squeezer from its TOML design file."""

from __future__ import annotations

import numbers
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from opactrl._caller import warn
from opactrl._checks import suggestion
from opactrl._files import PathLike, read_text
from opactrl.design import arguments, doubts, names, starters, studies
from opactrl.design.loops import Parts
from opactrl.design.tables import Table
from opactrl.errors import DesignError, InputError, InputWarning, NoLockError, OpactrlError
from opactrl.squeezer.instrument import Squeezer
from opactrl.squeezer.layout import Gains, Trim

FORMAT = 1
MAX_BYTES = 2_000_000
_MAX_DEPTH = 20  # of tables and lists inside each other


@lru_cache(maxsize=4)
def _shared_parts(folder: Path, *stamps: Any) -> Parts:
    """One builder for all texts that name the same, unchanged measurements."""
    return Parts(folder)


def _stamp(path: Path) -> tuple[Any, ...]:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return (path,)
    return path, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


@dataclass(frozen=True, eq=False)
class DesignFile:
    """A design file's text and content, with the parts that have been built from it."""

    path: Path
    text: str = field(repr=False)
    content: dict[str, Any] = field(repr=False)

    @classmethod
    def from_text(cls, path: PathLike, text: str) -> DesignFile:
        """Parse the text of the file at `path`."""
        top = Table({}, str(path))
        try:
            content = tomllib.loads(text)
        except RecursionError as overflow:
            overflow.__traceback__ = None  # too deep to be sent back from a worker process
            raise top.error("its lists or tables are nested too deeply.") from None
        except ValueError as error:
            raise top.error(f"this is not valid TOML. {error}.") from error
        for place, _ in names.walk(content):
            if len(place) > _MAX_DEPTH:
                key = names.dotted(place[:4])
                raise top.error(f"{key}… is nested more than {_MAX_DEPTH} deep.", key)
        return cls(Path(path), text, content)

    @cached_property
    def _parts(self) -> Parts:
        return _shared_parts(self.path.parent, *map(_stamp, self.inputs[1:]))

    @property
    def title(self) -> str:
        """The design's `name`, or else the file's."""
        return str(self.content.get("name", self.path.name))

    @property
    def inputs(self) -> list[Path]:
        """Every file that the design reads, its own first."""
        named = (
            self.path.parent / value
            for place, value in names.walk(self.content)
            if isinstance(value, str) and "file" in (place[-1], place[-2:][0])
        )
        return list(dict.fromkeys([self.path, *named]))

    @property
    def doubts(self) -> list[InputWarning]:
        """A warning for each number that looks as if it were in another unit."""
        return doubts.slips(self.content, str(self.path))

    def _find(self, name: str) -> dict[names.Place, Any]:
        with Table({}, str(self.path)).blame():
            return names.find(self.content, name)

    def _numbers(self, name: str) -> dict[names.Place, Any]:
        """As `_find`, for a name that a study can draw values for."""
        found = self._find(name)
        for place, value in found.items():
            is_number = value is names.MISSING or type(value) in (int, float)
            if not is_number or place[0] in ("format", "sweep"):
                error = InputError(
                    name, "cannot be varied: it is not one of the squeezer's numbers."
                )
                raise DesignError.from_cause(error, str(self.path))
        return found

    def matches(self, name: str) -> list[str]:
        """Each place that a dotted name fits, by its position, as in noise.sources.6.asd."""
        return [names.dotted(place) for place in self._find(name)]

    def nominal(self, name: str) -> float:
        """The number at a dotted name, such as opa.x."""
        found = self._numbers(name)
        values = set(found.values())
        if names.MISSING in values:
            holder: Any = self.content
            *way, key = next(iter(found))
            for step in way:
                holder = holder.get(step, {}) if isinstance(holder, dict) else holder[step]
            advice = f"Give low:high, or check the name. {suggestion(key, holder)}"
            problem = f"has no value in the file to vary about. {advice}"
        elif len(values) > 1:
            problem = f"has several values. Name each one: {', '.join(self.matches(name))}."
        else:
            return values.pop()
        raise DesignError.from_cause(InputError(name, problem), str(self.path))

    def build(
        self,
        changes: Mapping[str, float] | None = None,
        gains: Gains | None = None,
        mixers: Trim | None = None,
    ) -> LoadedSqueezer:
        """The squeezer, with any numbers changed and any gains and mixers held."""
        content = self.content
        new = {
            place: _as_written(value)
            for name, value in (changes or {}).items()
            for place in self._find(name)
        }
        for place, value in new.items():
            content = names.changed(content, place, value)
        top = Table(content, str(self.path))
        _check_format(top)
        doubts.refuse_extremes(new.items() or names.walk(content), top.file)
        stated = arguments.read(top, self._parts)
        if not changes:
            # Only its form is checked: a stale name there need not stop an analysis.
            sweep = top.child("sweep")
            self._parts.once(
                lambda: bool(studies.read(sweep, lambda _: 1.0)), "sweep", sweep.values
            )
        with arguments.placed(top):
            built = LoadedSqueezer(design_file=self, held_gains=gains, held_mixers=mixers, **stated)
        object.__setattr__(built, "as_written", not changes and gains is None and mixers is None)
        object.__setattr__(built, "_changes", dict(changes or {}))
        return built


def _as_written(value: Any) -> Any:
    """A whole number as an integer, since some keys take nothing else."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return value
    number: Any = value
    return int(number) if abs(number) < 2**53 and number == int(number) else number


def _check_format(top: Table) -> None:
    version = top.values.get("format")
    if type(version) is not int or version != FORMAT:
        found = "format is missing" if version is None else f"format = {version!r} is not known"
        newer = type(version) is int and version > FORMAT
        remedy = "Upgrade opactrl." if newer else f"Put format = {FORMAT} at the top."
        raise top.error(f"{found}. {remedy}", "format", version)


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadedSqueezer(Squeezer):
    """A `Squeezer` that remembers its design file."""

    design_file: DesignFile
    # False in any changed copy, which the file's text no longer describes.
    as_written: bool = field(default=False, init=False, repr=False)
    # The numbers in which it differs from the file; None if it differs in other ways too.
    _changes: Mapping[str, float] | None = field(default=None, init=False, repr=False)

    def varied(self, changes: Mapping[str, float], retrim: bool = False) -> LoadedSqueezer:
        """The file's squeezer with other numbers, and this one's knobs left as they are.

        Parameters
        ----------
        changes : dict
            From dotted names in the file, such as ``opa.x`` or
            ``loops.pump_phase.actuators.pzt.modes.0.frequency_hz``, to their new values. A name
            that fits several noise sources changes them all. The servos' gains are held, but
            for a loop whose `unity_gain_hz` or `crossover_hz` is among the changes. That loop is
            scaled anew, with all the other changes of the same call in place.
        retrim : bool
            Trim the mixers anew. By default they stay as they were trimmed for this squeezer, so
            a drift of the pump or the length turns the squeeze angle, as it does on the bench.

        Returns
        -------
        LoadedSqueezer

        Examples
        --------
        >>> drifted = example().varied({"opa.x": 0.75})
        >>> f"{1e3 * drifted.static_angle:.1f} mrad"
        '-22.0 mrad'
        """
        if self._changes is None:
            raise OpactrlError(
                "This squeezer has parts that its file does not describe. Vary the loaded one."
            )
        reset = {
            place[1]
            for name in changes
            for place in self.design_file._find(name)
            if place[0] == "loops"
            if place[2:] == ("unity_gain_hz",) or place[-1] == "crossover_hz"
        }
        gains = {name: own for name, own in self.gains.items() if name not in reset}
        mixers = None if retrim else self._bench.trim
        return self.design_file.build({**self._changes, **changes}, gains, mixers)

    def _check_names(self, listed: Iterable[str]) -> None:
        """Refuse any dotted name that could not be varied, before any value is drawn for it."""
        for name in listed:
            if names.MISSING in self.design_file._numbers(name).values():
                try:
                    self.varied({name: 1e-3})
                except NoLockError:
                    pass
                except DesignError as error:
                    # An error without a value is about the key itself.
                    if error.key and error.value is None:
                        raise


def load(path: PathLike) -> LoadedSqueezer:
    """Build the squeezer that a design file describes.

    Parameters
    ----------
    path : str or Path
        A TOML file, such as ``opactrl init`` writes.

    Returns
    -------
    LoadedSqueezer
        A `Squeezer` that can also be `varied`.

    Raises
    ------
    DesignError
        With the file, the table and the key at fault.

    Warns
    -----
    InputWarning
        For each number that looks as if it were in another unit.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mine.toml")
    ...     _ = path.write_text(example().design_file.text, "utf-8")
    ...     list(load(path).loops)
    ['pump_phase', 'coherent_control']
    """
    file = DesignFile.from_text(path, read_text(path, MAX_BYTES))
    # Every measurement is read afresh, so that its reader's warnings are given each time.
    vars(file)["_parts"] = Parts(file.path.parent)
    squeezer = file.build()
    warn(*file.doubts)
    return squeezer


def example(scheme: str = "clf") -> LoadedSqueezer:
    """The squeezer of one of the starter designs that ``opactrl init`` writes.

    Parameters
    ----------
    scheme : {"clf", "auxiliary", "doubly-resonant", "seed", "dither"}

    Returns
    -------
    LoadedSqueezer

    Examples
    --------
    >>> list(example("seed").loops)
    ['cavity_length', 'pump_phase', 'coherent_control']
    """
    return DesignFile.from_text(f"{scheme}.toml", starters.text(scheme)).build()
