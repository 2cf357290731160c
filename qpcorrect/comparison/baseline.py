"""The rows of a comparison that show how a captured program itself solved its QPs."""

from collections.abc import Iterator
from itertools import product

from qpcorrect.comparison.named import Named
from qpcorrect.comparison.options import Comparing
from qpcorrect.comparison.results import BASELINE, Key, ResultRow
from qpcorrect.comparison.trials import problem_columns
from qpcorrect.errors import InputError, warn
from qpcorrect.qp.libraries.statement import Baseline
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.verify.verdict import verify_without_bound_multipliers
from qpcorrect.storage.records import row_from


def require_baselines(problems: list[Named]) -> None:
    """Refuse problems of which none was captured from a program."""
    lacking = sum(_baseline_of(named) is None for named in problems)
    if lacking == len(problems):
        raise InputError("these problems have no baseline; only those from `capture` have one")
    if lacking:
        warn(f"{lacking} of the {len(problems)} problems have no baseline")


def baseline_rows(named: Named, fingerprint: str, how: Comparing) -> Iterator[ResultRow]:
    """The program's own time and answer, judged as every other, for each start and tolerance."""
    baseline = _baseline_of(named)
    problem = named.problem
    if baseline is None or not isinstance(problem, QP):
        return
    variant = baseline.solver
    if baseline.library != baseline.solver:
        variant = f"{baseline.library}:{baseline.solver.lower()}"
    for start, tol in product(how.starts, how.tol or [problem.tol]):
        key = Key(named.name, named.family, BASELINE, "direct", start, tol, variant)
        own = {
            "seconds": baseline.seconds,
            "call_seconds": baseline.seconds,  # as the others' calls, it starts from the matrices
            "seconds_min": baseline.seconds,
            "seconds_max": baseline.seconds,
            "attempts": 1,
            "options": baseline.options,
            "answered_by": baseline.solver,
        }
        solution = _judged(problem, baseline, tol)
        columns = solution._asdict() | key._asdict() | problem_columns(named, fingerprint) | own
        yield row_from(ResultRow, None, **ResultRow._field_defaults | columns)


def _baseline_of(named: Named) -> Baseline | None:
    return named.problem.baseline if isinstance(named.problem, QP) else None


def _judged(problem: QP, baseline: Baseline, tol: float) -> Solution:
    if not baseline.found:
        return Solution(Status.ERROR, Status.ERROR, message="the program got no optimal answer")
    if baseline.x is None:
        return Solution(Status.INACCURATE, Status.SOLVED, message="its answer is to a conic form")
    solution = verify_without_bound_multipliers(problem, baseline.x, baseline.z, baseline.y, tol)
    return solution._replace(message="as the program solved it")
