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
from qpcorrect.storage.files import PathLike, existing_file, read_text
from qpcorrect.vlasov.model.cases import CASES, Case
from qpcorrect.vlasov.settings import RunSettings

MOST_BYTES = 1_000_000

_NOT_IN_FILES = ("initial", "external_field")
_DECIMAL_COMMA = re.compile(r"=\s*[-+]?\d+,\d")


@accepts(Case)
def load_case(case: Case | PathLike, **changes: Any) -> Case:
    """A named case, or that of a TOML file, with any fields changed.

    >>> qc.load_case("Two_Stream", nx=64).k
    0.2
    """
    run = changes["initial"] if hasattr(changes.get("initial"), "frames") else None
    found = _find(case, changes if run is None else _continuing(run, changes))
    if (
        run
        and run.case.external_field
        and not (found.external_field or "external_field" in changes)
    ):
        warn("the initial run was driven; pass its external_field again, or external_field=None")
    for name in "alpha", "beams":
        if found.initial is not None and name in changes:
            warn(f"{name} has no effect, since initial replaces f0; build it into initial instead")
    return found


def _continuing(run: Any, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes that make a case go on from a run's snapshot, in the run's box."""
    box = {name: getattr(run.case, name) for name in ("dim", "nx", "nv", "v_max", "k")}
    for name, value in box.items():
        if changes.get(name, value) != value:
            raise InputError(
                f"{name} = {changes[name]!r} does not fit the initial run, which has {value!r}"
            )
    start = run.frame_time(changes.get("start"))
    return changes | box | {"initial": run.frames()[start], "start": start}


def _find(case: Case | PathLike, changes: dict[str, Any]) -> Case:
    if isinstance(case, Case):
        return case.with_changes(**changes)
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"a case is a name, a TOML file or a Case, not {type(case).__name__}")
    named = isinstance(case, str) and spelling(case) in CASES
    if named or not (os.path.exists(case) or Path(case).suffix or Path(case).parent.name):
        standard = CASES[choose("case", str(case), CASES)]
        # In 3D3V, strong-landau's own α would make f0 negative.
        alpha = min(standard.alpha, 1 / integer("dim", changes.get("dim", 1)))
        return standard.with_changes(**{"alpha": alpha} | changes)
    path = existing_file(case)
    with reading(path, "a case file"):
        given = _parse(path)
        for key in given:
            if spelling(key) in map(spelling, names_of(RunSettings)):
                raise InputError(
                    f"{key} is no part of a case; pass it as --{spelling(key)}, or as a keyword"
                )
        keys = choose_keys(
            "key", given, [name for name in names_of(Case) if name not in _NOT_IN_FILES]
        )
        if not keys:
            raise InputError("it sets no key; a case file needs at least one, such as k = 0.5")
        keys.setdefault("name", path.stem)
        stated = Case(**keys)
    return stated.with_changes(**changes)


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, MOST_BYTES)
    text = re.sub("[\u00a0\u202f]", " ", text).replace("\u2212", "-")  # as pasted from a document
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(place[1]), len(lines)) if place else len(lines)
        line = lines[number - 1].strip()
        cause = (
            "write a decimal point, not a decimal comma" if _DECIMAL_COMMA.search(line) else error
        )
        if not line.isascii() and not _is_utf8(path):
            cause = "the file is not UTF-8, and its encoding is unknown; save it as UTF-8"
        raise InputError(
            f"{path}, line {number}: {line[:80]!r} is not valid TOML: {cause}"
        ) from error


def _is_utf8(path: Path) -> bool:
    data = path.read_bytes()
    return data.decode(errors="ignore").encode() == data
