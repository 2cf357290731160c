"""An external field."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpcorrect.arrays import Array, as_array
from qpcorrect.errors import InputError
from qpcorrect.vlasov.model.functions import as_argument, broadcast
from qpcorrect.vlasov.model.grid import Grid


class Driver:
    """The user's external electric field, ``function(x, t)``, on a grid. None means no field."""

    def __init__(self, grid: Grid, function: Callable[[Any, float], Any] | None) -> None:
        self.grid = grid
        self.function = function

    def total_field(self, density: Array, t: float) -> Array:
        """The field of this charge density plus the external one, (dim, Nx)."""
        E = self.grid.field(density)
        if self.function is None:
            return E
        return E + self.external_field(t)

    def external_field(self, t: float) -> Array:
        """The function's values at time t, checked, as an array (dim, Nx)."""
        assert self.function is not None
        grid = self.grid
        name = f"external_field(x, {t:g})"
        given = self.function(as_argument(grid.x.coordinates), t)
        if grid.dim == 1 and not isinstance(given, tuple):
            given = (given,)
        if not hasattr(given, "__len__") or len(given) != grid.dim:
            raise InputError(f"{name} must return a tuple with a component for each of the axes")
        parts = (as_array(name, part).squeeze() for part in given)
        return np.array([broadcast(name, part, (grid.x.size,)) for part in parts])
