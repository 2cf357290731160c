"""`Explanation`, and how its tables and its text are made of what is found."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from qpcorrect.arrays import Array
from qpcorrect.qp.explaining.conflict import Conflict
from qpcorrect.qp.explaining.listing import condensed, cut
from qpcorrect.qp.explaining.naming import Naming
from qpcorrect.qp.explaining.prices import Price
from qpcorrect.qp.explaining.relaxation import Relaxation
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.verify.inequalities import Inequalities
from qpcorrect.runtime.terminal import legible, printable

_WIDTH = 100  # characters
_ROUNDING = 1e-9  # a conflict with a smaller violation may come from the rounding of the data


def _empty(*columns: str) -> pd.DataFrame:
    return pd.DataFrame(columns=["part", "index", "name", *columns])


@dataclass(frozen=True, repr=False)
class Explanation:
    """Why a QP has no answer, or what limits its answer. Print it to read that in words.

    A table that does not apply is empty. In the tables, `part` is G, A, lb or ub, and `index`
    counts that part's rows, or the variables.

    Attributes:
        status: As `solve` gives it.
        conflict: Constraints that cannot be met together: `part`, `index` and `name`.
        is_irreducible: Whether they were shown to be feasible without any one of them.
        relaxation: The same columns, and `by`. Adding that to those sides makes the QP feasible.
        ray: The variables that run away: `index`, `name` and `direction`.
        scaling: Sentences on extreme numbers, and on a nearly singular P.
        binding: For a solved problem, `part`, `index`, `name` and `price`, the largest first. A
            price is the change of your own objective for one unit more on the constant side.
    """

    status: Status
    conflict: pd.DataFrame
    is_irreducible: bool
    relaxation: pd.DataFrame
    ray: pd.DataFrame
    scaling: list[str]
    _text: str
    binding: pd.DataFrame = field(default_factory=lambda: _empty("price"))

    def __repr__(self) -> str:
        return legible(self._text)


class Findings:
    """The tables of an explanation, and its paragraphs, as they are found."""

    def __init__(self, solution: Solution) -> None:
        self._status = solution.status
        self._conflict = _empty()
        self._is_irreducible = False
        self._relaxation = _empty("by")
        self._binding = _empty("price")
        self._ray = pd.DataFrame(columns=["index", "name", "direction"])
        self._paragraphs = [_paragraph(_outcome(solution))]

    def add_remark(self, words: str) -> None:
        self._paragraphs.append(_paragraph(words))

    def add_prices(self, prices: list[Price]) -> None:
        if prices:
            self._binding = pd.DataFrame(prices).drop(columns="statement")
            words = (
                "One unit more on its constant side, or else of slack, changes the objective by:"
            )
            lines = cut(list(map(str, prices)), "the table `binding`")
            self._paragraphs.append(_paragraph(words, lines))

    def add_ray(self, ray: Array, naming: Naming) -> None:
        moving = np.flatnonzero((ray != 0) & ~naming.is_auxiliary_variable)
        moving = moving[np.argsort(-np.abs(ray[moving]), kind="stable")]
        names = [naming.variable(index) for index in moving.tolist()]
        steps = ray[moving] / np.abs(ray[moving]).max(initial=0.0)
        self._ray = pd.DataFrame({"index": moving, "name": names, "direction": steps})
        lines = [f"{name} by {step:+.6g}" for name, step in zip(names, steps, strict=True)]
        words = (
            "The problem is unbounded. Its objective improves without end as these variables move "
            "together, and no constraint stops them:"
        )
        self._paragraphs = [_paragraph(words, condensed(lines, "ray"))]

    def add_conflict(self, conflict: Conflict, naming: Naming) -> None:
        members = conflict.members
        self._conflict = _table(members, naming)
        self._is_irreducible = conflict.is_irreducible
        lines = _statements(members.rows(np.flatnonzero(~naming.is_auxiliary(members))), naming)
        words = (
            f"These {len(lines):,} constraints cannot be met together."
            if len(lines) != 1
            else "This constraint cannot be met."
        )
        if not conflict.is_irreducible:
            words += " The search did not finish, so this conflict may be reducible."
        elif len(lines) > 1:
            words += " Without any one of them, the others can."
        lines = condensed(lines, "conflict")
        missing = f" They miss by only {conflict.violation:.0e}"
        if conflict.violation < _ROUNDING and self._status is not Status.INFEASIBLE:
            words += f"{missing}, so the conflict is within rounding."
            self._paragraphs.append(_paragraph(words, lines))
        else:
            self._status = Status.INFEASIBLE
            if conflict.violation < _ROUNDING:
                words += f"{missing}, which may be within rounding."
            self._paragraphs = [_paragraph(f"The problem is infeasible. {words}", lines)]

    def add_relaxation(self, relaxation: Relaxation, naming: Naming, what: str) -> None:
        """`what` is made feasible by it."""
        members, by = relaxation
        self._relaxation = _table(members, naming).assign(by=by)
        changes = members.parts.tolist(), members.indices.tolist(), by.tolist()
        if lines := list(map(naming.change, *changes)):
            words = f"The least change that makes {what} feasible:"
            self._paragraphs.append(_paragraph(words, condensed(lines, "relaxation")))

    def explanation(self, scaling: list[str]) -> Explanation:
        return Explanation(
            self._status,
            self._conflict,
            self._is_irreducible,
            self._relaxation,
            self._ray,
            scaling,
            "\n\n".join([*self._paragraphs, *map(_paragraph, scaling)]),
            self._binding,
        )


def _table(members: Inequalities, naming: Naming) -> pd.DataFrame:
    parts = members.parts.tolist()
    names = list(map(naming.constraint, parts, members.indices.tolist()))
    return pd.DataFrame({"part": parts, "index": members.indices, "name": names})


def _statements(members: Inequalities, naming: Naming) -> list[str]:
    return list(map(naming.statement, members.parts.tolist(), members.indices.tolist()))


def _outcome(solution: Solution) -> str:
    if solution.status is Status.SOLVED:
        return f"The problem has an answer: {solution.solver} solved it, and that is verified."
    words = f"No answer was verified. The best try ended as {solution.status} ({solution.message})."
    return f"{words} Its x meets the constraints." if solution.feasible else words


def _paragraph(words: str, lines: Sequence[str] = ()) -> str:
    """Some sentences, and a list."""
    shown = [f"    {printable(line)}" for line in lines]
    return "\n".join([textwrap.fill(printable(words), _WIDTH), *shown])
