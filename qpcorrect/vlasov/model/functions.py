"""How the user's functions of x, v and t are called, and what they may return."""

from typing import Any

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import InputError


def as_argument(coordinates: Array) -> Any:
    """A copy of the coordinates: an array in one dimension, and otherwise a tuple of them."""
    if len(coordinates) == 1:
        return coordinates[0].copy()
    return tuple(coordinates.copy())


def broadcast(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """The values that the user's function `name` returned, broadcast to the grid's shape."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(
            f"{name} must give one value a point, shape {shape}, but gave shape {values.shape}"
        ) from None


def unsaved_field(x: Any, t: float) -> Any:
    """Stands in for the external field of a loaded run, since no function is ever stored."""
    raise InputError(
        "this run was driven by a function, which is not stored; pass it again from Python, as in "
        "qc.resume(folder, external_field=...)"
    )
