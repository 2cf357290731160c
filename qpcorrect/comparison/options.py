"""The settings of comparisons and sweeps."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from qpcorrect.checks import flag, integer, positive
from qpcorrect.errors import InputError
from qpcorrect.settings import Declared, Output, accepts, each, one_of, setting

EXAMPLE_SOLVER = "osqp"  # for help and messages


@accepts()
@dataclass(frozen=True)
class Variant:
    """One solver with options of its own, as a row of a comparison.

    With `defaults`, the library keeps its own options and gets one try, and its answer is only
    checked. The `label`, which is made from the `options` unless it is given, stands in `variant`.

    >>> qc.Variant("osqp", {"rho": 1}).label, qc.Variant("osqp", defaults=True).label
    ('rho=1', 'defaults')
    """

    solver: str
    options: Mapping[str, Any] | None = None
    label: str | None = None
    defaults: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.options or {}, Mapping) or not isinstance(self.label, str | None):
            raise InputError(
                "a Variant takes a solver's name, a dictionary of options, and a label"
            )
        if self.label is None:
            words = [f"{name}={value}" for name, value in (self.options or {}).items()]
            if flag("defaults", self.defaults):
                words.insert(0, "defaults")
            object.__setattr__(self, "label", " ".join(words))


_one_or_more = each(lambda name, value: value)


@dataclass(frozen=True, kw_only=True)
class Execution(Output):
    """The settings that say where the work of a comparison or a sweep is done."""

    jobs: int = setting(1, integer, "How many run at a time on this machine.")
    scheduler: Any = setting(None, None, "A Dask client, or the address of a scheduler.", "text")


@dataclass(frozen=True)
class Comparing(Declared):
    """The settings that say which trials a comparison makes."""

    solvers: Any = setting(
        None,
        _one_or_more,
        f"Names or Variants; as a flag, {EXAMPLE_SOLVER}[rho=1] or {EXAMPLE_SOLVER}[defaults]. "
        "By default, the main ones.",
        "solvers",
    )
    _: KW_ONLY
    tol: Any = setting(
        None, each(positive), "Tolerances. By default 1e-9, or a correction's own.", "list"
    )
    strategies: Any = setting(
        None, _one_or_more, "direct, lazy or both. By default, each solver's own.", "list"
    )
    starts: Any = setting(
        ("cold",),
        each(one_of("cold", "warm", "update")),
        "cold; warm, from the last problem's answer; or update, in the last problem's Workspace.",
        "list",
    )
    refine: bool = setting(False, flag, "Refine every solver's answers, as auto always does.")
    repeats: int = setting(5, integer, "Timed repeats of each trial.")
    time_limit: float | None = setting(10, None, "Seconds that one solve may take.")
    max_iter: int | None = setting(None, integer, "Iterations that one solve may take.")
    options: Mapping[str, Mapping[str, Any]] | None = setting(
        None, None, "Each solver's own options; as a flag, solver.name=value.", "pairs"
    )
    budget: float | None = setting(
        None,
        positive,
        "Seconds for all trials. Problems are sampled, and hopeless solvers dropped.",
    )
    baseline: bool = setting(False, flag, "Add a row for how a captured program solved each QP.")


@dataclass(frozen=True)
class Tuning(Declared):
    """The settings of `tune`."""

    solver: str = setting("osqp", None, "The solver whose settings are searched.")
    _: KW_ONLY
    tol: float | None = setting(
        None, positive, "The tolerance. By default 1e-9, or a correction's own."
    )
    budget: float = setting(60, positive, "Seconds for the search and its test.")
    seed: int = setting(
        0, partial(integer, least=0), "It chooses the test problems and the candidates."
    )
    start: str = setting(
        "cold", one_of("cold", "warm", "update"), "How each solve starts, as in compare."
    )
    progress: bool = setting(True, flag, "Show a progress bar on a terminal.", None)
