"""Measure the gain of an advice, by running the program again with and without it."""

from dataclasses import replace
from statistics import median

from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.ratios import LEAST_SECONDS, log_ratios, paired_ratio
from qpcorrect.programs.advising.advice import Advice
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Observation, observe
from qpcorrect.programs.advising.findings import WORTH_A_CHANGE
from qpcorrect.programs.advising.running import Function, Program
from qpcorrect.programs.capturing.records import Sampling
from qpcorrect.programs.plugins import find_plugin
from qpcorrect.qp.precompile import precompile

MOST_PAIRS = 3  # of runs

_ONLY_COUNTING = Sampling(limit=0)


def measured(advice: Advice, program: Program, deadline: Deadline) -> Advice:
    """The advice with measured speed-ups, or with a note on why they stay predicted."""
    choice = advice.findings.choice
    if choice is None:
        return advice
    if advice.findings.families[0].is_direct:
        return _noted(advice, "A direct call cannot be swapped, so the program was not run again.")
    if advice.exit_code:
        return _noted(advice, "The program did not end well, so it was not run again.")

    start_up = _load(program, choice, advice)
    originals: list[Observation] = []
    swapped: list[Observation] = []
    pair_seconds = advice.seconds * (1 + 1 / advice.program_speedup)
    while len(swapped) < MOST_PAIRS and pair_seconds < deadline.left():
        left = deadline.left()
        changed = program.run(_ONLY_COUNTING, choice, quietly=True, limit=left)
        if changed.exit_code and deadline.left() > 0:
            cause = (
                f"Run again with {advice.table.code[1]}, the program failed, so stay as you are."
            )
            return _noted(_withdrawn(advice, "failed"), cause)
        original = program.run(_ONLY_COUNTING, quietly=True, limit=deadline.left())
        if changed.exit_code or original.exit_code:
            break
        swapped.append(observe(changed))
        originals.append(observe(original))
        pair_seconds = left - deadline.left()
    if not swapped:
        return _noted(advice, "The budget did not allow running the program twice more.")

    before = [run.seconds for run in originals]
    gain = paired_ratio(log_ratios(before, [run.seconds + start_up for run in swapped])).value
    if gain < WORTH_A_CHANGE and not advice.findings.own_fault:
        cause = f"Run again with {advice.table.code[1]}, it was only {gain:.2f} times as fast."
        return _noted(replace(_withdrawn(advice, "accurate"), is_measured=True), cause)
    speedup = _solve_seconds(originals, advice) / _solve_seconds(swapped, advice)
    table = advice.table.copy()
    table.loc[1, ["speedup", "program_speedup"]] = speedup, gain
    table.loc[1, "call_seconds"] = table.call_seconds[0] / speedup
    return replace(
        advice,
        speedup=speedup,
        program_speedup=gain,
        table=table,
        seconds=median(before),
        is_measured=True,
    )


def _load(program: Program, choice: Choice, advice: Advice) -> float:
    """Load a plug-in for a function. Returns the start-up that its runs will therefore not show."""
    if not (isinstance(program, Function) and choice.is_ours):
        return 0.0
    precompile(find_plugin(choice.solver).plan, "general")
    return float(advice.table.start_up_seconds[1])


def _solve_seconds(runs: list[Observation], advice: Advice) -> float:
    """The typical time of the calls that the advice is for."""
    places = {family.site[:2] for family in advice.findings.families}
    totals = [
        sum(seconds for site, seconds in run.solve_seconds.items() if site[:2] in places)
        for run in runs
    ]
    return max(median(totals), LEAST_SECONDS)


def _withdrawn(advice: Advice, verdict: str) -> Advice:
    table = advice.table.replace({"verdict": {"advised": verdict}})
    findings = advice.findings._replace(choice=None)
    return replace(advice, speedup=1.0, program_speedup=1.0, table=table, findings=findings)


def _noted(advice: Advice, note: str) -> Advice:
    return replace(advice, notes=[*advice.notes, note])
