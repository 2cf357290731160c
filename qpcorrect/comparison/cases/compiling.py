"""Fill the kernel cache, by doing a little of all that the package does."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from qpcorrect.compiling.background import compiling_lock
from qpcorrect.compiling.kernels import compiled_only
from qpcorrect.errors import InputError
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.executors import executor
from qpcorrect.runtime.progress import progress_bar
from qpcorrect.runtime.threads import thread_count
from qpcorrect.runtime.workers import run_in_worker


def fill_cache(in_background: bool) -> None:
    """Compile every kernel, on all cores.

    In the background it is only those of general QPs, and only if no other process is at it.
    """
    lock = compiling_lock()
    if lock is None:
        raise InputError("no folder for the kernel cache can be written; set NUMBA_CACHE_DIR")
    with ExitStack() as stack:
        try:
            with suppress(NotImplementedError):  # the file system has no locks
                stack.enter_context(lock.acquire(blocking=not in_background))
        except TimeoutError:
            return
        if in_background:
            _load_solvers("general")
            return
        jobs = [
            partial(_load_solvers, structure) for structure in ("general", "kronecker", "batch")
        ]
        jobs += [partial(_simulate, scheme) for scheme in ("split", "bug")]
        run = stack.enter_context(executor(min(thread_count(), len(jobs)), None))
        show = stack.enter_context(progress_bar("compiling", len(jobs), shown=True))
        for done, _ in enumerate(run(_in_worker, jobs, lambda job, cause: None), 1):
            show(done)


def _in_worker(job: Callable[[], None]) -> None:
    def task(clock: Clock) -> None:
        with compiled_only():
            job()

    run_in_worker(task)


def _load_solvers(structure: str) -> None:
    from qpcorrect.qp.plan import make_plan
    from qpcorrect.qp.precompile import precompile

    for solver in "auto", "admm":
        precompile(make_plan(solver, tol=1e-9), structure, large=structure == "batch")


def _simulate(scheme: str) -> None:
    from qpcorrect.vlasov.runs.simulation import simulate

    # The corrections come last, when the other jobs have compiled their solvers.
    corrections = ["none"] if scheme == "split" else ["none", "pp-kl", "mmc-pp-s"]
    with warnings.catch_warnings(action="ignore"):
        for correction in corrections:
            simulate("landau-bgk", scheme=scheme, correction=correction, nx=16, nv=16, t_end=0.2)
