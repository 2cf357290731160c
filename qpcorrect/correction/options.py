"""The correction methods by name, and the settings of a correction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qpcorrect.checks import flag, integer, positive, real
from qpcorrect.errors import InputError
from qpcorrect.qp.options import Solving
from qpcorrect.settings import Declared, one_of, setting


class Method(NamedTuple):
    """What the rest of the package needs to know of a correction method."""

    module: str  # in correction/methods/. It follows `search.Lifting`, and is loaded when used.
    structure: str  # of its QP
    conserves_moments: bool = False
    conserves_energy: bool = False


METHODS = {
    "pp-kl": Method("pp_kl", "batch"),
    "mmc-pp-s": Method("mmc_pp_s", "kronecker", conserves_moments=True),
    "mmec-pp-s": Method("mmc_pp_s", "kronecker", conserves_moments=True, conserves_energy=True),
}

SQUARE_ROOT = "sqrt"  # it is no projection: the factors stand for √F, so that no bound is needed

CORRECTIONS = (*METHODS, SQUARE_ROOT)


@dataclass(frozen=True, kw_only=True)
class Positivity(Solving):
    """The settings that `correct` and `simulate` share."""

    floor: float = setting(1e-9, real, "The least value of F, in its own unit.")
    ceiling: float | None = setting(None, real, "The greatest value of F. By default, none.")
    tol: float = setting(1e-10, positive, "How far an entry may stay outside its bounds.")
    safeguard: bool = setting(True, flag, "Enrich the bases if the correction fails or is large.")
    move_bases: bool = setting(False, flag, "Adapt the bases before the QP, for a smaller change.")
    fallback: str | None = setting(None, None, "A second solver, for QPs that the first fails on.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ceiling is not None and self.ceiling <= self.floor:
            raise InputError(f"ceiling = {self.ceiling:g} must be above floor = {self.floor:g}")

    def _refuse_for_the_root(self, what: str, **others: tuple[bool, str]) -> None:
        """Refuse what a root cannot honour. `others` add settings, as (is given, cause)."""
        causes = {
            "ceiling": (self.ceiling is not None, "it keeps no bound but f ≥ 0"),
            "floor": (0 < self.floor != Positivity.floor, "it keeps no bound but f ≥ 0"),
            "move_bases": (self.move_bases, "there is nothing negative to move them for"),
        }
        for name, (is_given, cause) in (others | causes).items():
            if is_given:
                raise InputError(
                    f"{what}='sqrt' cannot take {name}={getattr(self, name)!r}, since {cause}"
                )


@dataclass(frozen=True)
class _MethodFirst(Declared):
    """As the last base class of `Correcting`, it makes `method` the first positional parameter."""

    method: str = setting("mmc-pp-s", one_of(*CORRECTIONS), f"One of {', '.join(CORRECTIONS)}.")


@dataclass(frozen=True, kw_only=True)
class Correcting(Positivity, _MethodFirst):
    """The settings of `correct` and `Corrector`."""

    conserve: Sequence[Any] | None = setting(
        None, None, "Moment and Invariant objects. By default, the (weighted) sum of F.", None
    )
    weights: Any = setting(
        None, None, "Quadrature weights (wx, wv). As a flag, a .npz or .mat file with them.", "text"
    )
    rank: int | None = setting(
        None, integer, "Truncate to this rank first. If that fails, directions are added back."
    )
    max_rank: int | None = setting(None, integer, "The highest rank that the result may have.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method == SQUARE_ROOT:
            self._refuse_for_the_root("method")


def conserves_moments(method: str) -> bool:
    return method == SQUARE_ROOT or METHODS[method].conserves_moments
