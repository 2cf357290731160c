"""The physical problem and its grid."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qpcorrect.checks import choose_keys, integer, non_negative, positive, real
from qpcorrect.errors import InputError
from qpcorrect.settings import Declared, accepts, setting
from qpcorrect.vlasov.species import (
    FEWEST_POINTS,
    LONE,
    Beam,
    Species,
    check_beams,
    check_points,
    check_species,
    own_fields,
)

DEFAULT_POINTS = {1: (128, 128), 2: (32, 64), 3: (16, 32)}  # nx and nv, by dimension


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
    Without `species` there is one, called ``plasma``, whose charge and mass are 1.

    >>> qc.Case(k=0.3, beams=[(0.9, 0, 1), (0.1, 4.5, 0.5)], v_max=8, dim=2).points
    (32, 64)
    """

    name: str = setting("custom", None, "A name for titles and tables.", "text")
    dim: int = setting(1, integer, "1, 2 or 3 dimensions, in each of x and v.")
    nx: int | None = setting(None, check_points, "Points along an axis of space.")
    nv: int | None = setting(None, check_points, "Points along an axis of velocity.")
    v_max: float = setting(6.0, positive, "Velocities lie in [-v_max, v_max).")
    k: float = setting(0.5, positive, "The perturbation's wavenumber.")
    alpha: float = setting(0.01, real, "The perturbation's size.")
    nu: float = setting(0.0, non_negative, "The BGK collision frequency.")
    t_end: float = setting(60.0, non_negative, "The final time.")
    beams: Sequence[Any] = setting(
        (Beam(1.0, 0.0, 1.0),),
        check_beams,
        "The density, drift and thermal speed of each beam.",
        "beams",
    )
    initial: Any = setting(
        None,
        None,
        "In place of f0: a run, or a file of factors. From Python also a function f(x, v), an "
        "array or a LowRank, or with several species a dictionary of those by name.",
        "text",
    )
    start: float | None = setting(
        None, non_negative, "The first time. With a run as initial, that of one of its snapshots."
    )
    external_field: Any = setting(None, None, "A function E(x, t), which is added to E.", None)
    species: Sequence[Any] = setting(
        (),
        check_species,
        "The kinds of particle. As a flag, TOML's inline tables with commas between.",
        "tables",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.name, str):
            raise InputError(f"name must be text, not {self.name!r}")
        if self.dim > 3:
            raise InputError(f"dim must be 1, 2 or 3, not {self.dim}")
        if isinstance(self.initial, Mapping):
            self._name_initial(self.initial)
        if self.species:
            cases_by_species(self)  # it checks each of them
        elif self.initial is None and abs(self.alpha) * self.dim > 1:
            raise InputError(
                f"alpha = {self.alpha:g} makes f0 negative; |alpha| must be at most 1/dim"
            )
        elif _is_tabulated(self.initial):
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
        """nx and nv, with their defaults filled in. That is the first species' nv."""
        if self.species:
            return cases_by_species(self)[0][1].points
        nx, nv = DEFAULT_POINTS[self.dim]
        if _is_tabulated(self.initial):
            nx, nv = (round(size ** (1 / self.dim)) for size in self.initial.shape)
        return self.nx or nx, self.nv or nv

    def _name_initial(self, given: Mapping[str, Any]) -> None:
        """Keep the initial data of several species by their names, and those of one as they are."""
        names = [species.name for species in self.species or [LONE]]
        named = choose_keys("species in initial", given, names)
        named = {name: named[name] for name in names if named.get(name) is not None}
        object.__setattr__(self, "initial", (named or None) if names[1:] else named.get(names[0]))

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
        shape = tuple(max(n, FEWEST_POINTS) ** self.dim for n in self.points)
        if initial.shape != shape:
            raise InputError(
                f"initial must have shape (nx^dim, nv^dim) = {shape}, but has {initial.shape}"
            )

    def with_changes(self, **changes: Any) -> "Case":
        """A copy in which the given fields have new values."""
        return replace(self, **changes)


def _is_tabulated(initial: Any) -> bool:
    return initial is not None and not callable(initial)


def cases_by_species(case: Case) -> list[tuple[Species, Case]]:
    """Each species, with its beams, grid, collisions and initial data as a case of its own."""
    if not case.species:
        return [(LONE, case)]
    initials = case.initial
    if not isinstance(initials, Mapping):
        if initials is not None and len(case.species) > 1:
            names = ", ".join(species.name for species in case.species)
            raise InputError(f"with several species, initial is a run, or a dictionary by {names}")
        initials = {case.species[0].name: initials}

    def alone(species: Species, nx: int | None) -> Case:
        fields: dict[str, Any] = own_fields(species) | {
            "initial": initials.get(species.name),
            "nx": nx,
        }
        try:
            return replace(case, species=(), **fields)
        except InputError as error:
            raise InputError(f"species {species.name!r}: {error}") from None

    tabulated = [one for one in case.species if _is_tabulated(initials.get(one.name))]
    nx = alone(tabulated[0], case.nx).points[0] if tabulated else case.nx
    return [(species, alone(species, nx)) for species in case.species]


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
        Case(
            name="buneman",
            species=(
                Species("electrons", -1, 1, [Beam(1, 4, 1)], alpha=1e-3, v_max=16),
                Species("ions", 1, 25, [Beam(1, 0, 0.2)], alpha=0, v_max=3),
            ),
            k=0.25,
            t_end=50,
        ),
        Case(
            name="ion-acoustic",
            species=(
                Species("electrons", -1, 1, [Beam(1, 0, 1)], alpha=1e-4, v_max=7),
                Species("ions", 1, 25, [Beam(1, 0, 0.063246)], alpha=1e-4, v_max=0.5),
            ),
            nv=256,
            t_end=200,
        ),
    )
}
