"""Labelled arrays of a run, through xarray."""

from importlib import import_module
from typing import Any

import numpy as np

from qpcorrect import __version__
from qpcorrect.arrays import Array
from qpcorrect.errors import InputError
from qpcorrect.runtime.memory import require_memory
from qpcorrect.storage.files import PathLike, atomic, new_file
from qpcorrect.vlasov.model.representations import factors_of
from qpcorrect.vlasov.runs.record import RunRecord

_MOST_ENTRIES = 2**26  # of f over all frames; in more than one dimension, the marginal stands in


def field_at(run: RunRecord, t: float) -> Array:
    """E (dim, Nx) at a frame's time. It is that of the evolving state, not of a corrected copy."""
    state = run.uncorrected.get(t) or run.frames()[t]
    return run.grid.field(run.representation.density(factors_of(state)))


def to_xarray(run: RunRecord) -> Any:
    """A Dataset of the density, the field and f at each frame."""
    xarray = _import_extra("xarray")
    space = _axis_names("x", run.grid.dim)
    velocity = _axis_names("v", run.grid.dim)
    variables = _variables(run, space, velocity)
    coordinates: dict[str, Any] = {"t": list(run.frames())}
    coordinates |= dict.fromkeys(space, run.x)
    coordinates |= dict.fromkeys(velocity, run.v)
    about = {"case": run.case.name, "correction": run.settings.correction, "qpcorrect": __version__}
    return xarray.Dataset(variables, coordinates, about)


def _axis_names(letter: str, dim: int) -> list[str]:
    """The names of the axes of space or velocity, such as x in one dimension, and x1, x2 in two."""
    if dim == 1:
        return [letter]
    return [f"{letter}{axis}" for axis in range(1, dim + 1)]


def _variables(run: RunRecord, space: list[str], velocity: list[str]) -> dict[str, Any]:
    """The Dataset's variables. `space` and `velocity` are the names of the axes."""
    grid = run.grid
    frames = run.frames()
    sizes = dict.fromkeys(space, grid.x.n) | dict.fromkeys(velocity, grid.v.n) | {"axis": grid.dim}

    def variable(dims: list[str], arrays: list[Array], meaning: str) -> Any:
        values = np.reshape(arrays, (len(frames), *(sizes[name] for name in dims)))
        return ["t", *dims], values, {"long_name": meaning}

    densities = [run.representation.density(factors_of(state)) for state in frames.values()]
    fields = [field_at(run, t) for t in frames]
    components = ["axis"] if grid.dim > 1 else []
    variables = {
        "density": variable(space, densities, "integral of f over v"),
        "field": variable(components + space, fields, "E = -grad Phi"),
    }
    entries = len(frames) * grid.x.size * grid.v.size
    if grid.dim == 1 or entries <= _MOST_ENTRIES:
        require_memory(16.0 * entries, "f at every frame", "take fewer snapshots")
        matrices = [state.full() for state in frames.values()]
        variables["f"] = variable(space + velocity, matrices, "f")
    if grid.dim > 1:
        marginals = [run.representation.marginal(factors_of(state)) for state in frames.values()]
        variables["f_marginal"] = variable(["x1", "v1"], marginals, "f over the first axes")
    return variables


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
