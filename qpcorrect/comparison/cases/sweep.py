"""`sweep`: whole simulations over a grid of keywords."""

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from itertools import product
from math import isnan
from numbers import Real
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import pandas as pd

from qpcorrect.checks import listed
from qpcorrect.comparison.cases.hashing import FEWEST_FIELD_SAMPLES, run_hash, velocity_profile
from qpcorrect.comparison.options import Execution
from qpcorrect.comparison.provenance import environment
from qpcorrect.comparison.results import (
    SWEEP_VERSION,
    SweepRow,
    load_results,
    run_folder,
    write_results,
)
from qpcorrect.errors import ComputationError, InputError, RunWarning, warn
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.registry import register_solver, unregister_solver
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.executors import executor, whereabouts
from qpcorrect.runtime.packing import pack, unpack
from qpcorrect.runtime.terminal import progress_bar
from qpcorrect.runtime.workers import WorkerDied, run_in_worker
from qpcorrect.settings import accepts, take
from qpcorrect.storage.files import make_folder
from qpcorrect.storage.folders import locked, refuse_results, remove_results
from qpcorrect.storage.records import to_rows
from qpcorrect.storage.tables import write_table
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.functions import unsaved_field
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.runs.simulation import new_run, simulate
from qpcorrect.vlasov.runs.stepping import Stepper
from qpcorrect.vlasov.settings import RunSettings

_LIST_DEPTHS = {"beams": 2, "snapshots": 1, "species": 1}  # one value of these is a list already


class _Task(NamedTuple):
    """One run of a sweep."""

    run_hash: str
    former_hash: str  # that of version 0.1, which missed brief changes of an external field
    case: Case  # without its external field
    packed_field: bytes | None
    settings: Mapping[str, Any]
    registered: list[Plan]  # they carry the backends that a worker could not find by name
    labels: Mapping[str, Any]  # the first columns of its row
    keeps_run: bool
    keeps_tables: bool


class _Outcome(NamedTuple):
    row: SweepRow
    run: Run | None = None
    tables: Mapping[str, pd.DataFrame] = {}  # by name


@accepts(Execution, Case, RunSettings)
def sweep(case: Any, **keywords: Any) -> pd.DataFrame:
    """Simulate every combination of the cases and of the keywords that are given as lists.

    Each run has a worker process and one thread, and gives one row. The errors and `rank` are the
    worst over the run. A run that fails is a row with the status ``failed``, and its message.
    If `out` holds part of the same sweep, the rest is run. Each run's tables go into the folder
    ``run-<run_hash>`` there, and `load_results` joins them. With `snapshots`, so does the run.

    >>> table = qc.sweep("landau", correction=["none", "pp-kl"], nx=16, nv=32, t_end=1)
    >>> table[["correction", "status", "t"]]
      correction    status    t
    0       none  finished  1.0
    1      pp-kl  finished  1.0
    """
    where = take(keywords, Execution)
    tasks = [_task(where.out is not None, **point) for point in _combinations(case, keywords)]
    if keywords.get("snapshots") is not None and where.out is None:
        warn("a sweep keeps its snapshots only in a folder; give out")

    with ExitStack() as stack:
        run = stack.enter_context(executor(where.jobs, where.scheduler))
        folder = None if where.out is None else stack.enter_context(locked(where.out))
        rows = {} if folder is None or where.overwrite else _earlier_rows(folder, tasks)
        missing = {task.run_hash: task for task in tasks if task.run_hash not in rows}
        show = stack.enter_context(progress_bar("runs", len(missing), where.progress))
        for count, outcome in enumerate(run(_run_task, list(missing.values()), _failed), 1):
            rows[outcome.row.run_hash] = outcome.row
            show(count)
            if folder is None:
                continue
            if where.overwrite and count == 1:
                remove_results(folder, keep=write_results(_table(tasks, rows), folder, "sweep"))
            _save(outcome, run_folder(folder, outcome.row.run_hash))
            write_results(_table(tasks, rows), folder, "sweep")
    return _table(tasks, rows)


def _save(outcome: _Outcome, folder: Path) -> None:
    if outcome.run is not None:
        outcome.run.save(folder, overwrite=True)
    for name, table in outcome.tables.items():
        make_folder(folder)
        write_table(table, folder, name)


def _combinations(cases: Any, keywords: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The case and the keywords of each run."""
    axes = {"case": listed(cases)}
    for name, value in keywords.items():
        axes[name] = listed(value) if _is_axis(name, value) else [value]
    for name, values in axes.items():
        if not values:
            raise InputError(f"{name} is an empty list; give at least one value")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _table(tasks: list[_Task], rows: Mapping[str, SweepRow]) -> pd.DataFrame:
    done = (task for task in tasks if task.run_hash in rows)
    table = pd.DataFrame(
        {
            **task.labels,
            **rows[task.run_hash]._asdict(),
            "nx": task.case.points[0],
            "nv": task.case.points[1],
        }
        for task in done
    )
    table.attrs = {"format": "sweep", "version": SWEEP_VERSION} | environment()
    return table


def _earlier_rows(folder: Path, tasks: list[_Task]) -> dict[str, SweepRow]:
    """The rows that the folder holds, if all are of this sweep. A lost run is due again."""
    if (folder / "sweep.parquet").exists():
        rows = to_rows(load_results(folder / "sweep.parquet"), SweepRow)
        known = {task.run_hash for task in tasks} | {task.former_hash for task in tasks}
        if all(row.run_hash in known for row in rows):
            return {row.run_hash: row for row in rows if not isnan(row.t)}
    refuse_results(folder)
    return {}


def _is_axis(name: str, value: Any) -> bool:
    """Whether a keyword's value may list several values, each of which gets its own runs."""
    if name == "initial":  # an array is one value
        if not isinstance(value, list | tuple):
            return False
        return not any(isinstance(item, list | tuple | Real) for item in value)
    if name not in _LIST_DEPTHS:
        return True
    for _ in range(_LIST_DEPTHS[name]):
        value = next(iter(listed(value)), None)
        if isinstance(value, Mapping):
            return False
    return isinstance(value, list | tuple)


def _task(has_folder: bool, case: Any, **keywords: Any) -> _Task:
    """The task of one run. Making it checks the run, so all are checked before the first starts."""
    run = new_run(case, **keywords)
    corrector = Stepper(run, None).corrector
    settings = dict(vars(run.settings))
    registered = []
    if corrector is None:  # the worker would check a solver that it neither needs nor may know
        settings |= {"solver": "active-set", "options": None, "fallback": None}
    else:
        registered = [plan for plan in corrector.plans if plan.registered]
    field = run.case.external_field
    return _Task(
        run_hash=run_hash(run, velocity_profile(run)),
        former_hash=run_hash(run, velocity_profile(run), field_samples=FEWEST_FIELD_SAMPLES),
        case=run.case.with_changes(external_field=None),
        packed_field=None if field is None else pack(field, "external_field"),
        settings=settings,
        registered=registered,
        labels=_labels(run, keywords),
        keeps_run=has_folder and bool(settings["snapshots"]),
        keeps_tables=has_folder and not settings["snapshots"],
    )


def _labels(run: Run, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a run, as numbers or text."""
    values = vars(run.case) | vars(run.settings)
    labels: dict[str, Any] = {"case": run.case.name}
    for name in dict.fromkeys([*keywords, "correction", "solver"]):
        value = values[name]
        if value is None or isinstance(value, str | int | float):
            labels[name] = value
        else:
            labels[name] = getattr(value, "__name__", repr(value))
    initial = keywords.get("initial")  # the run holds only its factors
    if isinstance(initial, str | os.PathLike):
        labels["initial"] = str(initial)
    elif callable(initial) and hasattr(initial, "__name__"):
        labels["initial"] = initial.__name__
    return labels


def _run_task(task: _Task) -> _Outcome:
    try:
        outcome: _Outcome = run_in_worker(partial(_simulate, task))
    except WorkerDied as error:
        return _failed(task, str(error))
    return outcome._replace(row=outcome.row._replace(worker=whereabouts(), run_hash=task.run_hash))


def _failed(task: _Task, message: str) -> _Outcome:
    return _Outcome(
        SweepRow("failed", message=message, worker=whereabouts(), run_hash=task.run_hash)
    )


def _simulate(task: _Task, clock: Clock) -> _Outcome:
    """Make the run in a worker, and leave no registered backend there for a later task."""
    with ExitStack() as stack:
        for name, backend in {plan.solver: plan.backend for plan in task.registered}.items():
            register_solver(name, backend)
            stack.callback(unregister_solver, name)
        return _timed_run(task)


def _timed_run(task: _Task) -> _Outcome:
    case = task.case
    if task.packed_field is not None:
        case = case.with_changes(external_field=unpack(task.packed_field))
    Stepper(new_run(case, **task.settings), None).prepare()
    notes = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RunWarning)
        began = perf_counter()
        try:
            run = simulate(case, **task.settings)
        except ComputationError as error:
            run = error.run
            notes.append(str(error))
        seconds = perf_counter() - began
    notes += [str(warning.message) for warning in caught if warning.category is RunWarning]
    if run.case.external_field is not None:
        run.case = run.case.with_changes(external_field=unsaved_field)
    tables = {"history": run.history, "solves": run.solves} if task.keeps_tables else {}
    return _Outcome(_row(run, seconds, "; ".join(notes)), run if task.keeps_run else None, tables)


def _row(run: Run, seconds: float, message: str) -> SweepRow:
    history = run.history
    solves = run.solves
    return SweepRow(
        status="finished" if run.finished else "failed",
        t=run.t,
        steps=max(len(history) - 1, 0),
        rank=max(history["rank"], default=run.state.rank),
        min_f=history.min_f.min(),
        peak_electric_energy=history.electric_energy.max(),
        solves=len(solves),
        failed_solves=int((solves.status != "solved").sum()),
        iterations=float(solves.iterations.sum()),
        seconds=seconds,
        message=message,
        **history[["mass_error", "momentum_error", "energy_error", "delta_norm"]].max(),
        **history[["step_seconds", "correction_seconds"]].sum(),
    )
