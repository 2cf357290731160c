"""Problem files: our own .npz, qpsolvers' .npz, MATLAB's .mat, QPS, MPS and LP."""

import hashlib
from dataclasses import fields
from pathlib import Path
from typing import Any

from scipy import sparse

from qpcorrect.errors import InputError, warn
from qpcorrect.qp.formats.lp import parse_lp
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.formats.named import PARTS, from_named, from_parts
from qpcorrect.qp.formats.native import (
    SPARSE,
    VERSION,
    archive_of,
    baseline_in,
    names_in,
    stored_arrays,
    stored_names,
)
from qpcorrect.qp.formats.qps import parse_qps
from qpcorrect.qp.problem import QP
from qpcorrect.qp.structured.problems import BatchQP, KroneckerQP, Problem
from qpcorrect.settings import accepts
from qpcorrect.storage.archives import (
    HEADER,
    read_npz,
    reading,
    unpack_header,
    write_npz,
)
from qpcorrect.storage.files import PathLike, existing_file, new_file
from qpcorrect.storage.matlab import read_mat
from qpcorrect.storage.text import TextFile

SUFFIXES = (
    ".npz",
    ".mat",
    ".qps",
    ".mps",
    ".lp",
    ".ilp",
    ".qps.gz",
    ".mps.gz",
    ".lp.gz",
    ".ilp.gz",
)
MOST_BYTES = 1_000_000_000  # of a text file


@accepts()
def load_problem(path: PathLike) -> Problem:
    """Read a QP from a .npz, .mat, .qps, .mps, .lp or .ilp file. The last four may be gzipped.

    >>> qc.save_problem(qc.QP([[2]], [1], lb=[0]), scratch / "small.npz")
    >>> qc.load_problem(scratch / "small.npz")
    QP(variables=1, inequalities=0, equalities=0, bounds=1)
    """
    path = existing_file(path)
    suffix = problem_suffix(path)
    if not suffix:
        raise InputError(f"{path} is not a problem file; those end in {', '.join(SUFFIXES)}")
    doubts: list[str] = []
    with reading(path, "a problem file"):
        if suffix == ".npz":
            arrays = read_npz(path)
            if HEADER in arrays:
                return _from_ours(path, arrays)
            problem, doubts = from_named(arrays, matlab=False)
        elif suffix == ".mat":
            problem, doubts = from_named(read_mat(path, wanted=("H", "P")), matlab=True)
        elif suffix.startswith((".lp", ".ilp")):
            problem, doubts = parse_lp(TextFile(path, MOST_BYTES))
        else:
            problem, doubts = parse_qps(TextFile(path, MOST_BYTES))
    for doubt in doubts:
        warn(f"{path}: {doubt}")
    return problem


def problem_suffix(path: Path) -> str:
    """The end of the name that marks a problem file, or "" for any other file."""
    return next((suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix)), "")


@accepts()
def save_problem(problem: Problem, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a QP, or a correction's problem with its structure, as a .npz file.

    Args:
        overwrite: Replace a file that is there already.
    """
    if not isinstance(problem, BatchQP | KroneckerQP):
        problem = as_problem(problem)
    path = new_file(path, overwrite)
    if path.suffix.lower() != ".npz":
        raise InputError(f"problems are saved as .npz files, and {path} has another suffix")
    if isinstance(problem, QP):
        arrays = archive_of("general", _parts(problem), problem.baseline) | stored_names(
            problem.names
        )
    else:
        arrays = archive_of(problem.structure, _parts(problem), None)
    write_npz(path, arrays)


def fingerprint(problem: Problem) -> str:
    """A hash of the problem's numbers."""
    digest = hashlib.sha256()
    for name, array in stored_arrays(_parts(problem)).items():
        digest.update(f"{name}{array.shape}".encode() + array.astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def _parts(problem: Problem) -> dict[str, Any]:
    if isinstance(problem, QP):
        names = [*PARTS, "offset"]
    else:
        names = [field.name for field in fields(problem)]
    return {name: getattr(problem, name) for name in names}


def _from_ours(path: Path, arrays: dict[str, Any]) -> Problem:
    structure = unpack_header(path, arrays, "problem", VERSION)["structure"]
    if structure != "general":
        kind: Any = {"batch": BatchQP, "kronecker": KroneckerQP}[structure]
        stated: Problem = kind(**{f.name: arrays[f.name] for f in fields(kind) if f.name in arrays})
        return stated.checked()
    for name in "PGA":
        if f"{name}.data" in arrays:
            *stored, shape = (arrays[f"{name}.{part}"] for part in SPARSE)
            arrays[name] = sparse.csc_matrix(tuple(stored), tuple(shape))
            arrays[name].check_format()
    problem = from_parts(arrays)
    problem.baseline = baseline_in(path, arrays)
    problem._names = names_in(path, arrays)
    return problem
