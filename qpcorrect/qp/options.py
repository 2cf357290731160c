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
    """What a backend is asked for. The tolerances have the units of the problem that it gets.

    Attributes:
        primal_tol: For the violation of a constraint.
        dual_tol: For the dual residual and the gap, relative to max(1, their terms).
        max_iter, options: The user's iteration limit, and the library's own options.
        defaults: Keep the library's default options, but for those two.
    """

    primal_tol: float
    dual_tol: float
    max_iter: int | None
    options: Mapping[str, Any]
    defaults: bool = False

    @property
    def tol(self) -> float:
        """One tolerance that implies both."""
        return min(self.primal_tol, self.dual_tol)


class Span(NamedTuple):
    """A range of values that is worth searching. It is searched evenly in the logarithm."""

    low: float
    high: float


class Recipe(NamedTuple):
    """One way to try a general QP: the library's options, and how the problem is scaled for it.

    Attributes:
        options: They reach the backend in `Settings.options`.
        unit_rows: Scale the rows of G and A to unit norm.
        unit_cost: Scale the objective so that its "largest" or "least" cost is about 1.
        lifts_tiny: Scale the objective or the rows in any case, if they are tiny.
        continues: Start from the last answer, and only if its solver claimed success.
        solver: Hand the try to this installed solver.
        natural_units: In place of the other scalings, bring x and all data near 1.
    """

    options: Mapping[str, Any] = {}
    unit_rows: bool = False
    unit_cost: str = ""
    lifts_tiny: bool = True
    continues: bool = False
    solver: str = ""
    natural_units: bool = False
