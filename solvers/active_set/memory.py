"""All that the method holds of a general QP, as views of one array, its *memory*.

Python can keep that array from one solve to the next, and so keep the factors and the working set.
And since a solve then allocates nothing, it counts no references either, which on a small QP would
take a third of the time. Only a `leaf` may call these functions.
"""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, leaf, routine
from qpcorrect.linalg.shapes import shaped
from qpcorrect.linalg.simd import WIDTH

from .constraints import Constraints
from .stacked import Point, Table
from .working_set import WorkingSet, sizes_of_storage, view_in_leaf

NO_MEMORY = np.empty(0)

# The places in `SetUp.flags`.
CAPACITY = 0  # for stacked rows
HAS_FACTOR = 1
HAS_PANELS = 2  # and then the working set belongs to these rows
ROWS = 3  # that are stacked, or −1
EQUALITIES = 4
COLD_CALLS = 5  # that are to come, or −1 if the next starts from the last answer
BUDGET = 6
CURVATURE = 7  # P is known to have 2 to the minus this, if it is not 0
_FLAGS = 8

_CACHE_LINE = 8  # doubles
_OF_VARIABLES = 4  # vectors of `SetUp`
_OF_ROWS = 6  # vectors of `Table`, and the cleaned h
_WORK_OF_VARIABLES = 7  # vectors of `Work`
_WORK_OF_ROWS = 6
_FOR_VERDICT = 5


class SetUp(NamedTuple):
    """The part of the memory that holds the problem."""

    flags: Index
    P: Array  # made symmetric
    L: Array  # the Cholesky factor of P + diag(ridge)
    spare: Array  # as large as P
    diagonal: Array  # of P
    no_ridge: Array
    lb: Array  # these three are cleaned
    ub: Array
    h: Array
    table: Table
    last_answer: Array
    for_verdict: Array
    rest: Array  # for `Work`


class Work(NamedTuple):
    """The part of the memory that the passes work in. Its variables are u = Lᵀd, for a step d."""

    L: Array
    constraints: Constraints  # with unit rows
    inverse_norms: Array  # by which each row was scaled to unit length; 0 for a row of zeros
    working: WorkingSet
    point: Point
    step: Array


def new_memory(n: int, capacity: int) -> Array:
    """For n variables, and so many stacked rows. Rows of G count even if they are off."""
    lanes = (capacity + WIDTH - 1) // WIDTH * WIDTH
    numbers = (min(n, capacity) + 4) * (n + min(n, capacity) + 5)  # more than a working set needs
    size = (
        _FLAGS + 3 * n * n + (_OF_VARIABLES + _FOR_VERDICT + 2) * n + (n + _OF_ROWS + 1) * capacity
    )
    size += _CACHE_LINE + (n + _WORK_OF_ROWS) * lanes + WIDTH + _WORK_OF_VARIABLES * n + numbers
    padded = np.empty(size + _CACHE_LINE)
    memory = padded[-np.int64(padded.ctypes.data) // 8 % _CACHE_LINE :]
    flags = memory[:_FLAGS].view(np.int64)
    for place in range(_FLAGS):
        flags[place] = 0
    flags[CAPACITY] = capacity
    flags[ROWS] = -1
    return memory


_new_memory = routine(new_memory)


@routine
def kept_or_new(memory: Array, n: int, rows: int, lb: Array, ub: Array) -> Array:
    """The memory or, if that is empty, one for so many rows and these bounds."""
    if memory.size:
        return memory
    return _new_memory(n, rows + _count_finite(lb) + _count_finite(ub))


@leaf
def _count_finite(bounds: Array) -> int:
    count = 0
    for bound in bounds:
        count += int(abs(bound) < np.inf)
    return count


@inlined
def _cut(memory: Array, rows: int, columns: int) -> tuple[Array, Array]:
    """A matrix from the start of the memory, and what follows it."""
    return shaped(memory, (rows, columns)), memory[rows * columns :]


@inlined
def set_up_in(memory: Array, n: int, inequalities: int) -> SetUp:
    flags = memory[:_FLAGS].view(np.int64)
    capacity = flags[CAPACITY]
    tall, rest = _cut(memory[_FLAGS:], 3 * n + _OF_VARIABLES + _FOR_VERDICT + capacity, n)
    P = tall[:n]
    L = tall[n : 2 * n]
    spare = tall[2 * n : 3 * n]
    vectors = tall[3 * n :]
    for_verdict = vectors[_OF_VARIABLES : _OF_VARIABLES + _FOR_VERDICT]
    C = vectors[_OF_VARIABLES + _FOR_VERDICT :]
    of_rows, rest = _cut(rest, _OF_ROWS, capacity)
    table = Table(C, of_rows[0], of_rows[1], of_rows[2], of_rows[3].view(np.int64), of_rows[4])
    h = of_rows[5, :inequalities]
    last_answer = rest[: 2 * n + capacity]
    used = memory.size - rest.size + last_answer.size
    rest = memory[(used + _CACHE_LINE - 1) // _CACHE_LINE * _CACHE_LINE :]
    return SetUp(
        flags, P, L, spare, vectors[0], vectors[1], vectors[2], vectors[3], h,
        table, last_answer, for_verdict, rest,
    )  # fmt: skip


@inlined
def work_in(set_up: SetUp) -> Work:
    """For the rows that are stacked."""
    n = set_up.diagonal.size
    m = set_up.flags[ROWS]
    count = (m + WIDTH - 1) // WIDTH
    lanes = count * WIDTH
    panels = shaped(set_up.rest, (count, n, WIDTH))
    rest = set_up.rest[lanes * n :]
    one = shaped(rest, (1, 1, WIDTH))
    one[0, 0, 0] = 1.0
    of_rows, rest = _cut(rest[WIDTH:], _WORK_OF_ROWS, lanes)
    vectors, rest = _cut(rest, _WORK_OF_VARIABLES, n)
    numbers, indices = sizes_of_storage(n, min(n, m))
    working = view_in_leaf(rest[:numbers], rest[numbers : numbers + indices].view(np.int64), n)
    constraints = Constraints(one, panels, 1, of_rows[0], of_rows[1], of_rows[2], vectors[0])
    point = Point(vectors[1], of_rows[3, :m], vectors[2], of_rows[4, :m], vectors[3:6])
    return Work(set_up.L, constraints, of_rows[5], working, point, vectors[6])
