"""`sweep`: whole simulations over a grid of keywords."""

import json
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from itertools import product
from time import perf_counter
from typing import Any, NamedTuple

import pandas as pd

from qpcorrect.checks import listed
from qpcorrect.comparison.options import Execution
from qpcorrect.comparison.provenance import environment
from qpcorrect.errors import ComputationError, InputError, RunWarning
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.registry import register_solver
from qpcorrect.runtime.executors import executor, whereabouts
from qpcorrect.runtime.progress import progress_bar
from qpcorrect.runtime.workers import Clock, WorkerDied, run_in_worker
from qpcorrect.settings import accepts, take
from qpcorrect.storage.files import write_text
from qpcorrect.storage.folders import locked, make_room
from qpcorrect.storage.tables import write_table
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.runs.simulation import new_run, simulate
from qpcorrect.vlasov.runs.stepping import Stepper
from qpcorrect.vlasov.settings import RunSettings

VERSION = 1

_MEASURES = (
    *("status", "t", "steps", "rank", "min_f", "mass_error", "momentum_error", "energy_error"),
    *("peak_electric_energy", "delta_norm", "solves", "failed_solves", "step_seconds"),
    *("correction_seconds", "seconds", "message", "worker"),
)


class _Task(NamedTuple):
    number: int
    case: Case
    settings: Mapping[str, Any]
    registered: list[Plan]  # they carry the backends that a worker could not find by name
    labels: Mapping[str, Any]


@accepts(Execution, Case, RunSettings)
def sweep(case: Any, **keywords: Any) -> pd.DataFrame:
    """Simulate every combination of the cases and of the keywords that are given as lists.

    Each run has a worker process and one thread, and gives one row. The errors and `rank` are the
    worst over the run. A run that fails is a row with the status ``failed``, and its message.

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
    tasks = [_task(number, **point) for number, point in enumerate(points)]

    rows: dict[int, dict[str, Any]] = {}
    with ExitStack() as stack:
        run = stack.enter_context(executor(where.jobs, where.scheduler))
        folder = None if where.out is None else stack.enter_context(locked(where.out))
        show = stack.enter_context(progress_bar("runs", len(tasks), where.progress))
        if folder is not None:
            make_room(folder, where.overwrite)
        for number, measures in run(_run_task, tasks, _failed):
            rows[number] = {**tasks[number].labels, **measures}
            table = pd.DataFrame(
                [rows[k] for k in sorted(rows)], columns=[*tasks[0].labels, *_MEASURES]
            )
            table.attrs = {"format": "sweep", "version": VERSION} | environment()
            show(len(rows))
            if folder is not None:
                write_table(table, folder, "sweep")
                write_text(folder / "sweep.json", json.dumps(table.attrs, indent=1))
    return table


def _is_axis(name: str, value: Any) -> bool:
    """`beams` and `snapshots` are lists themselves, and need one more level to be axes."""
    for _ in range({"beams": 2, "snapshots": 1}.get(name, 0)):
        value = next(iter(listed(value)), None)
        if isinstance(value, Mapping):
            return False
    return name not in ("beams", "snapshots") or isinstance(value, list | tuple)


def _task(number: int, case: Any, **keywords: Any) -> _Task:
    """Every run is checked before the first one starts."""
    run = new_run(case, **keywords)
    corrector = Stepper(run, None).corrector
    known = vars(run.case) | vars(run.settings)
    labels = {"case": run.case.name}
    for name in dict.fromkeys([*keywords, "correction", "solver"]):
        plain = known[name] is None or isinstance(known[name], str | int | float)
        labels[name] = known[name] if plain else repr(known[name])
    plans = [plan for plan in corrector.plans if plan.registered] if corrector else []
    settings = dict(vars(run.settings))
    if corrector is None:  # the worker would check a solver that it neither needs nor may know
        settings |= {"solver": "active-set", "options": None, "fallback": None}
    return _Task(number, run.case, settings, plans, labels)


def _run_task(task: _Task) -> tuple[int, dict[str, Any]]:
    try:
        return task.number, run_in_worker(partial(_simulate, task)) | {"worker": whereabouts()}
    except WorkerDied as error:
        return _failed(task, str(error))


def _failed(task: _Task, message: str) -> tuple[int, dict[str, Any]]:
    return task.number, {"status": "failed", "message": message, "worker": whereabouts()}


def _simulate(task: _Task, clock: Clock) -> dict[str, Any]:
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
    return _measures(run) | {"seconds": seconds, "message": "; ".join(notes)}


def _measures(run: Run) -> dict[str, Any]:
    history, solves = run.history, run.solves
    worst = history[["rank", "mass_error", "momentum_error", "energy_error", "delta_norm"]].max()
    return {
        "status": "finished" if run.finished else "failed",
        "t": run.t,
        "steps": max(len(history) - 1, 0),
        "min_f": history.min_f.min(),
        "peak_electric_energy": history.electric_energy.max(),
        "solves": len(solves),
        "failed_solves": int((solves.status != "solved").sum()),
        **worst,
        **history[["step_seconds", "correction_seconds"]].sum(),
        "rank": max(history["rank"], default=run.state.rank),
    }
