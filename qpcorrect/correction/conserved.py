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
    """aᵀ F b = value. A `value` of None is read from the state as it is given.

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

    A `value` of None is read from the state as it is given. If the invariant equals ``uniform · g``
    on every state whose rows all equal g, pass that vector as `uniform`: the safeguard can then
    build a profile that meets it.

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
        """The function's value at this state, and its gradient in S, both checked."""
        returned = self.function(state)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise InputError("an invariant's function must return (value, gradient in S)")
        value, gradient = returned
        gradient = as_array("an invariant's gradient", gradient)
        if gradient.shape != state.S.shape:
            raise InputError(
                f"an invariant's gradient must have the shape of S, {state.S.shape}, "
                f"not {gradient.shape}"
            )
        return real("an invariant's value", value), gradient


def check_conserved(conserve: Any) -> list[Moment | Invariant]:
    """The setting `conserve` as a list, if it holds only moments and invariants."""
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
        self.shape = state.shape
        self.weights = weights
        self.constants = weights.roots(state.shape)  # a vector of ones on each side, once scaled
        if conserve is None:
            X_constant, V_constant = self.constants
            mass = Moment(X_constant**2, V_constant**2)
            conserve = [mass]
        moments = [item for item in conserve if isinstance(item, Moment)]
        self.a, self.b, self.values = self._normalised(moments, state)
        invariants = [item for item in conserve if isinstance(item, Invariant)]
        self.invariants = [(item, self._target_of(item, state)) for item in invariants]

    def _normalised(self, moments: list[Moment], state: LowRank) -> tuple[Array, Array, Array]:
        """The moments' a and b as unit rows that act on scaled states, and their values."""
        rows, columns = state.shape
        X_constant, V_constant = self.constants
        a_rows = np.empty((len(moments), rows))
        b_rows = np.empty((len(moments), columns))
        values = np.empty(len(moments))
        for k, moment in enumerate(moments):
            if (moment.a.size, moment.b.size) != state.shape:
                raise InputError(
                    f"moment {k} needs a of length {rows} and b of length {columns}, as F has "
                    f"that shape, but has lengths {moment.a.size} and {moment.b.size}"
                )
            a = moment.a / X_constant
            b = moment.b / V_constant
            a_norm = norm(a) or 1.0
            b_norm = norm(b) or 1.0
            a_rows[k] = a / a_norm
            b_rows[k] = b / b_norm
            if moment.value is None:
                values[k] = a_rows[k] @ state.X @ state.S @ (b_rows[k] @ state.V)
            else:
                values[k] = moment.value / (a_norm * b_norm)
        return a_rows, b_rows, values

    def _target_of(self, invariant: Invariant, state: LowRank) -> float:
        """The value that was given for an invariant, or else its value at this state."""
        if invariant.value is not None:
            return invariant.value
        value, _ = invariant.evaluate(self.weights.for_user(state))
        return value

    def moment_rows(self, state: LowRank) -> tuple[Array, Array]:
        """A and b of ``A vec(δS) = b``: each row is (Xᵀa) ⊗ (Vᵀb)."""
        products = self.a.dot(state.X)[:, :, None] * self.b.dot(state.V)[:, None, :]
        A = products.reshape(len(products), state.S.size)
        return A, self.values - A.dot(state.S.ravel())

    def invariant_rows(self, state: LowRank, moved: LowRank) -> tuple[Array, Array, bool]:
        """A and b for the state's δS, linearised at `moved`, and whether all hold there already."""
        delta = moved.S - state.S
        A = np.empty((len(self.invariants), delta.size))
        b = np.empty(len(self.invariants))
        all_hold = True
        for k, (invariant, target) in enumerate(self.invariants):
            value, gradient = invariant.evaluate(self.weights.for_user(moved))
            gradient = gradient * self.weights.unit
            slope = norm(gradient)
            rounding = 16 * EPS * slope * norm(moved.S)
            all_hold &= abs(target - value) <= EQUALITY_TOL * abs(target) + rounding
            scale = slope or 1.0
            A[k] = gradient.ravel() / scale
            b[k] = (target - value) / scale + A[k].dot(delta.ravel())
        return A, b, all_hold
