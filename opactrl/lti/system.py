"""The linear system with exact delays, and its arithmetic."""

from __future__ import annotations

from functools import cached_property, reduce
from numbers import Real
from typing import Any

import control
import numpy as np

from opactrl._checks import finite, integer
from opactrl._text import Readable, printable, si
from opactrl.errors import InputError, OpactrlError
from opactrl.lti import algebra, arithmetic, display, ranges
from opactrl.lti.arithmetic import Operand, operand
from opactrl.lti.convert import as_discrete
from opactrl.lti.exports import given_name
from opactrl.lti.factored import Factored
from opactrl.lti.names import Labels, check_labels, select
from opactrl.lti.network import Network
from opactrl.lti.proper import made_proper
from opactrl.lti.stock import StockSystem

_UNNAMED = ("u[0]", "y[0]")  # the first labels that python-control makes up


class DelaySystem(StockSystem, Readable):
    """A linear system of rational parts and exact delays, with named signals.

    It stays exact through ``*``, ``/``, ``+``, ``-``, `feedback` and `connect`, and is approximated
    only when it is exported. Index it as ``sys[output, input]``, by name or number.

    Parameters
    ----------
    sys : number, matrix, system or nested list of these
        A system is a DelaySystem, or one of python-control's or ``scipy.signal``'s. Frequency
        response data are taken too, and are never extrapolated. A nested list gives the rows of
        a matrix of systems. The result is a block of its own, apart from `sys`.
    inputs, outputs : str or list of str, optional
        Signal names; by default those of `sys`.
    name : str, optional

    Examples
    --------
    >>> loop = control.tf([1000], [1, 0]) * delay(1e-4)
    >>> complex(np.round(loop(1000j), 4))
    (-0.0998-0.995j)
    >>> (loop / (1 + loop)).ss(order=3).nstates
    4
    """

    # NumPy then leaves `array * system` to this class.
    __array_ufunc__ = None

    def __init__(
        self,
        sys: Any,
        *,
        inputs: Labels | None = None,
        outputs: Labels | None = None,
        name: str | None = None,
    ) -> None:
        if isinstance(sys, Operand):
            self._operand = sys
        else:
            self._operand = Operand.from_network(operand(sys).network)
        rows, columns = self._operand.network.shape
        if isinstance(sys, control.InputOutputSystem):
            inputs = _own(sys.input_labels, columns) if inputs is None else inputs
            outputs = _own(sys.output_labels, rows) if outputs is None else outputs
        elif isinstance(sys, list | tuple):
            cells = arithmetic.as_rows(sys)
            inputs = inputs or _stacked_labels("input", zip(*cells, strict=True), columns)
            outputs = outputs or _stacked_labels("output", cells, rows)
        super().__init__(
            inputs=columns if inputs is None else check_labels("inputs", inputs, columns),
            outputs=rows if outputs is None else check_labels("outputs", outputs, rows),
            name=name,
            dt=0,
        )
        # A part that is picked twice is one block.
        self._parts = {(tuple(range(rows)), tuple(range(columns))): self._operand}

    @cached_property
    def _network(self) -> Network:  # type: ignore[override]
        return made_proper(self._operand.network)

    def __getitem__(self, key: Any) -> DelaySystem:
        rows, columns = select(key, self.output_labels, self.input_labels)
        network, index = self._operand.network, (tuple(rows), tuple(columns))
        if index not in self._parts:
            terminals = [network.inputs[j] for j in columns], [network.outputs[i] for i in rows]
            self._parts[index] = Operand.from_network(network.rewired(*terminals))
        return DelaySystem(
            self._parts[index],
            inputs=[self.input_labels[j] for j in columns],
            outputs=[self.output_labels[i] for i in rows],
            name=given_name(self),
        )

    def __mul__(self, other: Any) -> DelaySystem:
        return _series(self, other)

    def __rmul__(self, other: Any) -> DelaySystem:
        return _series(other, self)

    def __truediv__(self, other: Any) -> DelaySystem:
        return _labelled(arithmetic.quotient(self._operand, operand(other)), self)

    def __rtruediv__(self, other: Any) -> DelaySystem:
        return _labelled(arithmetic.quotient(operand(other), self._operand), other)

    def __pow__(self, power: int) -> DelaySystem:
        factor = self if integer("power", power, -100, 100) >= 0 else 1 / self
        return reduce(_series, [factor] * abs(power), DelaySystem(np.eye(self.noutputs)))

    def __neg__(self) -> DelaySystem:
        return _series(-1.0, self)

    def __add__(self, other: Any) -> DelaySystem:
        return _total(self, other)

    def __radd__(self, other: Any) -> DelaySystem:
        return _total(other, self)

    def __sub__(self, other: Any) -> DelaySystem:
        return _total(self, other, -1.0)

    def __rsub__(self, other: Any) -> DelaySystem:
        return _total(other, self, -1.0)

    def feedback(self, other: Any = 1, sign: float = -1) -> DelaySystem:
        """Close a loop around this system.

        Parameters
        ----------
        other : system or number
            The return path. A number acts on each channel alike.
        sign : float
            −1 for negative feedback.

        Returns
        -------
        DelaySystem

        Examples
        --------
        >>> float((3 * delay(1e-6)).feedback().dcgain())
        0.75
        """
        return feedback(self, other, sign)

    def append(self, other: Any) -> DelaySystem:
        """This system and another side by side, as `opactrl.append` gives them.

        Parameters
        ----------
        other : system, number or matrix

        Returns
        -------
        DelaySystem

        Examples
        --------
        >>> delay(1e-6).append(2).shape
        (2, 2)
        """
        return append(self, other)

    def _heading(self) -> str:
        name = given_name(self)
        delays = ", ".join(si(value, "s") for value in self.delays)
        return (
            f"<{type(self).__name__}{f' {name}' if name else ''}: "
            f"{self.input_labels} -> {self.output_labels}{f'; delays {delays}' if delays else ''}>"
        )

    def __str__(self) -> str:
        return "\n".join([self._heading(), *display.describe(self._network)])

    def __repr__(self) -> str:
        has_roots = self._network.factors and not self._network.elements[0].is_static
        return DelaySystem.__str__(self) if has_roots else printable(self._heading())

    _repr_html_ = Readable._repr_html_

    def _repr_markdown_(self) -> None:
        """python-control's version would not escape the text."""


def _own(labels: list[str], count: int) -> list[str] | None:
    """python-control keeps fewer labels than signals when two share a name."""
    return labels if len(labels) == count else None


def network_of(sys: Any) -> Network:
    """The graph behind a system, or behind anything that converts to one."""
    return sys._network if isinstance(sys, DelaySystem) else made_proper(operand(sys).network)


def channel_of(name: str, sys: Any) -> Network:
    """The graph of an argument that must have one real input and output."""
    network = network_of(sys)
    if network.shape != (1, 1) or not network.is_real:
        raise InputError(name, "must be one real channel. Pick it with sys[output, input].")
    return network


def one_channel(name: str, sys: Any) -> DelaySystem:
    """An argument as a system of one input and one output. An error names the argument."""
    try:
        system = sys if isinstance(sys, DelaySystem) else DelaySystem(sys)
    except OpactrlError as error:
        raise (
            error.within(key=name) if error.key == "sys" else error.within(block=name)
        ) from error
    if not system.issiso():
        raise InputError(name, "must have one input and one output. Pick sys[output, input].")
    return system


def _labels_from(kind: str, count: int, *operands: Any) -> list[str] | None:
    """The first operand's labels that fit, those that the user gave coming first."""
    fitting = [
        labels for sys in operands if len(labels := getattr(sys, f"{kind}_labels", [])) == count
    ]
    given = (labels for labels in fitting if labels[0] not in _UNNAMED)
    return next(given, None)


def _stacked_labels(kind: str, groups: Any, count: int) -> list[str] | None:
    """The labels of rows or columns of systems, if each has its own and no two are the same."""
    labels: list[str] = []
    for group in groups:
        given = (getattr(sys, f"{kind}_labels", None) for sys in group)
        labels += next((each for each in given if each and each[0] not in _UNNAMED), [])
    return labels if len(set(labels)) == len(labels) == count else None


def _labelled(result: Operand, *sources: Any) -> DelaySystem:
    rows, columns = result.network.shape
    return DelaySystem(
        result,
        inputs=_labels_from("input", columns, *sources),
        outputs=_labels_from("output", rows, *sources),
    )


def _total(left: Any, right: Any, sign: float = 1.0) -> DelaySystem:
    return _labelled(arithmetic.total(operand(left), operand(right), sign), left, right)


def _series(left: Any, right: Any) -> DelaySystem:
    after, before = operand(left), operand(right)
    result = arithmetic.product(after, before)
    rows, columns = result.network.shape
    # A number or a single-channel filter leaves the names of what it multiplies.
    first = [right, left] if before.formula else [right]
    last = [left, right] if after.formula else [left]
    return DelaySystem(
        result,
        inputs=_labels_from("input", columns, *first),
        outputs=_labels_from("output", rows, *last),
    )


def feedback(forward: Any, backward: Any = 1, sign: float = -1) -> DelaySystem:
    """Close a loop exactly, whichever of the two systems is python-control's.

    Parameters
    ----------
    forward, backward : system, number or matrix
        The path from the input to the output, and the return path.
    sign : float
        −1 for negative feedback.

    Returns
    -------
    DelaySystem
        (1 − sign × forward × backward)⁻¹ × forward.

    Examples
    --------
    A cavity of round-trip gain 0.9 has a resonant gain of 10:

    >>> round(float(feedback(1, 0.9 * delay(1e-9), sign=1).dcgain()), 9)
    10.0
    """
    # A loop of discrete parts alone lies inside one servo, with no hold or sampler between them.
    parts = [
        as_discrete(each) if not isinstance(each, Real) else each for each in (forward, backward)
    ]
    steps = {getattr(part, "dt", None) for part in parts} - {None}
    if len(steps) == 1 and all(part is not None for part in parts):
        return DelaySystem(control.feedback(*parts, finite("sign", sign)))
    closed = arithmetic.feedback(operand(forward), operand(backward), finite("sign", sign))
    return _labelled(closed, forward)


def append(*systems: Any, name: str | None = None) -> DelaySystem:
    """Put systems side by side, unconnected, as a block-diagonal matrix.

    Parameters
    ----------
    *systems : systems, numbers or matrices
    name : str, optional

    Returns
    -------
    DelaySystem
        It has the inputs and outputs of each system in turn, and their names if all differ.

    Examples
    --------
    >>> append(delay(1e-6), control.tf([1], [1, 2])).dcgain().tolist()
    [[1.0, 0.0], [0.0, 0.5]]
    """
    if not systems:
        raise InputError("systems", "must hold at least one system.")
    network = algebra.side_by_side([operand(sys).network for sys in systems])
    (rows, columns), alone = network.shape, [[sys] for sys in systems]
    return DelaySystem(
        network,
        inputs=_stacked_labels("input", alone, columns),
        outputs=_stacked_labels("output", alone, rows),
        name=name,
    )


def delay(
    time: float,
    *,
    inputs: Labels | None = None,
    outputs: Labels | None = None,
    name: str | None = None,
) -> DelaySystem:
    """The exact delay e^(−s × time), on each of the named channels.

    Parameters
    ----------
    time : float
        In seconds.
    inputs, outputs : str or list of str, optional
        Signal names. A list gives one delayed channel for each name.
    name : str, optional

    Returns
    -------
    DelaySystem

    Examples
    --------
    >>> delay(2e-7, inputs="u", outputs="v")
    <DelaySystem delay: ['u'] -> ['v']; delays 200 ns>
    """
    one = Network.from_element(Factored(delay=ranges.duration("time", time)))
    channels = max(
        len(labels) if isinstance(labels, list | tuple) else 1 for labels in (inputs, outputs)
    )
    network = one if channels == 1 else algebra.side_by_side([one] * channels)
    return DelaySystem(network, inputs=inputs, outputs=outputs, name=name or "delay")
