"""From the standings to an `Advice`, which says only what they have established."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from qpcorrect.comparison.ratios import LEAST_SECONDS
from qpcorrect.programs.advising.accuracy import Answers, Errors
from qpcorrect.programs.advising.advice import Advice
from qpcorrect.programs.advising.changes import Change
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.deciding import LIKELY, cannot_gain
from qpcorrect.programs.advising.facts import CandidateRow, Findings, Reason
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.observation import Observation
from qpcorrect.programs.advising.standings import WORTH_A_CHANGE, Standings
from qpcorrect.storage.records import to_table

OUT_OF_TIME = "the budget ended"  # the message of a candidate that was not tried for that


def advice_from(standings: Standings, observation: Observation) -> Advice:
    """One choice for all places or, if that gains clearly less, each place's own."""
    families = observation.families
    advice = _advice_for(standings, families, observation)
    parts = [_advice_for(standings, [family], observation) for family in families]
    advice = replace(advice, families=parts)
    choices = {
        family: part.findings.choice
        for family, part in zip(families, parts, strict=True)
        if part.findings.choice is not None
    }
    if not choices:
        return advice
    start_up = max(standings.start_ups([family], choices[family]) for family in choices)
    added = sum(standings.added_seconds([family], choices[family]) for family in choices)
    speedup = observation.seconds / max(observation.seconds + added + start_up, LEAST_SECONDS)
    if advice.findings.choice is not None and speedup < WORTH_A_CHANGE * advice.program_speedup:
        return advice
    findings = advice.findings._replace(
        change=Change(choices, families, speedup),
        start_up=start_up,
        is_start_up_measured=all(part.findings.is_start_up_measured for part in parts),
    )
    return replace(advice, findings=findings)


def _advice_for(
    standings: Standings, families: Sequence[Family], observation: Observation
) -> Advice:
    """The advice for one choice at these families."""
    rows = {
        choice: _candidate_row(standings, families, choice)
        for choice in standings.candidates(families)
    }
    own_fault = standings.own_fault(families)
    own = _own_row(standings, families)._replace(message=own_fault)
    chosen = own
    change = None
    start_up = 0.0
    choice = standings.advised(families)
    if choice is not None:
        chosen = rows[choice] = rows[choice]._replace(verdict="advised")
        choices = {entry.family: choice for entry in standings.entries(families, choice)}
        change = Change(choices, observation.families, chosen.program_speedup)
        start_up = standings.start_ups(families, choice)
    better_calls = (
        rows[one]
        for one in standings.passed(families)
        if one.replaces_call and standings.is_worth_it(families, one, choice)
        if standings.is_confirmed(families, one)
    )
    requirements = [standings.requirements[f] for f in families if f in standings.requirements]
    findings = Findings(
        observation,
        families,
        choice,
        _reason(standings, families, rows, observation),
        change,
        start_up,
        is_start_up_measured=not (choice and start_up) or standings.replayer.knows_start_up(choice),
        better_call=next(better_calls, None),
        own_fault=own_fault,
        is_poor=any(requirement.is_poor() for requirement in requirements),
        is_ambiguous=any(requirement.is_ambiguous() for requirement in requirements),
        unsolved=sum(requirement.unsolved(requirement.own) for requirement in requirements),
    )
    table = to_table([own, *sorted(rows.values(), key=_rank)], CandidateRow)
    return Advice(chosen.speedup, chosen.program_speedup, table, observation.seconds, findings)


def _reason(
    standings: Standings,
    families: Sequence[Family],
    rows: dict[Choice, CandidateRow],
    observation: Observation,
) -> Reason:
    """Why no other solver is advised, if none is."""
    requirements = [standings.requirements[f] for f in families if f in standings.requirements]
    if requirements and not any(requirement.has_references for requirement in requirements):
        return Reason("no answer to its QPs could be verified, so no other solver could be judged")
    if all(row.verdict == "not tried" for row in rows.values()):
        return Reason("the budget ended before any other was tried; give a larger one")
    share = sum(sum(family.solver_seconds) for family in families) / standings.seconds
    if WORTH_A_CHANGE * (1 - share) > 1 and not standings.own_fault(families):
        if observation.has_background:
            return Reason("it runs beside the main thread, which was not seen to wait for it")
        return Reason(f"the solver takes {share:.0%} of the time, so no other can gain much", True)
    leader = standings.leader(families)
    is_promising = leader is not None and standings.is_worth_it(families, leader)
    if leader is not None and is_promising and standings.fresh_turns(families, leader) < 3:
        words = f"{rows[leader].solver} may be faster, but the budget ended before that was sure"
        return Reason(f"{words}; give a larger one")
    if any(row.message == OUT_OF_TIME for row in list(rows.values())[:LIKELY]):
        return Reason("the budget ended before the likely winners were tried; give a larger one")
    if leader is None:
        return Reason("no other solver was shown to be accurate enough", True)
    best = rows[leader]
    if best.program_speedup >= 1:
        return Reason(
            f"the best other solver, {best.solver}, would make the program "
            f"{best.program_speedup:.2f} times as fast (predicted), which is "
            f"{'within the noise' if is_promising else 'too little'}",
            True,
        )
    if best.speedup > 1:
        return Reason(f"{best.solver} is faster, but loading it takes longer than it saves", True)
    return Reason("no other solver of this accuracy is faster (predicted)", True)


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
    standings: Standings, families: Sequence[Family], choice: Choice
) -> CandidateRow:
    takers = (family for family in families if choice.is_ours or not family.is_direct)
    library = next(takers).site.library
    entries = standings.entries(families, choice)
    name = f"qpcorrect {choice.solver}" if choice.is_ours else choice.argument(library)
    if choice.replaces_call:
        name = "qc.solve_qp"
    row = CandidateRow(
        name, choice.code(library), "accurate", message=standings.fault(families, choice)
    )
    if any(entry.is_broken for entry in entries):
        return row._replace(verdict="failed")
    added = standings.added_seconds(families, choice)
    if added == inf:
        return row._replace(verdict="not tried", message=_why_untried(standings, families, choice))
    own_seconds = sum(family.total_seconds for family in families)
    row = row._replace(
        verdict="less accurate" if row.message else "accurate",
        speedup=max(own_seconds, LEAST_SECONDS) / max(own_seconds + added, LEAST_SECONDS),
        program_speedup=standings.seconds / standings.program_seconds(families, choice),
        call_seconds=_seconds_a_call(families, own_seconds + added),
        start_up_seconds=standings.start_up(families, choice),
    )
    return _with_errors(row, standings, {entry.family: entry.answers for entry in entries})


def _why_untried(standings: Standings, families: Sequence[Family], choice: Choice) -> str:
    is_checked = any(family in standings.requirements for family in families)
    if is_checked and not standings.entries(families, choice):
        return "there is no verified answer to judge it by"
    if is_checked and cannot_gain(standings, families, choice):
        return "it could not gain enough, however fast it is"
    return OUT_OF_TIME


def _with_errors(
    row: CandidateRow, standings: Standings, answers: Mapping[Family, Answers]
) -> CandidateRow:
    of_each = [standings.requirements[family].worst(answers[family]) for family in answers]
    worst = Errors(*np.fmax.reduce([Errors(), *of_each]).tolist())
    return row._replace(
        error=worst.x,
        violation=worst.violation,
        objective_error=worst.objective,
        checked=sum(standings.requirements[one].compared(answers[one]) for one in answers),
    )


def _seconds_a_call(families: Sequence[Family], seconds: float) -> float:
    return seconds / sum(family.calls * family.weight for family in families)


def _rank(row: CandidateRow) -> tuple[int, float]:
    verdicts = "advised", "accurate", "less accurate", "failed", "not tried"
    return verdicts.index(row.verdict), -np.nan_to_num(row.program_speedup)
