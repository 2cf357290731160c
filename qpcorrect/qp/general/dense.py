"""The quick check of a small QP that is given as plain arrays.

It only passes input or declines it. What it declines gets the full check, which names the fault.
"""

from typing import Any

import numpy as np

from qpcorrect.arrays import FLOAT, NO_BOUND, Array
from qpcorrect.compiling.kernels import inlined, leaf, prompt_kernel
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.rows import stored_dense
from qpcorrect.linalg.vectors import copy
from qpcorrect.qp.general.convexity import is_surely_definite, symmetrise
from qpcorrect.qp.general.sizes import MOST_NOISE, SizeFields, measure_sizes, row_sizes

Parts = tuple[Array, Array, Array, Array, Array, Array, Array, Array]  # P, q, G, h, A, b, lb, ub

MOST_ENTRIES = 2**18  # of the matrices, with the bounds as rows; a longer call would need Ctrl-C
NO_VECTOR = np.empty(0)

as_record = tuple.__new__  # a NamedTuple's own constructor takes a microsecond

_NO_ROWS = np.empty((0, 0))


def plain_parts(P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any) -> Parts | None:
    """The parts as kernels take them, or None unless they are small arrays whose shapes fit.

    Absent parts are empty. A part is copied only if it has another type or layout.
    """
    if type(q) is not np.ndarray:
        return None
    n = q.size
    P = plain(P, (n, n))
    q = plain(q, (n,))
    G, h = (_NO_ROWS, NO_VECTOR) if G is None and h is None else _plain_rows(G, h, n)
    A, b = (_NO_ROWS, NO_VECTOR) if A is None and b is None else _plain_rows(A, b, n)
    lb = NO_VECTOR if lb is None else plain(lb, (n,))
    ub = NO_VECTOR if ub is None else plain(ub, (n,))
    if P is None or q is None or G is None or h is None or A is None or b is None:
        return None
    if lb is None or ub is None or not 0 < n * (2 * n + h.size + b.size) < MOST_ENTRIES:
        return None
    return P, q, G, h, A, b, lb, ub


def plain(part: Any, shape: tuple[int, ...]) -> Array | None:
    """A contiguous array of floats, or None unless the part is a real array of that shape."""
    if type(part) is not np.ndarray or part.shape != shape:
        return None
    if part.dtype is FLOAT and part.flags.carray:
        return part
    if part.dtype.kind not in "biuf" or part.size >= MOST_ENTRIES:
        return None
    return np.array(part, FLOAT, order="C")


def _plain_rows(matrix: Any, sides: Any, n: int) -> tuple[Array | None, Array | None]:
    if type(sides) is not np.ndarray:
        return None, None
    m = sides.size
    return plain(matrix, (m, n)), plain(sides, (m,))


@prompt_kernel
def is_finite(vector: Array) -> bool:
    """Whether every entry is a number that is too small to mean no bound."""
    return max_abs(vector) < NO_BOUND


@inlined
def clean_vectors(
    q: Array, h: Array, b: Array, lb: Array, ub: Array, sides: Array, lower: Array, upper: Array
) -> bool:
    """Write h, lb and ub of `plain_parts` as a `QP` holds them, which may be in their own place.

    Returns whether all five vectors are numbers, and no bounds cross.
    """
    passes = _copy_sides(lb, -1.0, lower) & _copy_sides(ub, 1.0, upper) & _copy_sides(h, 1.0, sides)
    for i in range(q.size):
        passes &= lower[i] <= upper[i]
    return passes and max_abs(q) + max_abs(b) < np.inf


@inlined
def _copy_sides(given: Array, sign: float, sides: Array) -> bool:
    """Copy upper sides or, with the sign −1, lower ones. Returns whether each can be met.

    Those that mean no bound become infinite, as all do if none is given.
    """
    can_be_met = True
    for i in range(sides.size):
        side = sign * given[i] if given.size else np.inf
        can_be_met &= side > -np.inf  # false for NaN
        sides[i] = sign * (side if side < NO_BOUND else np.inf)
    return can_be_met


@leaf
def may_rest_on_noise(rows: Array, multipliers: Array) -> bool:
    """Whether a row with a multiplier is so short that the full path might leave it out."""
    found = False
    for j in range(rows.shape[0]):
        if multipliers[j] != 0 and abs(rows[j, 0]) <= MOST_NOISE:  # the first entry mostly decides
            found |= max_abs(rows[j]) <= MOST_NOISE
    return found


@prompt_kernel
def check_and_measure(
    P: Array, q: Array, G: Array, h: Array, A: Array, b: Array, lb: Array, ub: Array, out: Array
) -> tuple[bool, float, float, SizeFields]:
    """Whether the parts pass with a definite P, the noise of G's and A's rows, and their `Sizes`.

    P, h, lb and ub are cleaned in place, and the bounds must be there. `out` gets P's diagonal,
    and the largest entry of each row of G and of A.
    """
    n = q.size
    diagonal = out[:n]
    passes = symmetrise(P, P, diagonal) & clean_vectors(q, h, b, lb, ub, h, lb, ub)
    passes &= max_abs(G) + max_abs(A) < np.inf
    _, G_stored, A_stored = stored_dense(P, G, A)
    G_sizes, G_noise = row_sizes(G_stored, h.size, n)
    A_sizes, A_noise = row_sizes(A_stored, b.size, n)
    copy(out[n:], G_sizes)
    copy(out[n + h.size :], A_sizes)
    sizes = measure_sizes(diagonal, q, G_sizes, G_noise, h, A_sizes, A_noise, b, lb, ub)
    return passes and is_surely_definite(P, diagonal), G_noise, A_noise, sizes
