"""Arrays in MATLAB's .mat files, of any version."""

import math
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.errors import InputError
from qpcorrect.runtime.memory import require_memory
from qpcorrect.storage.archives import COPIES, read_apart, reading
from qpcorrect.storage.files import atomic

_HDF5 = (b"MATLAB 7.3", b"\x89HDF")  # how such a file starts
_TEXT = np.array([""])  # stands for whatever is no numeric array


def read_mat(path: Path, wanted: Collection[str] = ()) -> dict[str, Any]:
    """The file's variables, by name.

    A struct is replaced by its fields if it is the only variable, or if it has a `wanted` name
    among its fields and no plain variable has one. Any other struct is given as None.
    """
    with reading(path, "a MATLAB .mat file"):
        found = read_apart(_variables, path.absolute(), path.stat().st_size)
        struct = _struct_to_open(found, set(wanted))
        if struct is not None:
            fields = found.pop(struct)
            repeated = set(fields) & set(found)
            if repeated:
                raise InputError(f"{repeated.pop()} stands both in {struct} and beside it")
            found |= fields
        return {name: None if isinstance(value, dict) else value for name, value in found.items()}


def _struct_to_open(found: Mapping[str, Any], wanted: set[str]) -> str | None:
    """The name of the struct whose fields `read_mat` gives as variables, if there is one."""
    structs = [name for name, value in found.items() if isinstance(value, dict)]
    plain_names = set(found) - set(structs)
    if plain_names & wanted:
        return None
    candidates = [name for name in structs if len(found) == 1 or set(found[name]) & wanted]
    if len(candidates) > 1:
        raise InputError(f"it holds the structs {', '.join(candidates)}; save one to a file")
    return candidates[0] if candidates else None


def is_plain(path: Path) -> bool:
    """Whether `write_mat` can write the file's variables again as they are."""
    from scipy import io

    with open(path, "rb") as file:
        if file.read(10).startswith(_HDF5):
            return False
    return all(kind != "struct" for *_, kind in io.whosmat(path))


def write_mat(path: Path, arrays: Mapping[str, Any]) -> None:
    from scipy import io

    with atomic(path) as temporary, open(temporary, "wb") as file:
        io.savemat(file, dict(arrays))


def _variables(path: Path) -> dict[str, Any]:
    """All of the file's variables, with each struct as a dict."""
    from scipy import io

    with open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("error", io.matlab.MatReadWarning)
        start = file.read(128)
        file.seek(0)
        if start.startswith(b"# Created by Octave"):
            raise InputError("it is in Octave's text format; save it with save('name.mat', '-v7')")
        if start.startswith(_HDF5):
            import h5py

            with h5py.File(file, "r") as root:
                return _from_group(root, outermost=True)
        size = sum(math.prod(shape) for _, shape, kind in io.whosmat(file) if kind != "sparse")
        require_memory(COPIES * 8.0 * size, "its arrays")
        file.seek(0)
        found = io.loadmat(file, spmatrix=False)
        return {
            name: _from_loadmat(value) for name, value in found.items() if not name.startswith("__")
        }


def _from_loadmat(value: Any) -> Any:
    """A value that SciPy has read, with a struct turned into a dict and a sparse matrix checked."""
    if sparse.issparse(value):
        return _checked_sparse(value)
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        return {name: _from_loadmat(value[name].item()) for name in value.dtype.names}
    return value


def _checked_sparse(value: Any) -> Any:
    """The matrix in CSC format, if its indices are valid. Those of a damaged file may not be."""
    matrix = sparse.csc_array(value)
    matrix.check_format()
    return matrix


def _from_group(group: Any, outermost: bool = False) -> dict[str, Any]:
    """The members of a group of a v7.3 file, which is HDF5 with every array transposed."""
    import h5py

    found = {}
    for name in group:
        if name[0] == "#":  # MATLAB's own bookkeeping
            continue
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise InputError(f"{name} is a link, which MATLAB never writes")
        item = group[name]
        if isinstance(item, h5py.Dataset):
            found[name] = _from_dataset(item)
        elif "MATLAB_sparse" in item.attrs:
            found[name] = _from_sparse_group(item)
        elif outermost:
            found[name] = _from_group(item)
        else:
            found[name] = {}  # a struct within a struct is not read
    return found


def _from_sparse_group(group: Any) -> Any:
    """A sparse matrix of a v7.3 file. A matrix of zeros lacks some of its parts."""

    def part(name: str) -> Any:
        return _from_dataset(group[name]).ravel() if name in group else np.empty(0, int)

    values = part("data")
    row_indices = part("ir")
    column_starts = part("jc")
    shape = int(group.attrs["MATLAB_sparse"]), column_starts.size - 1
    return _checked_sparse(sparse.csc_array((values, row_indices, column_starts), shape))


def _from_dataset(item: Any) -> Any:
    if item.external or item.is_virtual:
        raise InputError(f"{item.name} keeps its data in another file, which is not read")
    if item.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    if item.dtype.kind not in "biuf" or item.attrs.get("MATLAB_class") in (b"char", "char"):
        return _TEXT
    require_memory(COPIES * 8.0 * math.prod(item.shape), f"its array {item.name}")
    return np.asarray(item).T
