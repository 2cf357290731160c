"""The command compile, which fills the kernel cache by doing a little of all that we do."""

import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Annotated

import typer

from qpcorrect.errors import InputError
from qpcorrect.runtime.clock import Clock


def compile_kernels(
    background: Annotated[
        bool,
        typer.Option(
            "--background", help="Only the kernels of general QPs, on one core, at low priority."
        ),
    ] = False,
) -> None:
    """Compile all kernels now, on all cores, so that no later run waits for that."""
    from qpcorrect.compiling.background import compiling_lock

    if background and hasattr(os, "nice"):
        os.nice(19)
    lock = compiling_lock()
    if lock is None:
        raise InputError("no folder for the kernel cache can be written; set NUMBA_CACHE_DIR")
    with ExitStack() as stack:
        try:
            with suppress(NotImplementedError):  # the file system has no locks
                stack.enter_context(lock.acquire(blocking=not background))
        except TimeoutError:  # another process is at it
            return
        if background:
            _load_solvers("general")
        else:
            _compile_all()


def _compile_all() -> None:
    from qpcorrect.runtime.executors import executor
    from qpcorrect.runtime.terminal import progress_bar
    from qpcorrect.runtime.threads import thread_count

    jobs = [partial(_load_solvers, structure) for structure in ("general", "kronecker", "batch")]
    jobs += [partial(_simulate, scheme) for scheme in ("split", "bug")]
    with (
        executor(min(thread_count(), len(jobs)), None) as run,
        progress_bar("compiling", len(jobs), shown=True) as show,
    ):
        for done, _ in enumerate(run(_in_worker, jobs, lambda job, cause: None), 1):
            show(done)


def _in_worker(job: Callable[[], None]) -> None:
    from qpcorrect.compiling.kernels import compiled_only
    from qpcorrect.runtime.workers import run_in_worker

    def task(clock: Clock) -> None:
        with compiled_only():
            job()

    run_in_worker(task)


def _load_solvers(structure: str) -> None:
    from qpcorrect.qp.many.solving import solve_many
    from qpcorrect.qp.plan import make_plan
    from qpcorrect.qp.precompile import precompile

    for solver in "auto", "admm":
        precompile(make_plan(solver, tol=1e-9), structure, large=structure == "batch")
    if structure == "general":
        solve_many([[1.0]], [[1.0]])


def _simulate(scheme: str) -> None:
    from qpcorrect.vlasov.runs.simulation import simulate

    # The corrections come last, when the other jobs have compiled their solvers.
    corrections = ["none"] if scheme == "split" else ["none", "pp-kl", "mmc-pp-s"]
    with warnings.catch_warnings(action="ignore"):
        for correction in corrections:
            simulate("landau-bgk", scheme=scheme, correction=correction, nx=16, nv=16, t_end=0.2)
