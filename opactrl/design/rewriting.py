"""Changing a design file's text, while keeping everything that the user wrote around it."""

from __future__ import annotations

import os
from collections.abc import Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Array

from opactrl._checks import choice
from opactrl._files import PathLike


def inline_table(values: Mapping[str, Any]) -> str:
    """One block, as a design file lists it."""
    return "{ " + ", ".join(tomlkit.dumps({k: v}).strip() for k, v in values.items()) + " }"


def servo_text(sections: Sequence[Mapping[str, Any]], comments: Sequence[str] = ()) -> str:
    """The `servo` key of a loop, with a section on each line."""
    lines = [*(f"{inline_table(section)}," for section in sections), *comments]
    return "servo = [\n" + "".join(f"  {line}\n" for line in lines) + "]\n"


def replace_servo(
    text: str,
    loop: str,
    sections: Sequence[Mapping[str, Any]],
    unity_gain_hz: float | None = None,
) -> str:
    """A design's text with one loop's servo made of these tables, each with its ``type``.

    A loop's `unity_gain_hz` would rescale the new servo. If the loop has that key, it is set to
    the given value, or turned into a comment if none is given.
    """
    document = tomlkit.parse(text)
    table = _loop_table(document, loop)
    # The old sections go, but not what the user wrote about them.
    old = [line.strip() for line in tomlkit.dumps({"servo": table["servo"]}).splitlines()]
    kept = [line if line[0] == "#" else f"# replaced: {line}" for line in old if "#" in line]
    if "unity_gain_hz" in table and unity_gain_hz is not None:
        table["unity_gain_hz"] = float(f"{unity_gain_hz:.8g}")
    elif "unity_gain_hz" in table:
        kept.append(f"# {_taken_out(table, 'unity_gain_hz')}")
        # tomlkit loses its place in a table of dotted keys once a key has been taken out.
        document = tomlkit.parse(tomlkit.dumps(document))
        table = _loop_table(document, loop)
    if isinstance(table["servo"], Array):
        table["servo"].trivia.comment = ""
    else:
        del table["servo"]
    table["servo"] = tomlkit.parse(servo_text(sections, kept))["servo"]
    return tomlkit.dumps(document)


def with_timing(text: str, loop: str, sample_rate_hz: float, latency: float) -> str:
    """A design's text with one loop made digital."""
    document = tomlkit.parse(text)
    table = _loop_table(document, loop)
    table["sample_rate_hz"], table["latency"] = float(sample_rate_hz), float(f"{latency:.12g}")
    return tomlkit.dumps(document)


def without_spreads(text: str, names: Sequence[str]) -> str:
    """A design's text with these entries of [sweep.vary] turned into comments at its end."""
    document: Any = tomlkit.parse(text)
    pending = [("", document["sweep"]["vary"])] if names else []
    comments = []
    for prefix, table in pending:
        for key in list(table):
            if isinstance(table[key], MutableMapping):
                pending.append((f"{prefix}{key}.", table[key]))
            elif prefix + key in names:
                comments.append(f"# {_taken_out(table, key)}\n")
    return tomlkit.dumps(document).rstrip("\n") + "\n" + "".join(comments)


def relocated(text: str, old_path: PathLike, new_path: PathLike) -> str:
    """A design's text as it must read at a new path, to name the same measurements."""
    document = tomlkit.parse(text)
    old, new = (Path(path).parent.resolve() for path in (old_path, new_path))

    def moved(name: Any) -> Any:
        if not isinstance(name, str) or Path(name).is_absolute():
            return name
        try:
            return Path(os.path.relpath(old / name, new)).as_posix()
        except ValueError:  # no relative path leads to another Windows drive
            return (old / name).as_posix()

    pending: list[Any] = [document] if old != new else []
    for node in pending:
        if isinstance(node, MutableMapping) and isinstance(files := node.get("file"), str | list):
            if isinstance(files, str):
                node["file"] = moved(files)
            else:
                for k, name in enumerate(files):
                    files[k] = moved(name)
        children = node.values() if isinstance(node, MutableMapping) else node
        pending += [child for child in children if isinstance(child, MutableMapping | list)]
    return tomlkit.dumps(document)


def _loop_table(document: Any, loop: str) -> Any:
    return document["loops"][choice("loop", loop, document["loops"])]


def _taken_out(table: Any, key: str) -> str:
    """Delete a key, and return what a comment should keep of it."""
    line = tomlkit.dumps({key: table[key]})
    del table[key]
    return f"replaced: {' '.join(line.split())}"
