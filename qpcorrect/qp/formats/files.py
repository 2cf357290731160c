"""Problem files: our own .npz, qpsolvers' .npz, MATLAB's .mat, and QPS or MPS."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import as_array, as_matrix, as_vector
from qpcorrect.errors import InputError, warn
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.problem import QP, from_two_sided
from qpcorrect.qp.structured.problems import Problem
from qpcorrect.qp.structures import STRUCTURES
from qpcorrect.settings import accepts
from qpcorrect.storage.archives import (
    HEADER,
    pack_header,
    read_mat,
    read_npz,
    reading,
    unpack_header,
    write_npz,
)
from qpcorrect.storage.files import PathLike, existing_file, new_file

VERSION = 2  # version 1 has no ceiling and no weights
SUFFIXES = (".npz", ".mat", ".qps", ".mps")

_PARTS = ("P", "q", "G", "h", "A", "b", "lb", "ub")
_LIKE_PARTS = (*"pqghab", "lb", "ub", "aeq", "beq", "aineq", "bineq", "aub", "bub")
_NAMING = "name the parts P, q, G, h, A, b, lb, ub, or P, q, A, l, u for l ≤ Ax ≤ u"
_SPARSE = ("data", "indices", "indptr", "shape")


@accepts()
def load_problem(path: PathLike) -> Problem:
    """Read a QP from a .npz, .mat, .qps or .mps file.

    >>> qc.save_problem(qc.QP([[2]], [1], lb=[0]), scratch / "small.npz")
    >>> qc.load_problem(scratch / "small.npz")
    QP(variables=1, inequalities=0, equalities=0, bounds=1)
    """
    path = existing_file(path)
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path} is not a problem file; those end in {', '.join(SUFFIXES)}")
    with reading(path, "a problem file"):
        if suffix == ".mat":
            return _from_named(path, read_mat(path))
        if suffix == ".npz":
            arrays = read_npz(path)
            return _from_ours(path, arrays) if HEADER in arrays else _from_named(path, arrays)
        from qpcorrect.qp.formats.qps import read_qps

        return read_qps(path)


@accepts()
def save_problem(problem: Problem, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a QP, or a correction's problem with its structure, as a .npz file."""
    problem = problem if isinstance(problem, Problem) else as_problem(problem)
    path = new_file(path, overwrite)
    if path.suffix.lower() != ".npz":
        raise InputError(f"problems are saved as .npz files, and {path} has another suffix")
    write_npz(path, pack_header("problem", VERSION, structure=problem.structure) | _arrays(problem))


def fingerprint(problem: Problem) -> str:
    """A hash of the problem's numbers."""
    digest = hashlib.sha256()
    for name, array in _arrays(problem).items():
        digest.update(f"{name}{array.shape}".encode() + array.astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def _arrays(problem: Problem) -> dict[str, Any]:
    names = (*_PARTS, "offset") if isinstance(problem, QP) else [f.name for f in fields(problem)]
    arrays: dict[str, Any] = {}
    for name in names:
        value = getattr(problem, name)
        if sparse.issparse(value):
            arrays |= {f"{name}.{part}": np.asarray(getattr(value, part)) for part in _SPARSE}
        elif value is not None:
            arrays[name] = np.asarray(value)
    return arrays


def _from_ours(path: Path, arrays: dict[str, Any]) -> Problem:
    structure = unpack_header(path, arrays, "problem", VERSION)["structure"]
    if structure != "general":
        kind: Any = type(STRUCTURES[structure].example)
        stated: Problem = kind(**{f.name: arrays[f.name] for f in fields(kind) if f.name in arrays})
        return stated.checked()
    for name in "PGA":
        if f"{name}.data" in arrays:
            *stored, shape = (arrays[f"{name}.{part}"] for part in _SPARSE)
            arrays[name] = sparse.csc_matrix(tuple(stored), tuple(shape))
            arrays[name].check_format()
    return _from_qpsolvers(arrays)


def _from_qpsolvers(arrays: Mapping[str, Any]) -> QP:
    """qpsolvers pickles an absent part, but a sparse one too, and neither can be read safely."""
    if {"X", "S", "V"} <= set(arrays):
        raise InputError("it holds factors, which are for `correct`, and no QP")
    if "P" not in arrays or "q" not in arrays:
        raise InputError(f"a QP needs the keys P and q, but it has {', '.join(arrays) or 'none'}")
    for matrix, side in ("P", "P"), ("G", "h"), ("A", "b"):
        needed = side == "P" or arrays.get(side) is not None
        if needed and matrix in arrays and arrays[matrix] is None:
            raise InputError(
                f"{matrix} is stored as a pickled object, which is never loaded. If it is sparse, "
                f"save it dense ({matrix}.toarray()), or use qpcorrect.save_problem"
            )
    offset = as_vector("offset", arrays.get("offset", 0.0), 1)[0]
    return QP(**{name: arrays.get(name) for name in _PARTS}, offset=offset)


def _from_named(path: Path, found: Mapping[str, Any]) -> QP:
    """Either l ≤ Ax ≤ u, as in the Maros–Meszaros collection, or the parts by our own names."""
    found = {name: value for name, value in found.items() if value is None or 0 not in value.shape}
    if "r" in found:
        found = found | {"offset": found["r"]}
    two_sided = "l" in found or "u" in found
    read = ("P", "q", "A", "l", "u") if two_sided else _PARTS
    unused = [name for name in found if name not in (*read, "offset", "r", "n", "m")]
    if meant := [name for name in unused if name.lower().replace("_", "") in _LIKE_PARTS]:
        raise InputError(f"{', '.join(meant)} would be ignored; {_NAMING}")
    problem = _from_bounded_rows(found) if two_sided else _from_qpsolvers(found)
    if numeric := [n for n in unused if found[n] is None or found[n].dtype.kind in "biuf"]:
        warn(f"{path}: the QP leaves out {', '.join(numeric)}; {_NAMING}")
    return problem


def _from_bounded_rows(found: Mapping[str, Any]) -> QP:
    """Rows of the identity at the end of A are the bounds."""
    if missing := [name for name in ("P", "q", "A", "l", "u") if name not in found]:
        raise InputError(f"a QP with l ≤ Ax ≤ u lacks the variable {', '.join(missing)}")
    P, A = as_matrix("P", found["P"]), as_matrix("A", found["A"])
    lower, upper = (as_vector(name, found[name], A.shape[0], infinite=True) for name in "lu")
    n, rows = A.shape[1], A.shape[0] - A.shape[1]
    lb, ub = np.full(n, -np.inf), np.full(n, np.inf)
    if rows >= 0 and (sparse.csr_matrix(A)[rows:] != sparse.identity(n)).nnz == 0:
        A, lower, upper, lb, ub = A[:rows], lower[:rows], upper[:rows], lower[rows:], upper[rows:]
    offset = as_vector("r", found.get("offset", 0.0), 1)[0]
    return from_two_sided(P, as_array("q", found["q"]), A, lower, upper, lb, ub, offset)
