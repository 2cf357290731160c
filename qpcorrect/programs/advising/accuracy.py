"""How accurate a solver's answers are, and whether that is enough to take another's place."""

from collections.abc import Mapping
from math import nan
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import InputError
from qpcorrect.programs.capturing.problems import parts_and_answer
from qpcorrect.programs.capturing.records import Details
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.verify.verdict import verify_without_bound_multipliers

_ALLOWED_FACTOR = 3.0  # "about as accurate"
_POOR_ERROR = 1e-2
_POOR_VIOLATION = 1e-3


class Answered(NamedTuple):
    """One call's answer. What cannot be told is NaN.

    Attributes:
        found: Whether the solver called it optimal.
        values: x or, for a CVXPY model, its own variables in a row.
        violation: The largest of any constraint, by our check.
        is_verified: Whether it passes our check, at the tolerance that was asked for.
    """

    found: bool
    values: Any = None
    objective: float = nan
    violation: float = nan
    is_verified: bool = False


Answers = Mapping[int, Answered]  # by the call's place in the family's sample


class Errors(NamedTuple):
    """Three measures of the distance from the references. They are NaN if there is no answer.

    Attributes:
        x, objective: The error, over the largest size that this has in the family.
        violation: That of the constraints, in their own units.
    """

    x: float = nan
    violation: float = nan
    objective: float = nan


_NEGLIGIBLE = Errors(x=1e-7, violation=1e-9, objective=1e-8)


def answer_in(details: Details, tol: float) -> Answered:
    """The answer that a library gave in a recorded call."""
    outcome = details.outcome
    values = outcome.x if outcome.values is None else outcome.values
    if values is None:
        return Answered(found=False)
    answered = Answered(bool(outcome.found), np.ravel(values), outcome.objective)
    try:
        parts, (x, z, y) = parts_and_answer(details)
        if x is None:
            return answered
        checked = verify_without_bound_multipliers(QP(**parts), x, z, y, tol)
    except InputError:  # the library takes data that are no convex QP
        return answered
    return answered._replace(
        objective=checked.objective if outcome.values is None else outcome.objective,
        violation=checked.primal_residual,
        is_verified=checked.status is Status.SOLVED,
    )


def answer_of(solution: Solution, tol: float) -> Answered:
    """The answer that one of our solvers gave. It has been checked at `tol` already."""
    if solution.status is not Status.SOLVED:
        return Answered(found=False)
    return Answered(True, np.array(solution.x), solution.objective, solution.primal_residual, True)


class Requirement:
    """What the answers to one family must meet.

    With `tol`, that is our check. Otherwise they must be about as near to the references as the
    program's `own`.

    Attributes:
        has_references: Whether there are verified answers to at least half of what it solved.
        own_fault: Why the program's own answers do not meet `tol`, or "".
    """

    def __init__(self, own: Answers, references: Answers, tol: float | None) -> None:
        self.own = dict(own)
        self._tol = tol
        self._references = {
            place: references[place] for place in own.keys() & references if references[place].found
        }
        solved = {place for place in own if own[place].found}
        self._solvable = solved | self._references.keys()
        self.has_references = 2 * len(self._references) >= max(len(solved & {*references}), 1)
        found = self._references.values()
        self._x_size = _size([np.abs(reference.values).max() for reference in found])
        self._objective_size = _size([reference.objective for reference in found])
        self._own_errors = self._errors(own)
        self.own_fault = self.fault(own)

    def compared(self, answers: Answers) -> int:
        """How many of the answers have a reference."""
        return len(answers.keys() & self._references)

    def worst(self, answers: Answers) -> Errors:
        """The largest of each error."""
        errors = list(self._errors(answers).values())
        return Errors(*np.fmax.reduce(errors).tolist()) if errors else Errors()

    def unsolved(self, answers: Answers) -> int:
        """How many of the calls that have an optimum got none."""
        return sum(not answers[place].found for place in answers.keys() & self._references)

    def is_poor(self) -> bool:
        """Whether the program's own answers are far off, and are not just other optima."""
        worst = self.worst(self.own)
        is_optimal = worst.objective <= _NEGLIGIBLE.objective
        return worst.violation > _POOR_VIOLATION or (worst.x > _POOR_ERROR and not is_optimal)

    def is_ambiguous(self) -> bool:
        """Whether the program's own answers are far from the references, and yet as good."""
        return self.worst(self.own).x > _POOR_ERROR and not self.is_poor()

    def fault(self, answers: Answers) -> str:
        """Why these answers will not do, or "" if they will."""
        for place, answer in answers.items():
            has_optimum = place in self._solvable
            if answer.found and not has_optimum and not answer.is_verified:
                return "it answers a QP that has no known solution"
            if self._tol is None:
                if self.own[place].found and not answer.found:
                    return "it misses an answer that the program has"
            elif has_optimum and not (answer.found and answer.is_verified):
                return f"it fails the check at tol={self._tol:g}"
        return "" if self._tol is not None else self._excess(self._errors(answers))

    def _excess(self, errors: dict[int, Array]) -> str:
        """Which error is too large, at its worst or on average."""
        shared = errors.keys() & self._own_errors.keys()
        if not shared:
            return ""
        theirs = np.array([_with_known_violation(errors[place]) for place in shared])
        own = {place: _with_known_violation(row) for place, row in self._own_errors.items()}
        own_everywhere = np.array(list(own.values()))
        own_mean = np.fmax(own_everywhere.mean(0), np.mean([own[place] for place in shared], 0))
        too_large = theirs.max(0) > np.fmax(_ALLOWED_FACTOR * own_everywhere.max(0), _NEGLIGIBLE)
        too_large |= theirs.mean(0) > np.fmax(_ALLOWED_FACTOR * own_mean, _NEGLIGIBLE)
        names = "error in x", "violation", "error in the objective"
        return f"its {names[too_large.argmax()]} is larger" if too_large.any() else ""

    def _errors(self, answers: Answers) -> dict[int, Array]:
        """The fields of `Errors`, for each call that has both an answer and a reference."""
        errors = {}
        for place, answer in answers.items():
            reference = self._references.get(place)
            if reference is None or answer.values is None:
                continue
            distance = np.nan_to_num(np.abs(answer.values - reference.values).max(), nan=np.inf)
            objective = abs(answer.objective - reference.objective) / self._objective_size
            errors[place] = np.array([distance / self._x_size, answer.violation, objective])
        return errors


def _size(numbers: list[float]) -> float:
    """The largest absolute value, or 1 if there is none but zero."""
    return float(np.fmax.reduce(np.abs(numbers), initial=0.0)) or 1.0


def _with_known_violation(errors: Array) -> Array:
    """A conic solver's violation is unknown. The error in x then stands in for it."""
    x, violation, objective = errors
    return np.array([x, x if np.isnan(violation) else violation, objective])
