"""The contract suite: what every backend must get right, on problems whose answer is known."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.qp.dispatch import solve
from qpcorrect.qp.problem import QP
from qpcorrect.qp.registry import get_backend
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.problems import BatchQP, KroneckerQP, Problem
from qpcorrect.settings import accepts


class Known(NamedTuple):
    """A problem that was built backwards from its optimum."""

    problem: Problem
    x: Array


def known_qp(
    seed: int, n: int = 8, m: int = 12, equalities: int = 2, rank: int | None = None
) -> Known:
    """Choose x and the multipliers, then the data that make them optimal.

    P has the given rank. If that is under n, x is an optimum, but perhaps not the only one.
    """
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n + 2 if rank is None else rank, n))
    P, x = root.T @ root, rng.normal(size=n)
    G, A = rng.normal(size=(m, n)), rng.normal(size=(equalities, n))
    z = np.where(np.arange(m) < (n - equalities) // 3, rng.uniform(0.5, 2, m), 0.0)
    z_box = np.zeros(n)
    z_box[0], z_box[-1] = 1.0, -1.0
    h = G @ x + np.where(z > 0, 0.0, rng.uniform(0.1, 2, m))
    lb, ub = np.where(z_box < 0, x, x - 3), np.where(z_box > 0, x, np.inf)
    q = -(P @ x + G.T @ z + A.T @ rng.normal(size=equalities) + z_box)
    return Known(QP(P, q, G, h, A, A @ x, lb, ub), x)


def known_correction(structure: str, size: float) -> Known:
    """With complete bases, the correction raises each low entry to the floor on its own."""
    rng = np.random.default_rng(0)
    X, V = (np.linalg.qr(rng.normal(size=(n, n)))[0].copy() for n in (4, 5))
    F = rng.uniform(1, 2, (4, 5))
    F[0, 1], F[2, 1], F[2, 3] = -size, -2 * size, -size / 2
    lift = np.maximum(-F, 0.0)
    if structure == "batch":
        return Known(BatchQP(F @ V, V, 0.0, 1e-10), lift @ V)
    lift[lift == 0] -= lift.sum() / (lift == 0).sum()  # the others give up what keeps the sum
    keep_sum = np.outer(X.sum(axis=0), V.sum(axis=0)).reshape(1, -1) / np.sqrt(F.size)
    return Known(KroneckerQP(X, X.T @ F @ V, V, keep_sum, np.zeros(1), 0.0, 1e-10), X.T @ lift @ V)


@accepts()
def check_backend(solver: str, *, time_limit: float = 30.0) -> None:
    """Run the contract suite on a backend, and raise an AssertionError that lists what fails.

    >>> qc.check_backend("daqp")
    """
    run = partial(solve, solver=solver, time_limit=time_limit)
    faults = [f"{name}: {fault}" for name, fault in _checks(solver, run) if fault]
    if faults:
        raise AssertionError(f"{solver} breaks the backend contract:\n  " + "\n  ".join(faults))


def _checks(solver: str, run: Callable[..., Solution]) -> Iterator[tuple[str, str | None]]:
    def solves(known: Known, **keywords: Any) -> str | None:
        found = run(known.problem, **keywords)
        if found.status is not Status.SOLVED or found.x is None:
            return f"the status is {found.status} ({found.message})"
        error = largest(found.x - known.x) / largest(known.x)
        return f"x is off by {error:.1e}" if error > 1e-4 else None

    def never_solves(problem: QP, wrong: Status) -> str | None:
        status = run(problem).status
        return f"it says {status}" if status in (Status.SOLVED, Status.TIME_LIMIT, wrong) else None

    first = known_qp(0)
    yield "all kinds of constraint", solves(first)
    yield "lazy rounds", solves(first, strategy="lazy")
    yield "a start at the answer", solves(first, start=run(first.problem))
    yield "a start elsewhere", solves(first, start=run(known_qp(1).problem))
    one, rows = np.eye(2), np.array([[1.0, 1.0]])
    half = np.full(2, -0.5)
    yield "no constraints", solves(Known(QP(one, [0.5, 0.5]), half))
    yield "only bounds", solves(Known(QP(one, [0, 0], ub=half), half))
    yield "only equalities", solves(Known(QP(one, [0, 0], A=rows, b=[-1]), half))
    yield "a tiny row", solves(Known(QP(one, [0, 0], 1e-8 * rows, [-1e-8]), half))
    yield "a zero row", solves(Known(QP(one, [0, 0], [[1, 1], [0, 0]], [-1, -1e-17]), half))
    yield "infeasible", never_solves(QP(one, [0, 0], rows, [-1], lb=0), Status.UNBOUNDED)
    yield "unbounded", never_solves(QP(np.diag([1, 0]), [0, 1], ub=1), Status.INFEASIBLE)
    if get_backend(solver).abilities.semidefinite:
        singular = QP(np.diag([1, 0]), [0.5, 1], lb=[-1, -0.5])
        yield "a singular P", solves(Known(singular, half))
    for structure in "batch", "kronecker":
        for size in 1e-1, 1e-7:
            yield f"a {structure} correction of {size}", solves(known_correction(structure, size))
    repeats = [run(first.problem).iterations for _ in range(2)]
    yield "no state between calls", f"iterations {repeats}" if len(set(repeats)) > 1 else None
