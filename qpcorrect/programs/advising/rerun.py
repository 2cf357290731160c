"""Measure a change of solver, by running the program again with it and without it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import Any

from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.ratios import LEAST_SECONDS, log_ratios, paired_ratio
from qpcorrect.programs.advising.advice import Advice
from qpcorrect.programs.advising.changes import Change
from qpcorrect.programs.advising.facts import Reason
from qpcorrect.programs.advising.observation import Observation, observe
from qpcorrect.programs.advising.running import Function, Program
from qpcorrect.programs.advising.standings import WORTH_A_CHANGE
from qpcorrect.programs.capturing.records import Sampling
from qpcorrect.programs.plugins import find_plugin, forget_set_ups
from qpcorrect.qp.precompile import precompile

MOST_PAIRS = 3  # of runs

_ONLY_COUNTING = Sampling(limit=0)
_OTHER_CALLS = 0.1  # of all calls; an iteration may well take a few more steps, or fewer


def measured(advice: Advice, program: Program, deadline: Deadline) -> Advice:
    """The advice with measured speed-ups, or withdrawn, or with a note on why it stays as it is."""
    change = advice.findings.change
    if change is None:
        return advice
    if not change.can_be_applied:
        return _noted(advice, "These calls cannot be swapped, so the program was not run again.")
    if advice.exit_code:
        return _noted(advice, "The program did not end well, so it was not run again.")

    start_up = _load(program, change, advice)
    first = advice.findings.observation
    originals: list[Observation] = []
    swapped: list[Observation] = []
    pair_seconds = advice.seconds * (1 + 1 / change.program_speedup)
    while len(swapped) < MOST_PAIRS and pair_seconds < deadline.left():
        left = deadline.left()
        for rules, runs in ([], originals), (change.rules(), swapped):
            forget_set_ups()
            traced = program.run(_ONLY_COUNTING, rules, again=True, limit=deadline.left())
            if traced.exit_code and deadline.left() == 0:
                break
            run = observe(traced)
            if traced.exit_code or _made_other_calls(run, first):
                return _withdrawn(advice, _why_not_comparable(bool(rules), traced.exit_code))
            runs.append(run)
        pair_seconds = left - deadline.left()
    if not swapped:
        return _noted(advice, "The budget did not allow running the program twice more.")

    before = [run.seconds for run in originals[: len(swapped)]]
    gain = paired_ratio(log_ratios(before, [run.seconds + start_up for run in swapped])).value
    if gain < WORTH_A_CHANGE and not advice.findings.own_fault:
        words = f"run again with the best other solver, it was only {gain:.2f} times as fast"
        return replace(_withdrawn(advice, Reason(f"{words} (measured)", True)), is_measured=True)
    findings = advice.findings._replace(change=change._replace(program_speedup=gain))
    advice = replace(advice, findings=findings, seconds=median(before), is_measured=True)
    if {*change.choices.values()} != {findings.choice}:
        return advice
    speedup = _solve_seconds(originals, advice) / _solve_seconds(swapped, advice)
    table = advice.table.copy()
    table.loc[1, ["speedup", "program_speedup"]] = speedup, gain
    table.loc[1, "call_seconds"] = table.call_seconds[0] / speedup
    return replace(advice, speedup=speedup, program_speedup=gain, table=table)


def _load(program: Program, change: Change, advice: Advice) -> float:
    """Load our solvers for a function. Returns the start-up that its runs then do not show."""
    ours = [choice for choice in change.choices.values() if choice.is_ours]
    if not (isinstance(program, Function) and ours):
        return 0.0
    for choice in ours:
        precompile(find_plugin(choice.solver).plan, "general")
    return advice.findings.start_up


def _calls_by_line(run: Observation) -> Counter[tuple[str, int, str]]:
    calls = Counter[tuple[str, int, str]]()
    for site, count in run.calls.items():
        calls[site.file, site.line, site.library] += count
    return calls


def _made_other_calls(run: Observation, first: Observation) -> bool:
    now, then = _calls_by_line(run), _calls_by_line(first)
    return ((now - then) + (then - now)).total() > _OTHER_CALLS * then.total()


def _why_not_comparable(is_swapped: bool, exit_code: int) -> Reason:
    what = "failed" if exit_code else "made other calls"
    if is_swapped:
        return Reason(f"run again with the best other solver, the program {what}", bool(exit_code))
    return Reason(
        f"run again as it is, the program {what}, so nothing could be measured. It may depend on "
        "its input, or on what its first run left behind. Without a rerun, the gain is predicted"
    )


def _solve_seconds(runs: list[Observation], advice: Advice) -> float:
    """The typical time of the calls that the advice is for."""
    places = {family.site[:2] for family in advice.findings.families}
    totals = [
        sum(seconds for site, seconds in run.solve_seconds.items() if site[:2] in places)
        for run in runs
    ]
    return max(median(totals), LEAST_SECONDS)


def _withdrawn(advice: Advice, reason: Reason) -> Advice:
    parts: Sequence[Any] = advice.families
    return replace(
        advice,
        speedup=1.0,
        program_speedup=1.0,
        table=advice.table.replace({"verdict": {"advised": "accurate"}}),
        findings=advice.findings._replace(
            choice=None, change=None, better_call=None, reason=reason
        ),
        families=[_withdrawn(part, reason) for part in parts],
    )


def _noted(advice: Advice, note: str) -> Advice:
    return replace(advice, notes=[*advice.notes, note])
