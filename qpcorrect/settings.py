"""Declare a setting once, as a field with its default, its check and its help.

Keywords and command-line flags are both made from such fields. Modules that declare settings load
no NumPy, so that ``--help`` is quick.
"""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from qpcorrect.checks import choose, describe_unknown, listed, spelling, switch
from qpcorrect.errors import InputError

Check = Callable[[str, Any], Any]  # takes a setting's name and value, and returns the clean value

Function = TypeVar("Function", bound=Callable[..., Any])
First = TypeVar("First")
Result = TypeVar("Result")
Rest = ParamSpec("Rest")


class UnknownKeyword(InputError, TypeError):
    """A TypeError too, since that is what Python itself raises for an unknown keyword."""


def setting(default: Any, check: Check | None, help: str, syntax: str | None = "value") -> Any:
    """A field of a `Declared` class. Its default passes unchecked.

    `syntax` names the way in which cli/flags.py reads the flag. With None there is no flag.
    """
    return field(default=default, metadata={"check": check, "help": help, "syntax": syntax})


def one_of(*names: str) -> Check:
    """The check of a setting that is one of these names."""
    return lambda what, name: choose(what, name, names)


def each(check: Check) -> Check:
    """The check of a setting that is one value or several. It gives a list."""

    def checked(name: str, given: Any) -> list[Any]:
        values = listed(given)
        if not values:
            raise InputError(f"{name} is empty; give at least one")
        return [check(name, value) for value in values]

    return checked


def names_of(*declarations: Any) -> tuple[str, ...]:
    """The names of the settings in these groups."""
    return tuple(item.name for declaration in declarations for item in fields(declaration))


def take(given: dict[str, Any], declaration: Callable[..., Result]) -> Result:
    """Make a group of settings from its own keywords, which are removed from `given`."""
    return declaration(**{name: given.pop(name) for name in names_of(declaration) if name in given})


@dataclass(frozen=True)
class Declared:
    """A group of settings, each of which is checked when the group is made."""

    def __post_init__(self) -> None:
        for item in self.__dataclass_fields__.values():
            value = getattr(self, item.name)
            check = item.metadata.get("check")
            if check and value is not item.default:
                object.__setattr__(self, item.name, check(item.name, value))

    def pick(self, declaration: Any) -> dict[str, Any]:
        """The values here of the settings that another group declares."""
        return {name: getattr(self, name) for name in names_of(declaration)}


def accepts(*declarations: Any, forwarded: Sequence[Any] = ()) -> Callable[[Function], Function]:
    """Make a function, or a class's constructor, answer a misspelt keyword with the nearest name.

    A function with ``**keywords`` names the groups of settings that those may come from. They then
    show in its signature, and letter case and ``_`` against ``-`` do not count in their names.
    `forwarded` lists further groups, which the function only passes on. They do not show there.
    The help of all these settings is added to the docstring.
    """

    def decorate(function: Any) -> Any:
        if isinstance(function, type):
            hook = "__new__" if issubclass(function, tuple) else "__init__"
            setattr(function, hook, decorate(getattr(function, hook)))
            if issubclass(function, Declared):
                function.__doc__ = _with_help(function.__doc__, [function])
            return function
        signature = _signature_with(function, declarations)
        named = [p.name for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        valid = frozenset(named)

        @wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            if not valid.issuperset(given):
                given = _respelt(given, named, names_of(*declarations, *forwarded))
            return function(*arguments, **given)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        if declarations:
            checked.__doc__ = _with_help(function.__doc__, [*declarations, *forwarded])
        return checked

    return decorate


def _with_help(docstring: str | None, declarations: Sequence[Any]) -> str:
    """The docstring, followed by the help of each setting in these groups."""
    helps: dict[str, str] = {}
    for declaration in declarations:
        for item in fields(declaration):
            helps.setdefault(item.name, item.metadata["help"])
    lines = [
        textwrap.fill(f"{name}: {help}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, help in helps.items()
    ]
    return "\n".join([inspect.cleandoc(docstring or ""), "", "Keyword Args:", *lines]).lstrip()


def _respelt(given: dict[str, Any], named: list[str], declared: Sequence[str]) -> dict[str, Any]:
    """The keywords, with those of declared settings in their own spelling."""
    by_spelling = {spelling(name): name for name in declared}
    respelt = {}
    for key, value in given.items():
        name = key if key in named else by_spelling.get(spelling(key))
        if name is None:
            public = [n for n in (*named, *declared) if n != "self" and not n.startswith("_")]
            raise UnknownKeyword(describe_unknown("keyword", key, public))
        if name != key and (name in given or name in respelt):
            raise InputError(f"keyword {name!r} is given twice, once as {key!r}")
        respelt[name] = value
    return respelt


def typed_as(
    model: Callable[Rest, Any],
) -> Callable[
    [Callable[Concatenate[First, ...], Result]], Callable[Concatenate[First, Rest], Result]
]:
    """Tell editors and type checkers that a function's later parameters are those of `model`."""
    return lambda function: cast(Any, function)


def _signature_with(function: Callable[..., Any], declarations: Any) -> inspect.Signature:
    """The function's signature, with the settings of these groups as further keywords."""
    signature = inspect.signature(function)
    found = {p.name: p for p in signature.parameters.values() if p.kind != p.VAR_POSITIONAL}
    for declaration in declarations:
        for parameter in inspect.signature(declaration).parameters.values():
            found.setdefault(parameter.name, parameter)
    return signature.replace(parameters=sorted(found.values(), key=lambda p: p.kind))


@dataclass(frozen=True, kw_only=True)
class Output(Declared):
    """The settings of whatever writes a folder of results."""

    out: Any = setting(None, None, "The folder for the results.", "text")
    overwrite: bool = setting(False, switch, "Replace earlier results.")
    progress: bool = setting(False, switch, "Show a progress bar on a terminal.", None)
