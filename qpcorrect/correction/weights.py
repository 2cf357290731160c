"""Separable weights, as a change of basis.

With each row of X and V times the root of its weight, the weighted norm is the plain one. The
correction layer works on such *scaled* states, and undoes the scaling only to state a QP and to
hand a result back. The weights are divided by their means, so that S keeps the size of F.
"""

from typing import Any

import numpy as np

from qpcorrect.arrays import Array, as_vector
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank

_WIDEST_RANGE = 1e16  # beyond this, F at the lightest points keeps fewer than eight digits


class Weights:
    """The weights of both sides. Without any, every method returns what it is given."""

    def __init__(self, given: Any = None) -> None:
        self.wx: Array | None = None
        self.wv: Array | None = None
        self.units = 1.0, 1.0  # the roots of the means
        if given is None:
            return
        if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
            raise InputError("weights must be a pair (wx, wv), for the rows and the columns of F")
        wx, wv = given
        wx = _checked("wx", wx)
        wv = _checked("wv", wv)
        self.wx = wx / wx.mean()
        self.wv = wv / wv.mean()
        self.units = float(wx.mean()) ** 0.5, float(wv.mean()) ** 0.5

    @property
    def unit(self) -> float:
        """The user's weighted norm over the plain norm of a scaled state."""
        return self.units[0] * self.units[1]

    def roots(self, shape: tuple[int, int]) -> tuple[Array, Array]:
        """The square roots of the weights of each side: what scaling makes of a vector of ones."""
        if self.wx is None or self.wv is None:
            return np.ones(shape[0]), np.ones(shape[1])
        if (self.wx.size, self.wv.size) != shape:
            raise InputError(
                f"weights must have the lengths {shape} of F's sides, not "
                f"{(self.wx.size, self.wv.size)}"
            )
        return np.sqrt(self.wx), np.sqrt(self.wv)

    def scaled(self, state: LowRank) -> LowRank:
        """The state with each row of X and V multiplied by the root of its weight."""
        return self._times_roots(state, 1)

    def unscaled(self, state: LowRank) -> LowRank:
        """Undo `scaled`. The result has the factors of F itself, with the same S."""
        return self._times_roots(state, -1)

    def for_user(self, state: LowRank) -> LowRank:
        """Factors of F itself, orthonormal in the weights as they were given."""
        if self.wx is None:
            return state
        plain = self.unscaled(state)
        x_unit, v_unit = self.units
        return LowRank.adopt(plain.X / x_unit, plain.S * self.unit, plain.V / v_unit)

    def _times_roots(self, state: LowRank, power: int) -> LowRank:
        if self.wx is None:
            return state
        x_roots, v_roots = self.roots(state.shape)
        X = state.X * x_roots[:, None] ** power
        V = state.V * v_roots[:, None] ** power
        return LowRank.adopt(X, state.S, V)


def _checked(name: str, given: Any) -> Array:
    weights = as_vector(f"{name} in weights", given)
    if not (weights.size and weights.min() > 0):
        raise InputError(f"{name} in weights must be positive at every point")
    if weights.max() > _WIDEST_RANGE * weights.min():
        raise InputError(f"{name} in weights spans over {_WIDEST_RANGE:g}; leave out the lightest")
    return weights
