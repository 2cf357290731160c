"""Put the parts of a QP that carry pandas labels into one order.

An axis with pandas' default numbers 0, 1, ... counts by position, unless the other labels are those
numbers too.
"""

import sys
from typing import Any

from qpcorrect.errors import InputError

Labels = dict[str, tuple[str, list[Any]]]  # for each kind of axis: who labelled it first, and how

_AXES = {
    **dict.fromkeys(["q", "lb", "ub"], ("variables",)),
    "P": ("variables", "variables"),
    "G": ("inequalities", "variables"),
    "h": ("inequalities",),
    "A": ("equalities", "variables"),
    "b": ("equalities",),
}


def any_labelled(*parts: Any) -> bool:
    pandas = sys.modules.get("pandas")
    kinds = {getattr(pandas, "Series", None), getattr(pandas, "DataFrame", None)}
    return not kinds.isdisjoint(map(type, parts))


def aligned(known: Labels, **parts: Any) -> tuple[Labels, list[Any]]:
    """The labels that are now known, and the parts in their order."""
    known = dict(known)
    return known, [_aligned(name, part, known) for name, part in parts.items()]


def _aligned(name: str, part: Any, known: Labels) -> Any:
    if not any_labelled(part):
        return part
    if part.ndim > len(_AXES[name]) and 1 in part.shape:
        part = part.squeeze(axis=1 if part.shape[1] == 1 else 0)
    for axis, kind in enumerate(_AXES[name][-part.ndim :]):
        labels = list(part.axes[axis])
        owner, order = known.setdefault(kind, (name, labels))
        if labels == order:
            continue
        if len(set(labels)) == len(labels) == len(order) and set(labels) == set(order):
            part = part.reindex(order, axis=axis)
        elif order == list(range(len(order))):
            known[kind] = name, labels
        elif labels != list(range(len(labels))):
            odd = next(iter(set(labels) ^ set(order)), None)
            cause = "some are repeated" if odd is None else f"only one of them has {odd!r}"
            raise InputError(
                f"the labels of the {kind} in {name} and in {owner} do not match: {cause}. "
                "Make them equal, or pass .to_numpy() to go by position"
            )
    return part
