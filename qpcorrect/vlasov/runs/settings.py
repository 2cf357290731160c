"""How a case is to be simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from qpcorrect.checks import choose, flag, integer, listed, non_negative, positive, real
from qpcorrect.correction.corrector import METHODS


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """The keywords of `simulate` that are not fields of the case."""

    correction: str = "mmc-pp-s"
    max_rank: int = 20
    rank_tol: float = 1e-6
    spare_rank: int | None = None
    cfl: float = 0.4
    floor: float = 1e-9
    tol: float = 1e-10
    safeguard: bool = True
    solver: str = "active-set"
    strategy: str | None = None
    fallback: str | None = None
    time_limit: float | None = None
    max_iter: int | None = None
    options: Mapping[str, Any] | None = None
    checkpoint_every: float | None = None
    snapshots: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        method = "none" if self.correction is None else self.correction
        times = {non_negative("a time in snapshots", t) for t in listed(self.snapshots)}
        checked = {
            "correction": choose("correction", method, ("none", *METHODS)),
            "max_rank": integer("max_rank", self.max_rank),
            "rank_tol": non_negative("rank_tol", self.rank_tol),
            "cfl": positive("cfl", self.cfl),
            "floor": real("floor", self.floor),
            "tol": positive("tol", self.tol),
            "safeguard": flag("safeguard", self.safeguard),
            "snapshots": tuple(sorted(times)),
        }
        if self.spare_rank is not None:
            checked["spare_rank"] = integer("spare_rank", self.spare_rank, 0)
        if self.checkpoint_every is not None:
            checked["checkpoint_every"] = positive("checkpoint_every", self.checkpoint_every)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def pick(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}


SETTINGS = tuple(field.name for field in fields(RunSettings))
INTEGRATION = ("max_rank", "rank_tol", "spare_rank", "cfl")
SOLVING = ("solver", "strategy", "fallback", "time_limit", "max_iter", "options")
CORRECTING = ("floor", "tol", "max_rank", "safeguard", *SOLVING)
