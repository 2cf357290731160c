"""`Advice`: what to change in a program, and what that gains."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qpcorrect.comparison.advising.accuracy import Answers, Errors
from qpcorrect.comparison.advising.choices import Choice
from qpcorrect.comparison.advising.families import Family, Observation
from qpcorrect.comparison.advising.race import Race
from qpcorrect.comparison.ratios import LEAST_SECONDS
from qpcorrect.storage.records import to_table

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


@dataclass(frozen=True)
class Advice:
    """What `advise` found. Printing it gives the advice in words.

    Attributes:
        speedup: Of the program's solve calls, with the wrapper's time.
        program_speedup: Of the whole program, with any start-up that the advice adds to a process.
        families: An Advice for each place that calls a solver, the costliest first. The other
            fields are for one choice at all of them.
        table: One row a candidate, with the program's own choice first.
        is_measured: Whether the speed-ups come from running the program again.
        seconds: The time of the program as it is.
        exit_code: How its run ended. A function that raised an exception has 1.
        notes: Sentences on what the advice could not take into account.
    """

    speedup: float
    program_speedup: float
    table: pd.DataFrame = field(repr=False)
    seconds: float
    findings: "Findings" = field(repr=False)
    families: Sequence["Advice"] = field(default=(), repr=False)
    is_measured: bool = False
    exit_code: int = 0
    notes: Sequence[str] = field(default=(), repr=False)

    @property
    def solver(self) -> Any:
        """The value for the program's own ``solver=``, or None to stay as it is.

        For a direct call of a solver's library, it is the name of one of ours.
        """
        choice = self.findings.choice
        return None if choice is None else choice.argument(self.findings.library)

    @property
    def options(self) -> dict[str, Any]:
        """Further keywords for that same call. They take the place of the old solver's."""
        choice = self.findings.choice
        return {} if choice is None else choice.keywords(self.findings.library)

    def __str__(self) -> str:
        from qpcorrect.comparison.advising.wording import as_text  # it imports this module

        return as_text(self)


class Findings(NamedTuple):
    """What the words of an `Advice` rest on.

    Attributes:
        families: Those that the advice is for.
        choice: None means to stay.
        own_fault: Why the program's answers do not meet the tolerance that was asked for, or "".
        is_poor: Whether they are far from the references.
        unsolved: How many of the checked calls have an optimum that the program did not get.
    """

    families: Sequence[Family]
    choice: Choice | None
    own_fault: str
    is_poor: bool
    unsolved: int

    @property
    def library(self) -> str:
        return self.families[0].site.library


def advice_from(race: Race, families: Sequence[Family], observation: Observation) -> Advice:
    """The advice for one choice at these families, from what the race has measured."""
    standards = [race.standards[family] for family in families if family in race.standards]
    rows = {
        choice: _candidate_row(race, families, choice, observation)
        for choice in race.candidates(families)
    }
    own_fault = race.own_fault(families)
    choice = race.leader(families)
    if choice is not None and not own_fault:
        is_real = race.speedup(families, choice).exceeds(1.0)
        if not is_real or rows[choice].program_speedup < WORTH_A_CHANGE:
            choice = None
    if choice is not None:
        rows[choice] = rows[choice]._replace(verdict="advised")
    findings = Findings(
        families,
        choice,
        own_fault,
        is_poor=any(standard.is_poor() for standard in standards),
        unsolved=sum(standard.unsolved(standard.own) for standard in standards),
    )
    own = _own_row(race, families)._replace(message=own_fault)
    table = to_table([own, *sorted(rows.values(), key=_rank)], CandidateRow)
    chosen = own if choice is None else rows[choice]
    return Advice(chosen.speedup, chosen.program_speedup, table, observation.seconds, findings)


def _own_row(race: Race, families: Sequence[Family]) -> CandidateRow:
    solvers = ", ".join(dict.fromkeys(family.solver for family in families))
    seconds = sum(family.total_seconds for family in families)
    row = CandidateRow(solvers, "", "current", 1.0, 1.0, _seconds_a_call(families, seconds))
    own = {family: race.standards[family].own for family in families if family in race.standards}
    return _with_errors(row, race, own)


def _candidate_row(
    race: Race, families: Sequence[Family], choice: Choice, observation: Observation
) -> CandidateRow:
    library = families[0].site.library
    entries = race.entries(families, choice)
    name = f"qpcorrect {choice.solver}" if choice.is_ours else choice.argument(library)
    row = CandidateRow(name, choice.code(library), "accurate", message=race.fault(families, choice))
    if any(entry.is_broken for entry in entries):
        return row._replace(verdict="failed")
    seconds = race.seconds(families, choice)
    if seconds == inf:
        return row._replace(verdict="not tried")
    own_seconds = sum(family.total_seconds for family in families)
    start_up = race.bench.start_up(choice)
    row = row._replace(
        verdict="less accurate" if row.message else "accurate",
        speedup=own_seconds / max(seconds, LEAST_SECONDS),
        program_speedup=observation.seconds
        / (observation.seconds - own_seconds + seconds + start_up),
        call_seconds=_seconds_a_call(families, seconds),
        start_up_seconds=start_up,
    )
    return _with_errors(row, race, {entry.family: entry.answers for entry in entries})


def _with_errors(row: CandidateRow, race: Race, answers: dict[Family, Answers]) -> CandidateRow:
    of_each = [race.standards[family].worst(answers[family]) for family in answers]
    worst = Errors(*np.fmax.reduce([Errors(), *of_each]).tolist())
    return row._replace(
        error=worst.x,
        violation=worst.violation,
        objective_error=worst.objective,
        checked=sum(map(len, answers.values())),
    )


def _seconds_a_call(families: Sequence[Family], seconds: float) -> float:
    return seconds / sum(family.calls / family.concurrency for family in families)


def _rank(row: CandidateRow) -> tuple[int, float]:
    verdicts = "advised", "accurate", "less accurate", "failed", "not tried"
    return verdicts.index(row.verdict), -np.nan_to_num(row.program_speedup)
