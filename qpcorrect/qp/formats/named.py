"""A QP from arrays with other people's names: qpsolvers', quadprog's, or those of l ≤ Ax ≤ u."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import as_array, as_matrix, as_vector, largest
from qpcorrect.errors import InputError
from qpcorrect.qp.problem import QP, from_two_sided

PARTS = ("P", "q", "G", "h", "A", "b", "lb", "ub")

_QUADPROG = ("H", "f", "A", "b", "Aineq", "bineq", "Aeq", "beq", "lb", "ub")
_HARMLESS = ("offset", "n", "m", "x0", "options", "solver")
_LIKE_PARTS = (*"pqghabflu", "lb", "ub", "aeq", "beq", "aineq", "bineq", "aub", "bub")
_NAMING = (
    "use one set of names: H, f, A, b, Aeq, beq, lb, ub, where Ax ≤ b as in MATLAB's quadprog; "
    "P, q, G, h, A, b, lb, ub, where Gx ≤ h and Ax = b; or P, q, A, l, u, where l ≤ Ax ≤ u"
)


def from_parts(arrays: Mapping[str, Any]) -> QP:
    """qpsolvers pickles an absent part, but a sparse one too, and neither can be read safely."""
    if {"X", "S", "V"} <= set(arrays):
        raise InputError("it holds factors, which are for `correct`, and no QP")
    if "P" not in arrays or "q" not in arrays:
        held = ", ".join(arrays) or "none"
        raise InputError(f"a QP needs the keys P and q, but it has {held}; {_NAMING}")
    for matrix, side in ("P", "P"), ("G", "h"), ("A", "b"):
        needed = side == "P" or arrays.get(side) is not None
        if needed and matrix in arrays and arrays[matrix] is None:
            raise InputError(
                f"{matrix} is stored as a pickled object, which is never loaded. If it is sparse, "
                f"save it dense ({matrix}.toarray()), or use qpcorrect.save_problem"
            )
    offset = as_vector("offset", arrays.get("offset", 0.0), 1)[0]
    return QP(**{name: arrays.get(name) for name in PARTS}, offset=offset)


def from_named(given: Mapping[str, Any], matlab: bool) -> tuple[QP, list[str]]:
    """The problem, and the doubts about it that deserve a warning. The names decide the form."""
    found = {name: value for name, value in given.items() if value is None or 0 not in value.shape}
    if "r" in found and "offset" not in found and "P" in found:
        found["offset"] = found.pop("r")
    is_quadprog = "P" not in found and "q" not in found and ("H" in found or "f" in found)
    two_sided = not is_quadprog and ("l" in found or "u" in found)
    read = _QUADPROG if is_quadprog else ("P", "q", "A", "l", "u") if two_sided else PARTS
    unused = [name for name in found if name not in (*read, *_HARMLESS)]
    familiar = _LIKE_PARTS if is_quadprog else set(_LIKE_PARTS) - set("flu")
    if meant := [name for name in unused if name.lower().replace("_", "") in familiar]:
        raise InputError(f"{', '.join(meant)} would be ignored; {_NAMING}")
    doubts = []
    if numeric := [n for n in unused if found[n] is None or found[n].dtype.kind in "biuf"]:
        doubts.append(f"the QP leaves out {', '.join(numeric)}; {_NAMING}")
    if is_quadprog:
        return _from_quadprog(found, set(given), doubts), doubts
    if matlab and not two_sided and "A" in found and "G" not in given:
        doubts.append(
            "A and b are read as equalities, Ax = b. If they mean Ax ≤ b, as in MATLAB's quadprog, "
            "name them G and h; if not, add an empty G and h to say so"
        )
    return (_from_bounded_rows if two_sided else from_parts)(found), doubts


def _from_quadprog(found: Mapping[str, Any], named: set[str], doubts: list[str]) -> QP:
    if missing := {"H", "f"} - named:
        raise InputError(f"it lacks {missing.pop()}; if that is zero, save it as []")
    if {"A", "b"} & set(found) and {"Aineq", "bineq"} & set(found):
        raise InputError("it has both A, b and Aineq, bineq; name the equalities Aeq and beq")
    H = as_matrix("H", found["H"]) if "H" in found else None
    f = as_vector("f", found["f"]) if "f" in found else np.zeros(np.shape(found["H"])[0])
    H = sparse.csc_matrix((f.size, f.size)) if H is None else H
    if H.shape != (f.size, f.size):
        raise InputError(f"H must be square and fit the {f.size} entries of f, but is {H.shape}")
    if largest(H - H.T) > 1e-10 * largest(H):
        doubts.append("H is not symmetric, and is replaced by (H + H')/2, as quadprog does")
        H = (H + H.T) / 2
    parts = []
    inequalities = ("Aineq", "bineq") if {"Aineq", "bineq"} & set(found) else ("A", "b")
    for matrix, side in inequalities, ("Aeq", "beq"):
        if (matrix in found) != (side in found):
            raise InputError(f"{matrix} and {side} belong together; give both or neither")
        rows = as_matrix(matrix, found[matrix]) if matrix in found else np.empty((0, f.size))
        if rows.shape[1] != f.size:
            raise InputError(f"{matrix} must have {f.size} columns, but has shape {rows.shape}")
        parts += [rows, as_vector(side, found.get(side, []), rows.shape[0], infinite=True)]
    (G, h, A, b), offset = parts, as_vector("offset", found.get("offset", 0.0), 1)[0]
    return QP(H, f, G, h, A, b, found.get("lb"), found.get("ub"), offset)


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
