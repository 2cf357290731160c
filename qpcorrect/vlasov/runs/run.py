"""`Run`, which is what a simulation returns, and `load_run`."""

from typing import Any

from qpcorrect.arrays import Array
from qpcorrect.settings import accepts
from qpcorrect.storage.files import PathLike
from qpcorrect.vlasov.runs import export, store
from qpcorrect.vlasov.runs.record import RunRecord


class Run(RunRecord):
    """A simulation, finished or not: its `state` at time `t`, its `snapshots`, and its tables."""

    @accepts()
    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the run, for `load_run` and `resume`, and its tables as CSV and parquet."""
        store.save_run(self, folder, overwrite)

    @accepts()
    def field(self, t: float | None = None) -> Array:
        """The plasma's own E, without an external field, at the end or at a snapshot's time.

        Its shape is (nx,) in one dimension, and otherwise (dim, nx, ..., nx).

        >>> run = qc.simulate("landau", nx=16, nv=32, t_end=0)
        >>> np.allclose(run.field(), 0.02 * np.sin(0.5 * run.x))
        True
        """
        grid = self.grid
        E = export.field_at(self, self.frame_time(t))
        return E[0] if grid.dim == 1 else E.reshape(grid.dim, *[grid.x.n] * grid.dim)

    def to_xarray(self) -> Any:
        """f, the density and the field at each frame, as a labelled dataset."""
        return export.to_xarray(self)

    @accepts()
    def to_netcdf(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `to_xarray` as a NetCDF file."""
        export.to_netcdf(self, path, overwrite)


def load_run(folder: PathLike) -> Run:
    """The run that a folder holds, finished or not.

    >>> qc.simulate("landau", nx=16, nv=32, t_end=1).save(scratch / "short")
    >>> qc.load_run(scratch / "short").t
    1.0
    """
    return store.read_run(folder, Run)
