"""`simulate` and `resume`: the time loop, with its checkpoints."""

import os
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from qpcorrect.arrays import norm
from qpcorrect.checks import switch
from qpcorrect.correction.files import load_factors
from qpcorrect.correction.options import METHODS
from qpcorrect.errors import ComputationError, InputError, warn
from qpcorrect.lowrank.factors import LowRank, distance, orthonormal
from qpcorrect.lowrank.squared import State
from qpcorrect.runtime.signals import saving_on_signal
from qpcorrect.runtime.terminal import progress_bar
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import Output, accepts, names_of, setting, take, typed_as
from qpcorrect.storage.files import PathLike
from qpcorrect.storage.folders import RUN_FILE, locked, refuse_results, remove_results
from qpcorrect.vlasov.cases import Case, cases_by_species
from qpcorrect.vlasov.model.case_file import load_case
from qpcorrect.vlasov.model.functions import unsaved_field
from qpcorrect.vlasov.model.representations import factors_of
from qpcorrect.vlasov.runs import health, store
from qpcorrect.vlasov.runs.record import Track, tracks_of
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.runs.stepping import Observer, Stepper, located
from qpcorrect.vlasov.schemes.integrator import Integrator, integrator_for
from qpcorrect.vlasov.schemes.snapshots import within
from qpcorrect.vlasov.settings import RESUMABLE, RunSettings

_CHECKPOINTS = 20  # in a run, unless checkpoint_every is given
_LONGEST_UNSAVED = 300.0  # seconds


@dataclass(frozen=True, kw_only=True)
class _SimulateKeywords(Output, RunSettings, Case):
    on_step: Observer | None = setting(None, None, "Called with the run and the correction.", None)


@typed_as(_SimulateKeywords)
@accepts(_SimulateKeywords)
def simulate(case: Case | PathLike, *, on_step: Observer | None = None, **keywords: Any) -> Run:
    """Run a case: a name, a TOML file or a `Case`.

    Keywords change the fields of the case, or set how it is run. `on_step` is called after each
    step with the run and that step's `Correction`, if there is one. With several species, that
    has the first one's state, and the attempts of all.

    Raises:
        ComputationError: If a correction fails or the run blows up. Its `run` holds the tables and
            the last good state, and so does `out`.

    >>> run = qc.simulate("two-stream", nx=32, nv=64, t_end=2)
    >>> print(run.t, run.history.min_f.min() >= 9e-10, run.history.mass_error.max() < 1e-12)
    2.0 True True
    """
    output = take(keywords, Output)
    stepper = Stepper(new_run(case, **keywords), on_step)
    if output.out is None and stepper.run.settings.checkpoint_every:
        warn("checkpoint_every has no effect without a folder; give out")
    with ExitStack() as stack:
        folder = None if output.out is None else stack.enter_context(locked(output.out))
        if folder is not None and not output.overwrite:
            refuse_results(folder)
        _start(stepper, folder)
        if folder is not None:
            remove_results(folder, keep=[folder / RUN_FILE])
        return _run_to_end(stepper, folder, output.progress)


def new_run(case: Case | PathLike, **keywords: Any) -> Run:
    """A run that has not taken its first step."""
    settings = take(keywords, RunSettings)
    if "initial" in keywords:
        keywords["initial"] = _opened(keywords["initial"])
    case = load_case(case, **keywords)
    nx, nv = case.points
    case = case.with_changes(nx=nx, nv=case.nv if case.species else nv)
    settings = replace(
        settings, snapshots=within(settings.snapshots, case.start or 0.0, case.t_end)
    )
    integrator = integrator_for(case, settings)
    plasma = integrator._plasma
    settings = replace(settings, spare_rank=integrator.spare_rank, dt=integrator.dt)
    case = case.with_changes(initial=_given_as_factors(integrator))
    starts = integrator._initial_states()
    with serial_blas():
        initial = plasma.balance(starts)
    tracks = []
    for component, start, sums in zip(plasma.components, starts, initial.each, strict=True):
        mean = sums.number / (component.grid.cell * len(start.X) * len(start.V))
        if settings.correction in METHODS and settings.floor >= mean:
            raise InputError(
                f"{plasma.label(component)}floor = {settings.floor:g} is not under the mean of f, "
                f"{mean:.3g}; lower it"
            )
        state = component.representation.state(LowRank(start.X, start.S, start.V))
        tracks.append(Track(state, sums))
    first, *others = tracks
    identity = uuid.uuid4().hex
    return Run(
        case,
        settings,
        first.state,
        initial.whole,
        identity,
        _others=others,
        _targets=first._targets,
    )


def _given_as_factors(integrator: Integrator) -> dict[str, State]:
    """The case's `initial` by species. A function or an array is kept as its factors."""
    pairs = zip(integrator._plasma.components, integrator._initial_factors, strict=True)
    return {
        component.name: component.representation.state(factors)
        for component, factors in pairs
        if component.case.initial is not None
    }


def _opened(initial: Any) -> Any:
    """The run or the factors that a path holds. Anything else stays as it is."""
    if isinstance(initial, Mapping):
        return {name: _opened(own) for name, own in initial.items()}
    if not isinstance(initial, str | os.PathLike):
        return initial
    is_run = os.path.isdir(initial) or Path(initial).name == RUN_FILE
    return store.read_run(initial, Run) if is_run else load_factors(initial)[0]


@accepts(Case, RunSettings)
def resume(
    folder: PathLike, *, progress: bool = False, on_step: Observer | None = None, **changes: Any
) -> Run:
    """Continue the run in a folder, to its own `t_end` or to a new one.

    `t_end`, `checkpoint_every`, further `snapshots` and the choice of solver may change. Anything
    else would make it another problem, and is refused. Evenly spaced snapshots go on at their
    spacing unless others are given. A driven run needs its `external_field` again.

    Args:
        progress: Show a progress bar on a terminal.
        on_step: As for `simulate`.

    >>> _ = qc.simulate("landau", nx=16, nv=32, t_end=1, out=scratch / "extended")
    >>> qc.resume(scratch / "extended", t_end=2).t
    2.0
    """
    progress = switch("progress", progress)
    with locked(store.run_file(folder).parent) as path:
        run = store.read_run(path, Run)
        _apply(run, changes)
        # The attempts of a step that failed are made again.
        run.solve_rows = [row for row in run.solve_rows if row.step < len(run.history_rows)]
        stepper = Stepper(run, on_step)
        _start(stepper, path)
        return _run_to_end(stepper, path, progress)


def _apply(run: Run, changes: dict[str, Any]) -> None:
    """Give a stored run the keywords of `resume`, or refuse them."""
    if changes.get("external_field") is not None and run.case.external_field is not None:
        run.case = run.case.with_changes(external_field=changes.pop("external_field"))
    if changes.get("initial") is not None and _starts_from(run, _opened(changes["initial"])):
        del changes["initial"]
    case = replace(run.case, **{name: changes[name] for name in names_of(Case) if name in changes})
    added = _spaced_on(run.settings.snapshots, run.case.t_end, case.t_end)
    added = RunSettings(snapshots=changes.get("snapshots", added)).snapshots
    added = within([t for t in added if t not in run.settings.snapshots], run.t, case.t_end)
    if changes.get("solver", run.settings.solver) != run.settings.solver:
        changes = {"options": None, "max_iter": None} | changes  # they were the old solver's
    changes = changes | {"snapshots": (*run.settings.snapshots, *added)}
    settings = replace(
        run.settings, **{name: changes[name] for name in names_of(RunSettings) if name in changes}
    )
    before = vars(run.case) | vars(run.settings)
    after = vars(case) | vars(settings)
    for name in changes:
        if name in RESUMABLE:
            continue
        differs = after[name] is not None if name == "initial" else after[name] != before[name]
        if differs:
            raise InputError(
                f"cannot resume with {name} = {after[name]!r}: the run has {before[name]!r}, and "
                "a change would make it another problem; start a new run, with this one as initial"
            )
    if case.t_end < run.t:
        raise InputError(f"t_end = {case.t_end:g} is before the run's time, t = {run.t:g}")
    if case.external_field is unsaved_field and case.t_end > run.t:
        unsaved_field(None, run.t)
    run.case = case
    run.settings = settings
    if run.history_rows and run.t in added:
        if settings.correct_at == "outputs" and run.t not in run.uncorrected:
            raise InputError(f"the state at t = {run.t:g} is uncorrected; ask for a later snapshot")
        for track in tracks_of(run):
            track.snapshots[run.t] = track.state


def _starts_from(run: Run, initial: Any) -> bool:
    """Whether this is the run's own initial data, given again."""
    if run.case.initial is None:
        return False
    again = _given_as_factors(integrator_for(load_case(run.case, initial=initial), run.settings))
    stored = {one.name: own.initial for one, own in cases_by_species(run.case) if own.initial}
    if again.keys() != stored.keys():
        return False
    pairs = ([orthonormal(factors_of(one[name])) for one in (again, stored)] for name in stored)
    return all(distance(new, old) <= 1e-12 * norm(old.S) for new, old in pairs)


def _spaced_on(times: Sequence[float], end: float, new_end: float) -> Sequence[float]:
    """The times up to `new_end` that continue evenly spaced snapshots, if those reached `end`."""
    gaps = np.diff(times)
    if not gaps.size or np.ptp(gaps) > 1e-9 * gaps[0] or times[-1] + 0.999 * gaps[0] < end:
        return []
    count = int((new_end - times[-1]) / gaps.mean() + 1e-9)
    return [round(times[-1] + k * gaps.mean(), 12) for k in range(1, count + 1)]


def _start(stepper: Stepper, folder: Path | None) -> None:
    """Check that the run can start, and write its first checkpoint."""
    health.check_start(stepper.run, stepper.plasma)
    _save(stepper.run, folder, tables=False)


def _run_to_end(stepper: Stepper, folder: Path | None, progress: bool) -> Run:
    run = stepper.run
    every = run.settings.checkpoint_every or (run.case.t_end - (run.case.start or 0)) / _CHECKPOINTS
    with serial_blas():
        stepper.prepare()
    bar = progress_bar(f"{run.case.name}, {run.settings.correction}", run.case.t_end, progress)
    finish = partial(_save, run, folder, tables=True)
    with (
        saving_on_signal(None if folder is None else finish) as signals,
        bar as show,
        serial_blas(),
    ):
        saved_t = run.t
        saved_at = monotonic()
        try:
            while not run.finished and not signals:
                stepper.advance()
                show(run.t)
                if run.t >= saved_t + every or monotonic() >= saved_at + _LONGEST_UNSAVED:
                    _save(run, folder, tables=False)
                    saved_t = run.t
                    saved_at = monotonic()
        except ComputationError as error:
            if error.run is None:
                finish()
            raise located(error, run) from error.__cause__
    if not signals:
        finish()
    return run


def _save(run: Run, folder: Path | None, tables: bool) -> None:
    if folder is None:
        return
    try:
        store.write_checkpoint(run, folder)
        if tables:
            store.write_tables(run, folder)
    except OSError as cause:
        error = ComputationError(
            f"cannot write to {folder} ({cause.strerror or cause}). "
            "Its last checkpoint is intact: make room, and resume"
        )
        error.run = run
        raise error from cause
