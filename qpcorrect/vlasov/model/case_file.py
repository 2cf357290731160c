"""Find a case by name, or read one from a TOML file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from qpcorrect.checks import choose, choose_keys, integer, spelling
from qpcorrect.errors import InputError, warn
from qpcorrect.settings import accepts, names_of
from qpcorrect.storage.archives import reading
from qpcorrect.storage.files import PathLike, existing_file
from qpcorrect.storage.text import read_text
from qpcorrect.vlasov.cases import CASES, Case
from qpcorrect.vlasov.settings import RunSettings

MOST_BYTES = 1_000_000

_NOT_IN_FILES = ("initial", "external_field")
_GRID_FIELDS = ("dim", "nx", "nv", "v_max", "k")
_DECIMAL_COMMA = re.compile(r"=\s*[-+]?\d+,\d")


@accepts(Case)
def load_case(case: Case | PathLike, **changes: Any) -> Case:
    """A named case, or that of a TOML file, with any fields changed.

    >>> qc.load_case("Two_Stream", nx=64).k
    0.2
    """
    initial: Any = changes.get("initial")
    if _is_run(initial):
        found = _find(case, _continuing(initial, changes))
        field_is_stated = found.external_field or "external_field" in changes
        if initial.case.external_field and not field_is_stated:
            warn(
                "the initial run was driven; pass its external_field again, or external_field=None"
            )
    else:
        found = _find(case, changes)
    for name in "alpha", "beams":
        if found.initial is not None and name in changes:
            warn(f"{name} has no effect, since initial replaces f0; build it into initial instead")
    return found


def _is_run(initial: Any) -> bool:
    """Whether this is a `Run`. That class imports this module, so it cannot be named here."""
    return hasattr(initial, "frames")


def _continuing(run: Any, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes that make a case go on from a run's snapshot, on the run's grid."""
    grid = {name: getattr(run.case, name) for name in _GRID_FIELDS}
    for name, value in grid.items():
        if changes.get(name, value) != value:
            raise InputError(
                f"{name} = {changes[name]!r} does not fit the initial run, which has {value!r}"
            )
    start = run.frame_time(changes.get("start"))
    return changes | grid | {"initial": run.frames()[start], "start": start}


def _find(case: Case | PathLike, changes: dict[str, Any]) -> Case:
    """The case that a `Case`, a name or a path stands for, with the changes made."""
    if isinstance(case, Case):
        return case.with_changes(**changes)
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"a case is a name, a TOML file or a Case, not {type(case).__name__}")
    if _means_a_file(case):
        return _read_case(existing_file(case)).with_changes(**changes)
    standard = CASES[choose("case", str(case), CASES)]
    # In 3D3V, strong-landau's own α would make f0 negative.
    alpha = min(standard.alpha, 1 / integer("dim", changes.get("dim", 1)))
    return standard.with_changes(**{"alpha": alpha} | changes)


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
        return Case(**fields)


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
