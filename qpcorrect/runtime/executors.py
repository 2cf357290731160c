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
from functools import partial
from typing import Any, TypeVar

import cloudpickle

from qpcorrect.checks import integer
from qpcorrect.errors import ComputationError, InputError, first_line
from qpcorrect.runtime.workers import cancel_job, run_for_job, run_in_worker

Task = TypeVar("Task")
Result = TypeVar("Result")

# `run(work, tasks, lost)` yields `work(task)` for each task, as it finishes. For a task that a
# cluster loses for good, it yields `lost(task, reason)`.
Executor = Callable[[Callable[[Any], Any], Sequence[Any], Callable[[Any, str], Any]], Iterator[Any]]

_CONNECT_TIMEOUT = 3  # seconds to wait for a scheduler
_WORKER_TIMEOUT = 60  # seconds to wait for a cluster's first worker
_POLL_SECONDS = 0.5  # between checks that the scheduler is still connected


def whereabouts() -> str:
    """The machine, and the Dask worker or the local job, that runs the caller."""
    host = socket.gethostname()
    with suppress(KeyError, ValueError):  # Dask is not loaded, or this is not one of its workers
        worker = sys.modules["distributed"].get_worker()
        return f"{host} {worker.address}"
    thread = threading.current_thread().name
    if thread.startswith("job_"):
        return f"{host} {thread}"
    return f"{host} job_0"


@contextmanager
def executor(jobs: int, scheduler: Any) -> Iterator[Executor]:
    """Give a function that runs tasks, and yields the result of each as it finishes.

    They run `jobs` at a time on this machine, unless `scheduler` is a Dask client or its address.
    Those that are unfinished at the end of the block are cancelled.
    """
    jobs = integer("jobs", jobs)
    with ExitStack() as stack:
        if scheduler is None:
            results_of = partial(_locally, jobs)
        elif jobs > 1:
            raise InputError("jobs and scheduler exclude each other; a cluster has its own workers")
        elif hasattr(scheduler, "submit"):
            results_of = partial(_on_cluster, scheduler)
        else:
            client = stack.enter_context(_connect(scheduler))
            results_of = partial(_on_cluster, client)

        def run(work: Any, tasks: Sequence[Any], lost: Any) -> Iterator[Any]:
            return stack.enter_context(closing(results_of(work, tasks, lost)))

        yield run


@contextmanager
def in_a_worker_meanwhile(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Do some work in a worker process during the block. Gives a function that waits for it."""
    job = uuid.uuid4().hex
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(run_for_job, job, run_in_worker, lambda clock: work())
        try:
            yield future.result
        finally:
            cancel_job(job)


def _locally(
    jobs: int, work: Callable[[Task], Result], tasks: Sequence[Task], lost: object
) -> Generator[Result, None, None]:
    """Run `jobs` tasks at a time on threads, which only wait for worker processes."""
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
    """Run the tasks on a Dask cluster. Dask repeats a dead worker's tasks, but each yields once."""
    import distributed

    job = uuid.uuid4().hex
    finished = queue.SimpleQueue[Any]()
    futures: dict[Any, Task] = {}
    try:
        for task in tasks:
            packed = cloudpickle.dumps(_Call(run_for_job, job, work, task))
            future = client.submit(pickle.loads, packed, pure=False)
            futures[future] = task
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
    """A call that is made when it is unpickled.

    So only a worker needs our package, and neither the scheduler nor Dask's search for nested tasks
    looks inside.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function = function
        self.arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _await_worker(client: Any) -> None:
    """Wait until the cluster has a worker, unless the client knows it to be adaptive.

    Submit the tasks first, since they are what makes an adaptive cluster grow.
    """
    if getattr(client.cluster, "_adaptive", None) is not None:
        return
    try:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
    except TimeoutError as error:
        raise InputError(
            "the cluster has no worker; start one or, if it is adaptive, pass a Client of it"
        ) from error


def _next_finished(finished: "queue.SimpleQueue[Any]", client: Any) -> Any:
    """Wait for the next future in the queue. Raise a ConnectionError if the scheduler is lost."""
    while True:
        try:
            return finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            if client.status != "running":
                raise ConnectionError from None


def _connect(address: Any) -> Any:
    """A new Dask client of the scheduler at this address."""
    if not isinstance(address, str):
        raise InputError(f"scheduler must be a Dask client or its address, not {address!r}")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "a scheduler needs Dask; install qpcorrect with its cluster extra"
        ) from error
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({first_line(error)})") from error
