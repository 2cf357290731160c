"""Factors in .npz and MATLAB .mat files."""

from pathlib import Path
from typing import Any

import numpy as np

from qpcorrect.arrays import Array, as_array, as_vector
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
        return state, _moments(arrays, state.shape)


def load_settings(path: PathLike) -> dict[str, Any]:
    """The keywords of `correct` that a file gives: ``ceiling``, and ``wx`` with ``wv``."""
    path = existing_file(path)
    arrays = _read(path)
    found: dict[str, Any] = {}
    with reading(path, "a file of factors"):
        if ("wx" in arrays) != ("wv" in arrays) or "weights" in arrays:
            raise InputError("weights need both wx, for the rows of F, and wv, for its columns")
        if "wx" in arrays:
            found["weights"] = as_vector("wx", arrays["wx"]), as_vector("wv", arrays["wv"])
        if "ceiling" in arrays:
            found["ceiling"] = as_vector("ceiling", arrays["ceiling"], 1)[0]
    return found


def _moments(arrays: dict[str, Any], shape: tuple[int, int]) -> list[Moment] | None:
    """One moment for each column of ``moment_b``. A single column of ``moment_a`` serves all."""
    if not any(name in arrays for name in _MOMENT_PARTS):
        return None
    missing = [name for name in ("moment_a", "moment_b") if name not in arrays]
    if missing:
        raise InputError(f"its moments lack {' and '.join(missing)}")
    rows, columns = shape
    a = _columns("moment_a", arrays["moment_a"], rows)
    b = _columns("moment_b", arrays["moment_b"], columns)
    count = len(b)
    if len(a) == 1:
        a = a * count
    if len(a) != count:
        raise InputError(f"moment_a has {len(a)} columns, and moment_b has {count}")
    if arrays.get("moment_value") is None:
        return [Moment(a[k], b[k]) for k in range(count)]
    values = as_vector("moment_value", arrays["moment_value"], count)
    return [Moment(a[k], b[k], values[k]) for k in range(count)]


def _factor_names(arrays: dict[str, Any]) -> dict[str, str]:
    """The name under which the file holds each of X, S and V. Our own spelling is preferred."""
    names = {}
    for factor, spellings in _SPELLINGS.items():
        held = [name for name in spellings if arrays.get(name) is not None]
        if held:
            names[factor] = held[0]
    return names


def _warn_of_two_spellings(arrays: dict[str, Any]) -> None:
    for spellings in _SPELLINGS.values():
        held = [name for name in spellings if name in arrays]
        if len(held) > 1:
            warn(f"the file holds both {held[0]} and {held[1]}; {held[0]} is taken as the factor")


def _state(arrays: dict[str, Any]) -> LowRank:
    """The state from its three factors or, if one is missing, from the whole matrix F."""
    names = _factor_names(arrays)
    _warn_of_two_spellings(arrays)
    if len(names) < 3 and arrays.get("F") is not None:
        return LowRank.from_matrix(arrays["F"])
    missing = [name for name in "XSV" if name not in names]
    if missing:
        raise InputError(
            f"it needs the numeric arrays X (or U), S and V (or Vt), or the whole matrix F, and "
            f"lacks {' and '.join(missing)}; it holds {', '.join(arrays) or 'nothing'}"
        )
    X, S, V = (as_array(name, arrays[name]) for name in names.values())
    if names["V"] in _TRANSPOSED:
        V = V.T
    if S.size == 1 and _is_vector(X) and _is_vector(V):
        # MATLAB has no vectors, and one may be stored as a row.
        X = X.ravel()
        V = V.ravel()
    if _is_full_svd(X, S, V):
        X = X[:, : S.size]
        V = V[:, : S.size]
    return LowRank(X, S, V)


def _is_full_svd(X: Array, S: Array, V: Array) -> bool:
    """Whether these are the square bases and the singular values of an SVD with full matrices."""
    return _is_vector(S) and _is_square(X) and _is_square(V) and S.size == min(len(X), len(V))


def _is_vector(array: Array) -> bool:
    """Whether all entries lie along one axis, as in a row or a column."""
    return array.size == max(array.shape, default=1)


def _is_square(array: Array) -> bool:
    return array.ndim == 2 and array.shape[0] == array.shape[1]


def factor_file(path: PathLike, overwrite: bool) -> Path:
    """The path, if factors may be written there."""
    _check_suffix(as_path("out", path))
    return new_file(path, overwrite)


def save_factors(state: LowRank, path: PathLike, overwrite: bool, source: Path) -> None:
    """Write the factors. If `path` is the `source` itself, it keeps its names and other arrays."""
    path = factor_file(path, overwrite)
    is_source = path.exists() and path.samefile(source)
    arrays = _read_for_rewriting(path) if is_source else {}
    names = _factor_names(arrays)
    if arrays and len(names) < 3:
        arrays["F"] = state.full()
    else:
        for ours in "XSV":
            name = names.get(ours, ours)
            factor = getattr(state, ours)
            arrays[name] = factor.T if name in _TRANSPOSED else factor
    if _is_matlab(path):
        write_mat(path, arrays)
    else:
        write_npz(path, arrays)


def _read_for_rewriting(path: Path) -> dict[str, Any]:
    """The file's arrays, if writing them back would lose nothing."""
    arrays = _read(path)
    has_unread_values = any(value is None for value in arrays.values())
    if has_unread_values or (arrays and _is_matlab(path) and not is_plain(path)):
        raise InputError(f"{path} cannot be written again without loss; name a new file")
    return arrays


def _read(path: Path) -> dict[str, Any]:
    _check_suffix(path)
    return read_mat(path) if _is_matlab(path) else read_npz(path)


def _check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"factors are kept in .npz or .mat files, and {path} is neither")


def _is_matlab(path: Path) -> bool:
    return path.suffix.lower() == ".mat"


def _columns(name: str, value: object, length: int) -> list[object]:
    """The columns of a matrix that must have `length` rows. A vector counts as one column."""
    array = as_array(name, value)
    if array.size != length and (array.ndim != 2 or len(array) != length):
        raise InputError(f"{name} must have {length} rows, one column a moment, not {array.shape}")
    return list(np.reshape(array, (length, -1)).T)
