"""How a QP is to be solved: the user's settings, and those that a backend is handed."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from qpcorrect.checks import integer, positive
from qpcorrect.settings import Declared, one_of, setting


@dataclass(frozen=True)
class Solving(Declared):
    solver: str = setting("active-set", None, "The QP solver; `qpcorrect solvers` lists them.")
    _: KW_ONLY
    strategy: str | None = setting(
        None, one_of("direct", "lazy"), "direct (all constraints at once) or lazy (in rounds)."
    )
    time_limit: float | None = setting(None, positive, "Seconds that one solve may take.")
    max_iter: int | None = setting(None, integer, "Iterations that one solve may take.")
    options: Mapping[str, Any] | None = setting(None, None, "The solver's own options.", "pairs")


class Settings(NamedTuple):
    """What a backend is asked for. The tolerances have the units of the problem that it gets."""

    primal_tol: float
    dual_tol: float  # for the dual residual and the gap, relative to max(1, their terms)
    max_iter: int | None
    options: Mapping[str, Any]
    defaults: bool = False  # keep the library's default options, but for `max_iter` and `options`

    @property
    def tol(self) -> float:
        """One tolerance that implies both."""
        return min(self.primal_tol, self.dual_tol)


class Span(NamedTuple):
    """A range of values that is worth searching. It is searched evenly in the logarithm."""

    low: float
    high: float


class Recipe(NamedTuple):
    """One way to try a general QP: the library's options, and how the problem is scaled for it."""

    options: Mapping[str, Any] = {}  # they reach the backend in `Settings.options`
    unit_rows: bool = False  # scale the rows of G and A to unit norm
    unit_cost: str = ""  # scale the objective so that its "largest" or "least" cost is about 1
    lifts_tiny: bool = True  # scale the objective or the rows in any case, if they are tiny
    continues: bool = False  # start from the last answer, and only if its solver claimed success
    solver: str = ""  # hand the try to this installed solver
    natural_units: bool = False  # in place of the other scalings, bring x and all data near 1
