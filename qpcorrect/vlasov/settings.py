"""The time schemes by name, and the settings of a simulation that are not part of its case."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from qpcorrect.checks import choose, integer, listed, non_negative, positive
from qpcorrect.correction.options import CORRECTIONS, SQUARE_ROOT, Positivity
from qpcorrect.errors import InputError
from qpcorrect.settings import Declared, one_of, setting

# Each class follows `schemes.integrator.Scheme`, and is loaded when it is used.
SCHEMES = {
    "bug": "qpcorrect.vlasov.schemes.bug:Bug",
    "split": "qpcorrect.vlasov.schemes.split:Split",
}

_CORRECTIONS = ("none", *CORRECTIONS)


def _correction(what: str, name: Any) -> str:
    return choose(what, "none" if name is None else name, _CORRECTIONS)


def check_times(what: str, times: Any) -> tuple[float, ...]:
    return tuple(sorted({non_negative(f"a time in {what}", t) for t in listed(times)}))


@dataclass(frozen=True, kw_only=True)
class Integrating(Declared):
    """The settings of the time scheme and of the truncation of the rank."""

    max_rank: int = setting(20, integer, "The highest rank.")
    rank_tol: float = setting(1e-6, non_negative, "The fraction of ‖F‖ that a step may discard.")
    spare_rank: int | None = setting(
        None, partial(integer, least=0), "Directions kept beyond that. By default, 2·dim."
    )
    cfl: float = setting(0.4, positive, "The Courant number of the bug scheme.")
    scheme: str | None = setting(
        None,
        one_of(*SCHEMES),
        "bug (small steps) or split (large). By default, split if dt is set.",
    )
    dt: float | None = setting(
        None, positive, "The step of the split scheme. By default, 0.1 over the plasma frequency."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scheme is None:
            object.__setattr__(self, "scheme", self._default_scheme())
        if self.scheme == "bug" and self.dt is not None:
            raise InputError("the bug scheme takes its step from cfl; leave out dt, or use split")
        if self.scheme == "split" and self.cfl != Integrating.cfl:
            raise InputError("the split scheme has no use for cfl; set dt instead")

    def _default_scheme(self) -> str:
        return "bug" if self.dt is None else "split"


@dataclass(frozen=True, kw_only=True)
class RunSettings(Integrating, Positivity):
    """How a case is run: its time scheme, its correction, and when its state is kept."""

    correction: str = setting("mmc-pp-s", _correction, f"One of {', '.join(_CORRECTIONS)}.")
    checkpoint_every: float | None = setting(
        None, positive, "Simulated time between checkpoints. By default, t_end/20."
    )
    snapshots: Sequence[float] = setting((), check_times, "Times at which f is kept.", "times")
    correct_at: str = setting(
        "steps",
        one_of("steps", "outputs"),
        "steps, or outputs: evolve uncorrected, and correct the snapshots and the final state.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.correct_at == "outputs" and self.correction == "none":
            raise InputError("correct_at='outputs' needs a correction, but correction is 'none'")
        if self.square_root:
            self._refuse_for_the_root(
                "correction",
                scheme=(self.scheme != "split", "it needs the shifts of the split scheme"),
                max_rank=(self.max_rank < 3, "the invariants need three directions"),
                tol=(self.tol != Positivity.tol, "f ≥ 0 then holds exactly"),
                correct_at=(self.correct_at != "steps", "f is then positive at every step"),
            )

    @property
    def square_root(self) -> bool:
        """Whether the run's factors are those of √f."""
        return self.correction == SQUARE_ROOT

    def _default_scheme(self) -> str:
        return "split" if self.square_root else super()._default_scheme()


# What `resume` may change. Anything else would make the run another problem.
RESUMABLE = (
    "t_end",
    "checkpoint_every",
    "snapshots",
    "solver",
    "strategy",
    "fallback",
    "time_limit",
    "max_iter",
    "options",
)
