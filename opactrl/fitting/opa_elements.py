"""Which elements of a relation some measured responses hold."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opactrl._checks import Complex, Real, choice
from opactrl._text import option
from opactrl.errors import InputError
from opactrl.fitting.sweeps import MIN_POINTS, checked_sweep
from opactrl.optics.relations import COMPONENTS, FIELDS, signal_names

_ALL_LABELS = {
    label
    for name, basis in itertools.product(FIELDS, COMPONENTS)
    for side in signal_names(name, basis)
    for label in side
}


@dataclass(frozen=True)
class Elements:
    """Every trace's points, end to end. `omega[point]` is the frequency of each."""

    relation: str
    basis: str
    labels: list[str]
    parts: list[slice]
    omega: Real
    point: NDArray[np.intp]
    row: NDArray[np.intp]
    column: NDArray[np.intp]
    values: Complex


def identify(data: Any, relation: str, elements: Any, basis: str | None) -> Elements:
    """Match each trace to an element, by `elements`, by its labels, or by filling the matrix."""
    choice("relation", relation, FIELDS)
    responses = list(data) if isinstance(data, list | tuple) and data else [data]
    traces: list[tuple[Real, Complex]] = []
    labels: list[tuple[str, str]] = []
    for response in responses:
        omega, values = checked_sweep(response)
        if np.unique(omega).size < MIN_POINTS:
            raise InputError(
                "data", f"has {np.unique(omega).size} frequencies; a fit needs {MIN_POINTS}."
            )
        traces += [(omega, trace) for trace in values.reshape(-1, omega.size)]
        labels += itertools.product(response.output_labels, response.input_labels)
    named = labels if elements is None else _pairs(elements, len(traces))
    basis = _basis(named, basis)
    outputs, inputs = signal_names(relation, basis)
    if elements is None and not any(label in _ALL_LABELS for pair in labels for label in pair):
        if len(responses) > 1 or values.shape[:2] != (len(outputs), len(inputs)):
            raise InputError(
                "data",
                f"holds {len(traces)} trace(s), not the whole {len(outputs)} × {len(inputs)} "
                "matrix, and its labels do not say which. Pass elements, one (output, input) pair "
                f"a trace, such as [{(outputs[0], inputs[0])}].",
            )
        named = list(itertools.product(outputs, inputs))
    key = "data" if elements is None else "elements"
    rows = [_index(output, outputs, key, "output", relation) for output, _ in named]
    columns = [_index(input_, inputs, key, "input", relation) for _, input_ in named]
    sizes = [omega.size for omega, _ in traces]
    edges = [0, *itertools.accumulate(sizes)]
    omega, point = np.unique(np.concatenate([omega for omega, _ in traces]), return_inverse=True)
    values = np.concatenate([trace for _, trace in traces])
    if not values.any():
        raise InputError("data", "is 0 at every frequency, so there is nothing to fit.")
    return Elements(
        relation,
        basis,
        [f"{outputs[i]} ← {inputs[j]}" for i, j in zip(rows, columns, strict=True)],
        [slice(*ends) for ends in itertools.pairwise(edges)],
        omega,
        point,
        np.repeat(rows, sizes),
        np.repeat(columns, sizes),
        values,
    )


def _pairs(elements: Any, count: int) -> list[tuple[str, str]]:
    def is_pair(entry: Any) -> bool:
        is_two = isinstance(entry, list | tuple) and len(entry) == 2
        return is_two and all(isinstance(name, str) for name in entry)

    pairs = [elements] if is_pair(elements) else elements
    if not isinstance(pairs, list | tuple) or len(pairs) != count or not all(map(is_pair, pairs)):
        raise InputError(
            "elements",
            "must hold one (output, input) pair of names, such as ('c', 'c'), for each of data's "
            f"{count} trace(s), row by row.",
            elements,
        )
    return [(output, input_) for output, input_ in pairs]


def _basis(named: list[tuple[str, str]], basis: str | None) -> str:
    """The basis given, or else the one that the names are in."""
    if basis is not None:
        return choice("basis", basis, COMPONENTS)
    endings = {name.rpartition("_")[2] for pair in named for name in pair}
    return "sideband" if endings & set(COMPONENTS["sideband"]) else "quadrature"


def _index(name: str, signals: list[str], key: str, side: str, relation: str) -> int:
    matches = [k for k, signal in enumerate(signals) if name in (signal, signal.split("_")[1])]
    if len(matches) != 1:
        raise InputError(
            key,
            f"has a wrong name: the {side}, {name!r}, is not one of "
            f"{', '.join(map(repr, signals))}, which {relation} "
            "has in this basis. Check relation and basis, or name the traces with "
            f"{option('elements')}.",
        )
    return matches[0]
