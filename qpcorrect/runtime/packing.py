"""Send a user's own object, such as a backend or a function, to a worker process.

A worker that imported the object's module would see the file as it was at that import, and none of
the changes that the program has made since. So the code travels with the object.
"""

import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from importlib.machinery import PathFinder
from types import ModuleType
from typing import Any

import cloudpickle

from qpcorrect.errors import InputError, first_line

_lock = threading.Lock()  # cloudpickle's list of modules is global


def pack(item: Any, what: str) -> bytes:
    """The object, with its code unless that is part of an installed package."""
    try:
        with _pickled_by_value(_users_module(item)):
            return bytes(cloudpickle.dumps(item))
    except Exception as error:
        raise InputError(
            f"{what} cannot be sent to a worker process ({first_line(error)}); "
            "let it create such objects when it is called"
        ) from error


@lru_cache(64)
def unpack(packed: bytes) -> Any:
    """The object. The same bytes give the same object, so that a backend is prepared only once."""
    return pickle.loads(packed)


def _users_module(item: Any) -> ModuleType | None:
    """The module that defines the object, unless that is ours or an installed package's."""
    while isinstance(item, partial):
        item = item.func
    name = getattr(item, "__module__", None) or ""
    package = name.partition(".")[0]
    if name not in sys.modules or package.startswith("qpcorrect"):
        return None
    if package in sys.stdlib_module_names:
        return None
    found = PathFinder.find_spec(package)
    if found is not None and "-packages" in str(found.origin):
        return None
    return sys.modules[name]


@contextmanager
def _pickled_by_value(module: ModuleType | None) -> Iterator[None]:
    if module is None:
        yield
        return
    with _lock:
        cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            cloudpickle.unregister_pickle_by_value(module)
