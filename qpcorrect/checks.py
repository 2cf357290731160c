"""Checks of numbers and names."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from qpcorrect.errors import InputError


def real(name: str, value: Any) -> float:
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
    if (number := real(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return number


def non_negative(name: str, value: Any) -> float:
    if (number := real(name, value)) < 0:
        raise InputError(f"{name} must not be negative, but is {value}")
    return number


def integer(name: str, value: Any, least: int = 1) -> int:
    if type(value) is int and least <= value < 2**63:
        return value
    number = real(name, value)
    if not number.is_integer() or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(number)


def flag(name: str, value: Any) -> bool:
    if getattr(value, "ndim", 0) != 0 or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def listed(value: Any) -> list[Any]:
    """The items of a collection, or a single value as a list of one."""
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return list(value) if several and getattr(value, "ndim", None) != 0 else [value]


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
    guess = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    return f"unknown {what} {name!r}.{guess} Valid: {', '.join(known.values()) or 'none'}"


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
