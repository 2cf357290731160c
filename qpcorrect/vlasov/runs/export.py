"""Labelled arrays of a run, through xarray."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from qpcorrect import __version__
from qpcorrect.arrays import Array
from qpcorrect.errors import InputError
from qpcorrect.lowrank.squared import State
from qpcorrect.runtime.memory import require_memory
from qpcorrect.storage.files import PathLike, atomic, new_file
from qpcorrect.vlasov.model.plasma import Component
from qpcorrect.vlasov.model.representations import factors_of
from qpcorrect.vlasov.runs.record import RunRecord, evolving_factors

_MOST_ENTRIES = 2**26  # of f over all frames; in more than one dimension, the marginal stands in


def field_at(run: RunRecord, t: float) -> Array:
    """E (dim, Nx) at a frame's time. It is that of the evolving state, not of a corrected copy."""
    return run._plasma.own_field(evolving_factors(run, t))


def to_xarray(run: RunRecord) -> Any:
    """A Dataset of the field, and of the density and f at each frame.

    With several species, the names of their variables and velocities end in ``_`` and their own.
    """
    xarray = _import_extra("xarray")
    grid = run.grid
    space = _axis_names("x", grid.dim)
    times = list(run.frames())
    coordinates: dict[str, Any] = {"t": times} | dict.fromkeys(space, run.x)
    variables: dict[str, Any] = {}
    for component in run._plasma.components:
        suffix = f"_{component.name}" if run._others else ""
        velocity = [name + suffix for name in _axis_names("v", grid.dim)]
        coordinates |= dict.fromkeys(velocity, component.grid.v.axis)
        own = _variables(component, list(run._frames_of(component.name).values()), space, velocity)
        variables |= {name + suffix: variable for name, variable in own.items()}
    sizes = ({"axis": grid.dim} if grid.dim > 1 else {}) | dict.fromkeys(space, grid.x.n)
    variables["field"] = _variable(sizes, [field_at(run, t) for t in times], "E = -grad Phi")
    about = {"case": run.case.name, "correction": run.settings.correction, "qpcorrect": __version__}
    return xarray.Dataset(variables, coordinates, about)


def _axis_names(letter: str, dim: int) -> list[str]:
    """The names of the axes of space or velocity, such as x in one dimension, and x1, x2 in two."""
    if dim == 1:
        return [letter]
    return [f"{letter}{axis}" for axis in range(1, dim + 1)]


def _variables(
    species: Component, frames: Sequence[State], space: list[str], velocity: list[str]
) -> dict[str, Any]:
    """Those of one species. `space` and `velocity` are the names of the axes."""
    grid = species.grid
    representation = species.representation
    x_sizes = dict.fromkeys(space, grid.x.n)
    densities = [representation.density(factors_of(state)) for state in frames]
    variables = {"density": _variable(x_sizes, densities, "integral of f over v")}
    entries = len(frames) * grid.x.size * grid.v.size
    if grid.dim == 1 or entries <= _MOST_ENTRIES:
        require_memory(16.0 * entries, "f at every frame", "take fewer snapshots")
        sizes = x_sizes | dict.fromkeys(velocity, grid.v.n)
        variables["f"] = _variable(sizes, [state.full() for state in frames], "f")
    if grid.dim > 1:
        marginals = [representation.marginal(factors_of(state)) for state in frames]
        sizes = {space[0]: grid.x.n, velocity[0]: grid.v.n}
        variables["f_marginal"] = _variable(sizes, marginals, "f over the first axes")
    return variables


def _variable(sizes: dict[str, int], frames: list[Array], meaning: str) -> Any:
    return ["t", *sizes], np.reshape(frames, (len(frames), *sizes.values())), {"long_name": meaning}


def to_netcdf(run: RunRecord, path: PathLike, overwrite: bool) -> None:
    """Write the Dataset of `to_xarray` as a NetCDF file."""
    _import_extra("h5netcdf")
    dataset = to_xarray(run)
    with atomic(new_file(path, overwrite)) as temporary:
        dataset.to_netcdf(temporary, engine="h5netcdf")


def _import_extra(name: str) -> Any:
    """Import a module of the netcdf extra, or say how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(f"this needs {name}; install qpcorrect with its netcdf extra") from error
