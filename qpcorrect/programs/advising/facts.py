"""The facts of an advice, on which its words rest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple, Self

import pandas as pd

from qpcorrect.programs.advising.changes import Change
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.observation import Observation
from qpcorrect.programs.advising.remedies import Remedy
from qpcorrect.programs.capturing.records import BUILDING, IMPORTS, OWN_CODE, SOLVER, WRAPPER


class CandidateRow(NamedTuple):
    """A row of `Advice.table`. docs/advising.md explains the columns."""

    solver: str
    code: str
    verdict: str
    speedup: float = nan
    program_speedup: float = nan
    call_seconds: float = nan
    start_up_seconds: float = 0.0
    error: float = nan
    violation: float = nan
    objective_error: float = nan
    checked: int = 0
    message: str = ""


class TimeRow(NamedTuple):
    """A row of `Advice.time`."""

    part: str
    seconds: float
    share: float


class RemedyRow(NamedTuple):
    """A row of `Advice.remedies`."""

    remedy: str
    text: str
    program_speedup: float
    basis: str


class Reason(NamedTuple):
    """Why no other solver is advised, as a clause, and whether staying was shown to be best."""

    words: str
    is_established: bool = False


class Findings(NamedTuple):
    """What was found for some families of a program.

    Attributes:
        choice: The one for all of them. None means to stay, for the `reason`.
        change: What is to be done. That is `choice`, unless the places are better off apart.
        start_up: The seconds that it adds, and whether they were measured.
        better_call: The row of our `solve_qp`, if that is worth a change beyond `choice`.
        own_fault: Why the program's answers do not meet the tolerance that was asked for, or "".
        is_poor: Whether they are far from the references.
        is_ambiguous: Whether they are far from those, and yet optimal.
        unsolved: How many of the checked calls have an optimum that the program did not get.
        remedies: Those beside a change of solver.
        command: What follows ``python`` on the program's command line, if it is a script.
    """

    observation: Observation
    families: Sequence[Family]
    choice: Choice | None
    reason: Reason
    change: Change | None
    start_up: float
    is_start_up_measured: bool
    better_call: CandidateRow | None
    own_fault: str
    is_poor: bool
    is_ambiguous: bool
    unsolved: int
    remedies: Sequence[Remedy] = ()
    command: Sequence[str] = ()


@dataclass(frozen=True)
class Facts:
    """The fields of an `Advice`, which explains them."""

    speedup: float
    program_speedup: float
    table: pd.DataFrame = field(repr=False)
    seconds: float
    findings: Findings = field(repr=False)
    families: Sequence[Self] = field(default=(), repr=False)
    is_measured: bool = False
    exit_code: int = 0
    notes: Sequence[str] = field(default=(), repr=False)


def evidence_of(advice: Facts) -> Facts:
    """The advice whose table bears out the change.

    If the places are better off apart, it is that of the costliest place that changes.
    """
    change = advice.findings.change
    if change is None or {*change.choices.values()} == {advice.findings.choice}:
        return advice
    return next(part for part in advice.families if part.findings.choice is not None)


def time_rows(observation: Observation, seconds: float) -> list[TimeRow]:
    """How a program's seconds divide, the largest part first."""
    shares = Counter(dict.fromkeys([SOLVER, WRAPPER, BUILDING, OWN_CODE, IMPORTS], 0.0))
    for activity, part in observation.activities.items():
        shares[activity.part] += part / observation.seconds  # type: ignore[assignment]
    return [TimeRow(part, share * seconds, share) for part, share in shares.most_common()]
