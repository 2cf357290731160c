"""`sweep`: whole simulations over a grid of keywords."""

import json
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
from qpcorrect.comparison.options import Execution
from qpcorrect.comparison.provenance import environment
from qpcorrect.comparison.results import SWEEP_VERSION, SweepRow, load_results
from qpcorrect.comparison.sources import run_hash
from qpcorrect.errors import ComputationError, InputError, RunWarning, warn
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.registry import register_solver
from qpcorrect.runtime.executors import executor, whereabouts
from qpcorrect.runtime.progress import progress_bar
from qpcorrect.runtime.workers import Clock, WorkerDied, run_in_worker
from qpcorrect.settings import accepts, take
from qpcorrect.storage.files import write_text
from qpcorrect.storage.folders import locked, make_room
from qpcorrect.storage.records import to_rows
from qpcorrect.storage.tables import write_table
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.model.functions import unsaved_field
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.runs.simulation import new_run, simulate
from qpcorrect.vlasov.runs.stepping import Stepper
from qpcorrect.vlasov.settings import RunSettings


class _Task(NamedTuple):
    run_hash: str
    case: Case
    settings: Mapping[str, Any]
    registered: list[Plan]  # they carry the backends that a worker could not find by name
    labels: Mapping[str, Any]
    keeps_run: bool


class _Outcome(NamedTuple):
    row: SweepRow
    run: Run | None = None


@accepts(Execution, Case, RunSettings)
def sweep(case: Any, **keywords: Any) -> pd.DataFrame:
    """Simulate every combination of the cases and of the keywords that are given as lists.

    Each run has a worker process and one thread, and gives one row. The errors and `rank` are the
    worst over the run. A run that fails is a row with the status ``failed``, and its message.
    If `out` holds part of the same sweep, the rest is run. With `snapshots`, each run is saved
    there, in the folder ``run-<run_hash>``.

    >>> table = qc.sweep("landau", correction=["none", "pp-kl"], nx=16, nv=32, t_end=1)
    >>> table[["correction", "status", "t"]]
      correction    status    t
    0       none  finished  1.0
    1      pp-kl  finished  1.0
    """
    where, axes = take(keywords, Execution), {"case": listed(case)}
    for name, value in keywords.items():
        axes[name] = listed(value) if _is_axis(name, value) else [value]
    if empty := [name for name, values in axes.items() if not values]:
        raise InputError(f"{empty[0]} is an empty list; give at least one value")
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    tasks = [_task(where.out is not None, **point) for point in points]
    if keywords.get("snapshots") is not None and where.out is None:
        warn("a sweep keeps its snapshots only in a folder; give out")

    with ExitStack() as stack:
        run = stack.enter_context(executor(where.jobs, where.scheduler))
        folder = None if where.out is None else stack.enter_context(locked(where.out))
        rows = {} if folder is None else _earlier_rows(folder, tasks, where.overwrite)
        missing = list(
            {task.run_hash: task for task in tasks if task.run_hash not in rows}.values()
        )
        show = stack.enter_context(progress_bar("runs", len(missing), where.progress))
        for count, (row, kept) in enumerate(run(_run_task, missing, _failed), 1):
            rows[row.run_hash] = row
            show(count)
            if folder is not None:
                if kept is not None:
                    kept.save(folder / f"run-{row.run_hash}", overwrite=True)
                write_table(table := _table(tasks, rows), folder, "sweep")
                write_text(folder / "sweep.json", json.dumps(table.attrs, indent=1))
    return _table(tasks, rows)


def _table(tasks: list[_Task], rows: Mapping[str, SweepRow]) -> pd.DataFrame:
    done = (task for task in tasks if task.run_hash in rows)
    table = pd.DataFrame({**task.labels, **rows[task.run_hash]._asdict()} for task in done)
    table.attrs = {"format": "sweep", "version": SWEEP_VERSION} | environment()
    return table


def _earlier_rows(folder: Path, tasks: list[_Task], overwrite: bool) -> dict[str, SweepRow]:
    """The rows that the folder holds, if all are of this sweep. A lost run is due again."""
    if not overwrite and (folder / "sweep.parquet").exists():
        rows = to_rows(load_results(folder / "sweep.parquet"), SweepRow)
        if {row.run_hash for row in rows} <= {task.run_hash for task in tasks}:
            return {row.run_hash: row for row in rows if not isnan(row.t)}
    make_room(folder, overwrite)
    return {}


def _is_axis(name: str, value: Any) -> bool:
    """`beams` and `snapshots` are lists themselves, and need one more level to be axes."""
    if name == "initial":  # an array is one value
        return isinstance(value, list | tuple) and not any(
            isinstance(v, list | tuple | Real) for v in value
        )
    for _ in range({"beams": 2, "snapshots": 1}.get(name, 0)):
        value = next(iter(listed(value)), None)
        if isinstance(value, Mapping):
            return False
    return name not in ("beams", "snapshots") or isinstance(value, list | tuple)


def _task(has_folder: bool, case: Any, **keywords: Any) -> _Task:
    """Every run is checked before the first one starts."""
    run = new_run(case, **keywords)
    corrector = Stepper(run, None).corrector
    known = vars(run.case) | vars(run.settings)
    labels = {"case": run.case.name}
    for name in dict.fromkeys([*keywords, "correction", "solver"]):
        plain = known[name] is None or isinstance(known[name], str | int | float)
        labels[name] = known[name] if plain else getattr(known[name], "__name__", repr(known[name]))
    if keywords.get("initial") is not None:
        given = keywords["initial"]
        named = isinstance(given, str | os.PathLike)
        labels["initial"] = str(given) if named else getattr(given, "__name__", labels["initial"])
    plans = [plan for plan in corrector.plans if plan.registered] if corrector else []
    settings = dict(vars(run.settings))
    if corrector is None:  # the worker would check a solver that it neither needs nor may know
        settings |= {"solver": "active-set", "options": None, "fallback": None}
    key = run_hash(run, None if run.case.initial is None else run.state.V.sum(axis=1).tolist())
    return _Task(key, run.case, settings, plans, labels, has_folder and bool(settings["snapshots"]))


def _run_task(task: _Task) -> _Outcome:
    try:
        row, run = run_in_worker(partial(_simulate, task))
    except WorkerDied as error:
        return _failed(task, str(error))
    return _Outcome(row._replace(worker=whereabouts(), run_hash=task.run_hash), run)


def _failed(task: _Task, message: str) -> _Outcome:
    return _Outcome(
        SweepRow("failed", message=message, worker=whereabouts(), run_hash=task.run_hash)
    )


def _simulate(task: _Task, clock: Clock) -> _Outcome:
    for plan in task.registered:
        register_solver(plan.solver, plan.backend)
    Stepper(new_run(task.case, **task.settings), None).prepare()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RunWarning)
        began = perf_counter()
        try:
            run, notes = simulate(task.case, **task.settings), []
        except ComputationError as error:
            run, notes = error.run, [str(error)]
        seconds = perf_counter() - began
    notes += [str(warning.message) for warning in caught if warning.category is RunWarning]
    if run.case.external_field is not None:
        run.case = run.case.with_changes(external_field=unsaved_field)
    return _Outcome(_row(run, seconds, "; ".join(notes)), run if task.keeps_run else None)


def _row(run: Run, seconds: float, message: str) -> SweepRow:
    history, solves = run.history, run.solves
    return SweepRow(
        status="finished" if run.finished else "failed",
        t=run.t,
        steps=max(len(history) - 1, 0),
        rank=max(history["rank"], default=run.state.rank),
        min_f=history.min_f.min(),
        peak_electric_energy=history.electric_energy.max(),
        solves=len(solves),
        failed_solves=int((solves.status != "solved").sum()),
        seconds=seconds,
        message=message,
        **history[["mass_error", "momentum_error", "energy_error", "delta_norm"]].max(),
        **history[["step_seconds", "correction_seconds"]].sum(),
    )
