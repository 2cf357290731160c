"""The physical problem and its grid."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from qpcorrect.checks import choose_keys, integer, listed, non_negative, positive, real
from qpcorrect.errors import InputError
from qpcorrect.settings import Declared, accepts, setting

DEFAULT_POINTS = {1: (128, 128), 2: (32, 64), 3: (16, 32)}  # nx and nv, by dimension

_FEWEST_POINTS = 4  # along an axis
_check_points = partial(integer, least=_FEWEST_POINTS)


class Beam(NamedTuple):
    """A Maxwellian in v, with its density, its drift along the first axis and its thermal speed."""

    density: float
    drift: float
    thermal: float


def _check_beams(what: str, given: Any) -> tuple[Beam, ...]:
    beams = tuple(_check_beam(number, beam) for number, beam in enumerate(listed(given), 1))
    if not beams:
        raise InputError("beams is empty; give at least one (density, drift, thermal)")
    return beams


def _check_beam(number: int, given: Any) -> Beam:
    """A `Beam` from three numbers, in order or by name. Messages call it by its `number`."""
    if isinstance(given, Mapping):
        named = choose_keys("beam key", given, Beam._fields)
        missing = [name for name in Beam._fields if name not in named]
        if missing:
            raise InputError(f"beam {number} of beams lacks {' and '.join(missing)}")
        given = [named[name] for name in Beam._fields]
    values = listed(given)
    if len(values) != 3:
        raise InputError(f"beams must list (density, drift, thermal), but holds {given!r}")
    density, drift, thermal = values
    return Beam(
        positive(f"density of beam {number}", density),
        real(f"drift of beam {number}", drift),
        positive(f"thermal of beam {number}", thermal),
    )


def _takes_two_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind(0, 0)
    except TypeError:
        return False
    except ValueError:  # a compiled function may not say
        pass
    return True


@accepts()
@dataclass(frozen=True, kw_only=True)
class Case(Declared):
    """A physical problem with its grid.

    The initial data are f0 = (1 + α Σ cos k x_a) · Σ beams, on [0, 2π/k)^dim × [−v_max, v_max)^dim.
    `nx` and `nv` default to sizes that suit `dim`. Grid points are numbered in C order.

    >>> qc.Case(k=0.3, beams=[(0.9, 0, 1), (0.1, 4.5, 0.5)], v_max=8, dim=2).points
    (32, 64)
    """

    name: str = setting("custom", None, "A name for titles and tables.", "text")
    dim: int = setting(1, integer, "1, 2 or 3 dimensions, in each of x and v.")
    nx: int | None = setting(None, _check_points, "Points along an axis of space.")
    nv: int | None = setting(None, _check_points, "Points along an axis of velocity.")
    v_max: float = setting(6.0, positive, "Velocities lie in [-v_max, v_max).")
    k: float = setting(0.5, positive, "The perturbation's wavenumber.")
    alpha: float = setting(0.01, real, "The perturbation's size.")
    nu: float = setting(0.0, non_negative, "The BGK collision frequency.")
    t_end: float = setting(60.0, non_negative, "The final time.")
    beams: Sequence[Any] = setting(
        (Beam(1.0, 0.0, 1.0),),
        _check_beams,
        "The density, drift and thermal speed of each beam.",
        "beams",
    )
    initial: Any = setting(
        None,
        None,
        "In place of f0: a run, or a file of factors. From Python also a function f(x, v), an "
        "array or a LowRank.",
        "text",
    )
    start: float | None = setting(
        None, non_negative, "The first time. With a run as initial, that of one of its snapshots."
    )
    external_field: Any = setting(None, None, "A function E(x, t), which is added to E.", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.name, str):
            raise InputError(f"name must be text, not {self.name!r}")
        if self.dim > 3:
            raise InputError(f"dim must be 1, 2 or 3, not {self.dim}")
        if self.initial is None and abs(self.alpha) * self.dim > 1:
            raise InputError(
                f"alpha = {self.alpha:g} makes f0 negative; |alpha| must be at most 1/dim"
            )
        if self.initial is not None and not callable(self.initial):
            self._check_initial(self.initial)
        if self.external_field is not None and not callable(self.external_field):
            raise InputError("external_field must be a function of x and t")
        for name, arguments in ("initial", "x and v"), ("external_field", "x and t"):
            function = getattr(self, name)
            if callable(function) and not _takes_two_arguments(function):
                raise InputError(f"the function {name} must take two arguments, {arguments}")
        if self.t_end < (self.start or 0):
            raise InputError(
                f"t_end = {self.t_end:g} is before the start, t = {self.start:g}; it is the final "
                "time, not a duration"
            )

    @property
    def points(self) -> tuple[int, int]:
        """nx and nv, with their defaults filled in."""
        nx, nv = DEFAULT_POINTS[self.dim]
        if self.initial is not None and not callable(self.initial):
            nx, nv = (round(size ** (1 / self.dim)) for size in self.initial.shape)
        return self.nx or nx, self.nv or nv

    def _check_initial(self, initial: Any) -> None:
        """Check that an array or a state fits the grid. An array is kept as a matrix F."""
        from qpcorrect.arrays import as_array  # --help loads this module, and no NumPy
        from qpcorrect.lowrank.squared import State

        if not isinstance(initial, State):
            if not hasattr(initial, "__len__") or isinstance(initial, str):
                raise InputError(
                    "here initial must be a function, an array or a LowRank, not "
                    f"{type(initial).__name__}; for a stored run, pass load_run(folder).state"
                )
            initial = as_array("initial", initial)
            axes = initial.shape
            if len(axes) == 2 * self.dim and len(set(axes[: self.dim])) == 1:
                initial = initial.reshape(axes[0] ** self.dim, -1)
            if initial.ndim != 2:
                raise InputError(f"initial must have axes for x and then for v, not shape {axes}")
            object.__setattr__(self, "initial", initial)
        shape = tuple(max(n, _FEWEST_POINTS) ** self.dim for n in self.points)
        if initial.shape != shape:
            raise InputError(
                f"initial must have shape (nx^dim, nv^dim) = {shape}, but has {initial.shape}"
            )

    def with_changes(self, **changes: Any) -> "Case":
        """A copy in which the given fields have new values."""
        return replace(self, **changes)


CASES = {
    case.name: case
    for case in (
        Case(name="landau"),
        Case(name="landau-bgk", nu=0.01),
        Case(
            name="two-stream",
            beams=(Beam(0.5, -2.4, 1), Beam(0.5, 2.4, 1)),
            k=0.2,
            alpha=0.001,
            v_max=8,
        ),
        Case(name="strong-landau", alpha=0.5, t_end=50),
        Case(
            name="bump-on-tail",
            beams=(Beam(0.9, 0, 1), Beam(0.1, 4.5, 0.5)),
            k=0.3,
            alpha=0.04,
            v_max=8,
            t_end=30,
        ),
    )
}
