"""The flags that several commands share, and the reading of their values."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from qpcorrect.checks import spelling
from qpcorrect.errors import InputError

Out = Annotated[
    Path | None, typer.Option(help="The folder for the results. [default: a new one in runs/]")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Jobs = Annotated[int, typer.Option(help="How many run at a time on this machine.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")]
Solver = Annotated[str | None, typer.Option(help="The QP backend. [default: active-set]")]
Strategy = Annotated[str | None, typer.Option(help="direct or lazy. [default: the backend's]")]
Fallback = Annotated[str | None, typer.Option(help="A second backend, for failed attempts.")]
TimeLimit = Annotated[float | None, typer.Option(help="Seconds that one solve may take.")]
MaxIter = Annotated[int | None, typer.Option(help="Iterations that one solve may take.")]
Options = Annotated[str | None, typer.Option(help="The backend's own settings: name=value,...")]
Floor = Annotated[float | None, typer.Option(help="The least value of f. [default: 1e-9]")]
Tol = Annotated[float | None, typer.Option(help="Allowed shortfall of f. [default: 1e-10]")]
Safeguard = Annotated[bool, typer.Option(help="Enrich the bases where that helps.")]

_MOST_SNAPSHOTS = 10_000


def given(**values: Any) -> dict[str, Any]:
    """The keywords that were set, with those that have a syntax of their own parsed."""
    return {
        name: _PARSERS[name](value) if name in _PARSERS and isinstance(value, str) else value
        for name, value in values.items()
        if value is not None
    }


def items(text: str | None) -> list[Any] | None:
    """A list that is written with commas."""
    if text is not None and re.search(r",0\d", text):
        raise InputError(f"{text!r} seems to have a decimal comma; write a decimal point")
    return None if text is None else [_value(item) for item in text.split(",") if item.strip()]


def refuse_repeats(words: Iterable[str]) -> None:
    """Only the last of them would count."""
    names = [spelling(word.partition("=")[0]) for word in words if word.startswith("--")]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice; give it once, with commas in a list")


def split_flags(words: Iterable[str], *, lists: bool = False) -> tuple[list[str], dict[str, Any]]:
    """The plain arguments, and any flags of `run` as keywords. With `lists`, commas make lists."""
    arguments, keywords, remaining = [], {}, list(words)
    while remaining:
        if not (word := remaining.pop(0)).startswith("--"):
            arguments.append(word)
            continue
        flag, equals, text = word[2:].partition("=")
        name = spelling(flag).replace("-", "_")
        bare = not equals and (not remaining or remaining[0].startswith("--"))
        if name == "no_safeguard" or (name == "safeguard" and bare):
            keywords["safeguard"] = name == "safeguard"
        elif bare:
            raise InputError(f"--{flag} is not a flag of this command, or lacks its value")
        else:
            text = text if equals else remaining.pop(0)
            parse: Callable[[str], Any] = items if lists or name == "families" else _value
            keywords[name] = _PARSERS.get(name, parse)(text)
    return arguments, keywords


def _value(text: str) -> Any:
    text = text.strip()
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _beams(text: str) -> list[Any]:
    return [items(beam.strip("()[] ")) for beam in text.split(";") if beam.strip()]


def _options(text: str) -> dict[str, Any]:
    pairs = [item.partition("=") for item in text.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f"--options must be name=value pairs with commas between, not {text!r}")
    return {name.strip(): _value(value) for name, _, value in pairs}


def _snapshots(text: str) -> list[Any] | None:
    if ":" not in text:
        return items(text)
    try:
        first, last, step = map(float, text.split(":"))
        count = int((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        count = 0
    if not 0 < count <= _MOST_SNAPSHOTS:
        raise InputError(
            f"--snapshots must be times with commas between, or first:last:step with at most "
            f"{_MOST_SNAPSHOTS} of them, not {text!r}"
        )
    return [round(first + k * step, 12) for k in range(count)]


_PARSERS: dict[str, Callable[[str], Any]] = {
    "beams": _beams,
    "options": _options,
    "snapshots": _snapshots,
}
