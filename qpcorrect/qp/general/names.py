"""The user's own names for the variables and rows of a QP."""

from collections.abc import Sequence
from typing import NamedTuple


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
