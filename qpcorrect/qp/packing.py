"""Send a backend that was registered in this process to another one."""

import pickle
import sys
import threading
from functools import cache
from importlib.machinery import PathFinder

import cloudpickle

from qpcorrect.errors import InputError, first_line
from qpcorrect.qp.backend import Backend

_lock = threading.Lock()  # cloudpickle's list of modules is global


def pack_backend(backend: Backend) -> bytes:
    """The backend, with its code unless that is part of an installed package."""
    name = type(backend).__module__
    found = PathFinder.find_spec(name.partition(".")[0])
    installed = name.startswith("qpcorrect") or "-packages" in str(found and found.origin)
    modules = [] if installed or name not in sys.modules else [sys.modules[name]]
    with _lock:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(backend))
        except Exception as error:
            raise InputError(
                f"the backend {type(backend).__name__} cannot be sent to a worker process "
                f"({first_line(error)}); let it create such objects inside `solve`"
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


@cache
def unpack_backend(packed: bytes) -> Backend:
    """Cached, so that a backend is prepared once in each process."""
    backend: Backend = pickle.loads(packed)
    return backend
