"""`solve_many`: the compiled try on all QPs at once, and the full way for those that it leaves."""

from contextlib import nullcontext
from math import ceil
from typing import Any

from qpcorrect.compiling.kernels import SMALL, compiled_only
from qpcorrect.errors import InputError
from qpcorrect.qp.backend import CompiledCall
from qpcorrect.qp.general.compiled import suits_compiled_try
from qpcorrect.qp.many.solutions import Solutions
from qpcorrect.qp.many.stacks import Stacks
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.workspace import Workspace
from qpcorrect.runtime.threads import parallel_for, serial_blas_for, span
from qpcorrect.settings import accepts

_LEAST_PIECE = 16  # QPs, which share one factorisation
_LARGEST_PIECE = 512  # of the smallest QPs, which then take a millisecond or two
_PIECE_ENTRIES = 2**19  # of the matrices of larger ones
_SEARCHED = 2**16  # QPs at a time, for those that are left


@accepts()
def solve_many(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    solver: str = "auto",
    tol: float = QP.tol,
) -> Solutions:
    """Solve and verify N QPs of one shape: min ½xᵀPx + qᵀx with Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    Small dense QPs with a definite P are solved in one compiled loop, on as many `threads` as there
    are. A QP that it does not settle goes through a `Workspace`, as all do for another solver.

    A fault in a shared part raises `InputError`. One in a single QP, such as a NaN, gives that QP
    the status ``error``, and its solution has the message.

    Args:
        P, q, G, h, A, b, lb, ub: The parts, as for `QP`. Any of them may have one more axis in
            front, of length N. The others are shared.
        solver, tol: As for `solve`.

    Returns:
        The arrays ``x``, ``z``, ``y``, ``z_box``, ``objective`` and ``status``, as attributes with
        N rows. The numbers are NaN where a QP is not solved. Indexing gives one `Solution`.

    >>> many = qc.solve_many(np.eye(2), [[-2, 1], [1, -3], [np.nan, 0]], lb=[0, 0])
    >>> many
    <Solutions: 2 solved, 1 error>
    >>> many.x
    array([[ 2.,  0.],
           [ 0.,  3.],
           [nan, nan]])
    """
    plan = make_plan(solver, tol)
    stacks = Stacks({"P": P, "q": q, "G": G, "h": h, "A": A, "b": b, "lb": lb, "ub": ub})
    call = plan.compiled_call
    solutions = Solutions(stacks.count, stacks.shared, plan.solver if call is None else call.solver)
    if call is not None and suits_compiled_try(stacks.shared, is_repeated=True):
        _try_compiled(call, plan.tol, stacks, solutions)
    _solve_the_rest(plan, stacks, solutions)
    return solutions


def _try_compiled(call: CompiledCall, tol: float, stacks: Stacks, solutions: Solutions) -> None:
    """A QP may start from the one before it in its piece. No piece depends on the threads."""
    n = stacks.shared.n_variables
    width = solutions._answers.shape[1]
    entries = n * width
    piece_size = min(max(_PIECE_ENTRIES // entries, _LEAST_PIECE), _LARGEST_PIECE)
    pieces = ceil(stacks.count / piece_size)
    waits_for_compiler = stacks.count * entries > SMALL

    def solve_piece(piece: int) -> None:
        first, end = span(piece, pieces, stacks.count)
        parts = stacks.plain_parts(first, end)
        memory = call.new_memory(n, width)
        answers = solutions._answers[first:end]
        endings = solutions._endings[first:end]
        with compiled_only() if waits_for_compiler else nullcontext():
            call.kernel_for_many(*parts, tol, memory, answers, endings)

    with serial_blas_for(n + stacks.shared.n_constraints):
        parallel_for(solve_piece, pieces)


def _solve_the_rest(plan: Plan, stacks: Stacks, solutions: Solutions) -> None:
    workspace = None
    for first in range(0, stacks.count, _SEARCHED):
        for index in solutions._unverified(first, first + _SEARCHED).tolist():
            workspace = workspace or Workspace.planned(stacks.shared, plan)
            solutions._put(index, _solve_one(workspace, stacks.own_parts(index)))


def _solve_one(workspace: Workspace, parts: dict[str, Any]) -> Solution:
    try:
        workspace.update(**parts)
        return workspace.solve()
    except InputError as error:
        return Solution(Status.ERROR, Status.ERROR, message=str(error))
