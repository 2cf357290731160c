"""The time schemes by name, and the settings of a simulation that are not part of its case."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from qpcorrect.checks import choose, integer, listed, non_negative, positive
from qpcorrect.correction.options import METHODS, Positivity
from qpcorrect.settings import Declared, setting

# Each class follows `schemes.integrator.Scheme`, and is loaded when it is used.
SCHEMES = {"bug": "qpcorrect.vlasov.schemes.bug:Bug"}

_CORRECTIONS = ("none", *METHODS)


def _correction(what: str, name: Any) -> str:
    return choose(what, "none" if name is None else name, _CORRECTIONS)


def _times(what: str, times: Any) -> tuple[float, ...]:
    return tuple(sorted({non_negative(f"a time in {what}", t) for t in listed(times)}))


@dataclass(frozen=True, kw_only=True)
class Integrating(Declared):
    max_rank: int = setting(20, integer, "The highest rank.")
    rank_tol: float = setting(1e-6, non_negative, "The fraction of ‖F‖ that a step may discard.")
    spare_rank: int | None = setting(
        None, partial(integer, least=0), "Directions kept beyond that. By default, 2·dim."
    )
    cfl: float = setting(0.4, positive, "The Courant number.")


@dataclass(frozen=True, kw_only=True)
class RunSettings(Integrating, Positivity):
    correction: str = setting("mmc-pp-s", _correction, f"One of {', '.join(_CORRECTIONS)}.")
    checkpoint_every: float | None = setting(
        None, positive, "Simulated time between checkpoints. By default, t_end/20."
    )
    snapshots: Sequence[float] = setting((), _times, "Times at which f is kept.", "times")


# What `resume` may change. Anything else would make the run another problem.
RESUMABLE = (
    *("t_end", "checkpoint_every", "snapshots"),
    *("solver", "strategy", "fallback", "time_limit", "max_iter", "options"),
)
