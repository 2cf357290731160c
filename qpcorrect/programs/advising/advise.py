"""`advise`: what would make a program faster, and by how much."""

import inspect
import tempfile
import textwrap
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.reporting.summary import duration
from qpcorrect.errors import InputError
from qpcorrect.programs.advising.advice import Advice
from qpcorrect.programs.advising.batches import Batch, batch_of
from qpcorrect.programs.advising.conclusions import OUT_OF_TIME, advice_from
from qpcorrect.programs.advising.deciding import decide
from qpcorrect.programs.advising.facts import time_rows
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.observation import Observation, observe
from qpcorrect.programs.advising.page import write_advice
from qpcorrect.programs.advising.remedies import (
    WIDTH,
    Remedy,
    batch_remedy,
    model_remedy,
    note_on_a_librarys_models,
)
from qpcorrect.programs.advising.replay import REFERENCE
from qpcorrect.programs.advising.replayer import Replayer
from qpcorrect.programs.advising.rerun import MOST_PAIRS, measured
from qpcorrect.programs.advising.running import Function, Program, Script
from qpcorrect.programs.advising.standings import Standings
from qpcorrect.programs.advising.wording import where_the_time_goes
from qpcorrect.programs.capturing.records import Sampling
from qpcorrect.programs.capturing.scripts import Traced
from qpcorrect.programs.options import Advising
from qpcorrect.runtime.terminal import progress_bar
from qpcorrect.settings import accepts
from qpcorrect.storage.files import as_path
from qpcorrect.storage.folders import locked, refuse_results, remove_results

_SAMPLING = Sampling(limit=240, for_replay=True, most_bytes=2e8)  # of each site
_SUMMING_UP_SHARE = 0.05  # of the budget
_RERUN_SHARE = 0.5  # of the budget, at most
_TOGETHER_SHARE = 0.6  # of the time that is left, for one choice at several places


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
    """Run a function of no arguments once, and find what would make it faster.

    A sample of its calls is made again with each candidate, through the same wrapper. The
    advice also tells where the time goes, and whether a kept model or one batch would help. If the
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
    return advise_on(Function(program, Path.cwd()), Advising(tol, budget, rerun, **keywords))


def advise_on(program: Program, how: Advising) -> Advice:
    """`advise`, for a function or a script."""
    with ExitStack() as stack:
        folder = None
        if how.out is not None:  # the program may change the working folder
            folder = stack.enter_context(locked(as_path("out", how.out).absolute()))
            if not how.overwrite:
                refuse_results(folder)
        traced = program.run(_SAMPLING)
        deadline = Deadline((1 - _SUMMING_UP_SHARE) * how.budget)
        observation = observe(traced)
        if not observation.families:
            raise NothingToAdvise(_without_a_qp(traced, observation), traced.exit_code)

        kept_back = 0.0
        if how.rerun and 2 * observation.seconds < _RERUN_SHARE * how.budget:
            kept_back = min(2 * MOST_PAIRS * observation.seconds, _RERUN_SHARE * how.budget)
        advice = _predicted(observation, how, deadline, kept_back)
        if isinstance(program, Script):
            advice = replace(advice, findings=advice.findings._replace(command=program.words))
        advice = replace(advice, exit_code=traced.exit_code, notes=_notes(traced, advice))
        if how.rerun:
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


def _predicted(
    observation: Observation, how: Advising, deadline: Deadline, kept_back: float
) -> Advice:
    """The advice without a rerun. It leaves `kept_back` seconds for one, if it finds a change."""
    families = observation.families
    batch = next(filter(None, (batch_of(family, how.tol) for family in families)), None)
    with (
        tempfile.TemporaryDirectory(prefix="qpcorrect-") as folder,
        progress_bar("trying solvers", how.budget, how.progress) as show,
    ):
        replayer = Replayer(families, Path(folder), deadline, has_batch=batch is not None)
        standings = Standings(
            replayer, how, observation.seconds, lambda: show(how.budget - deadline.left())
        )
        remedies = [model_remedy(observation), batch and _batched(batch, replayer, observation)]
        _race(standings, families, Deadline(deadline.left() - kept_back))
        if kept_back and advice_from(standings, observation).findings.change is None:
            _race(standings, families, deadline)
    advice = advice_from(standings, observation)
    findings = advice.findings._replace(remedies=[one for one in remedies if one is not None])
    return replace(advice, findings=findings)


def _race(standings: Standings, families: Sequence[Family], deadline: Deadline) -> None:
    """First for one choice everywhere, and then for each family alone."""
    if len(families) > 1:
        decide(standings, families, deadline.share(_TOGETHER_SHARE))
    for number, family in enumerate(families):
        rest = sum(other.total_seconds for other in families[number:])
        decide(standings, [family], deadline.share(family.total_seconds / rest if rest else 1))


def _batched(batch: Batch, replayer: Replayer, observation: Observation) -> Remedy | None:
    """The remedy of one batch. The start-up is measured only if it is one even without that."""
    seconds = replayer.batch_seconds(batch)
    if batch_remedy(batch, seconds, observation) is None:
        return None
    replayer.measure_start_up(batch.family, REFERENCE)
    return batch_remedy(batch, seconds + replayer.start_up(REFERENCE), observation)


def _without_a_qp(traced: Traced, observation: Observation) -> str:
    """All that can be said then: why there is no more, any remedy, and where the time goes."""
    causes = traced.trace.doubts()
    if not causes and observation.calls:
        causes = ["its calls cannot be made again, since their arguments cannot be pickled"]
    causes = causes or ["its QPs go to qpcorrect already; use `compare` on them"]
    if traced.exit_code:
        causes.insert(0, f"it ended with exit code {traced.exit_code}")
    why = f"the program solved no QP that advice could be given on: {'; '.join(causes)}."
    remedy = model_remedy(observation)
    time = where_the_time_goes(time_rows(observation, observation.seconds))
    time = textwrap.fill(f"{time} {note_on_a_librarys_models(observation)}", WIDTH)
    return "\n\n".join([why, time] if remedy is None else [why, remedy.text, time])


def _notes(traced: Traced, advice: Advice) -> list[str]:
    observation = advice.findings.observation
    notes = [f"{doubt[0].upper()}{doubt[1:]}." for doubt in traced.trace.doubts()]
    notes += filter(None, [note_on_a_librarys_models(observation)])
    if observation.has_background:
        notes.append(
            f"Solve calls took another {duration(observation.background_seconds)} in other threads "
            "or processes. That is left out, since the main thread was not seen to wait for it."
        )
    if traced.exit_code:
        notes.append(
            f"The program ended with exit code {traced.exit_code}. This is on what it had solved."
        )
    untried = int((advice.table.message == OUT_OF_TIME).sum())
    if untried:
        notes.append(f"The budget ended before {untried} candidates were tried; give a larger one.")
    return notes
