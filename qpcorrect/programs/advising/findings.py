"""The facts of an advice, from which its words and its page are made."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple, Self

import pandas as pd

from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Family

WORTH_A_CHANGE = 1.1  # the least speed-up of the whole program that is advised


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


class Findings(NamedTuple):
    """What the words of an `Advice` rest on.

    Attributes:
        families: Those that the advice is for.
        choice: None means to stay.
        better_call: The row of our `solve_qp`, if that is worth a change beyond `choice`.
        own_fault: Why the program's answers do not meet the tolerance that was asked for, or "".
        is_poor: Whether they are far from the references.
        unsolved: How many of the checked calls have an optimum that the program did not get.
    """

    families: Sequence[Family]
    choice: Choice | None
    better_call: CandidateRow | None
    own_fault: str
    is_poor: bool
    unsolved: int

    @property
    def library(self) -> str:
        return self.families[0].site.library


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
