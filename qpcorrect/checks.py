"""Checks of numbers and names."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from qpcorrect.errors import InputError


def real(name: str, value: Any) -> float:
    """A finite float, from any kind of real number. `name` is for the message."""
    if type(value) is float and abs(value) < 1e300:
        return value
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not abs(number) < 1e300:
        raise InputError(f"{name} must be a finite number, not {number}")
    return number


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return number


def non_negative(name: str, value: Any) -> float:
    number = real(name, value)
    if number < 0:
        raise InputError(f"{name} must not be negative, but is {value}")
    return number


def integer(name: str, value: Any, least: int = 1) -> int:
    """An int of at least `least`. A float with a whole value passes."""
    if type(value) is int and least <= value < 2**63:
        return value
    number = real(name, value)
    if not number.is_integer() or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(number)


def flag(name: str, value: Any) -> bool:
    """A bool, from that or from 0 or 1. Text is refused, since "no" would count as true."""
    if getattr(value, "ndim", 0) != 0 or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def switch(name: str, value: Any) -> bool:
    """A `flag` that is off by default, and for which None means that default."""
    return value is not None and flag(name, value)


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {value!r}")
    return value


def listed(value: Any) -> list[Any]:
    """The items of a collection, or a single value as a list of one."""
    is_single = isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", None) == 0
    if is_single or not isinstance(value, Iterable):
        return [value]
    return list(value)


def spelling(name: str) -> str:
    """The form in which names are compared: letter case and ``_`` against ``-`` do not count."""
    return name.strip().lower().replace("_", "-")


def choose(what: str, name: Any, valid: Iterable[str]) -> str:
    """The valid name that `name` spells."""
    known = {spelling(option): option for option in valid}
    if isinstance(name, str) and spelling(name) in known:
        return known[spelling(name)]
    raise InputError(describe_unknown(what, name, known.values()))


def describe_unknown(what: str, name: Any, valid: Iterable[str]) -> str:
    """Say that `name` is unknown, and give the nearest valid names."""
    known = {spelling(option): option for option in valid}
    nearest = [known[match] for match in difflib.get_close_matches(spelling(str(name)), known)]
    message = f"unknown {what} {name!r}."
    if nearest:
        message += f" Did you mean {' or '.join(map(repr, nearest))}?"
    return f"{message} Valid: {', '.join(known.values()) or 'none'}"


def choose_keys(what: str, given: Mapping[str, Any], valid: Iterable[str]) -> dict[str, Any]:
    """`given`, with each key in its valid spelling."""
    valid = list(valid)
    chosen: dict[str, Any] = {}
    for key, value in given.items():
        name = choose(what, key, valid)
        if name in chosen:
            raise InputError(f"{what} {name!r} is given twice, once as {key!r}; keep one")
        chosen[name] = value
    return chosen
