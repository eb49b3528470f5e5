"""Dotted names, such as loops.pump_phase.actuators.pzt.modes.0.q, for a design file's numbers."""

from __future__ import annotations

import copy
import operator
from collections.abc import Iterator
from functools import reduce
from typing import Any

from opactrl._checks import suggestion
from opactrl.errors import InputError

Place = tuple[str | int, ...]  # the keys and positions that lead to a value

MISSING: Any = object()
_MODE = {"frequency_hz": 0, "q": 1}
_OPTIONAL_TABLES = ("readout", "detector")  # all of whose keys have defaults


def walk(content: dict[str, Any]) -> Iterator[tuple[Place, Any]]:
    """Every table, list and value with its place, the shallowest first."""
    pending: list[tuple[Place, Any]] = [((), content)]
    for place, node in pending:
        yield place, node
        if isinstance(node, dict | list):
            steps = node.items() if isinstance(node, dict) else enumerate(node)
            pending += [((*place, step), child) for step, child in steps]


def dotted(place: Place) -> str:
    """A place's name."""
    return ".".join(map(str, place))


def find(content: dict[str, Any], name: str) -> dict[Place, Any]:
    """Every place that a name fits, with its value; `MISSING` if the key is left out there."""
    if not isinstance(name, str):
        raise InputError("name", 'must be a dotted name, such as "opa.x".', name)
    found: dict[Place, Any] = {(): content}
    steps = name.split(".")
    for depth, step in enumerate(steps, 1):
        found = {
            (*place, key): child
            for place, node in found.items()
            for key, child in _children(name, node, step, depth == len(steps))
        }
    return found


def _children(name: str, node: Any, step: str, is_last: bool) -> list[tuple[str | int, Any]]:
    if isinstance(node, dict):
        if step in node or is_last or step in _OPTIONAL_TABLES:
            return [(step, node.get(step, MISSING if is_last else {}))]
        known = list(node)
    elif isinstance(node, list):
        positions = {str(k): [k] for k in range(len(node))}
        if len(node) == 2 and not isinstance(node[0], list | dict):
            positions |= {word: [k] for word, k in _MODE.items()}
        named: dict[str, list[int]] = {}
        for k, item in enumerate(node):
            if isinstance(item, dict) and "name" in item:
                named.setdefault(str(item["name"]), []).append(k)
        if step in (positions := positions | named):
            return [(k, node[k]) for k in positions[step]]
        known = list(positions)
    else:
        raise InputError(name, f"goes on past a value, at {step!r}.")
    raise InputError(
        name, f"cannot be varied: the design has no {step!r} there. {suggestion(step, known)}"
    )


def holder(content: Any, place: Place) -> Any:
    """The table or list that holds the value at a place."""
    return reduce(operator.getitem, place[:-1], content)


def changed(node: Any, place: Place, value: Any) -> Any:
    """A copy with one value changed. All that is off the way there is shared."""
    if not place:
        return value
    step, result = place[0], copy.copy(node)
    inner = node.get(step, {}) if isinstance(node, dict) else node[step]
    result[step] = changed(inner, place[1:], value)
    return result
