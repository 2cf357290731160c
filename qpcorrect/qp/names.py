"""The user's own names for the variables and rows of a QP: those of a file, or pandas labels.

Parts that carry labels are put into one order. An axis with pandas' default numbers 0, 1, ...
counts by position, unless the other labels are those numbers too.
"""

import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from qpcorrect.arrays import Index
from qpcorrect.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class PackedNames(Sequence[str]):
    """Names as pieces of one text. A list of a file's names can be larger than its matrices."""

    text: str
    starts: Any
    ends: Any

    @classmethod
    def of(cls, names: Collection[str]) -> "PackedNames":
        text = "".join(names)
        limits = np.zeros(len(names) + 1, np.min_scalar_type(len(text)))
        np.cumsum(np.fromiter(map(len, names), limits.dtype, len(names)), out=limits[1:])
        return cls(text, limits[:-1], limits[1:])

    def chosen(self, indices: Index | slice) -> "PackedNames":
        return PackedNames(self.text, self.starts[indices], self.ends[indices])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self.chosen(index)
        return self.text[self.starts[index] : self.ends[index]]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self))


AUXILIARY = "a variable of CVXPY's own"  # the name of each variable that a modelling library adds


class _RowTuple(NamedTuple):
    names: Sequence[str] = ()
    negated: Sequence[int] = ()
    auxiliary: Sequence[int] = ()


class RowNames(_RowTuple):
    """The names of the rows of G, or of A. It unpacks into `names`, `negated` and `auxiliary`.

    Attributes:
        negated: The rows that the user wrote with the other sign, as ≥ for a row of G.
        auxiliary: The rows that a modelling library added to define a variable of its own.
        constant_left: The rows of a model whose constant stands on the left of ≤ or =.
        owners: For each row of a model, the place of its constraint in the model's list, or −1.
    """

    constant_left: Sequence[int] = ()
    owners: Sequence[int] = ()

    def __new__(
        cls,
        *fields: Any,
        constant_left: Sequence[int] = (),
        owners: Sequence[int] = (),
        **named: Any,
    ) -> Self:
        rows = super().__new__(cls, *fields, **named)
        rows.constant_left = constant_left
        rows.owners = owners
        return rows


class _NamesTuple(NamedTuple):
    variables: Sequence[str] = ()
    G: RowNames = RowNames()
    A: RowNames = RowNames()
    has_sides: bool = True


class Names(_NamesTuple):
    """A QP in its author's terms. It unpacks into `variables`, `G`, `A` and `has_sides`.

    Attributes:
        has_sides: Whether h and b are the numbers that the user wrote, but for their sign.
        maximises: Whether the QP's objective is the negative of the user's.
    """

    maximises: bool = False

    def __new__(cls, *fields: Any, maximises: bool = False, **named: Any) -> Self:
        names = super().__new__(cls, *fields, **named)
        names.maximises = maximises
        return names


class StatedNames(NamedTuple):
    """The names of the rows and the variables of a `Statement` whose rows have two sides."""

    rows: PackedNames
    variables: PackedNames
    maximises: bool


# For each kind of axis, the name of the part that labelled it first, and those labels in order.
Labels = dict[str, tuple[str, list[Any]]]

_AXES = {  # the kind of each axis of each part
    "P": ("variables", "variables"),
    "q": ("variables",),
    "G": ("inequalities", "variables"),
    "h": ("inequalities",),
    "A": ("equalities", "variables"),
    "b": ("equalities",),
    "lb": ("variables",),
    "ub": ("variables",),
}


def any_labelled(*parts: Any) -> bool:
    """Whether any part is a pandas Series or DataFrame. It does not import pandas."""
    pandas = sys.modules.get("pandas")
    labelled_types = {getattr(pandas, "Series", None), getattr(pandas, "DataFrame", None)}
    return not labelled_types.isdisjoint(map(type, parts))


def aligned(known: Labels, **parts: Any) -> tuple[Labels, list[Any]]:
    """Reorder the parts of a QP to the `known` labels, or else to the first that label an axis.

    Returns the known labels with any new ones, and the list of the reordered parts.
    """
    known = dict(known)
    reordered = [_reordered(name, part, known) for name, part in parts.items()]
    return known, reordered


def _reordered(name: str, part: Any, known: Labels) -> Any:
    """One part in the order of the `known` labels. Labels of a new axis are added to `known`."""
    if not any_labelled(part):
        return part
    kinds = _AXES[name]
    if part.ndim > len(kinds):  # a vector may come as a DataFrame of one column or one row
        rows, columns = part.shape
        if columns == 1:
            part = part.squeeze(axis=1)
        elif rows == 1:
            part = part.squeeze(axis=0)
    for axis, kind in enumerate(kinds[-part.ndim :]):  # a Series for a matrix is one row
        labels = list(part.axes[axis])
        owner, order = known.setdefault(kind, (name, labels))
        if labels == order:
            continue
        if _is_permutation(labels, order):
            part = part.reindex(order, axis=axis)
        elif _is_default_index(order):
            known[kind] = name, labels
        elif not _is_default_index(labels):
            raise InputError(
                f"the labels of the {kind} in {name} and in {owner} do not match: "
                f"{_mismatch(labels, order)}. "
                "Make them equal, or pass .to_numpy() to go by position"
            )
    return part


def _is_permutation(labels: list[Any], order: list[Any]) -> bool:
    """Whether both lists hold the same labels, once each."""
    return len(set(labels)) == len(labels) == len(order) and set(labels) == set(order)


def _is_default_index(labels: list[Any]) -> bool:
    return labels == list(range(len(labels)))


def _mismatch(labels: list[Any], order: list[Any]) -> str:
    """In words, why two lists of labels cannot be matched."""
    unmatched = next(iter(set(labels) ^ set(order)), None)
    if unmatched is None:
        return "some are repeated"
    return f"only one of them has {unmatched!r}"
