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

_HDF5 = (b"MATLAB 7.3", b"\x89HDF")
_TEXT = np.array([""])  # stands for whatever is no numeric array


def read_mat(path: Path, wanted: Collection[str] = ()) -> dict[str, Any]:
    """The variables, with the one struct that stands alone or has a `wanted` name opened.

    Any other struct is given as None.
    """
    with reading(path, "a MATLAB .mat file"):
        found = read_apart(_variables, path.absolute(), path.stat().st_size)
        structs = [name for name, value in found.items() if isinstance(value, dict)]
        holders = [name for name in structs if len(found) == 1 or set(found[name]) & set(wanted)]
        if holders and not (set(found) - set(structs)) & set(wanted):
            if holders[1:]:
                raise InputError(f"it holds the structs {', '.join(holders)}; save one to a file")
            inner = found.pop(holders[0])
            if twice := set(inner) & set(found):
                raise InputError(f"{twice.pop()} stands both in {holders[0]} and beside it")
            found |= inner
        return {name: None if isinstance(v, dict) else v for name, v in found.items()}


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
        return {name: _opened(value) for name, value in found.items() if name[:2] != "__"}


def _opened(value: Any) -> Any:
    if sparse.issparse(value):
        (value := sparse.csc_array(value)).check_format()
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        return {name: _opened(value[name].item()) for name in value.dtype.names}
    return value


def _from_group(group: Any, outermost: bool = False) -> dict[str, Any]:
    """The members of a group of a v7.3 file, which is HDF5 with every array transposed."""
    import h5py

    found = {}
    for name in (name for name in group if name[0] != "#"):
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise InputError(f"{name} is a link, which MATLAB never writes")
        item = group[name]
        if isinstance(item, h5py.Dataset):
            found[name] = _from_dataset(item)
        elif "MATLAB_sparse" in item.attrs:
            data, rows, starts = (
                _from_dataset(item[part]).ravel() if part in item else np.empty(0, int)
                for part in ("data", "ir", "jc")
            )
            shape = int(item.attrs["MATLAB_sparse"]), starts.size - 1
            found[name] = _opened(sparse.csc_array((data, rows, starts), shape))
        else:
            found[name] = _from_group(item) if outermost else {}
    return found


def _from_dataset(item: Any) -> Any:
    if item.external or item.is_virtual:
        raise InputError(f"{item.name} keeps its data in another file, which is not read")
    if item.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    if item.dtype.kind not in "biuf" or item.attrs.get("MATLAB_class") in (b"char", "char"):
        return _TEXT
    require_memory(COPIES * 8.0 * math.prod(item.shape), f"its array {item.name}")
    return np.asarray(item).T
