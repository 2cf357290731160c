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
from qpcorrect.comparison.options import Comparing, Execution, Recording, Variant
from qpcorrect.comparison.provenance import environment
from qpcorrect.comparison.recording import Named
from qpcorrect.comparison.reporting.report import write_report
from qpcorrect.comparison.results import (
    VERSION,
    Key,
    ResultRow,
    completed,
    entrant_name,
    load_results,
    write_results,
)
from qpcorrect.comparison.sources import Sources
from qpcorrect.comparison.trials import Task, Trial, failed_task, rule_for, run_task, settings_of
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

DEFAULT_SOLVERS = (
    *("active-set", "admm", "daqp", "osqp", "quadprog", "piqp", "clarabel"),
    *("cvxpy", "qpsolvers:piqp", "auto"),
)


@accepts(Comparing, Recording, Execution, Case, RunSettings)
def compare(source: Any, solvers: Any = None, **keywords: Any) -> pd.DataFrame:
    """Time solvers on problems, and verify every answer. One row a problem, solver and setting.

    `source` is a case, a file, a folder, a problem (ours, CVXPY's or qpsolvers'), what `record`
    returns, a list of those, or a dictionary of problems by name, as from `capture`. A case also
    takes the keywords of `simulate`. If `out` holds part of the same comparison, the rest is run.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers=["active-set", "osqp"], repeats=1)
    >>> table.status.tolist()
    ['solved', 'solved']
    """
    keywords["solvers"] = solvers
    how, where = take(keywords, Comparing), take(keywords, Execution)
    overwrite, progress, entrants = where.overwrite, where.progress, _entrants(how)
    sources = Sources(
        source, integer("samples", keywords.pop("samples", Recording.samples)), keywords
    )
    about = _provenance(entrants, sources, how.repeats)

    with ExitStack() as stack:
        run = stack.enter_context(executor(where.jobs, where.scheduler))
        folder = None if where.out is None else stack.enter_context(locked(where.out))
        kept = None if overwrite else folder
        rows = {} if kept is None else _earlier_rows(kept, about)
        wanted = [
            Task(named, fingerprint(named.problem), _trials(named, entrants, how), how.repeats)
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


def _entrants(how: Comparing) -> list[Trial]:
    """One trial for each solver, variant and strategy, whose start and tolerance are still open."""
    solvers = how.solvers or [name for name in DEFAULT_SOLVERS if is_available(name)]
    variants = [given if isinstance(given, Variant) else Variant(given) for given in solvers]
    names = [find_backend(variant.solver)[0] for variant in variants]
    if not isinstance(how.options or {}, Mapping):
        raise InputError("options must map a solver's name to its settings")
    shared = {choose("solver in options", k, names): own for k, own in (how.options or {}).items()}
    limits, entrants = Solving(time_limit=how.time_limit, max_iter=how.max_iter), []
    settings: dict[tuple[str, str], Any] = {}
    for (name, variant), strategy in product(
        zip(names, variants, strict=True), how.strategies or [None]
    ):
        options = None if variant.defaults else shared.get(name)
        options = {**(options or {}), **variant.options} if variant.options else options
        plan = make_plan(
            replace(limits, solver=name, strategy=strategy, options=options),
            1.0,
            how.refine or None,
        )
        plan, label = replace(plan, defaults=variant.defaults), variant.label or ""
        if settings.setdefault((name, label), settings_of(plan)) != settings_of(plan):
            raise InputError(f"two variants of {name} have the label {label!r}; give each its own")
        entrants.append(Trial(plan, "cold", label, plan.backend.version()))
    return entrants


def _trials(named: Named, entrants: list[Trial], how: Comparing) -> list[Trial]:
    problem = named.problem
    trials = [
        trial._replace(
            plan=replace(trial.plan, tol=tol, strategy=trial.plan.strategy_for(problem)),
            start=start,
        )
        for trial, start, tol in product(entrants, how.starts, how.tol or [problem.tol])
        # Unless it is named, a solver that leaves corrections to another does not repeat its row.
        if how.solvers
        or problem.structure == "general"
        or not trial.plan.backend.answers_corrections_as
    ]
    return list({trial.key(named): trial for trial in trials}.values())


def _provenance(entrants: list[Trial], sources: Sources, repeats: int) -> dict[str, Any]:
    about = {"format": "results", "version": VERSION} | environment()
    about["settings"] = {
        "repeats": repeats,
        "time_limit": entrants[0].plan.time_limit,
        "max_iter": entrants[0].plan.max_iter,
    }
    about["solvers"] = {
        entrant_name(trial.plan.solver, trial.variant): {
            "version": trial.version,
            "options": _own_settings(trial.plan),
        }
        for trial in entrants
    }
    about["cases"], about["skipped"] = list(sources.cases), sources.skipped
    plain: dict[str, Any] = json.loads(json.dumps(about, default=str))
    return plain


def _own_settings(plan: Plan) -> dict[str, Any]:
    return settings_of(replace(plan, max_iter=None))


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
    return {row_from(Key, row): row for row in to_rows(completed(earlier), ResultRow)}


def _missing(wanted: list[Task], rows: dict[Key, ResultRow], folder: Path | None) -> list[Task]:
    hashes = {(task.named.name, task.named.family): task.fingerprint for task in wanted}
    for row in rows.values():
        if hashes.get((row.problem, row.family)) != row.problem_hash:
            raise _other_results(
                folder, f"its problem {row.problem} is not one of these, or has changed"
            )

    def is_due(named: Named, trial: Trial) -> bool:
        """A row that an older rule judged is run again. It stays until its successor is there."""
        row = rows.get(trial.key(named))
        return row is None or row.rule < rule_for(named.problem)

    tasks = [
        task._replace(trials=[t for t in task.trials if is_due(task.named, t)]) for task in wanted
    ]
    return [task for task in tasks if task.trials]


def _other_results(folder: Path | None, cause: str) -> InputError:
    return InputError(
        f"{folder} holds the results of another comparison ({cause}); choose another folder, "
        "or pass --overwrite (in Python, overwrite=True)"
    )
