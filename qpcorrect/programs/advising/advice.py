"""`Advice`: what to change in a program, and what that gains."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from qpcorrect.comparison.ratios import LEAST_SECONDS
from qpcorrect.programs.advising.accuracy import Answers, Errors
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Family, Observation
from qpcorrect.programs.advising.standings import Standings
from qpcorrect.programs.advising.wording import (
    WORTH_A_CHANGE,
    CandidateRow,
    Facts,
    Findings,
    as_text,
)
from qpcorrect.storage.records import to_table


class Advice(Facts):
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
        return as_text(self)


def advice_from(
    standings: Standings, families: Sequence[Family], observation: Observation
) -> Advice:
    """The advice for one choice at these families, from what has been measured."""
    requirements = [
        standings.requirements[family] for family in families if family in standings.requirements
    ]
    rows = {
        choice: _candidate_row(standings, families, choice, observation)
        for choice in standings.candidates(families)
    }
    own_fault = standings.own_fault(families)
    choice = standings.leader(families)
    if choice is not None and not own_fault:
        is_real = standings.speedup(families, choice).exceeds(1.0)
        if not is_real or rows[choice].program_speedup < WORTH_A_CHANGE:
            choice = None
    if choice is not None:
        rows[choice] = rows[choice]._replace(verdict="advised")
    findings = Findings(
        families,
        choice,
        _better_call(standings, families, rows, choice),
        own_fault,
        is_poor=any(requirement.is_poor() for requirement in requirements),
        unsolved=sum(requirement.unsolved(requirement.own) for requirement in requirements),
    )
    own = _own_row(standings, families)._replace(message=own_fault)
    table = to_table([own, *sorted(rows.values(), key=_rank)], CandidateRow)
    chosen = own if choice is None else rows[choice]
    return Advice(chosen.speedup, chosen.program_speedup, table, observation.seconds, findings)


def _better_call(
    standings: Standings,
    families: Sequence[Family],
    rows: dict[Choice, CandidateRow],
    chosen: Choice | None,
) -> CandidateRow | None:
    to_beat = 1.0 if chosen is None else rows[chosen].program_speedup
    for choice, row in rows.items():
        gains = row.verdict == "accurate" and row.program_speedup >= WORTH_A_CHANGE * to_beat
        if choice.replaces_call and gains and standings.speedup(families, choice).exceeds(1.0):
            return row
    return None


def _own_row(standings: Standings, families: Sequence[Family]) -> CandidateRow:
    solvers = ", ".join(dict.fromkeys(family.solver for family in families))
    seconds = sum(family.total_seconds for family in families)
    row = CandidateRow(solvers, "", "current", 1.0, 1.0, _seconds_a_call(families, seconds))
    own = {
        family: standings.requirements[family].own
        for family in families
        if family in standings.requirements
    }
    return _with_errors(row, standings, own)


def _candidate_row(
    standings: Standings, families: Sequence[Family], choice: Choice, observation: Observation
) -> CandidateRow:
    library = families[0].site.library
    entries = standings.entries(families, choice)
    name = f"qpcorrect {choice.solver}" if choice.is_ours else choice.argument(library)
    if choice.replaces_call:
        name = "qc.solve_qp"
    row = CandidateRow(
        name, choice.code(library), "accurate", message=standings.fault(families, choice)
    )
    if any(entry.is_broken for entry in entries):
        return row._replace(verdict="failed")
    seconds = standings.seconds(families, choice)
    if seconds == inf:
        return row._replace(verdict="not tried")
    own_seconds = sum(family.total_seconds for family in families)
    start_up = standings.replayer.start_up(choice)
    row = row._replace(
        verdict="less accurate" if row.message else "accurate",
        speedup=own_seconds / max(seconds, LEAST_SECONDS),
        program_speedup=observation.seconds
        / (observation.seconds - own_seconds + seconds + start_up),
        call_seconds=_seconds_a_call(families, seconds),
        start_up_seconds=start_up,
    )
    return _with_errors(row, standings, {entry.family: entry.answers for entry in entries})


def _with_errors(
    row: CandidateRow, standings: Standings, answers: dict[Family, Answers]
) -> CandidateRow:
    of_each = [standings.requirements[family].worst(answers[family]) for family in answers]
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
