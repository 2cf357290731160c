"""The arrays of our own problem files. A capture writes them without loading any kernel."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.qp.libraries.statement import Baseline
from qpcorrect.qp.names import Names, RowNames
from qpcorrect.storage.archives import check_version, json_entry, pack_header

VERSION = 2  # version 1 has no ceiling and no weights
BASELINE_VERSION = 1  # of the entries that a capture adds
NAMES_VERSION = 2  # of the entry that holds the user's names; version 1 has no sense and no owners
SPARSE = ("data", "indices", "indptr", "shape")

_ANSWER = "x", "z", "y"


def stored_arrays(parts: Mapping[str, Any]) -> dict[str, Any]:
    """A problem's parts as they are stored. A sparse matrix, which must be CSC, is four arrays."""
    arrays: dict[str, Any] = {}
    for name, value in parts.items():
        if sparse.issparse(value):
            arrays |= {f"{name}.{part}": np.asarray(getattr(value, part)) for part in SPARSE}
        elif value is not None:
            arrays[name] = np.asarray(value)
    return arrays


def archive_of(
    structure: str, parts: Mapping[str, Any], baseline: Baseline | None
) -> dict[str, Any]:
    """All the entries of a problem's file."""
    arrays = pack_header("problem", VERSION, structure=structure) | stored_arrays(parts)
    if baseline is None:
        return arrays
    facts = baseline._asdict()
    answer = [facts.pop(name) for name in _ANSWER]
    if baseline.x is not None:
        facts["sizes"] = [np.size(vector) for vector in answer]
        arrays["baseline.answer"] = np.concatenate(answer, dtype=float)
    return arrays | {"baseline": json_entry("baseline", BASELINE_VERSION, facts)}


def baseline_in(path: Path, arrays: Mapping[str, Any]) -> Baseline | None:
    """The baseline among the entries of a problem's file, if it was captured."""
    if "baseline" not in arrays:
        return None
    facts = json.loads(arrays["baseline"].tobytes())
    check_version(path, facts, "baseline", BASELINE_VERSION)
    if "sizes" in facts:
        answer = np.split(arrays["baseline.answer"], np.cumsum(facts["sizes"])[:-1])
        facts.update(zip(_ANSWER, answer, strict=True))
    return Baseline(**{name: facts[name] for name in Baseline._fields if name in facts})


def stored_names(names: Names | None) -> dict[str, Any]:
    """The entry for the names, if there are any."""
    if names is None or not (names.variables or names.G.names or names.A.names or names.maximises):
        return {}
    facts = names._asdict() | vars(names)
    facts["variables"] = list(names.variables)
    for part in "G", "A":
        fields = facts[part]._asdict() | vars(facts[part])
        facts[part] = {field: list(values) for field, values in fields.items()}
    return {"names": json_entry("names", NAMES_VERSION, facts)}


def names_in(path: Path, arrays: Mapping[str, Any]) -> Names | None:
    if "names" not in arrays:
        return None
    facts = json.loads(arrays["names"].tobytes())
    check_version(path, facts, "names", NAMES_VERSION)
    G, A = RowNames(**facts["G"]), RowNames(**facts["A"])
    maximises = facts.get("maximises", False)
    return Names(facts["variables"], G, A, facts["has_sides"], maximises=maximises)
