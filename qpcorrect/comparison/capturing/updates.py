"""What each library's solver object holds after a set-up or an update, by that library's rules.

Each function takes the data so far, the method's arguments by name, and the names of the data. It
returns the new data, and changes none of the old. A name that starts with "_" is a private note.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpcorrect.qp.libraries.statement import copied

Data = dict[str, Any]
Update = Callable[[Data, Data, tuple[str, ...]], Data]

_PIQP_INFINITY = 1e30

# DAQP keeps the caller's arrays. When it is given one of these, it reads those others again.
_DAQP_SIDES = "bupper", "blower"
_DAQP_READS_AGAIN = {"H": ("f", "A", *_DAQP_SIDES)} | dict.fromkeys(
    ["f", "A", *_DAQP_SIDES], _DAQP_SIDES
)


def replaced(known: Data, given: Data, names: tuple[str, ...]) -> Data:
    """The usual rule: the library copies each part that it is given."""
    return known | {name: copied(given[name]) for name in names if given.get(name) is not None}


def in_osqp(known: Data, given: Data, names: tuple[str, ...]) -> Data:
    """OSQP rejects all the vectors of an update whose bounds cross, and raises no error.

    Px and Ax replace stored entries of P's upper triangle and of A.
    """
    data = replaced(known, given, names)
    has_both_sides = data.get("l") is not None and data.get("u") is not None
    if known and has_both_sides and np.greater(data["l"], data["u"]).any():
        data = dict(known)
    for name in "P", "A":
        if given.get(f"{name}x") is not None:
            values = given[f"{name}x"]
            data[name] = _with_entries(data[name], name, values, given.get(f"{name}x_idx"))
    return data


def kept_by_osqp(solver: Any, names: tuple[str, ...]) -> Data | None:
    """The data of an OSQP object that was set up before the capture. No other library has them."""
    kept = getattr(solver, "_derivative_cache", {})
    return replaced({}, kept, names) if "P" in kept else None


def in_piqp(known: Data, given: Data, names: tuple[str, ...]) -> Data:
    """PIQP sets a row of G to zero when neither of its sides is finite, until G is given again."""
    data = replaced(known, given, names)
    if data.get("G") is None:
        return data
    is_idle = np.ones(data["G"].shape[0], bool)
    for side in "h_l", "h_u":
        if data.get(side) is not None:
            is_idle &= np.abs(np.ravel(data[side])) >= _PIQP_INFINITY
    if is_idle.any():
        G = data["G"]
        kept = ~is_idle[:, None]
        data["G"] = G.multiply(kept).tocsc() if hasattr(G, "tocsc") else np.where(kept, G, 0.0)
    return data


def in_daqp(known: Data, given: Data, names: tuple[str, ...]) -> Data:
    """A change in place to an array counts from the next update that makes DAQP read it again."""
    passed = {name: given[name] for name in names if given.get(name) is not None}
    shared = known.get("_shared", {}) | passed
    read = {*passed, *(other for name in passed for other in _DAQP_READS_AGAIN.get(name, ()))}
    absent = dict.fromkeys(["H", "f", "A"])
    return absent | replaced(known, shared, tuple(read)) | {"_shared": shared}


def in_proxsuite(known: Data, given: Data, names: tuple[str, ...]) -> Data:
    """Without a box, the places of l_box and u_box are taken by options."""
    arrays = {name: value for name, value in given.items() if hasattr(value, "shape")}
    return replaced(known, arrays, names)


def in_scs(known: Data, given: Data, names: tuple[str, ...]) -> Data:
    """The set-up takes a dictionary of the data, and an update takes b and c."""
    if not known:
        data = replaced({}, given["data"], ("P", "A", "b", "c"))
        return {"data": data, "cone": dict(given["cone"])}
    return known | {"data": replaced(known["data"], given, ("b", "c"))}


def in_clarabel(known: Data, given: Data, names: tuple[str, ...]) -> Data:
    """An update gives a whole part, its stored entries, or a pair of positions and values."""
    if not known:
        return replaced({}, given, ("P", "q", "A", "b", "cones"))
    data = dict(known)
    for name in "P", "q", "A", "b":
        change = given.get(name)
        if change is None:
            continue
        if hasattr(change, "tocsc"):
            data[name] = change.copy()
            continue
        positions, values = change if isinstance(change, tuple) else (None, change)
        if len(values) == 0:
            continue
        if name in ("P", "A"):
            data[name] = _with_entries(data[name], name, values, positions)
        else:
            data[name] = np.array(data[name], float)
            data[name][slice(None) if positions is None else positions] = values
    return data


def _with_entries(matrix: Any, name: str, values: Any, positions: Any) -> Any:
    """A CSC copy with new entries at these positions, or at all. Of P, the upper triangle."""
    from scipy import sparse

    if name == "P":
        matrix = sparse.triu(matrix)
    changed = sparse.csc_matrix(matrix, dtype=float, copy=True)
    changed.sort_indices()
    if positions is None or len(positions) == 0:
        changed.data[:] = values
    else:
        changed.data[positions] = values
    return changed
