"""The input of `solve_many`: parts that all QPs share, and stacks with one entry for each QP."""

from math import inf
from typing import Any

import numpy as np

from qpcorrect.arrays import FLOAT, Array
from qpcorrect.errors import InputError
from qpcorrect.linalg.rows import as_dense
from qpcorrect.qp.names import Labels, aligned, any_labelled
from qpcorrect.qp.problem import MATRICES, QP

_ROWS_OF = {"h": "G", "b": "A"}
_NO_CONSTRAINT = {"h": inf, "lb": -inf, "ub": inf}


class Stacks:
    """The parts of N QPs. A part with one axis more than `QP` takes is a stack.

    Shared parts and all shapes are checked here. The entries of a stack are checked only when
    their QP is solved, and no stack is copied as a whole.

    Attributes:
        count: N, which is 1 if no part is a stack.
        shared: A QP with the shared parts, and a harmless stand-in for each stack.
    """

    def __init__(self, parts: dict[str, Any]) -> None:
        stacks = {name: part for name, part in parts.items() if _is_stack(name, parts)}
        stand_ins = {name: _stand_in(name, stack) for name, stack in stacks.items()}
        self.shared = QP(**parts | stand_ins)
        labels = self.shared.labels
        self._stacks = {name: _as_numbers(name, stack, labels) for name, stack in stacks.items()}
        self.count = _common_length(self._stacks)

    def own_parts(self, index: int) -> dict[str, Array]:
        """The parts of one QP that are not shared."""
        return {name: _between(stack, index, index + 1)[0] for name, stack in self._stacks.items()}

    def plain_parts(self, first: int, end: int) -> list[Array]:
        """The eight parts of these QPs, as kernels take them. A shared one is a stack of one."""
        parts = []
        for name, shared in self.shared.form._asdict().items():
            if name in self._stacks:
                part = _between(self._stacks[name], first, end)
            elif name in MATRICES:
                part = as_dense(shared)[None]
            else:
                part = shared[None]
            parts.append(np.require(part, FLOAT, ["C", "ALIGNED", "WRITEABLE"]))
        return parts


def _between(stack: Array, first: int, end: int) -> Array:
    return stack if len(stack) == 1 else stack[first:end]


def _shape(part: Any) -> tuple[int, ...]:
    try:
        return tuple(np.shape(part))
    except ValueError:  # it is ragged, which `QP` reports
        return ()


def _is_stack(name: str, parts: dict[str, Any]) -> bool:
    """A single column is a shared vector, as in `QP`, unless the vector has only one entry."""
    shape = _shape(parts[name])
    if name in MATRICES:
        return len(shape) == 3
    if len(shape) != 2:
        return False
    matrix_shape = _shape(parts[_ROWS_OF.get(name, "P")])
    entries = matrix_shape[-2] if len(matrix_shape) >= 2 else 1
    return shape[1] != 1 or entries == 1


def _stand_in(name: str, stack: Any) -> Any:
    """A part with the shape and the labels of the stack's entries, which passes every check."""
    shape = _shape(stack)[1:]
    if name == "P":
        return np.eye(shape[0], shape[1])
    values = np.full(shape, _NO_CONSTRAINT.get(name, 0.0))
    return _labelled_like(stack, values) if any_labelled(stack) else values


def _labelled_like(table: Any, values: Array) -> Any:
    import pandas as pd

    return pd.Series(values, index=table.columns)


def _as_numbers(name: str, stack: Any, labels: Labels) -> Array:
    """The stack as an array. A table's columns are put into the order of the labels."""
    if any_labelled(stack):
        positions = _labelled_like(stack, np.arange(stack.shape[1]))
        _, (order,) = aligned(labels, **{name: positions})
        stack = stack.iloc[:, order.to_numpy()]
    numbers = np.asarray(stack)
    if numbers.dtype.kind in "biuf":
        return numbers
    if numbers.dtype.kind == "O":
        try:
            return numbers.astype(FLOAT)
        except (TypeError, ValueError):
            pass
    raise InputError(f"{name} must be a rectangular array of real numbers")


def _common_length(stacks: dict[str, Array]) -> int:
    """A stack of one entry serves every QP, as in NumPy's broadcasting."""
    lengths = {name: len(stack) for name, stack in stacks.items() if len(stack) != 1}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{length:,} in {name}" for name, length in lengths.items())
        raise InputError(f"the parts hold different numbers of problems: {found}")
    return next(iter(lengths.values()), 1)
