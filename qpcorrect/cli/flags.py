"""Make a command's flags from declared settings, and read their values."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import Field, fields
from functools import wraps
from typing import Annotated, Any

import typer

from qpcorrect.checks import spelling
from qpcorrect.comparison.options import Variant
from qpcorrect.errors import InputError
from qpcorrect.settings import names_of
from qpcorrect.vlasov.model.cases import Case

Command = Callable[..., None]

_MOST_SNAPSHOTS = 10_000
_ALIASES = {"--method": ["--correction"]}
_SWITCHES: set[str] = set()  # the flags that have an on and an off form


def with_flags(
    *declarations: Any,
    without: Collection[str] = (),
    shown: Collection[str] = (),
    lists: bool = False,
) -> Callable[[Command], Command]:
    """Give a command a flag for each setting. Those that are used reach it as keywords.

    If `shown` names some, help lists only those. With `lists`, commas in any value make a list.
    """
    declared: dict[str, Field[Any]] = {}
    for item in (item for declaration in declarations for item in fields(declaration)):
        if item.metadata["syntax"] and item.name not in without:
            declared.setdefault(item.name, item)

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]

        @wraps(command)
        def parsed(**values: Any) -> None:
            for name, item in declared.items():
                value, spelt_out = values.pop(name), values.pop(f"{name}_is", None)
                if (value := spelt_out or value) is not None:
                    values[name] = _read(item, value, lists) if isinstance(value, str) else value
            command(**values)

        made = [
            p
            for item in declared.values()
            for p in _flags(item, bool(shown) and item.name not in shown)
        ]
        parsed.__signature__ = inspect.Signature(own + made)  # type: ignore[attr-defined]
        parsed.__annotations__ = {p.name: p.annotation for p in own + made}
        return parsed

    return decorate


def _flags(item: Field[Any], hidden: bool) -> list[inspect.Parameter]:
    def flag(name: str, kind: Any, *spellings: str, **details: Any) -> inspect.Parameter:
        option = Annotated[kind | None, typer.Option(*spellings, show_default=False, **details)]
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option
        )

    name, text = f"--{spelling(item.name)}", item.metadata["help"]
    if type(item.default) in (int, float, str) and item.name not in names_of(Case):
        text += f" [default: {item.default}]"
    if item.type is not bool:
        metavar = _SYNTAXES[item.metadata["syntax"]][1]
        return [
            flag(
                item.name,
                str,
                name,
                *_ALIASES.get(name, ()),
                help=text,
                hidden=hidden,
                metavar=metavar,
            )
        ]
    _SWITCHES.add(name)
    both = f"{name}/--no-{name[2:]}" if item.default else name
    return [
        flag(item.name, bool, both, help=text, hidden=hidden),
        flag(f"{item.name}_is", str, hidden=True),
    ]


def _read(item: Field[Any], text: str, lists: bool) -> Any:
    syntax = item.metadata["syntax"]
    if lists and syntax == "value" and "," in text:
        return items(text)
    if syntax == "value" and re.fullmatch(r"[-+]?\d+,\d+(e\S+)?", text.strip()):
        raise InputError(
            f"--{spelling(item.name)} takes one number, with a decimal point: {text!r}"
        )
    return _SYNTAXES[syntax][0](text)


def items(text: str | None) -> list[Any] | None:
    """A list that is written with commas."""
    if text is not None and re.search(r",0\d", text):
        raise InputError(f"{text!r} seems to have a decimal comma; write a decimal point")
    return None if text is None else [_value(item) for item in text.split(",") if item.strip()]


def tidied(words: Iterable[str]) -> list[str]:
    """Refuse a repeated flag, and send a switch with a value, as in sweeps, to its hidden twin."""
    words = list(words)
    names = [spelling(word.partition("=")[0]) for word in words]
    if names[:1] == ["capture"]:  # the rest may be another program's
        return words
    for k, name in enumerate(names):
        if name.startswith("--") and names.count(name) > 1:
            raise InputError(f"{name} is given twice; give it once, with commas in a list")
        _, equals, value = words[k].partition("=")
        if name in _SWITCHES and re.match(
            r"(?i)(true|false|0|1)(,|$)", value or "".join(words[k + 1 : k + 2])
        ):
            words[k] = f"{name}-is{equals}{value}"
    return words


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


def _solvers(text: str) -> list[Any]:
    """Names, each perhaps with brackets that hold name=value, label=text or `defaults`."""
    solvers: list[Any] = []
    for item in filter(str.strip, re.split(r",(?![^\[]*\])", text)):
        name, bracket, inside = item.strip().partition("[")
        if bracket and not inside.endswith("]"):
            raise InputError(f"--solvers lacks a closing bracket in {item!r}")
        words = re.sub(r"\s*=\s*", "=", inside[:-1]).replace(",", " ").replace(";", " ").split()
        pairs = ",".join(word for word in words if word != "defaults")
        options = _options(pairs) if pairs else {}
        label = str(options.pop("label")) if "label" in options else None
        solvers.append(Variant(name, options, label, "defaults" in words) if bracket else name)
    return solvers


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


# Each syntax has a reader, and a pattern for the help.
_SYNTAXES: dict[str, tuple[Callable[[str], Any], str]] = {
    "value": (_value, "VALUE"),
    "text": (str, "TEXT"),
    "list": (items, "A,B,..."),
    "solvers": (_solvers, "A,B[NAME=VALUE],..."),
    "pairs": (_options, "NAME=VALUE,..."),
    "beams": (_beams, "'N,U,S;...'"),
    "times": (_snapshots, "T,...|FIRST:LAST:STEP"),
}
