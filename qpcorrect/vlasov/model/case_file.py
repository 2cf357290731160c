"""Find a case by name, or read one from a TOML file."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qpcorrect.checks import choose, choose_keys, integer, spelling
from qpcorrect.errors import InputError, warn
from qpcorrect.settings import accepts, names_of
from qpcorrect.storage.archives import reading
from qpcorrect.storage.files import PathLike, existing_file
from qpcorrect.storage.text import read_text
from qpcorrect.vlasov.cases import CASES, Case, cases_by_species
from qpcorrect.vlasov.settings import RunSettings
from qpcorrect.vlasov.species import LONE, OWN_FIELDS, Species, check_species, own_fields

MOST_BYTES = 1_000_000

_NOT_IN_FILES = ("initial", "external_field")
_DECIMAL_COMMA = re.compile(r"=\s*[-+]?\d+,\d")


@accepts(Case)
def load_case(case: Case | PathLike, **changes: Any) -> Case:
    """A named case, or that of a TOML file, with any fields changed.

    >>> qc.load_case("Two_Stream", nx=64).k
    0.2
    """
    initial: Any = changes.get("initial")
    base = _find(case)
    species = check_species("species", changes.get("species", base.species))
    _refuse_what_no_species_takes(species, changes)
    fields = _continuing(species, initial, changes) if _is_run(initial) else changes
    if _is_name(case):  # in 3D3V, strong-landau's own α would make f0 negative
        fields = {"alpha": min(base.alpha, 1 / integer("dim", fields.get("dim", 1)))} | fields
    found = base.with_changes(**fields)
    if _is_run(initial) and initial.case.external_field:
        field_is_stated = found.external_field or "external_field" in changes
        if not field_is_stated:
            warn(
                "the initial run was driven; pass its external_field again, or external_field=None"
            )
    for name in {"alpha", "beams"} & changes.keys():
        if all(own.initial is not None for _, own in cases_by_species(found)):
            warn(f"{name} has no effect, since initial replaces f0; build it into initial instead")
    return found


def _refuse_what_no_species_takes(species: Sequence[Species], given: Mapping[str, Any]) -> None:
    for name in OWN_FIELDS:
        is_overridden = species and all(name in own_fields(one) for one in species)
        if is_overridden and given.get(name) is not None:
            raise InputError(
                f"{name} would have no effect, since every species sets its own; change it in "
                "species instead"
            )


def _is_run(initial: Any) -> bool:
    """Whether this is a `Run`. That class imports this module, so it cannot be named here."""
    return hasattr(initial, "frames")


def _continuing(species: Sequence[Species], run: Any, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes that make a case go on from a run's snapshot, on the run's grids."""
    start = run.frame_time(changes.get("start"))
    names = [one.name for one in species or [LONE]]
    earlier = {one.name: own for one, own in cases_by_species(run.case)}
    sources = list(earlier) if len(names) == len(earlier) == 1 else names
    if sorted(sources) != sorted(earlier):
        raise InputError(
            f"the initial run has the species {', '.join(earlier)}, and this case has "
            f"{', '.join(names)}; give it the same species"
        )
    velocities: list[dict[str, Any]] = [
        {"v_max": earlier[source].v_max, "nv": earlier[source].points[1]} for source in sources
    ]
    grid = {name: getattr(run.case, name) for name in ("dim", "nx", "k")}
    if not species:
        grid |= velocities[0]
    _require_same(changes, grid)
    for one, own in zip(species, velocities, strict=False):
        if "species" in changes:
            _require_same(changes | own_fields(one), own)
        else:
            _require_same({key: changes[key] for key in changes.keys() - own_fields(one)}, own)
    frames = [run._frames_of(source)[start] for source in sources]
    return (
        changes
        | grid
        | {
            "species": [replace(one, **own) for one, own in zip(species, velocities, strict=False)],
            "initial": dict(zip(names, frames, strict=True)),
            "start": start,
        }
    )


def _require_same(given: Mapping[str, Any], of_the_run: Mapping[str, Any]) -> None:
    for name, value in of_the_run.items():
        if given.get(name, value) != value:
            raise InputError(
                f"{name} = {given[name]!r} does not fit the initial run, which has {value!r}"
            )


def _find(case: Case | PathLike) -> Case:
    """The case that a `Case`, a name or a path stands for."""
    if isinstance(case, Case):
        return case
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"a case is a name, a TOML file or a Case, not {type(case).__name__}")
    if _is_name(case):
        return CASES[choose("case", str(case), CASES)]
    return _read_case(existing_file(case))


def _is_name(case: Case | PathLike) -> bool:
    return not isinstance(case, Case) and not _means_a_file(case)


def _means_a_file(case: PathLike) -> bool:
    """Whether it is no case's name, and either exists or has a suffix or a folder."""
    if isinstance(case, str) and spelling(case) in CASES:
        return False
    return os.path.exists(case) or bool(Path(case).suffix or Path(case).parent.name)


def _read_case(path: Path) -> Case:
    with reading(path, "a case file"):
        given = _parse_toml(path)
        for key in given:
            if spelling(key) in map(spelling, names_of(RunSettings)):
                raise InputError(
                    f"{key} is no part of a case; pass it as --{spelling(key)}, or as a keyword"
                )
        allowed = [name for name in names_of(Case) if name not in _NOT_IN_FILES]
        fields = choose_keys("key", given, allowed)
        if not fields:
            raise InputError("it sets no key; a case file needs at least one, such as k = 0.5")
        fields.setdefault("name", path.stem)
        case = Case(**fields)
        _refuse_what_no_species_takes(case.species, fields)
        return case


def _parse_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MOST_BYTES)
    # Text that is pasted from a document has no-break spaces and typographic minus signs.
    text = re.sub("[\u00a0\u202f]", " ", text).replace("\u2212", "-")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_syntax_error(path, text, error)) from error


def _explain_syntax_error(path: Path, text: str, error: tomllib.TOMLDecodeError) -> str:
    """A message that quotes the faulty line, and gives the likeliest cause."""
    lines = text.rstrip().split("\n")
    number = len(lines)
    place = re.search(r"line (\d+)", str(error))
    if place:
        number = min(int(place[1]), len(lines))
    line = lines[number - 1].strip()
    if not line.isascii() and not _is_utf8(path):
        cause = "the file is not UTF-8, and its encoding is unknown; save it as UTF-8"
    elif _DECIMAL_COMMA.search(line):
        cause = "write a decimal point, not a decimal comma"
    else:
        cause = str(error)
    return f"{path}, line {number}: {line[:80]!r} is not valid TOML: {cause}"


def _is_utf8(path: Path) -> bool:
    data = path.read_bytes()
    return data.decode(errors="ignore").encode() == data
