"""Make a command's flags from declared settings, and read their values."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import Field, fields
from functools import wraps
from typing import Annotated, Any, NamedTuple

import typer

from qpcorrect.checks import spelling
from qpcorrect.comparison.options import Variant
from qpcorrect.errors import InputError
from qpcorrect.settings import names_of
from qpcorrect.vlasov.cases import Case

PROGRAM_COMMANDS = "advise", "capture"  # what follows their program's name is that program's

Command = Callable[..., None]

_MOST_SNAPSHOTS = 10_000
_ALIASES = {"--method": ["--correction"]}
_SWITCHES: set[str] = set()  # the flags that have an on and an off form

_BOOLEAN_VALUES = re.compile(r"(true|false|0|1)(,|$)", re.IGNORECASE)  # one, or a list's first
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e\S+)?")  # as in 0,5
_DECIMAL_COMMA_IN_LIST = re.compile(r",0\d")  # as in 0,01, since no item starts with 01
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")


def with_flags(
    *declarations: Any,
    without: Collection[str] = (),
    shown: Collection[str] = (),
    lists: bool = False,
) -> Callable[[Command], Command]:
    """Give a command a flag for each declared setting. The flags that are used become keywords.

    The settings in `without` get no flag. If `shown` names some, the help lists only those. With
    `lists`, commas in any value make a list.
    """
    settings: dict[str, Field[Any]] = {}
    for declaration in declarations:
        for setting in fields(declaration):
            if setting.metadata["syntax"] and setting.name not in without:
                settings.setdefault(setting.name, setting)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def parsed(**values: Any) -> None:
            for name, setting in settings.items():
                value = values.pop(name)
                switch_text = values.pop(f"{name}_is", None)
                if switch_text:
                    value = switch_text
                if isinstance(value, str):
                    values[name] = _read(setting, value, lists)
                elif value is not None:
                    values[name] = value
            command(**values)

        # Typer makes the flags from the signature.
        written = inspect.signature(command).parameters.values()
        parameters = [p for p in written if p.kind != p.VAR_KEYWORD]
        for name, setting in settings.items():
            hidden = bool(shown) and name not in shown
            parameters += _flags_of(setting, hidden)
        parsed.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        parsed.__annotations__ = {p.name: p.annotation for p in parameters}
        return parsed

    return decorate


def prepare_arguments(arguments: Iterable[str]) -> list[str]:
    """The command line as Typer should parse it. A flag that is given twice is refused.

    Typer's switches take no value. So one that has a value, as in a sweep's ``--safeguard 0,1``,
    is replaced by its hidden twin, here ``--safeguard-is``.
    """
    words = list(arguments)
    names = [spelling(word.partition("=")[0]) for word in words]
    if names and names[0] in PROGRAM_COMMANDS:  # the rest may be another program's
        return words
    for k, name in enumerate(names):
        if name.startswith("--") and names.count(name) > 1:
            raise InputError(f"{name} is given twice; give it once, with commas in a list")
        if name in _SWITCHES:
            _, equals, attached = words[k].partition("=")
            value = attached
            if not attached and k + 1 < len(words):
                value = words[k + 1]
            if _BOOLEAN_VALUES.match(value):
                words[k] = f"{name}-is{equals}{attached}"
    return words


def _flags_of(setting: Field[Any], hidden: bool) -> list[inspect.Parameter]:
    """The parameter for a setting's flag. A switch also gets a hidden twin, which takes a value."""
    flag = f"--{spelling(setting.name)}"
    help_text = setting.metadata["help"]
    if type(setting.default) in (int, float, str) and setting.name not in names_of(Case):
        help_text += f" [default: {setting.default}]"
    if setting.type is bool:
        _SWITCHES.add(flag)
        if setting.default:
            flag += f"/--no-{spelling(setting.name)}"
        switch = _parameter(setting.name, bool, flag, help=help_text, hidden=hidden)
        twin = _parameter(f"{setting.name}_is", str, hidden=True)
        return [switch, twin]
    spellings = [flag, *_ALIASES.get(flag, ())]
    metavar = _SYNTAXES[setting.metadata["syntax"]].metavar
    return [
        _parameter(setting.name, str, *spellings, help=help_text, hidden=hidden, metavar=metavar)
    ]


def _parameter(name: str, kind: Any, *spellings: str, **details: Any) -> inspect.Parameter:
    """A keyword parameter from which Typer makes a flag. It is None if the flag is not used."""
    annotation = Annotated[kind | None, typer.Option(*spellings, show_default=False, **details)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _read(setting: Field[Any], text: str, lists: bool) -> Any:
    """A setting's value, from the text of its flag. With `lists`, commas always make a list."""
    syntax = setting.metadata["syntax"]
    if syntax == "value":
        if lists and "," in text:
            return _read_list(text)
        if _DECIMAL_COMMA.fullmatch(text.strip()):
            raise InputError(
                f"--{spelling(setting.name)} takes one number, with a decimal point: {text!r}"
            )
    return _SYNTAXES[syntax].read(text)


def _read_value(text: str) -> Any:
    """An integer, a float or a boolean if the text is one, and otherwise the text."""
    text = text.strip()
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _read_list(text: str) -> list[Any]:
    """Values with commas between."""
    if _DECIMAL_COMMA_IN_LIST.search(text):
        raise InputError(f"{text!r} seems to have a decimal comma; write a decimal point")
    return [_read_value(item) for item in text.split(",") if item.strip()]


def _read_beams(text: str) -> list[Any]:
    """Lists with semicolons between, each perhaps in brackets."""
    return [_read_list(beam.strip("()[] ")) for beam in text.split(";") if beam.strip()]


def _read_tables(text: str) -> list[Any]:
    """TOML's inline tables, with commas between."""
    import tomllib

    try:
        tables: list[Any] = tomllib.loads(f"tables = [{text}]")["tables"]
    except tomllib.TOMLDecodeError as error:
        example = '{name="ions", charge=1, mass=25}, {name="electrons", charge=-1}'
        raise InputError(f"--species must be tables such as {example}; {error}") from None
    return tables


def _read_options(text: str) -> dict[str, Any]:
    """Pairs name=value with commas between."""
    options = {}
    for pair in text.split(","):
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(
                f"--options must be name=value pairs with commas between, not {text!r}"
            )
        options[name.strip()] = _read_value(value)
    return options


def _read_solvers(text: str) -> list[str | Variant]:
    """Solvers' names with commas between. One that is followed by brackets is a `Variant`."""
    solvers: list[str | Variant] = []
    for item in _COMMA_OUTSIDE_BRACKETS.split(text):
        name, bracket, rest = item.strip().partition("[")
        if bracket:
            if not rest.endswith("]"):
                raise InputError(f"--solvers lacks a closing bracket in {item!r}")
            solvers.append(_read_variant(name, rest.removesuffix("]")))
        elif name:
            solvers.append(name)
    return solvers


def _read_variant(solver: str, text: str) -> Variant:
    """A variant, from the text in its brackets: any of name=value, label=text and `defaults`."""
    text = re.sub(r"\s*=\s*", "=", text)
    words = text.replace(",", " ").replace(";", " ").split()
    pairs = [word for word in words if word != "defaults"]
    options = {}
    if pairs:
        options = _read_options(",".join(pairs))
    label = None
    if "label" in options:
        label = str(options.pop("label"))
    return Variant(solver, options, label, defaults="defaults" in words)


def _read_times(text: str) -> list[Any]:
    """Times with commas between, or the range first:last:step, which includes its end."""
    if ":" not in text:
        return _read_list(text)
    try:
        first, last, step = map(float, text.split(":"))
        count = int((last - first) / step + 1e-9) + 1  # rounding must not drop the last
    except (ValueError, ArithmeticError):
        count = 0
    if not 0 < count <= _MOST_SNAPSHOTS:
        raise InputError(
            f"--snapshots must be times with commas between, or first:last:step with at most "
            f"{_MOST_SNAPSHOTS} of them, not {text!r}"
        )
    return [round(first + k * step, 12) for k in range(count)]


class _Syntax(NamedTuple):
    """A way to write the value of a flag."""

    read: Callable[[str], Any]
    metavar: str  # the pattern that the help shows


_SYNTAXES = {
    "value": _Syntax(_read_value, "VALUE"),
    "text": _Syntax(str, "TEXT"),
    "list": _Syntax(_read_list, "A,B,..."),
    "solvers": _Syntax(_read_solvers, "A,B[NAME=VALUE],..."),
    "pairs": _Syntax(_read_options, "NAME=VALUE,..."),
    "beams": _Syntax(_read_beams, "'N,U,S;...'"),
    "tables": _Syntax(_read_tables, "'{name=...},...'"),
    "times": _Syntax(_read_times, "T,...|FIRST:LAST:STEP"),
}
