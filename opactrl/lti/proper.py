"""Making each block proper where only the whole is, as with an ideal PID on a slow plant.

A factor p(s) is taken from the improper block and handed along the wires to blocks that can absorb
it. Formally the signal at each node is divided by p^level, which leaves every loop's gain and the
response as they were. Finding the levels is a longest-path problem.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from opactrl._checks import Complex
from opactrl.lti import grids
from opactrl.lti.element import poles_of
from opactrl.lti.factored import Factored
from opactrl.lti.flow import reach
from opactrl.lti.network import Network, Wire

_OUTSIDE = -1  # the node that stands for all inputs and outputs
_MOST_ROOTS = 12  # to try


def check_well_posed(network: Network) -> None:
    """Refuse a loop whose instantaneous gain is 1, or is infinite."""
    if network.whole_flow.tears:
        if not all(element.is_proper for element in network.elements):
            network = made_proper(replace(network, inputs=(), outputs=()))
        network.feedthrough()


def made_proper(network: Network) -> Network:
    """The same system with no improper block, or the network itself if there is no such system."""
    improper = [element for element in network.elements if not element.is_proper]
    if not improper or network.sole_element:
        return network
    wires = _live_wires(network)
    levels = {degree: _levels(network, wires, degree) for degree in (1, 2)}
    if not levels[1]:
        return network
    # A root that some block already has can change hands without adding a mode.
    parts = [element.factors for element in (*improper, *network.elements)]
    roots = [r for part in parts if part for r in (*part.zeros, *part.poles) if r.imag >= 0]
    for root in list(dict.fromkeys(roots))[:_MOST_ROOTS]:
        factor = np.array([root, root.conjugate()][: 1 + bool(root.imag)])
        for level in levels[factor.size]:
            moved = _moved(network, wires, level, factor)
            if poles_of(moved.elements).size == poles_of(network.elements).size:
                return moved
    # Otherwise a pole and a zero that cancel are added, faster than anything else.
    factor = np.array([-grids.natural_band(network)[1]], complex)
    options = (_moved(network, wires, level, factor) for level in levels[1])
    return min(options, key=lambda each: poles_of(each.elements).size)


def _live_wires(network: Network) -> list[Wire]:
    """The wires on some path between blocks and terminals. The rest need no filter."""
    pairs = [(a, b) for a, b, _ in network.wires]
    driven = reach([*network.inputs, *(n for _, _, ends in network.blocks for n in ends)], pairs)
    read = [*network.outputs, *(n for _, starts, _ in network.blocks for n in starts)]
    seen = reach(read, ((b, a) for a, b in pairs))
    return [wire for wire in network.wires if wire[0] in driven and wire[1] in seen]


def _levels(network: Network, wires: list[Wire], degree: int) -> list[dict[int, int]]:
    """The levels that hand a factor of this degree forwards, and those that hand it backwards."""
    # Each limit (a, b, n) says that level[a] − level[b] is at most n.
    limits = [(a, b, 0) for a, b, _ in wires]
    limits += [(_OUTSIDE, node, 0) for node in network.inputs]
    limits += [(node, _OUTSIDE, 0) for node in network.outputs]
    for element, reads, writes in network.blocks:
        limits.append((reads[0], writes[0], element.relative_degree // degree))
        if not element.factors:
            limits.append((writes[0], reads[0], 0))
        for side in (reads, writes):
            limits += [(a, b, 0) for a, b in itertools.pairwise((*side, side[0]))]
    highest, found = -sum(min(n, 0) for _, _, n in limits), []
    for sign in (1, -1):
        level, changed = dict.fromkeys(range(_OUTSIDE, network.size), 0), True
        while changed and max(level.values()) <= highest:
            changed = False
            for a, b, n in limits:
                a, b = (a, b)[::sign]
                if level[a] - n > level[b]:
                    level[b], changed = level[a] - n, True
        if not changed:
            found.append({node: sign * (n - level[_OUTSIDE]) for node, n in level.items()})
    return found


def _moved(network: Network, wires: list[Wire], level: dict[int, int], factor: Complex) -> Network:
    blocks = []
    for element, reads, writes in network.blocks:
        power = level[reads[0]] - level[writes[0]]
        blocks.append((element.multiplied(factor, power) if power else element, reads, writes))
    size = network.size
    plain: list[Wire] = []

    def join(start: int, end: int, gain: complex, power: int) -> None:
        nonlocal size
        if power:
            blocks.append((Factored().multiplied(factor, power), (size,), (size + 1,)))
            plain.append((start, size, 1.0))
            start, size = size + 1, size + 2
        plain.append((start, end, gain))

    live = set(wires)
    for start, end, gain in network.wires:
        join(start, end, gain, level[start] - level[end] if (start, end, gain) in live else 0)
    inputs = range(size, size + len(network.inputs))
    outputs = range(inputs.stop, size := inputs.stop + len(network.outputs))
    for new, node in zip(inputs, network.inputs, strict=True):
        join(new, node, 1.0, -level[node])
    for new, node in zip(outputs, network.outputs, strict=True):
        join(node, new, 1.0, level[node])
    return Network(size, tuple(plain), tuple(blocks), tuple(inputs), tuple(outputs))
