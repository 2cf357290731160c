"""The kinds of particle in a plasma, and the beams of which each starts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from qpcorrect.checks import choose_keys, integer, listed, non_negative, positive, real, spelling
from qpcorrect.errors import InputError
from qpcorrect.settings import Declared, accepts, names_of, setting

FEWEST_POINTS = 4  # along an axis
check_points = partial(integer, least=FEWEST_POINTS)

ALL = "all"  # in a table, for a QP that serves several species
OWN_FIELDS = "beams", "alpha", "v_max", "nv", "nu"  # of a case, which a species may set for itself

_NAME = re.compile(r"\w([\w +.-]{0,38}[\w+.-])?")  # it must do for a file and a NetCDF variable


class Beam(NamedTuple):
    """A Maxwellian in v, with its density, its drift along the first axis and its thermal speed."""

    density: float
    drift: float
    thermal: float


def check_beams(what: str, given: Any) -> tuple[Beam, ...]:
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


@accepts()
@dataclass(frozen=True, repr=False)
class Species(Declared):
    """A kind of particle, with factors, a velocity grid and collisions of its own.

    Species meet only in the field. What is left out of `beams`, `alpha`, `v_max`, `nv` and `nu` is
    the case's. Any mean charge of a plasma is balanced by a uniform background.

    >>> qc.Species("ions", charge=1, mass=25, beams=[(1, 0, 0.2)], v_max=3).mass
    25.0
    """

    name: str = setting("plasma", None, "Its name in tables, figures and files.")
    charge: float = setting(
        1.0, real, "Of one particle. With 0, it neither makes nor feels a field."
    )
    mass: float = setting(1.0, positive, "Of one particle.")
    beams: Sequence[Any] | None = setting(None, check_beams, "As for a case.")
    alpha: float | None = setting(None, real, "The size of its perturbation.")
    v_max: float | None = setting(None, positive, "Its velocities lie in [-v_max, v_max).")
    nv: int | None = setting(None, check_points, "Points along an axis of its velocity.")
    nu: float | None = setting(None, non_negative, "The frequency of its collisions with itself.")

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and _NAME.fullmatch(self.name)):
            raise InputError(
                "a species' name must be text of up to 40 letters, digits, spaces and the signs "
                f"+ - . _, not {self.name!r}"
            )
        if spelling(self.name) == ALL:
            raise InputError(f"no species can have the name {ALL!r}, which tables use for all")
        try:
            super().__post_init__()
        except InputError as error:
            raise InputError(f"species {self.name!r}: {error}") from None

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in vars(self).items() if value is not None]
        return f"Species({', '.join([repr(self.name), *given[1:]])})"


LONE = Species()  # that of a case which lists none


def own_fields(species: Species) -> dict[str, Any]:
    """The fields of a case that the species sets for itself."""
    values = {name: getattr(species, name) for name in OWN_FIELDS}
    return {name: value for name, value in values.items() if value is not None}


def check_species(what: str, given: Any) -> tuple[Species, ...]:
    """Species, or tables of their fields, with names that differ."""
    found = tuple(map(_as_species, listed(() if given is None else given)))
    names = [spelling(species.name) for species in found]
    for species in found:
        if names.count(spelling(species.name)) > 1:
            raise InputError(f"two species have the name {species.name!r}; give each its own")
    return found


def _as_species(given: Any) -> Species:
    if isinstance(given, Species):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"species must list Species, or tables of their fields, not {given!r}")
    fields = choose_keys("species key", given, names_of(Species))
    if "name" not in fields:
        raise InputError(f"each species needs a name, but {dict(given)!r} has none")
    return Species(**fields)
