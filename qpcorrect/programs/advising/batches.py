"""Find a program's calls that share their matrices, and time `solve_many` on them."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, as_matrix, as_vector, equal
from qpcorrect.comparison.timing import timed
from qpcorrect.errors import InputError
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.capturing.records import Call
from qpcorrect.qp.libraries.standard import standard_parts
from qpcorrect.qp.many.solving import solve_many
from qpcorrect.qp.problem import MATRICES
from qpcorrect.runtime.clock import Clock

_FEWEST_CALLS = 100
_ORDER = "P", "q", "G", "h", "A", "b", "lb", "ub"
_TRIAL_SIZE = 10  # QPs, which show how many can be afforded
_TIMED_SECONDS = 0.1
_REPEATS = 3
_FEWEST_STEPS = 30  # from one call to the next, beyond the unknowns of a fit
_FORETOLD = 0.2  # of the variance that is left without the answers
_EXACT = 1e-10  # a smaller variance is only rounding


class Batch(NamedTuple):
    """The sample of a family as arguments of `solve_many`. The `varying` parts are stacks."""

    family: Family
    parts: dict[str, Any]
    varying: list[str]
    keywords: Mapping[str, float]


def batch_of(family: Family, tol: float | None) -> Batch | None:
    """The family as a batch, if the program has its matrices in hand, and they never change.

    Calls that plainly depend on earlier answers, as in a control loop, are none.
    """
    has_matrices = family.wrapper is None or not family.wrapper.compiles_models
    is_suited = family.calls >= _FEWEST_CALLS and family.kind_of_problem != "linear"
    if not (has_matrices and is_suited and family.is_the_programs_own and not family.is_mixed):
        return None
    solved = [kept.call for kept in family.sample if kept.call.details.outcome.found]
    first: dict[str, Any] = {}
    stacks: dict[str, list[Any]] = {}
    for call in solved:
        try:
            parts = _checked(standard_parts(call.details.statement))
        except InputError:
            return None
        first = first or parts
        if not _share_matrices(first, parts):
            return None
        for name in parts.keys() - set(MATRICES):
            stacks.setdefault(name, []).append(parts[name])
    first = {
        name: part for name, part in first.items() if name == "h" or not _is_idle(stacks.get(name))
    }
    varying = [name for name in first if name in stacks and _varies(stacks[name])]
    if not varying:
        return None
    parts = first | {name: np.array(stacks[name]) for name in varying}
    if _feeds_back(solved, np.hstack([parts[name] for name in varying])):
        return None
    return Batch(family, parts, varying, {} if tol is None else {"tol": tol})


def _checked(parts: dict[str, Any]) -> dict[str, Any]:
    """The parts that are there, in the order of `solve_many`."""
    return {
        name: as_matrix(name, part) if name in MATRICES else as_vector(name, part, infinite=True)
        for name in _ORDER
        if (part := parts[name]) is not None and 0 not in np.shape(part)
    }


def _share_matrices(first: dict[str, Any], other: dict[str, Any]) -> bool:
    if first.keys() != other.keys() or any(first[k].shape != other[k].shape for k in first):
        return False
    return all(equal(first[name], other[name]) for name in MATRICES if name in first)


def _is_idle(stack: list[Any] | None) -> bool:
    """Whether it is a bound that is infinite throughout."""
    return stack is not None and bool(np.isinf(stack).all())


def _varies(stack: list[Any]) -> bool:
    return any(not np.array_equal(stack[0], entry) for entry in stack)


def _feeds_back(calls: Sequence[Call], vectors: Array) -> bool:
    """Whether an answer foretells some entry of the next call's vectors, beyond the earlier ones.

    This is Granger's test, with a wide margin. That it finds nothing proves nothing.
    """
    numbers = np.array([call.number for call in calls])
    now = 2 + np.flatnonzero((np.diff(numbers)[1:] == 1) & (np.diff(numbers)[:-1] == 1))
    if now.size < _FEWEST_STEPS:
        return False
    vectors = _standardised(vectors[:, np.isfinite(vectors).all(axis=0)])
    answers = _standardised(np.array([np.ravel(call.details.outcome.x) for call in calls]))
    past = np.hstack([np.ones((now.size, 1)), vectors[now - 1], vectors[now - 2]])
    without = _unexplained(vectors[now], past)
    with_answers = _unexplained(vectors[now], np.hstack([past, answers[now - 1]]))
    return bool(np.any((with_answers < _FORETOLD * without) & (without > _EXACT)))


def _standardised(columns: Array) -> Array:
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    return np.asarray((varying - varying.mean(axis=0)) / varying.std(axis=0))


def _unexplained(targets: Array, causes: Array) -> Array:
    """The variance of each column that a linear fit leaves. With too few rows, it is NaN."""
    fit, _, rank, _ = np.linalg.lstsq(causes, targets, rcond=1e-9)
    freedom = len(targets) - rank
    squares = ((targets - causes @ fit) ** 2).sum(axis=0)
    return np.asarray(squares / (freedom if freedom >= _FEWEST_STEPS else np.nan))


def load_solve_many() -> None:
    solve_many(np.eye(2), np.ones((2, 2)))


def seconds_a_problem(
    parts: dict[str, Any], varying: list[str], keywords: Mapping[str, Any], calls: int, clock: Clock
) -> float:
    """What `solve_many` takes for each of so many such QPs, or ∞ if any is left unsolved."""
    sampled = len(parts[varying[0]])

    def seconds_for(count: int) -> float:
        rows = np.arange(count) % sampled
        if count < sampled:
            rows = np.linspace(0, sampled - 1, count).astype(int)
        stacks = {name: parts[name][rows] for name in varying}
        many, seconds = timed(solve_many, **parts | stacks, **keywords)
        return seconds / count if (many.status == "solved").all() else inf

    with clock.running():
        affordable = int(_TIMED_SECONDS / seconds_for(_TRIAL_SIZE))
        count = min(max(affordable, _TRIAL_SIZE), calls)
        return sorted(seconds_for(count) for _ in range(_REPEATS))[_REPEATS // 2]
