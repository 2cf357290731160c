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

from qpcorrect.checks import choose, integer
from qpcorrect.comparison.options import Comparing, Execution, Recording
from qpcorrect.comparison.provenance import environment
from qpcorrect.comparison.recording import Named
from qpcorrect.comparison.reporting.report import write_report
from qpcorrect.comparison.results import VERSION, Key, ResultRow, load_results, write_results
from qpcorrect.comparison.sources import Sources
from qpcorrect.comparison.trials import Task, Trial, failed_task, run_task
from qpcorrect.errors import InputError
from qpcorrect.qp.formats.files import fingerprint
from qpcorrect.qp.options import Solving
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.registry import find_backend, is_available
from qpcorrect.runtime.executors import executor
from qpcorrect.runtime.progress import progress_bar
from qpcorrect.settings import accepts, take
from qpcorrect.storage.folders import locked, make_room
from qpcorrect.storage.records import row_from, to_rows, to_table
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.settings import RunSettings

DEFAULT_SOLVERS = ("active-set", "admm", "daqp", "osqp", "quadprog", "cvxpy", "qpsolvers:piqp")


@accepts(Comparing, Recording, Execution, Case, RunSettings)
def compare(source: Any, solvers: Any = None, **keywords: Any) -> pd.DataFrame:
    """Time solvers on problems, and verify every answer. One row a problem, solver and setting.

    `source` is a case, a file, a folder, a `QP`, what `record` returns, a list of those, or a
    dictionary of QPs by name. A case also takes the keywords of `simulate`. If `out` holds part of
    the same comparison, only what is missing is run.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers=["active-set", "osqp"], repeats=1)
    >>> table.status.tolist()
    ['solved', 'solved']
    """
    keywords["solvers"] = solvers
    how, where = take(keywords, Comparing), take(keywords, Execution)
    overwrite, progress, plans = where.overwrite, where.progress, _plans(how)
    sources = Sources(
        source, integer("samples", keywords.pop("samples", Recording.samples)), keywords
    )
    about = _provenance(plans, sources, how.repeats)

    with ExitStack() as stack:
        run = stack.enter_context(executor(where.jobs, where.scheduler))
        folder = None if where.out is None else stack.enter_context(locked(where.out))
        kept = None if overwrite else folder
        rows = {} if kept is None else _earlier_rows(kept, about)
        wanted = [
            Task(named, fingerprint(named.problem), _trials(named, plans, how), how.repeats)
            for named in sources.recorded(kept, progress)
        ]
        order = [trial.key(task.named) for task in wanted for trial in task.trials]
        tasks = _missing(wanted, rows, folder)
        if folder is not None:
            if overwrite:  # only now, when there is something to put in their place
                make_room(folder, overwrite=True)
            sources.save_recordings(folder)

        def table(keys: Sequence[Key]) -> pd.DataFrame:
            made = to_table([rows[key] for key in dict.fromkeys(keys) if key in rows], ResultRow)
            made.attrs = about
            return made

        try:
            with progress_bar("trials", len(tasks), progress) as show:
                save_at = 0.0
                for count, new in enumerate(run(run_task, tasks, failed_task), 1):
                    rows.update({row_from(Key, row): row for row in new})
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


def _plans(how: Comparing) -> list[Plan]:
    solvers = how.solvers or [name for name in DEFAULT_SOLVERS if is_available(name)]
    names = [find_backend(name)[0] for name in solvers]
    if not isinstance(how.options or {}, Mapping):
        raise InputError("options must map a solver's name to its settings")
    options = {choose("solver in options", k, names): own for k, own in (how.options or {}).items()}
    limits = Solving(time_limit=how.time_limit, max_iter=how.max_iter)
    return [
        make_plan(replace(limits, solver=name, strategy=strategy, options=options.get(name)), 1.0)
        for name, strategy in product(names, how.strategies or [None])
    ]


def _trials(named: Named, plans: list[Plan], how: Comparing) -> list[Trial]:
    problem = named.problem
    trials = [
        Trial(replace(plan, tol=tol, strategy=plan.strategy_for(problem)), start)
        for plan, start, tol in product(plans, how.starts, how.tol or [problem.tol])
    ]
    return list({trial.key(named): trial for trial in trials}.values())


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


def _earlier_rows(folder: Path, about: dict[str, Any]) -> dict[Key, ResultRow]:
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
    return {row_from(Key, row): row for row in to_rows(earlier, ResultRow)}


def _missing(wanted: list[Task], rows: dict[Key, ResultRow], folder: Path | None) -> list[Task]:
    hashes = {(task.named.name, task.named.family): task.fingerprint for task in wanted}
    for row in rows.values():
        if hashes.get((row.problem, row.family)) != row.problem_hash:
            raise _other_results(
                folder, f"its problem {row.problem} is not one of these, or has changed"
            )
    tasks = [
        task._replace(trials=[t for t in task.trials if t.key(task.named) not in rows])
        for task in wanted
    ]
    return [task for task in tasks if task.trials]


def _other_results(folder: Path | None, cause: str) -> InputError:
    return InputError(
        f"{folder} holds the results of another comparison ({cause}); choose another folder, "
        "or pass --overwrite (in Python, overwrite=True)"
    )
