"""The settings that say how a QP is solved."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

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
