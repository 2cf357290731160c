"""Run the source of a kernel in Python, with all that it calls, until it has been compiled."""

from collections.abc import Callable
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

# For each LLVM intrinsic, a Python function that does the same.
STAND_INS: dict[Any, Callable[..., Any]] = {}


def interpret(kernel: Any, *arguments: Any) -> Any:
    """What the compiled kernel would return, to rounding."""
    with np.errstate(all="ignore"):
        return _with_python_numbers(_in_python(kernel)(*arguments))


class _Namespace(dict[str, Any]):
    """A module's names, with Python in the place of all that is compiled."""

    def __init__(self, names: dict[str, Any]) -> None:
        super().__init__(float=np.float64)  # a Python float would raise at a division by zero
        self._names = names

    def __missing__(self, name: str) -> Any:
        value = self._names[name]
        is_our_module = isinstance(value, ModuleType) and value.__name__.startswith("qpcorrect")
        if is_our_module or hasattr(value, "py_func"):
            value = _in_python(value)
        elif callable(value):
            value = STAND_INS.get(value, value)
        self[name] = value
        return value

    def __getattr__(self, name: str) -> Any:
        return self[name]


@cache
def _in_python(compiled: Any) -> Any:
    if isinstance(compiled, ModuleType):
        return _Namespace(vars(compiled))
    source = compiled.py_func
    return FunctionType(source.__code__, _Namespace(source.__globals__))


def _with_python_numbers(result: Any) -> Any:
    if type(result) is tuple:
        return tuple(map(_with_python_numbers, result))
    return result.item() if isinstance(result, np.generic) else result
