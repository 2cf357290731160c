"""From a recorded call to the parts of a QP, with the program's own answer."""

import os
from typing import Any

import numpy as np

from qpcorrect.arrays import as_matrix, as_vector
from qpcorrect.programs.capturing.records import Call, CallSite, Details
from qpcorrect.qp.libraries.standard import RowKinds
from qpcorrect.qp.libraries.statement import Baseline
from qpcorrect.qp.names import Names


def parts_and_baseline(call: Call) -> tuple[dict[str, Any], Baseline]:
    """The arguments of the call's `QP`, and how the program solved it."""
    details = call.details
    parts, answer = parts_and_answer(details)
    baseline = Baseline(
        call.site.library,
        details.solver,
        details.options,
        place_of(call.site),
        call.seconds - details.compiling_seconds,
        call.seconds,
        bool(details.outcome.found),
        *answer,
    )
    return parts, baseline


def parts_and_answer(details: Details) -> tuple[dict[str, Any], tuple[Any, Any, Any]]:
    """The arguments of a call's `QP`, and its answer as x, z and y, which are None if unknown."""
    statement = details.statement
    rows = RowKinds(statement)
    parts = rows.matrices(statement) | rows.vectors(statement) | {"offset": statement.offset}
    if details.outcome.x is None:
        return parts, (None, None, None)
    return parts, (np.ravel(details.outcome.x), *rows.multipliers(details.outcome))


def names_of(call: Call) -> Names | None:
    """Those of the call's `QP`, if its library has any."""
    details = call.details
    return None if details.names is None else RowKinds(details.statement).names(details.names)


def storable(parts: dict[str, Any]) -> dict[str, Any]:
    """The parts as a file holds them. Whether they are a convex QP is checked when it is read."""
    checked = {"offset": parts["offset"]}
    for name, part in parts.items():
        if part is None or name in checked:
            continue
        if name in ("P", "G", "A"):
            checked[name] = as_matrix(name, part)
        else:
            checked[name] = as_vector(name, part, infinite=name in ("h", "lb", "ub"))
    for bound in "lb", "ub":
        if bound in checked and np.ndim(parts[bound]) == 0:
            checked[bound] = checked[bound][0]
    return checked


def place_of(site: CallSite) -> str:
    """The file and the line of a call. A file under the present folder is named from there."""
    file = site.file.removeprefix(os.getcwd() + os.sep)
    return f"{file}:{site.line}"
