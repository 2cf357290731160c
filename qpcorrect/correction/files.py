"""Factors in .npz and MATLAB .mat files."""

from pathlib import Path
from typing import Any

import numpy as np

from qpcorrect.arrays import as_array, as_vector
from qpcorrect.correction.conserved import Moment
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.storage.archives import HEADER, read_mat, read_npz, reading, write_mat, write_npz
from qpcorrect.storage.files import PathLike, as_path, existing_file, new_file

_MOMENT_PARTS = ("moment_a", "moment_b", "moment_value")


def load_factors(path: PathLike) -> tuple[LowRank, list[Moment] | None]:
    """X, S and V, and the moments that ``moment_a``, ``moment_b`` and ``moment_value`` state."""
    path = existing_file(path)
    arrays = _read(path)
    with reading(path, "a file of factors"):
        if HEADER in arrays:
            raise InputError(
                "it is a stored run or problem, not a file of factors; "
                "for a run, pass load_run(folder).state to qpcorrect.correct"
            )
        if missing := [name for name in "XSV" if arrays.get(name) is None]:
            raise InputError(
                f"it needs the numeric arrays X, S and V, and lacks {' and '.join(missing)}; "
                f"it holds {', '.join(arrays) or 'nothing'}"
            )
        for name in arrays:
            if name.lower().startswith("moment") and name not in _MOMENT_PARTS:
                raise InputError(f"{name} would be ignored; moments are {', '.join(_MOMENT_PARTS)}")
        X, S, V = (as_array(name, arrays[name]) for name in "XSV")
        if S.size == 1:  # MATLAB has no vectors, and a single direction may be stored as a row
            X, V = as_vector("X", X), as_vector("V", V)
        state = LowRank(X, S, V)
        if "moment_a" not in arrays and "moment_b" not in arrays:
            return state, None
        a, b = (
            _columns(n, arrays.get(n), size)
            for n, size in zip(_MOMENT_PARTS[:2], state.shape, strict=True)
        )
        if len(a) not in (1, len(b)):
            raise InputError(f"moment_a has {len(a)} columns, and moment_b has {len(b)}")
        values = arrays.get("moment_value")
        values = [None] * len(b) if values is None else as_vector("moment_value", values, len(b))
        return state, [Moment(a[k % len(a)], b[k], values[k]) for k in range(len(b))]


def factor_file(path: PathLike, overwrite: bool) -> Path:
    """The path, if factors may be written there."""
    _is_matlab(as_path("out", path))
    return new_file(path, overwrite)


def save_factors(state: LowRank, path: PathLike, overwrite: bool, source: Path) -> None:
    """If the file is the `source` itself, its other arrays stay in it."""
    path = factor_file(path, overwrite)
    arrays = _read(path) if path.exists() and path.samefile(source) else {}
    if any(value is None for value in arrays.values()):
        raise InputError(f"{path} also holds pickled objects, which would be lost; name a new file")
    arrays |= {"X": state.X, "S": state.S, "V": state.V}
    (write_mat if _is_matlab(path) else write_npz)(path, arrays)


def _read(path: Path) -> dict[str, Any]:
    return read_mat(path) if _is_matlab(path) else read_npz(path)


def _is_matlab(path: Path) -> bool:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"factors are kept in .npz or .mat files, and {path} is neither")
    return path.suffix.lower() == ".mat"


def _columns(name: str, value: object, length: int) -> list[object]:
    array = as_array(name, value)
    if array.size != length and (array.ndim != 2 or len(array) != length):
        raise InputError(f"{name} must have {length} rows, one column a moment, not {array.shape}")
    return list(np.reshape(array, (length, -1)).T)
