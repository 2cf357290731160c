"""`explain`: why a QP has no answer, or what limits the one that it has."""

from collections.abc import Callable, Sequence
from math import inf
from time import monotonic
from typing import Any

import numpy as np

from qpcorrect.checks import listed, positive, switch
from qpcorrect.errors import InputError
from qpcorrect.qp.explaining.conflict import certified_conflict, find_conflict
from qpcorrect.qp.explaining.deleting import in_the_users_terms
from qpcorrect.qp.explaining.findings import Explanation, Findings
from qpcorrect.qp.explaining.naming import Naming
from qpcorrect.qp.explaining.prices import prices_of
from qpcorrect.qp.explaining.ray import sparsest_ray
from qpcorrect.qp.explaining.relaxation import relaxation_by
from qpcorrect.qp.explaining.scaling import scaling_remarks
from qpcorrect.qp.formats.models import as_problem, linear_part
from qpcorrect.qp.general.units import has_extreme_data, natural_units
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.solving import solve
from qpcorrect.qp.verify.inequalities import inequalities_of, least_change
from qpcorrect.runtime.terminal import progress_bar
from qpcorrect.settings import accepts

_SOLVING_SHARE = 0.5  # of the time limit
_LONG_WORK = 1000  # variables and constraints, from which on the progress is shown
_STAGES = 5


@accepts()
def explain(
    problem: Any,
    *,
    fixed: str | Sequence[str] = (),
    time_limit: float | None = None,
    progress: bool = True,
) -> Explanation:
    """Find out why a problem is infeasible, unbounded, or hard, or what its constraints cost.

    Args:
        problem: Anything that `solve` takes. Of a CVXPY model with cones, only the linear
            constraints are searched, and it is an error if those have no conflict.
        fixed: Names of constraints that the relaxation must leave alone. A name without its index
            stands for all the elements, and ``*`` for any text.
        time_limit: Seconds. If they end first, the conflict is the smallest found so far.
        progress: Show a progress bar on a terminal, if the problem is large.

    >>> why = qc.explain(qc.QP(np.eye(2), [0, 0], G=[[-1, -1], [1, 0]], h=[-5, 9], ub=[1, 2]))
    >>> print(why.status, why.conflict.name.tolist())
    infeasible ['G[0]', 'ub[0]', 'ub[1]']
    """
    seconds = inf if time_limit is None else positive("time_limit", time_limit)
    patterns = [] if fixed is None else listed(fixed)
    if not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(
            "fixed takes the names of constraints, as text; in CVXPY, give them labels"
        )
    refusal = None
    try:
        problem = as_problem(problem)
    except InputError as error:
        refusal = error
        problem = linear_part(problem)
        if problem is None:
            raise
    if not isinstance(problem, QP):
        findings = Findings(solve(problem, time_limit=time_limit))
        findings.add_remark("Only a general QP is explained further.")
        return findings.explanation([])

    is_long = problem.n_variables + problem.n_constraints >= _LONG_WORK
    with progress_bar("explaining", _STAGES, switch("progress", progress) and is_long) as show:
        why = _Inquiry(problem, patterns, seconds, show, is_whole=refusal is None).explanation()
    if refusal is not None and why.status is not Status.INFEASIBLE:
        raise InputError(f"{refusal}. No conflict was found among its linear constraints alone")
    return why


class _Inquiry:
    """The search in one QP, which `is_whole` unless it is only the linear part of a model."""

    def __init__(
        self,
        problem: QP,
        fixed: Sequence[str],
        seconds: float,
        show: Callable[[float], None],
        is_whole: bool,
    ) -> None:
        self._problem = problem
        self._seconds = seconds
        self._deadline = monotonic() + seconds
        self._show = show
        self._subject = "the whole problem" if is_whole else "the linear constraints"
        self._naming = Naming(problem)
        self._system = inequalities_of(problem)
        self._is_fixed = self._naming.is_named(self._system, fixed, must_fit=is_whole)
        self._is_fixed |= self._naming.is_auxiliary(self._system)

    def explanation(self) -> Explanation:
        problem = self._problem
        naming = self._naming
        time_limit = _SOLVING_SHARE * self._seconds if self._seconds < inf else None
        solution = solve(problem, time_limit=time_limit)
        self._show(1)
        findings = Findings(solution)
        if solution.status is Status.SOLVED:
            findings.add_prices(prices_of(problem, solution, naming))
        elif solution.status is Status.UNBOUNDED and solution.ray is not None:
            ray = sparsest_ray(problem, solution.ray, naming.is_auxiliary_variable, self._deadline)
            findings.add_ray(ray, naming)
        elif not solution.feasible:
            self._add_infeasibility(findings, solution)
        return findings.explanation(scaling_remarks(problem, naming))

    def _add_infeasibility(self, findings: Findings, solution: Solution) -> None:
        """If the fixed constraints allow no relaxation, the conflict is one among those."""
        naming = self._naming
        deadline = self._deadline
        change = least_change(self._system, self._is_fixed)
        least = change.violation(deadline)
        self._show(2)
        system = self._system
        if has_extreme_data(self._problem):
            system = system.in_units(natural_units(self._problem).variables)
        if least == inf:
            conflict = find_conflict(system.rows(np.flatnonzero(self._is_fixed)), deadline)
        else:
            is_of_use = least >= 0 and system is self._system
            conflict = find_conflict(system, deadline, change if is_of_use else None)
        self._show(3)
        if conflict is not None:
            conflict = in_the_users_terms(
                conflict, naming, deadline, lambda share: self._show(3 + share)
            )
        conflict = conflict or certified_conflict(system, solution)
        if conflict is None:
            return
        findings.add_conflict(conflict, naming)
        self._show(4)
        if least == inf:
            findings.add_remark("All of those are fixed, so no change of the others would help.")
        elif np.isnan(least):
            findings.add_remark("The search for a relaxation did not finish.")
        else:
            relaxation = relaxation_by(change, self._system, deadline)
            findings.add_relaxation(relaxation, naming, self._subject)
