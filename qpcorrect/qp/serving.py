"""What runs inside a worker process."""

import gc
import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from typing import IO, Any

from qpcorrect.base.errors import first_line
from qpcorrect.qp.dispatch import dispatch, prepare_for
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.registry import get_backend


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    silence = os.open(os.devnull, os.O_RDWR)
    os.dup2(silence, 0)
    os.dup2(silence, 1)  # some libraries print whatever they are told
    threading.Thread(target=_follow_parent, args=[os.getppid()], daemon=True).start()
    _volunteer_for_the_memory_killer()
    problem = None
    with suppress(EOFError, BrokenPipeError):
        while True:
            sys.path[:], new, packed, settings, start = pickle.load(requests)
            problem = problem if new is None else new
            try:
                name, tol, strategy, max_iter, options = pickle.loads(settings)
                backend = get_backend(name) if packed is None else _unpack(packed)
                prepare_for(problem, backend)
                _reply(replies, "ready")
                gc.disable()
                plan = Plan(name, backend, tol, strategy, None, max_iter, options)
                _reply(replies, dispatch(problem, plan, start))
            except Exception as error:
                _reply(replies, first_line(error))
            gc.enable()


@cache
def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


def _reply(stream: IO[bytes], reply: Any) -> None:
    pickle.dump(reply, stream)
    stream.flush()


def _follow_parent(parent: int) -> None:
    """End this process, even in the middle of a solve, once the parent is gone."""
    while os.getppid() == parent:
        time.sleep(1.0)
    os._exit(1)


def _volunteer_for_the_memory_killer() -> None:
    """If a backend exhausts the memory, Linux should end this process and not the comparison."""
    with suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("1000")
