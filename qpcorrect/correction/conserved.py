"""What a correction is to conserve, and the equalities on δS that this gives."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qpcorrect.arrays import EPS, Array, as_array, as_vector, norm
from qpcorrect.checks import listed, real
from qpcorrect.correction.weights import Weights
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.structured.problems import EQUALITY_TOL
from qpcorrect.settings import accepts


@accepts()
@dataclass(frozen=True, eq=False)
class Moment:
    """aᵀ F b = value. A value of None is read from the state as it is given.

    >>> state = qc.LowRank(np.eye(2), [[1.0, -0.2], [0.5, 1.0]], np.eye(2))
    >>> first_row = qc.Moment([1, 0], [1, 1])
    >>> qc.correct(state, conserve=[first_row]).state.full().round(6)
    array([[0.8, 0. ],
           [0.5, 1. ]])
    """

    a: Any
    b: Any
    value: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "a", as_vector("a moment's a", self.a))
        object.__setattr__(self, "b", as_vector("a moment's b", self.b))
        if self.value is not None:
            object.__setattr__(self, "value", real("a moment's value", self.value))


@accepts()
@dataclass(frozen=True, eq=False)
class Invariant:
    """function(state)[0] = value, where ``function(state)`` also gives the gradient in S.

    If the invariant equals ``uniform · g`` on every state whose rows all equal g, pass that vector:
    the safeguard can then build a profile that meets it.

    >>> state = qc.LowRank(np.eye(2), [[3.0, -0.1], [0.0, 4.0]], np.eye(2))
    >>> squares = qc.Invariant(lambda state: ((state.S**2).sum(), 2 * state.S))
    >>> print(round((qc.correct(state, conserve=[squares]).state.full() ** 2).sum(), 10))
    25.01
    """

    function: Callable[[LowRank], tuple[float, Any]]
    value: float | None = None
    _: KW_ONLY
    uniform: Any = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("an invariant needs a function that returns (value, gradient in S)")
        if self.value is not None:
            object.__setattr__(self, "value", real("an invariant's value", self.value))
        if self.uniform is not None:
            object.__setattr__(self, "uniform", as_vector("an invariant's uniform", self.uniform))

    def evaluate(self, state: LowRank) -> tuple[float, Array]:
        returned = self.function(state)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise InputError("an invariant's function must return (value, gradient in S)")
        gradient = as_array("an invariant's gradient", returned[1])
        if gradient.shape != state.S.shape:
            raise InputError(
                f"an invariant's gradient must have the shape of S, {state.S.shape}, "
                f"not {gradient.shape}"
            )
        return real("an invariant's value", returned[0]), gradient


def check_conserved(conserve: Any) -> list[Moment | Invariant]:
    items = listed(conserve)
    for item in items:
        if not isinstance(item, Moment | Invariant):
            raise InputError(f"conserve must list Moment and Invariant objects, not {item!r}")
    return items


class Targets:
    """The conserved quantities with their values, for states of one shape.

    It acts on scaled states; see `Weights`. Each moment is divided by ‖a‖‖b‖, so that its value has
    the unit of S.
    """

    def __init__(
        self, conserve: Sequence[Moment | Invariant] | None, state: LowRank, weights: Weights
    ) -> None:
        rows, columns = self.shape = state.shape
        self.weights = weights
        self.constants = weights.roots(state.shape)  # a vector of ones on each side, once scaled
        left, right = self.constants
        conserve = [Moment(left**2, right**2)] if conserve is None else conserve
        moments = [item for item in conserve if isinstance(item, Moment)]
        self.a, self.b = np.empty((len(moments), rows)), np.empty((len(moments), columns))
        self.values = np.empty(len(moments))
        for k, moment in enumerate(moments):
            if (moment.a.size, moment.b.size) != state.shape:
                raise InputError(
                    f"moment {k} needs a of length {rows} and b of length {columns}, as F has "
                    f"that shape, but has lengths {moment.a.size} and {moment.b.size}"
                )
            a, b = moment.a / left, moment.b / right
            a_norm, b_norm = norm(a) or 1.0, norm(b) or 1.0
            self.a[k], self.b[k] = a / a_norm, b / b_norm
            if moment.value is None:
                self.values[k] = self.a[k] @ state.X @ state.S @ (self.b[k] @ state.V)
            else:
                self.values[k] = moment.value / (a_norm * b_norm)
        self.invariants = [
            (item, item.evaluate(weights.for_user(state))[0] if item.value is None else item.value)
            for item in conserve
            if isinstance(item, Invariant)
        ]

    def moment_rows(self, state: LowRank) -> tuple[Array, Array]:
        """A and b of ``A vec(δS) = b``: each row is (Xᵀa) ⊗ (Vᵀb)."""
        products = self.a.dot(state.X)[:, :, None] * self.b.dot(state.V)[:, None, :]
        A = products.reshape(len(products), state.S.size)
        return A, self.values - A.dot(state.S.ravel())

    def invariant_rows(self, state: LowRank, delta: Array) -> tuple[Array, Array, bool]:
        """Linearise the invariants at S + δ. Returns A, b, and whether they hold there already."""
        moved = LowRank.adopt(state.X, state.S + delta, state.V)
        A, b = np.empty((len(self.invariants), delta.size)), np.empty(len(self.invariants))
        met = True
        for k, (invariant, target) in enumerate(self.invariants):
            value, gradient = invariant.evaluate(self.weights.for_user(moved))
            gradient = gradient * self.weights.unit
            slope = norm(gradient)
            rounding = 16 * EPS * slope * norm(moved.S)
            met &= abs(target - value) <= EQUALITY_TOL * abs(target) + rounding
            A[k] = gradient.ravel() / (slope or 1.0)
            b[k] = (target - value) / (slope or 1.0) + A[k].dot(delta.ravel())
        return A, b, met
