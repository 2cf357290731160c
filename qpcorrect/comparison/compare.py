"""`compare`: every problem on every solver and setting."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path
from time import monotonic
from typing import Any

import pandas as pd

from qpcorrect.checks import choose, integer, listed, positive
from qpcorrect.comparison.provenance import environment
from qpcorrect.comparison.recording import Named
from qpcorrect.comparison.reporting.report import write_report
from qpcorrect.comparison.results import RESULTS, VERSION, load_results, write_results
from qpcorrect.comparison.sources import Sources
from qpcorrect.comparison.trials import Task, Trial, failed_task, run_task
from qpcorrect.errors import InputError
from qpcorrect.qp.dispatch import strategy_of
from qpcorrect.qp.formats.files import fingerprint
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.registry import find_backend, is_available
from qpcorrect.runtime.executors import executor
from qpcorrect.runtime.progress import progress_bar
from qpcorrect.storage.files import PathLike
from qpcorrect.storage.folders import locked, make_room
from qpcorrect.storage.records import Row, to_rows, to_table

DEFAULT_SOLVERS = ("active-set", "admm", "daqp", "osqp", "quadprog", "cvxpy", "qpsolvers:piqp")

_KEY = 6  # the leading columns that identify a row


def compare(
    source: Any,
    solvers: str | Sequence[str] | None = None,
    *,
    tol: float | Sequence[float] | None = None,
    strategies: str | Sequence[str] | None = None,
    starts: str | Sequence[str] = ("cold",),
    repeats: int = 5,
    time_limit: float | None = 10,
    max_iter: int | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    samples: int = 20,
    out: PathLike | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: Any = None,
    progress: bool = False,
    **keywords: Any,
) -> pd.DataFrame:
    """Time solvers on problems, and verify every answer. One row a problem, solver and setting.

    Args:
        source: A case, a file, a folder, a `QP`, what `record` returns, a list of those, or a
            dictionary of QPs by name.
        tol: One tolerance or several. By default 1e-9, or that of a recorded correction.
        strategies: ``direct``, ``lazy`` or both. By default, each backend's own.
        starts: ``cold``, ``warm`` or both. Warm starts from the answer to the previous problem.
        options: Each solver's own settings, by its name.
        samples: How many QPs of each family a case gives.
        out: A folder for the results and the report. If it holds part of the same comparison, only
            what is missing is run.
        jobs, scheduler: How many problems run at a time here, or a Dask client or its address.
        keywords: For `simulate`, where a source is a case.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers=["active-set", "osqp"], repeats=1)
    >>> table.status.tolist()
    ['solved', 'solved']
    """
    plans = _plans(solvers, strategies, time_limit, max_iter, options)
    tols = [None] if tol is None else [positive("tol", value) for value in _some("tol", tol)]
    starts = [choose("start", start, ("cold", "warm")) for start in _some("starts", starts)]
    repeats = integer("repeats", repeats)
    sources = Sources(source, integer("samples", samples), keywords)
    about = _provenance(plans, sources, repeats)

    with ExitStack() as stack:
        run = stack.enter_context(executor(jobs, scheduler))
        folder = None if out is None else stack.enter_context(locked(out))
        kept = None if overwrite else folder
        rows = {} if kept is None else _earlier_rows(kept, about)
        wanted = [
            Task(named, fingerprint(named.problem), _trials(named, plans, tols, starts), repeats)
            for named in sources.recorded(kept, progress)
        ]
        order = [_key(task.named, trial) for task in wanted for trial in task.trials]
        tasks = _missing(wanted, rows, folder)
        if folder is not None:
            if overwrite:  # only now, when there is something to put in their place
                make_room(folder, overwrite=True)
            sources.save_recordings(folder)

        def table(keys: Sequence[Row]) -> pd.DataFrame:
            made = to_table([rows[key] for key in dict.fromkeys(keys) if key in rows], RESULTS)
            made.attrs = about
            return made

        try:
            with progress_bar("trials", len(tasks), progress) as show:
                save_at = 0.0
                for count, new in enumerate(run(run_task, tasks, failed_task), 1):
                    rows.update({row[:_KEY]: row for row in new})
                    show(count)
                    if folder is not None and (began := monotonic()) >= save_at:
                        write_results(table([*order, *rows]), folder)
                        save_at = monotonic() + 10 * (monotonic() - began)  # a tenth of the time
        finally:
            if folder is not None and rows:
                write_results(table([*order, *rows]), folder)
        if folder is not None:
            write_report(table([*order, *rows]), folder)
        return table(order)


def _some(name: str, given: Any) -> list[Any]:
    if not (values := listed(given)):
        raise InputError(f"{name} is empty; give at least one")
    return values


def _plans(
    solvers: Any, strategies: Any, time_limit: Any, max_iter: Any, options: Any
) -> list[Plan]:
    if solvers is None:
        solvers = [name for name in DEFAULT_SOLVERS if is_available(name)]
    names = [find_backend(name)[0] for name in _some("solvers", solvers)]
    if options is not None and not isinstance(options, Mapping):
        raise InputError("options must map a solver's name to its settings")
    options = {choose("solver in options", key, names): own for key, own in (options or {}).items()}
    limits = {"tol": 1.0, "time_limit": time_limit, "max_iter": max_iter}
    return [
        make_plan(name, strategy=strategy, options=options.get(name), **limits)
        for name, strategy in product(names, _some("strategies", strategies))
    ]


def _trials(
    named: Named, plans: list[Plan], tols: Sequence[float | None], starts: list[str]
) -> list[Trial]:
    problem = named.problem
    trials = [
        Trial(replace(plan, tol=tol or problem.tol, strategy=strategy_of(problem, plan)), start)
        for plan, start, tol in product(plans, starts, tols)
    ]
    return list({_key(named, trial): trial for trial in trials}.values())


def _key(named: Named, trial: Trial) -> Row:
    plan = trial.plan
    return named.name, named.family, plan.solver, plan.strategy, trial.start, plan.tol


def _provenance(plans: list[Plan], sources: Sources, repeats: int) -> dict[str, Any]:
    about = {"format": "results", "version": VERSION} | environment()
    about["settings"] = {
        "repeats": repeats,
        "time_limit": plans[0].time_limit,
        "max_iter": plans[0].max_iter,
    }
    about["solvers"] = {
        plan.solver: {"version": plan.backend.version(), "options": plan.options} for plan in plans
    }
    about["cases"], about["skipped"] = list(sources.cases), sources.skipped
    plain: dict[str, Any] = json.loads(json.dumps(about, default=str))
    return plain


def _earlier_rows(folder: Path, about: dict[str, Any]) -> dict[Row, Row]:
    """The rows that the folder holds, if they were measured as the new ones will be."""
    if not (folder / "results.parquet").exists():
        recordings = {path.stem for path in folder.glob("recorded/*.json")}
        make_room(folder, False, spare="recorded" if recordings <= set(about["cases"]) else "")
        return {}
    earlier = load_results(folder)
    before = earlier.attrs.get("settings", {}) | earlier.attrs.get("solvers", {})
    for name, value in (about["settings"] | about["solvers"]).items():
        if before.get(name, value) != value:
            raise _other_results(folder, f"{name} was {before[name]}, and is now {value}")
    if not earlier.attrs or not set(earlier.attrs["cases"]) <= set(about["cases"]):
        raise _other_results(folder, "it has the QPs of another case, or of other settings")
    about["solvers"] = earlier.attrs["solvers"] | about["solvers"]
    return {row[:_KEY]: row for row in to_rows(earlier, RESULTS)}


def _missing(wanted: list[Task], rows: dict[Row, Row], folder: Path | None) -> list[Task]:
    hashes = {(task.named.name, task.named.family): task.fingerprint for task in wanted}
    for row in rows.values():
        if hashes.get(row[:2]) != row[list(RESULTS).index("problem_hash")]:
            raise _other_results(
                folder, f"its problem {row[0]} is not one of these, or has changed"
            )
    tasks = [
        task._replace(trials=[t for t in task.trials if _key(task.named, t) not in rows])
        for task in wanted
    ]
    return [task for task in tasks if task.trials]


def _other_results(folder: Path | None, cause: str) -> InputError:
    return InputError(
        f"{folder} holds the results of another comparison ({cause}); choose another folder, "
        "or pass --overwrite (in Python, overwrite=True)"
    )
