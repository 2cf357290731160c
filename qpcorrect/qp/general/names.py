"""The user's own names for the variables and rows of a QP."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Index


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


class RowNames(NamedTuple):
    """The names of the rows of G, or of A.

    Attributes:
        negated: The rows that the user wrote with the other sign, as ≥ for a row of G.
        auxiliary: The rows that a modelling library added to define a variable of its own.
    """

    names: Sequence[str] = ()
    negated: Sequence[int] = ()
    auxiliary: Sequence[int] = ()


class Names(NamedTuple):
    """`has_sides` says whether h and b are the numbers that the user wrote, but for their sign."""

    variables: Sequence[str] = ()
    G: RowNames = RowNames()
    A: RowNames = RowNames()
    has_sides: bool = True
