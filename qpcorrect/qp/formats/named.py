"""A QP from arrays with others' names: qpsolvers', quadprog's, PIQP's, or those of l ≤ Ax ≤ u."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix, as_array, as_matrix, as_vector, largest
from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.statement import Statement
from qpcorrect.qp.problem import QP, from_two_sided

PARTS = ("P", "q", "G", "h", "A", "b", "lb", "ub")

_NAMES = {  # of the arrays that each convention reads
    "qpsolvers": PARTS,
    "quadprog": ("H", "f", "A", "b", "Aineq", "bineq", "Aeq", "beq", "lb", "ub"),
    "two-sided": ("P", "q", "A", "l", "u"),
    "ranges": ("P", "c", "A", "b", "G", "h", "h_l", "h_u", "x_l", "x_u", "x_lb", "x_ub"),
}
_HARMLESS = ("offset", "n", "m", "x0", "options", "solver")  # these need no warning
# An unused array with such a name, in lower case and without underscores, was meant as a part.
_LIKE_PARTS = {
    "p",
    "q",
    "g",
    "h",
    "a",
    "b",
    "lb",
    "ub",
    "aeq",
    "beq",
    "aineq",
    "bineq",
    "aub",
    "bub",
    *("hl", "hu", "xl", "xu", "xlb", "xub"),
}
_LIKE_QUADPROG_PARTS = _LIKE_PARTS | {"f", "l", "u"}
_NAMING = (
    "use one set of names: H, f, A, b, Aeq, beq, lb, ub, where Ax ≤ b as in MATLAB's quadprog; "
    "P, q, G, h, A, b, lb, ub, where Gx ≤ h and Ax = b; or P, q, A, l, u, where l ≤ Ax ≤ u"
)


def from_parts(arrays: Mapping[str, Any]) -> QP:
    """A QP from arrays with qpsolvers' names, among which a pickled object is given as None.

    qpsolvers pickles both an absent part and a sparse one, and neither can be read safely. So a
    matrix that is None counts as absent only if its right-hand side is absent too.
    """
    if {"X", "S", "V"} <= set(arrays):
        raise InputError("it holds factors, which are for `correct`, and no QP")
    if "P" not in arrays or "q" not in arrays:
        held = ", ".join(arrays) or "none"
        raise InputError(f"a QP needs the keys P and q, but it has {held}; {_NAMING}")
    needed = ["P"]
    for matrix, side in ("G", "h"), ("A", "b"):
        if arrays.get(side) is not None:
            needed.append(matrix)
    for matrix in needed:
        if matrix in arrays and arrays[matrix] is None:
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
    convention = _convention(found)
    doubts = _check_unused(found, convention)
    if convention == "quadprog":
        return _from_quadprog(found, set(given), doubts), doubts
    if convention == "ranges":
        return _from_ranges(found), doubts
    if convention == "two-sided":
        return _from_bounded_rows(found), doubts
    if matlab and "A" in found and "G" not in given:
        doubts.append(
            "A and b are read as equalities, Ax = b. If they mean Ax ≤ b, as in MATLAB's quadprog, "
            "name them G and h; if not, add an empty G and h to say so"
        )
    return from_parts(found), doubts


def _convention(found: Mapping[str, Any]) -> str:
    """The key of `_NAMES` that the names of these arrays point to."""
    if "P" not in found and "q" not in found and ("H" in found or "f" in found):
        return "quadprog"
    if "P" in found and "c" in found and "q" not in found:
        return "ranges"
    if "l" in found or "u" in found:
        return "two-sided"
    return "qpsolvers"


def _check_unused(found: Mapping[str, Any], convention: str) -> list[str]:
    """Refuse unused arrays that are named like parts of a QP. Returns doubts about the others."""
    unused = [name for name in found if name not in (*_NAMES[convention], *_HARMLESS)]
    like_parts = _LIKE_QUADPROG_PARTS if convention == "quadprog" else _LIKE_PARTS
    misnamed = [name for name in unused if name.lower().replace("_", "") in like_parts]
    if misnamed:
        raise InputError(f"{', '.join(misnamed)} would be ignored; {_NAMING}")
    numeric = [name for name in unused if found[name] is None or found[name].dtype.kind in "biuf"]
    if numeric:
        return [f"the QP leaves out {', '.join(numeric)}; {_NAMING}"]
    return []


def _from_quadprog(found: Mapping[str, Any], all_names: set[str], doubts: list[str]) -> QP:
    """A QP from quadprog's arrays. `all_names` includes the empty ones, which `found` lacks."""
    missing = {"H", "f"} - all_names
    if missing:
        raise InputError(f"it lacks {missing.pop()}; if that is zero, save it as []")
    has_aineq = "Aineq" in found or "bineq" in found
    if has_aineq and ("A" in found or "b" in found):
        raise InputError("it has both A, b and Aineq, bineq; name the equalities Aeq and beq")
    H, f = _quadprog_objective(found, doubts)
    if has_aineq:
        G, h = _quadprog_constraints(found, "Aineq", "bineq", f.size)
    else:
        G, h = _quadprog_constraints(found, "A", "b", f.size)
    A, b = _quadprog_constraints(found, "Aeq", "beq", f.size)
    offset = as_vector("offset", found.get("offset", 0.0), 1)[0]
    return QP(H, f, G, h, A, b, found.get("lb"), found.get("ub"), offset)


def _quadprog_objective(found: Mapping[str, Any], doubts: list[str]) -> tuple[Matrix, Array]:
    """H, made symmetric, and f. Either is zero if it was saved empty."""
    H = as_matrix("H", found["H"]) if "H" in found else None
    f = as_vector("f", found["f"]) if "f" in found else np.zeros(np.shape(found["H"])[0])
    if H is None:
        H = sparse.csc_matrix((f.size, f.size))
    if H.shape != (f.size, f.size):
        raise InputError(f"H must be square and fit the {f.size} entries of f, but is {H.shape}")
    if largest(H - H.T) > 1e-10 * largest(H):
        doubts.append("H is not symmetric, and is replaced by (H + H')/2, as quadprog does")
        H = (H + H.T) / 2
    return H, f


def _quadprog_constraints(
    found: Mapping[str, Any], matrix: str, side: str, n: int
) -> tuple[Matrix, Array]:
    """The matrix and the right-hand side of these names, with no rows if both are absent."""
    if (matrix in found) != (side in found):
        raise InputError(f"{matrix} and {side} belong together; give both or neither")
    rows = as_matrix(matrix, found[matrix]) if matrix in found else np.empty((0, n))
    if rows.shape[1] != n:
        raise InputError(f"{matrix} must have {n} columns, but has shape {rows.shape}")
    return rows, as_vector(side, found.get(side, []), rows.shape[0], infinite=True)


def _from_bounded_rows(found: Mapping[str, Any]) -> QP:
    """A QP with l ≤ Ax ≤ u. If A ends with the identity, those rows become the bounds of x."""
    missing = [name for name in _NAMES["two-sided"] if name not in found]
    if missing:
        raise InputError(f"a QP with l ≤ Ax ≤ u lacks the variable {', '.join(missing)}")
    P = as_matrix("P", found["P"])
    A = as_matrix("A", found["A"])
    m, n = A.shape
    lower = as_vector("l", found["l"], m, infinite=True)
    upper = as_vector("u", found["u"], m, infinite=True)
    lb = np.full(n, -np.inf)
    ub = np.full(n, np.inf)
    first_bound = m - n
    if first_bound >= 0 and (sparse.csr_matrix(A)[first_bound:] != sparse.identity(n)).nnz == 0:
        lb = lower[first_bound:]
        ub = upper[first_bound:]
        A = A[:first_bound]
        lower = lower[:first_bound]
        upper = upper[:first_bound]
    offset = as_vector("r", found.get("offset", 0.0), 1)[0]
    q = as_array("q", found["q"])
    return from_two_sided(Statement(P, q, A, lower, upper, lb=lb, ub=ub, offset=offset))


def _from_ranges(found: Mapping[str, Any]) -> QP:
    """A QP with Ax = b and h_l ≤ Gx ≤ h_u. Like PIQP, it takes the upper triangle of P."""
    P = as_matrix("P", found["P"])
    n = P.shape[0]
    G = as_matrix("G", found["G"]) if "G" in found else np.empty((0, n))

    def side(names: tuple[str, ...], size: int, absent: float) -> Array:
        given = [name for name in names if name in found]
        if len(given) > 1:
            raise InputError(f"it has both {' and '.join(given)}; keep one of them")
        return (
            as_vector(given[0], found[given[0]], size, infinite=True)
            if given
            else np.full(size, absent)
        )

    statement = Statement(
        P,
        as_vector("c", found["c"], n),
        G,
        lower=side(("h_l",), G.shape[0], -np.inf),
        upper=side(("h_u", "h"), G.shape[0], np.inf),
        A=found.get("A"),
        b=found.get("b"),
        lb=side(("x_l", "x_lb"), n, -np.inf),
        ub=side(("x_u", "x_ub"), n, np.inf),
        offset=as_vector("offset", found.get("offset", 0.0), 1)[0],
        triangle="upper",
    )
    return from_two_sided(statement)
