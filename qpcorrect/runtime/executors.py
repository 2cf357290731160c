"""Run tasks one after another, several at a time on this machine, or on a Dask cluster."""

import socket
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from qpcorrect.checks import integer
from qpcorrect.errors import InputError, first_line
from qpcorrect.runtime.workers import close_workers

Task = TypeVar("Task")
Result = TypeVar("Result")

# Takes the work, the tasks, and what stands in for a task that a cluster loses for good.
Executor = Callable[[Callable[[Any], Any], Sequence[Any], Callable[[Any, str], Any]], Iterator[Any]]

_CONNECT_SECONDS, _WORKER_SECONDS = 3, 60


def whereabouts() -> str:
    """The machine, and the Dask worker or the local job, that runs the caller."""
    with suppress(KeyError, ValueError):
        return f"{socket.gethostname()} {sys.modules['distributed'].get_worker().address}"
    thread = threading.current_thread().name
    return f"{socket.gethostname()} {thread if thread.startswith('job_') else 'job_0'}"


@contextmanager
def executor(jobs: int, scheduler: Any) -> Iterator[Executor]:
    """A function that yields the result of each task as it finishes."""
    jobs = integer("jobs", jobs)
    if scheduler is None:
        yield partial(_locally, jobs)
        return
    if jobs > 1:
        raise InputError("jobs and scheduler exclude each other; a cluster has its own workers")
    with ExitStack() as stack:
        client = (
            scheduler if hasattr(scheduler, "submit") else stack.enter_context(_connect(scheduler))
        )
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError as error:
            raise InputError("the cluster has no worker; start one, and try again") from error
        yield partial(_on_cluster, client)


def _locally(
    jobs: int, work: Callable[[Task], Result], tasks: Sequence[Task], lost: object
) -> Iterator[Result]:
    """The threads only wait: the work itself is done in worker processes."""
    if jobs == 1:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(jobs, "job") as pool:
        futures = [pool.submit(work, task) for task in tasks]
        try:
            for future in as_completed(futures):
                yield future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            while not all(future.done() for future in futures):
                close_workers()  # after an interruption, the tasks in hand are not waited for
                threading.Event().wait(0.02)


def _on_cluster(
    client: Any,
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    lost: Callable[[Task, str], Result],
) -> Iterator[Result]:
    """Dask runs a dead worker's tasks again, and each future still finishes only once."""
    import distributed

    futures = {client.submit(_unboxed, work, _Box(task), pure=False): task for task in tasks}
    try:
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker as error:
                result = lost(futures[future], first_line(error))
            yield result
    finally:
        client.cancel(list(futures))


class _Box:
    """Keeps Dask from looking for tasks of its own inside ours."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unboxed(work: Callable[[Any], Result], box: _Box) -> Result:
    return work(box.content)


def _connect(address: Any) -> Any:
    if not isinstance(address, str):
        raise InputError(f"scheduler must be a Dask client or its address, not {address!r}")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "a scheduler needs Dask; install qpcorrect with its cluster extra"
        ) from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({first_line(error)})") from error
