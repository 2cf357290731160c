"""`explain`: why a QP has no answer."""

import textwrap
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd

from qpcorrect.checks import positive
from qpcorrect.qp.explaining.conflict import Conflict, find_conflict
from qpcorrect.qp.explaining.relaxation import find_relaxation
from qpcorrect.qp.explaining.wording import Naming, scaling_remarks
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.solving import solve
from qpcorrect.qp.verify.inequalities import Inequalities
from qpcorrect.settings import accepts

_WIDTH = 100  # characters
_MOST_LINES = 10  # of a list
_SOLVING_SHARE = 0.5  # of the time limit
_ROUNDING = 1e-9  # a conflict with a smaller violation may come from the rounding of the data


@dataclass(frozen=True, repr=False)
class Explanation:
    """Why a QP has no answer. Print it to read that in words. A table that does not apply is empty.

    In the tables, `part` is G, A, lb or ub, and `index` counts that part's rows, or the variables.

    Attributes:
        status: As `solve` gives it.
        conflict: Constraints that cannot be met together: `part`, `index` and `name`.
        is_irreducible: Whether they were shown to be feasible without any one of them.
        relaxation: The same columns, and `by`. Adding that to those sides makes the QP feasible.
        ray: The variables that run away: `index`, `name` and `direction`.
        scaling: Sentences on extreme numbers, and on a nearly singular P.
    """

    status: Status
    conflict: pd.DataFrame
    is_irreducible: bool
    relaxation: pd.DataFrame
    ray: pd.DataFrame
    scaling: list[str]
    _text: str

    def __repr__(self) -> str:
        return self._text


@accepts()
def explain(problem: Any, *, time_limit: float | None = None) -> Explanation:
    """Find out why a problem is infeasible, unbounded, or hard. It takes what `solve` takes.

    If `time_limit` seconds end first, the conflict is the smallest found so far.

    >>> why = qc.explain(qc.QP(np.eye(2), [0, 0], G=[[-1, -1], [1, 0]], h=[-5, 9], ub=[1, 2]))
    >>> print(why.status, why.conflict.name.tolist())
    infeasible ['G[0]', 'ub[0]', 'ub[1]']
    """
    seconds = inf if time_limit is None else positive("time_limit", time_limit)
    problem = as_problem(problem)
    deadline = monotonic() + seconds
    solution = solve(problem, time_limit=time_limit and _SOLVING_SHARE * seconds)
    if not isinstance(problem, QP):
        return _Findings(solution).explanation([], "Only a general QP is explained further.")
    naming = Naming(problem)
    findings = _Findings(solution)
    if solution.status is Status.UNBOUNDED and solution.ray is not None:
        findings.add_ray(solution, naming)
    elif not solution.feasible:
        conflict = find_conflict(problem, solution, deadline)
        if conflict is not None:
            findings.add_conflict(conflict, naming)
            findings.add_relaxation(problem, naming, deadline)
    return findings.explanation(scaling_remarks(problem, naming))


class _Findings:
    """The tables of an explanation, and its paragraphs, as they are found."""

    def __init__(self, solution: Solution) -> None:
        self._status = solution.status
        self._conflict = pd.DataFrame(columns=["part", "index", "name"])
        self._is_irreducible = False
        self._relaxation = pd.DataFrame(columns=["part", "index", "name", "by"])
        self._ray = pd.DataFrame(columns=["index", "name", "direction"])
        self._paragraphs = [_paragraph(_outcome(solution))]

    def add_ray(self, solution: Solution, naming: Naming) -> None:
        assert solution.ray is not None
        moving = np.flatnonzero(solution.ray)
        moving = moving[np.argsort(-np.abs(solution.ray[moving]), kind="stable")]
        names = [naming.variable(index) for index in moving.tolist()]
        self._ray = pd.DataFrame(
            {"index": moving, "name": names, "direction": solution.ray[moving]}
        )
        lines = [
            f"{name} by {step:+.6g}" for name, step in zip(names, self._ray.direction, strict=True)
        ]
        words = (
            "The problem is unbounded. Its objective improves without end as these variables move "
            "together, and no constraint stops them:"
        )
        self._paragraphs = [_paragraph(words, lines, "ray")]

    def add_conflict(self, conflict: Conflict, naming: Naming) -> None:
        self._conflict = _table(conflict.members, naming)
        self._is_irreducible = conflict.is_irreducible
        members = zip(self._conflict.part, self._conflict["index"], strict=True)
        lines = [
            naming.statement(*member) for member in members if not naming.is_auxiliary(*member)
        ]
        words = (
            f"These {len(lines)} constraints cannot be met together."
            if len(lines) != 1
            else "This constraint cannot be met."
        )
        if not conflict.is_irreducible:
            words += " The search did not finish, so this conflict may be reducible."
        elif len(lines) > 1:
            words += " Without any one of them, the others can."
        if conflict.violation < _ROUNDING and self._status is not Status.INFEASIBLE:
            words += (
                f" They miss by only {conflict.violation:.0e}, so the conflict is within rounding."
            )
            self._paragraphs.append(_paragraph(words, lines, "conflict"))
        else:
            self._status = Status.INFEASIBLE
            if conflict.violation < _ROUNDING:
                words += (
                    f" They miss by only {conflict.violation:.0e}, which may be within rounding."
                )
            self._paragraphs = [
                _paragraph(f"The problem is infeasible. {words}", lines, "conflict")
            ]

    def add_relaxation(self, problem: QP, naming: Naming, deadline: float) -> None:
        relaxation = find_relaxation(problem, naming.names, deadline)
        if relaxation is None:
            self._paragraphs.append("The search for a relaxation did not finish.")
            return
        self._relaxation = _table(relaxation.members, naming).assign(by=relaxation.by)
        lines = [
            naming.change(part, index, by) for part, index, _, by in self._relaxation.to_numpy()
        ]
        if lines:
            words = "The least change that makes the whole problem feasible:"
            self._paragraphs.append(_paragraph(words, lines, "relaxation"))

    def explanation(self, scaling: list[str], *remarks: str) -> Explanation:
        text = "\n\n".join([*self._paragraphs, *map(_paragraph, [*scaling, *remarks])])
        return Explanation(
            self._status,
            self._conflict,
            self._is_irreducible,
            self._relaxation,
            self._ray,
            scaling,
            text,
        )


def _outcome(solution: Solution) -> str:
    if solution.status is Status.SOLVED:
        return f"The problem has an answer: {solution.solver} solved it, and that is verified."
    words = f"No answer was verified. The best try ended as {solution.status} ({solution.message})."
    return f"{words} Its x meets the constraints." if solution.feasible else words


def _table(members: Inequalities, naming: Naming) -> pd.DataFrame:
    parts = members.parts.tolist()
    names = list(map(naming.constraint, parts, members.indices.tolist()))
    return pd.DataFrame({"part": parts, "index": members.indices, "name": names})


def _paragraph(words: str, lines: list[str] | None = None, table: str = "") -> str:
    """Some sentences, and a list that is cut to a screen."""
    shown = [f"    {_printable(line)}" for line in (lines or [])[:_MOST_LINES]]
    if lines and len(lines) > _MOST_LINES:
        shown.append(f"    … and {len(lines) - _MOST_LINES} more, in the table `{table}`")
    return "\n".join([textwrap.fill(_printable(words), _WIDTH), *shown])


def _printable(text: str) -> str:
    """The text with its control characters spelt out, so that a name cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
