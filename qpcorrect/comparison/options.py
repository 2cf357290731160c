"""The settings of comparisons and sweeps."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from qpcorrect.checks import integer, listed, positive
from qpcorrect.correction.options import METHODS
from qpcorrect.errors import InputError
from qpcorrect.settings import Check, Declared, Output, one_of, setting


def _each(check: Check) -> Check:
    """A check of one value or several, which gives a list."""

    def checked(name: str, given: Any) -> list[Any]:
        if not (values := listed(given)):
            raise InputError(f"{name} is empty; give at least one")
        return [check(name, value) for value in values]

    return checked


_some = _each(lambda name, value: value)


@dataclass(frozen=True, kw_only=True)
class Execution(Output):
    jobs: int = setting(1, integer, "How many run at a time on this machine.")
    scheduler: Any = setting(None, None, "A Dask client, or the address of a scheduler.", "text")


@dataclass(frozen=True, kw_only=True)
class Recording(Declared):
    samples: int = setting(20, integer, "How many QPs of each family a case gives.")
    families: str | Sequence[str] = setting(
        ("pp-kl", "mmc-pp-s"), _each(one_of(*METHODS)), "The corrections that are recorded.", "list"
    )


@dataclass(frozen=True)
class Comparing(Declared):
    solvers: Any = setting(None, _some, "The solvers, by name. By default, the main ones.", "list")
    _: KW_ONLY
    tol: Any = setting(
        None, _each(positive), "Tolerances. By default 1e-9, or a correction's own.", "list"
    )
    strategies: Any = setting(
        None, _some, "direct, lazy or both. By default, each solver's own.", "list"
    )
    starts: Any = setting(
        ("cold",),
        _each(one_of("cold", "warm")),
        "cold, or warm from the last problem's answer.",
        "list",
    )
    repeats: int = setting(5, integer, "Timed repeats of each trial.")
    time_limit: float | None = setting(10, None, "Seconds that one solve may take.")
    max_iter: int | None = setting(None, integer, "Iterations that one solve may take.")
    options: Mapping[str, Mapping[str, Any]] | None = setting(
        None, None, "Each solver's own settings; as a flag, solver.name=value.", "pairs"
    )
