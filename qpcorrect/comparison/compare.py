"""`compare`: every problem on every solver and setting."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from qpcorrect.checks import choose
from qpcorrect.comparison.baseline import baseline_rows, require_baselines
from qpcorrect.comparison.cases.options import CASE_SETTINGS
from qpcorrect.comparison.named import Named
from qpcorrect.comparison.options import Comparing, Execution, Variant
from qpcorrect.comparison.provenance import environment
from qpcorrect.comparison.reporting.report import write_report
from qpcorrect.comparison.results import VERSION, candidate_name
from qpcorrect.comparison.schedule import within_budget
from qpcorrect.comparison.sources import Sources
from qpcorrect.comparison.store import ResultStore
from qpcorrect.comparison.trials import Task, Trial, described_options, failed_task, run_task
from qpcorrect.errors import InputError, warn
from qpcorrect.qp.formats.files import fingerprint
from qpcorrect.qp.plan import make_plan
from qpcorrect.qp.registry import find_backend, is_available
from qpcorrect.runtime.executors import executor
from qpcorrect.runtime.terminal import progress_bar
from qpcorrect.settings import accepts, take
from qpcorrect.storage.folders import locked

DEFAULT_SOLVERS = (
    *("active-set", "admm", "daqp", "osqp", "quadprog", "piqp", "clarabel"),
    *("cvxpy", "qpsolvers:piqp", "auto"),
)

_CLUSTER_BATCH = 8  # problems, for a cluster of which only the address is known


@accepts(Comparing, Execution, forwarded=CASE_SETTINGS)
def compare(source: Any, solvers: Any = None, **keywords: Any) -> pd.DataFrame:
    """Time solvers on problems, and verify every answer. One row a problem, solver and setting.

    `source` is a case, a file, a folder, a problem (ours, CVXPY's or qpsolvers'), what `record`
    returns, a list of those, or a dictionary of problems by name, as from `capture`. A case also
    takes the keywords of `record`. If `out` holds part of the same comparison, the rest is run.
    With a `budget`, the table holds only the trials that fitted into it.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers=["active-set", "osqp"], repeats=1)
    >>> table.status.tolist()
    ['solved', 'solved']
    """
    keywords["solvers"] = solvers
    how = take(keywords, Comparing)
    where = take(keywords, Execution)
    candidates = _candidates(how)
    sources = Sources(source, case_keywords=keywords)
    _warn_of_recording_keywords(keywords, sources)
    about = _provenance(candidates, sources, how.repeats)

    with ExitStack() as stack:
        run = stack.enter_context(executor(where.jobs, where.scheduler))
        folder = None if where.out is None else stack.enter_context(locked(where.out))
        store = ResultStore(folder, where.overwrite, sources, about)
        problems = sources.all_problems(None if where.overwrite else folder, where.progress)
        if how.baseline:
            require_baselines(problems)
        wanted = [_task(named, candidates, how) for named in problems]
        tasks = store.missing(wanted)
        if how.budget is None:
            results = run(run_task, tasks, failed_task)
        else:
            results = within_budget(run, tasks, how.budget, _at_once(where))
        try:
            with progress_bar("trials", len(tasks), where.progress) as show:
                for count, rows in enumerate(results, 1):
                    store.add(rows)
                    show(count)
            if how.baseline:
                for task in filter(store.has_rows_of, wanted):
                    store.add_unplanned(list(baseline_rows(task.named, task.fingerprint, how)))
        finally:
            store.save()
        if folder is not None:
            write_report(store.all_rows(), folder)
        return store.wanted_rows()


def _at_once(where: Execution) -> int:
    """How many problems a comparison with a budget hands out before it looks at the clock."""
    if where.scheduler is None:
        return where.jobs
    if hasattr(where.scheduler, "nthreads"):
        return max(sum(where.scheduler.nthreads().values()), 1)
    return _CLUSTER_BATCH


def _warn_of_recording_keywords(keywords: Mapping[str, Any], sources: Sources) -> None:
    """Two keywords of a simulation are easily taken for those of the trials."""
    for name, plural in ("solver", "solvers"), ("strategy", "strategies"):
        if name in keywords and sources.cases:
            warn(f"{name}= steers only the simulation that is recorded; the trials take {plural}=")


def _candidates(how: Comparing) -> list[Trial]:
    """One trial for each solver, variant and strategy, whose start and tolerance are still open."""
    solvers = how.solvers or [name for name in DEFAULT_SOLVERS if is_available(name)]
    variants = [given if isinstance(given, Variant) else Variant(given) for given in solvers]
    names = [find_backend(variant.solver)[0] for variant in variants]
    options_of = _options_by_solver(how.options, names)
    candidates = []
    settings_by_label: dict[tuple[str, str], Any] = {}
    for name, variant in zip(names, variants, strict=True):
        options = None if variant.defaults else options_of.get(name)
        if variant.options:
            options = {**(options or {}), **variant.options}
        label = variant.label or ""
        for strategy in how.strategies or [None]:
            plan = make_plan(
                name,
                tol=1.0,  # `_task` sets it
                strategy=strategy,
                time_limit=how.time_limit,
                max_iter=how.max_iter,
                options=options,
                refine=how.refine or None,
            )
            plan = replace(plan, defaults=variant.defaults)
            settings = described_options(plan)
            if settings_by_label.setdefault((name, label), settings) != settings:
                raise InputError(
                    f"two variants of {name} have the label {label!r}; give each its own"
                )
            candidates.append(Trial(plan, "cold", label, plan.backend.version()))
    return candidates


def _options_by_solver(given: Any, names: list[str]) -> dict[str, Any]:
    """The keyword `options`, with each solver's name in the registry's spelling."""
    if not given:
        return {}
    if not isinstance(given, Mapping):
        raise InputError("options must map a solver's name to its settings")
    return {choose("solver in options", name, names): own for name, own in given.items()}


def _task(named: Named, candidates: list[Trial], how: Comparing) -> Task:
    """One problem, with a trial for each candidate, start and tolerance."""
    problem = named.problem
    trials = {}
    for candidate, start, tol in product(candidates, how.starts, how.tol or [problem.tol]):
        plan = candidate.plan
        repeats_another = problem.structure != "general" and plan.backend.answers_corrections_as
        if repeats_another and not how.solvers:
            continue
        plan = replace(plan, tol=tol, strategy=plan.strategy_for(problem))
        trial = candidate._replace(plan=plan, start=start)
        trials[trial.key(named)] = trial
    return Task(named, fingerprint(problem), list(trials.values()), how.repeats)


def _provenance(candidates: list[Trial], sources: Sources, repeats: int) -> dict[str, Any]:
    """What the rows were measured with, in the types that JSON has."""
    about = {"format": "results", "version": VERSION} | environment()
    about["settings"] = {
        "repeats": repeats,
        "time_limit": candidates[0].plan.time_limit,
        "max_iter": candidates[0].plan.max_iter,
    }
    about["solvers"] = {
        candidate_name(trial.plan.solver, trial.variant): {
            "version": trial.version,
            "options": described_options(replace(trial.plan, max_iter=None)),
        }
        for trial in candidates
    }
    about["cases"] = list(sources.cases)
    about["skipped"] = sources.skipped
    plain: dict[str, Any] = json.loads(json.dumps(about, default=str))
    return plain
