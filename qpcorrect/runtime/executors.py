"""Run tasks one after another, several at a time on this machine, or on a Dask cluster."""

import pickle
import queue
import socket
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any, TypeVar

import cloudpickle

from qpcorrect.checks import integer
from qpcorrect.errors import ComputationError, InputError, first_line
from qpcorrect.runtime.workers import cancel_job, run_for_job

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
        with ExitStack() as stack:
            yield lambda *arguments: stack.enter_context(closing(_locally(jobs, *arguments)))
        return
    if jobs > 1:
        raise InputError("jobs and scheduler exclude each other; a cluster has its own workers")
    with ExitStack() as stack:
        client = (
            scheduler if hasattr(scheduler, "submit") else stack.enter_context(_connect(scheduler))
        )
        yield lambda *arguments: stack.enter_context(closing(_on_cluster(client, *arguments)))


def _locally(
    jobs: int, work: Callable[[Task], Result], tasks: Sequence[Task], lost: object
) -> Generator[Result, None, None]:
    """The threads only wait: the work itself is done in worker processes."""
    if jobs == 1:
        yield from map(work, tasks)
        return
    job = uuid.uuid4().hex
    with ThreadPoolExecutor(jobs, "job") as pool:
        futures = [pool.submit(run_for_job, job, work, task) for task in tasks]
        try:
            for future in as_completed(futures):
                yield future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            cancel_job(job)  # after an interruption, the tasks in hand are not waited for


def _on_cluster(
    client: Any,
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    lost: Callable[[Task, str], Result],
) -> Generator[Result, None, None]:
    """Dask runs a dead worker's tasks again, and each future still finishes only once."""
    import distributed

    job, finished = uuid.uuid4().hex, queue.SimpleQueue[Any]()
    futures: dict[Any, Task] = {}
    try:
        for task in tasks:
            packed = cloudpickle.dumps(_Call(run_for_job, job, work, task))
            futures[future := client.submit(pickle.loads, packed, pure=False)] = task
            future.add_done_callback(finished.put)
        if tasks:
            _await_worker(client)
        while futures:
            future = _next_finished(finished, client)
            try:
                result = future.result()
            except distributed.KilledWorker as error:
                result = lost(futures[future], first_line(error))
            del futures[future]
            yield result
    except ImportError as error:
        raise ComputationError(
            f"a Dask worker cannot import {error.name}; install the same qpcorrect on every worker"
        ) from error
    except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
        raise ComputationError(
            "the connection to the Dask scheduler was lost. The finished rows are kept in out, if "
            "that was given; repeat the call to run the rest"
        ) from error
    finally:
        if futures and client.status == "running":
            with suppress(OSError, ImportError):
                client.cancel(list(futures))
                stop = cloudpickle.dumps(_Call(cancel_job, job))
                client.run(pickle.loads, stop, on_error="ignore")


class _Call:
    """A call that is made when it is unpickled. So only a worker needs our package, and neither the
    scheduler nor Dask's search for nested tasks looks inside."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.call


def _await_worker(client: Any) -> None:
    """The tasks are submitted already, since that is what makes an adaptive cluster grow."""
    if getattr(client.cluster, "_adaptive", None) is not None:
        return
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError as error:
        raise InputError(
            "the cluster has no worker; start one or, if it is adaptive, pass a Client of it"
        ) from error


def _next_finished(finished: "queue.SimpleQueue[Any]", client: Any) -> Any:
    while True:
        try:
            return finished.get(timeout=0.5)
        except queue.Empty:
            if client.status != "running":
                raise ConnectionError from None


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
