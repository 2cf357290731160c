"""Factors in .npz and MATLAB .mat files."""

from pathlib import Path
from typing import Any

import numpy as np

from qpcorrect.arrays import as_array, as_vector
from qpcorrect.correction.conserved import Moment
from qpcorrect.errors import InputError, warn
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.storage.archives import HEADER, read_npz, reading, write_npz
from qpcorrect.storage.files import PathLike, as_path, existing_file, new_file
from qpcorrect.storage.matlab import is_plain, read_mat, write_mat

_MOMENT_PARTS = ("moment_a", "moment_b", "moment_value")
_SPELLINGS = {"X": ("X", "U"), "S": ("S", "s"), "V": ("V", "Vt", "Vh")}
_TRANSPOSED = ("Vt", "Vh")


def load_factors(path: PathLike) -> tuple[LowRank, list[Moment] | None]:
    """The state, and the moments that ``moment_a``, ``moment_b`` and ``moment_value`` give.

    The state is X (or U), S and V (or Vt, its transpose), or else the whole matrix F.
    """
    path = existing_file(path)
    arrays = _read(path)
    with reading(path, "a file of factors"):
        if HEADER in arrays:
            raise InputError(
                "it is a stored run or problem, not a file of factors; "
                "for a run, pass load_run(folder).state to qpcorrect.correct"
            )
        for name in arrays:
            if name.lower().startswith("moment") and name not in _MOMENT_PARTS:
                raise InputError(f"{name} would be ignored; moments are {', '.join(_MOMENT_PARTS)}")
        state = _state(arrays)
        if not set(_MOMENT_PARTS) & set(arrays):
            return state, None
        if missing := set(_MOMENT_PARTS[:2]) - set(arrays):
            raise InputError(f"its moments lack {' and '.join(sorted(missing))}")
        a, b = (
            _columns(n, arrays.get(n), size)
            for n, size in zip(_MOMENT_PARTS[:2], state.shape, strict=True)
        )
        if len(a) not in (1, len(b)):
            raise InputError(f"moment_a has {len(a)} columns, and moment_b has {len(b)}")
        values = arrays.get("moment_value")
        values = [None] * len(b) if values is None else as_vector("moment_value", values, len(b))
        return state, [Moment(a[k % len(a)], b[k], values[k]) for k in range(len(b))]


def load_settings(path: PathLike) -> dict[str, Any]:
    """The keywords of `correct` that a file gives: ``ceiling``, and ``wx`` with ``wv``."""
    path = existing_file(path)
    arrays, found = _read(path), dict[str, Any]()
    with reading(path, "a file of factors"):
        if ("wx" in arrays) != ("wv" in arrays) or "weights" in arrays:
            raise InputError("weights need both wx, for the rows of F, and wv, for its columns")
        if "wx" in arrays:
            found["weights"] = as_vector("wx", arrays["wx"]), as_vector("wv", arrays["wv"])
        if "ceiling" in arrays:
            found["ceiling"] = as_vector("ceiling", arrays["ceiling"], 1)[0]
    return found


def _names(arrays: dict[str, Any]) -> dict[str, str]:
    """The name under which the file holds each factor. Our own spelling comes first."""
    held = {
        ours: [n for n in known if arrays.get(n) is not None] for ours, known in _SPELLINGS.items()
    }
    return {ours: names[0] for ours, names in held.items() if names}


def _state(arrays: dict[str, Any]) -> LowRank:
    names = _names(arrays)
    for used, *others in (
        [n for n in known if n in arrays] or [""] for known in _SPELLINGS.values()
    ):
        if others:
            warn(f"the file holds both {used} and {others[0]}; {used} is taken as the factor")
    if len(names) < 3 and arrays.get("F") is not None:
        return LowRank.from_matrix(arrays["F"])
    if missing := [name for name in "XSV" if name not in names]:
        raise InputError(
            f"it needs the numeric arrays X (or U), S and V (or Vt), or the whole matrix F, and "
            f"lacks {' and '.join(missing)}; it holds {', '.join(arrays) or 'nothing'}"
        )
    X, S, V = (as_array(name, arrays[name]) for name in names.values())
    V = V.T if names["V"] in _TRANSPOSED else V
    if S.size == 1 and all(M.size == max(M.shape, default=1) for M in (X, V)):
        X, V = X.ravel(), V.ravel()  # MATLAB has no vectors, and one may be stored as a row
    is_vector = S.size == max(S.shape, default=1) and X.ndim == V.ndim == 2
    if (
        is_vector
        and len(X) == X.shape[1]
        and len(V) == V.shape[1]
        and S.size == min(len(X), len(V))
    ):
        X, V = X[:, : S.size], V[:, : S.size]  # an SVD with full matrices
    return LowRank(X, S, V)


def factor_file(path: PathLike, overwrite: bool) -> Path:
    """The path, if factors may be written there."""
    _is_matlab(as_path("out", path))
    return new_file(path, overwrite)


def save_factors(state: LowRank, path: PathLike, overwrite: bool, source: Path) -> None:
    """If the file is the `source` itself, its names and its other arrays stay in it."""
    path = factor_file(path, overwrite)
    arrays = _read(path) if path.exists() and path.samefile(source) else {}
    if any(value is None for value in arrays.values()) or (
        arrays and _is_matlab(path) and not is_plain(path)
    ):
        raise InputError(f"{path} cannot be written again without loss; name a new file")
    names = _names(arrays)
    if arrays and len(names) < 3:
        arrays["F"] = state.full()
    else:
        for ours in "XSV":
            name, factor = names.get(ours, ours), getattr(state, ours)
            arrays[name] = factor.T if name in _TRANSPOSED else factor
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
