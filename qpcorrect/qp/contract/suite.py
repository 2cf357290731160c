"""The contract suite: what every backend must get right, on problems whose answer is known."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from qpcorrect.arrays import largest
from qpcorrect.qp.contract.problems import Known, known_correction, known_qp
from qpcorrect.qp.problem import QP
from qpcorrect.qp.registry import get_backend
from qpcorrect.qp.solution import Status
from qpcorrect.qp.solving import solve
from qpcorrect.settings import accepts

Fault = str | None  # what a backend did wrong in one check, if anything


@accepts()
def check_backend(solver: str, *, time_limit: float = 30.0) -> None:
    """Run the contract suite on a backend, and raise an AssertionError that lists what fails.

    Args:
        solver: The name of the backend.
        time_limit: Seconds that each solve may take.

    >>> qc.check_backend("daqp")
    """
    checks = _Suite(solver, time_limit).run()
    faults = [f"{name}: {fault}" for name, fault in checks if fault is not None]
    if faults:
        raise AssertionError(f"{solver} breaks the backend contract:\n  " + "\n  ".join(faults))


class _Suite:
    def __init__(self, solver: str, time_limit: float) -> None:
        self.solve = partial(solve, solver=solver, time_limit=time_limit)
        self.abilities = get_backend(solver).abilities

    def run(self) -> Iterator[tuple[str, Fault]]:
        """The name and the outcome of each check."""
        yield from self._general_problems()
        yield from self._special_constraints()
        yield from self._problems_with_no_optimum()
        for structure in "batch", "kronecker":
            for size in 1e-1, 1e-7:
                known = known_correction(structure, size)
                yield f"a {structure} correction of {size}", self._solves(known)

    def _general_problems(self) -> Iterator[tuple[str, Fault]]:
        known = known_qp(0)
        elsewhere = self.solve(known_qp(1).problem)
        yield "all kinds of constraint", self._solves(known)
        yield "lazy rounds", self._solves(known, strategy="lazy")
        yield "a start at the answer", self._solves(known, start=self.solve(known.problem))
        yield "a start elsewhere", self._solves(known, start=elsewhere)
        iterations = [self.solve(known.problem).iterations for _ in range(2)]
        if iterations[0] != iterations[1]:
            yield "no state between calls", f"iterations {iterations}"

    def _special_constraints(self) -> Iterator[tuple[str, Fault]]:
        """Problems in two variables, all with the same optimum."""
        x = np.full(2, -0.5)
        P = np.eye(2)
        problems = {
            "no constraints": QP(P, [0.5, 0.5]),
            "only bounds": QP(P, [0, 0], ub=x),
            "only equalities": QP(P, [0, 0], A=[[1, 1]], b=[-1]),
            "a tiny row": QP(P, [0, 0], [[1e-8, 1e-8]], [-1e-8]),
            "a zero row": QP(P, [0, 0], [[1, 1], [0, 0]], [-1, -1e-17]),
        }
        if self.abilities.semidefinite:
            problems["a singular P"] = QP(np.diag([1, 0]), [0.5, 1], lb=[-1, -0.5])
        for name, problem in problems.items():
            yield name, self._solves(Known(problem, x))

    def _problems_with_no_optimum(self) -> Iterator[tuple[str, Fault]]:
        infeasible = QP(np.eye(2), [0, 0], [[1, 1]], [-1], lb=0)
        yield "infeasible", self._gives_up(infeasible, wrong_claim=Status.UNBOUNDED)
        if self.abilities.semidefinite:  # with a definite P, no problem is unbounded
            unbounded = QP(np.diag([1, 0]), [0, 1], ub=1)
            yield "unbounded", self._gives_up(unbounded, wrong_claim=Status.INFEASIBLE)

    def _solves(self, known: Known, **keywords: Any) -> Fault:
        found = self.solve(known.problem, **keywords)
        if found.status is not Status.SOLVED or found.x is None:
            return f"the status is {found.status} ({found.message})"
        error = largest(found.x - known.x) / largest(known.x)
        if error > 1e-4:
            return f"x is off by {error:.1e}"
        return None

    def _gives_up(self, problem: QP, wrong_claim: Status) -> Fault:
        """The backend must return in time, with no exception, and claim nothing that is false."""
        found = self.solve(problem)
        if any(made.crashed for made in found.attempts):
            return f"it raises an exception or crashes, and must return a status ({found.message})"
        if found.status is Status.TIME_LIMIT:
            return "it does not return in time"
        if found.claimed in (Status.SOLVED, wrong_claim):
            return f"it says {found.claimed}"
        return None
