"""A single channel in words: the roots, gain and delay of its blocks in series."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from opactrl._text import si
from opactrl.errors import OpactrlError
from opactrl.lti.element import Element, by_size, poles_of
from opactrl.lti.factored import Factored
from opactrl.lti.flow import reach
from opactrl.lti.network import Network
from opactrl.lti.zpk import Factorisation, ZeroPoleGain, roots_of

_MOST_POLES = 60  # that are worth finding for a display


def describe(network: Network) -> list[str]:
    """The lines that follow a system's heading; none if no part of it has roots to list."""
    if network.shape != (1, 1):
        return []
    elements, series = list(network.elements), Factored()
    for k in _in_series(network):
        if factors := elements[k].factors:
            series, elements[k] = series.times(Factored(*factors)), Factored()
    rest = network.with_elements(elements)
    others = [elements[k] for k in rest.flow.blocks]
    roots = roots_of(series)
    is_rational = not any(element.delay or element.measurement for element in others)
    whole = None
    if is_rational and poles_of(others).size <= _MOST_POLES:
        with contextlib.suppress(OpactrlError):
            more = Factorisation(_connected(rest), {}).elements[0][0]
            zeros, poles = np.append(roots.zeros, more.zeros), np.append(roots.poles, more.poles)
            whole = ZeroPoleGain(by_size(zeros), by_size(poles), roots.gain * more.gain)
    if whole is None and series.is_static and not series.delay:
        return []
    lines = str(whole or roots).splitlines()
    if series.delay:
        lines.append(f"delay:    {si(series.delay, 's', 6)}")
    return lines if whole else [*lines, f"times:    {_remainder(rest, others)}"]


def _in_series(network: Network) -> list[int]:
    """The blocks that every path passes exactly once."""
    found = []
    for k in network.flow.blocks:
        _, reads, writes = network.blocks[k]
        pairs = [(a, b) for a, b, _ in network.edges if a not in reads or b not in writes]
        bypassed = network.outputs[0] in reach(network.inputs, pairs)
        if not bypassed and not reach(writes, pairs) & set(reads):
            found.append(k)
    return found


def _connected(network: Network) -> Network:
    """The network without the blocks that are on no path through it."""
    used = set(network.flow.blocks)
    blocks = tuple(block for k, block in enumerate(network.blocks) if k in used)
    return Network(network.size, network.wires, blocks, network.inputs, network.outputs)


def _remainder(rest: Network, elements: list[Element]) -> str:
    kinds = list(dict.fromkeys(filter(None, map(_kind, elements))))
    if rest.flow.tears:
        kinds.append("a feedback loop")
    elif any(e.factors and (e.delay or not e.is_static) for e in elements) or not kinds:
        kinds.append("other blocks")
    if rest.is_measured:
        return ", ".join(kinds)
    gain = np.real_if_close(rest.response(np.zeros(1, complex))).item()
    return f"{', '.join(kinds)}; dc gain {gain:.6g}"


def _kind(element: Element) -> str:
    if element.measurement:
        low, high = (si(omega / math.tau, "Hz") for omega in element.band)
        return f"measured data from {low} to {high}"
    if element.sample_period:
        rate = si(1 / element.sample_period, "Hz")
        return f"a sample and hold at {rate}" if element.samples else f"a filter clocked at {rate}"
    return f"a cavity of round trip {si(element.round_trip, 's')}" if element.round_trip else ""
