"""`advise`: which solver a program should call, and what it would gain."""

import inspect
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

from qpcorrect.comparison.provenance import environment
from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.ratios import LEAST_SECONDS, log_ratios, paired_ratio
from qpcorrect.comparison.reporting.pages import render
from qpcorrect.errors import InputError
from qpcorrect.programs.advising.advice import Advice, advice_from
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Observation, observe
from qpcorrect.programs.advising.replayer import Replayer
from qpcorrect.programs.advising.running import Function, Program
from qpcorrect.programs.advising.standings import Standings
from qpcorrect.programs.advising.wording import (
    WORTH_A_CHANGE,
    readable,
    remarks,
    shares,
    what_to_do,
)
from qpcorrect.programs.capturing.problems import place_of
from qpcorrect.programs.capturing.records import Sampling
from qpcorrect.programs.capturing.scripts import Traced
from qpcorrect.programs.options import Advising
from qpcorrect.programs.plugins import find_plugin
from qpcorrect.qp.precompile import precompile
from qpcorrect.runtime.terminal import progress_bar
from qpcorrect.settings import accepts
from qpcorrect.storage.files import write_text
from qpcorrect.storage.folders import locked, refuse_results, remove_results
from qpcorrect.storage.tables import write_csv

_SAMPLING = Sampling(limit=240, for_replay=True, most_bytes=2e8)  # of each site
_SUMMING_UP_SHARE = 0.05  # of the budget
_RERUN_SHARE = 0.6  # of the budget, at most


class NothingToAdvise(InputError):
    """The program solved no QP that can be seen. `exit_code` tells how it ended."""

    def __init__(self, message: str, exit_code: int = 0) -> None:
        super().__init__(message)
        self.exit_code = exit_code


@accepts(Advising)
def advise(
    program: Callable[[], Any],
    tol: float | None = Advising.tol,
    budget: float = Advising.budget,
    rerun: bool = Advising.rerun,
    **keywords: Any,
) -> Advice:
    """Run a function of no arguments once, and find the solver that it should call.

    A sample of its calls is made again with each candidate, through the same wrapper. If the
    function raises an exception, its traceback is shown, and the advice is on what it had solved.

    >>> import qpsolvers
    >>> def program():
    ...     for k in range(300):
    ...         qpsolvers.solve_qp(np.eye(3), np.full(3, k - 99.0), lb=np.zeros(3), solver="daqp")
    >>> advice = qc.advise(program, budget=10)
    >>> advice.table.loc[0, ["solver", "verdict"]].tolist()
    ['daqp', 'current']
    """
    _require_function(program)
    return advise_on(Function(program), Advising(tol, budget, rerun, **keywords))


def advise_on(program: Program, how: Advising) -> Advice:
    """`advise`, for a function or a script."""
    with ExitStack() as stack:
        folder = None if how.out is None else stack.enter_context(locked(how.out))
        if folder is not None and not how.overwrite:
            refuse_results(folder)
        traced = program.run(_SAMPLING)
        deadline = Deadline((1 - _SUMMING_UP_SHARE) * how.budget)
        observation = observe(traced)
        if not observation.families:
            raise NothingToAdvise(_why_there_is_no_qp(traced), traced.exit_code)

        kept_back = 0.0
        if how.rerun:
            kept_back = min(2 * MOST_PAIRS * traced.seconds, _RERUN_SHARE * how.budget)
        deadline.postpone(-kept_back)
        advice = _predicted(observation, how, deadline)
        advice = replace(advice, exit_code=traced.exit_code, notes=_notes(traced, advice))
        if how.rerun:
            deadline.postpone(kept_back)
            advice = measured(advice, program, deadline)
        if folder is not None:
            remove_results(folder, keep=write_advice(advice, folder))
        return advice


def _require_function(program: Any) -> None:
    if not callable(program):
        raise InputError(
            f"advise takes a function of no arguments, not {type(program).__name__}; for a script, "
            "run `qpcorrect advise script.py`"
        )
    if inspect.iscoroutinefunction(program) or inspect.isgeneratorfunction(program):
        raise InputError("calling this function would not run it; pass one that does")
    try:
        with suppress(ValueError):  # it has no signature
            inspect.signature(program).bind()
    except TypeError as error:
        raise InputError(
            f"advise calls the program with no arguments, but it is {error}; pass a lambda"
        ) from None


def _predicted(observation: Observation, how: Advising, deadline: Deadline) -> Advice:
    """Race the candidates: first for one choice everywhere, and then for each family alone."""
    families = observation.families
    # No one choice serves both a wrapper and a direct call, so the costliest family decides.
    together = [family for family in families if family.is_direct == families[0].is_direct]
    with (
        tempfile.TemporaryDirectory(prefix="qpcorrect-") as folder,
        progress_bar("trying solvers", how.budget, how.progress) as show,
    ):
        replayer = Replayer(families, Path(folder), deadline)
        least_saving = observation.seconds * (1 - 1 / WORTH_A_CHANGE)
        standings = Standings(
            replayer, how, least_saving, lambda: show(how.budget - deadline.left())
        )
        standings.run(together, deadline.share(0.6) if len(families) > 1 else deadline)
        if len(families) > 1:
            for number, family in enumerate(families):
                share = family.total_seconds / sum(f.total_seconds for f in families[number:])
                standings.run([family], deadline.share(share))
    each = [advice_from(standings, [family], observation) for family in families]
    return replace(advice_from(standings, together, observation), families=each)


def _why_there_is_no_qp(traced: Traced) -> str:
    causes = traced.trace.doubts() or ["its QPs go to qpcorrect already; use `compare` on them"]
    if traced.exit_code:
        causes.insert(0, f"it ended with exit code {traced.exit_code}")
    return f"the program solved no QP that advice could be given on: {'; '.join(causes)}"


def _notes(traced: Traced, advice: Advice) -> list[str]:
    notes = [f"{doubt[0].upper()}{doubt[1:]}." for doubt in traced.trace.doubts()]
    if traced.exit_code:
        notes.append(
            f"The program ended with exit code {traced.exit_code}. This is on what it had solved."
        )
    untried = int((advice.table.verdict == "not tried").sum())
    if untried:
        notes.append(f"The budget ended before {untried} candidates were tried; give a larger one.")
    return notes


def write_advice(advice: Advice, folder: Path) -> list[Path]:
    """Write advice.csv and report.html, and return their paths."""
    tables = {"The candidates": advice.table}
    if len(advice.families) > 1:
        tables = {"One choice at all places": advice.table}
        for part in advice.families:
            (family,) = part.findings.families
            tables[f"Only at {place_of(family.site)}, in place of {family.solver}"] = part.table
    page = render(
        "advice.html",
        paragraphs=what_to_do(advice),
        facts=remarks(advice),
        shares=shares(advice),
        tables={title: readable(table) for title, table in tables.items()},
        about=environment(),
    )
    table_path = folder / "advice.csv"
    page_path = folder / "report.html"
    write_csv(advice.table, table_path)
    write_text(page_path, page)
    return [table_path, page_path]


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
