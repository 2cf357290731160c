"""A QP's variables and constraints in the user's words."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from fnmatch import translate
from math import floor, log10

import numpy as np

from qpcorrect.arrays import Array, Index, Mask
from qpcorrect.errors import InputError
from qpcorrect.qp.names import AUXILIARY, RowNames
from qpcorrect.qp.problem import QP
from qpcorrect.qp.verify.inequalities import Inequalities

_PARTS = "G", "A", "lb", "ub"
_DIGITS = 10
_MOST_DIGITS = 15  # which show a small change of a large side
_INDEX = re.compile(r"( at \[.*|\[.*\]|\(.*\)|(_\d+)+)$")
_ADDED_WORDS = re.compile(r"^the (lower|upper) bound of | at \[.*|, (real|imag)$")


class Naming:
    """A constraint is given by its part, which is G, A, lb or ub, and its index there.

    Names that no longer fit their part, since that was replaced, are left out.
    """

    def __init__(self, problem: QP) -> None:
        form = problem.form
        names = problem.names
        self.maximises = names.maximises
        self._has_sides = names.has_sides
        self._variables = names.variables if len(names.variables) == form.q.size else ()
        self._sides = {"G": form.h, "A": form.b, "lb": form.lb, "ub": form.ub}
        self._rows = {
            "G": names.G if len(names.G.names) == form.h.size else RowNames(),
            "A": names.A if len(names.A.names) == form.b.size else RowNames(),
        }
        self.is_auxiliary_variable = np.zeros(form.q.size, bool)
        if not names.has_sides and self._variables:
            self.is_auxiliary_variable[:] = [name == AUXILIARY for name in self._variables]
        self._is_negated = self._marked("negated")
        self._has_constant_left = self._marked("constant_left")
        self._is_auxiliary = self._marked("auxiliary")
        self._is_auxiliary["lb"] = self._is_auxiliary["ub"] = self.is_auxiliary_variable

    def variable(self, index: int) -> str:
        return self._variables[index] if self._variables else f"x[{index}]"

    def constraint(self, part: str, index: int) -> str:
        """For a bound, that is its variable's name."""
        names = self._rows[part].names if part in self._rows else self._variables
        return names[index] if names else f"{part}[{index}]"

    def statement(self, part: str, index: int) -> str:
        """The constraint as the user wrote it, such as ``demand ≥ 7``."""
        if part not in self._rows:
            return f"{self.variable(index)} {self._side(part, index)}"
        name = self.constraint(part, index)
        return f"{name} {self._side(part, index)}" if self._has_sides else name

    def change(self, part: str, index: int, by: float) -> str:
        """What it means for the user to add `by` to the constraint's side."""
        if self._has_sides or part not in self._rows:
            subject = self.constraint(part, index) if part in self._rows else self.variable(index)
            ratio = abs(self._sides[part][index] / by)
            digits = min(max(floor(log10(max(ratio, 1.0))) + 5, _DIGITS), _MOST_DIGITS)
            old, new = (self._side(part, index, change, digits) for change in (0.0, by))
            return f"{subject} {old} becomes {new}"
        statement = self.statement(part, index)
        if part == "G":
            return f"{statement}: loosen it by {by:.{_DIGITS}g}"
        direction = "lower" if self._is_negated[part][index] == (by > 0) else "raise"
        return f"{statement}: {direction} its right side by {abs(by):.{_DIGITS}g}"

    # These say something of each row of a system.

    def is_auxiliary(self, system: Inequalities) -> Mask:
        """Whether it only defines a variable that a modelling library added."""
        return np.asarray(system.looked_up(self._is_auxiliary))

    def has_constant_negated(self, system: Inequalities) -> Mask:
        """Whether one unit more on the user's constant side is one unit less on the QP's."""
        is_negated = system.looked_up(self._is_negated)
        return np.asarray(is_negated != system.looked_up(self._has_constant_left))

    def members(self, system: Inequalities) -> Index:
        """A number that the two rows of an equality share, or −1 for an auxiliary row."""
        numbers = {
            part: len(_PARTS) * np.arange(self._sides[part].size) + place
            for place, part in enumerate(_PARTS)
        }
        return np.where(self.is_auxiliary(system), -1, system.looked_up(numbers))

    def owners(self, system: Inequalities) -> Index:
        """The place of its constraint in a model's list, or −1 if it comes from none."""
        owners = {part: np.full(self._sides[part].size, -1) for part in _PARTS}
        owners |= {part: np.array(rows.owners) for part, rows in self._rows.items() if rows.owners}
        return np.asarray(system.looked_up(owners))

    def is_named(self, system: Inequalities, patterns: Sequence[str], must_fit: bool) -> Mask:
        """Whether its name, with or without the index, is one of these or fits one, as in a shell.

        A name that some constraint has in full stands for no other's stem. With `must_fit`, a
        pattern that fits nothing is an error.
        """
        is_named = np.zeros(system.d.size, bool)
        if not patterns:
            return is_named
        members = zip(system.parts.tolist(), system.indices.tolist(), strict=True)
        names = [self._spellings(*member) for member in members]
        stems = [{_INDEX.sub("", name) for name in spellings} for spellings in names]
        for pattern in patterns:
            matches = re.compile(translate(pattern.replace("[", "[[]"))).match
            fits = np.array([any(map(matches, spellings)) for spellings in names], bool)
            if "*" in pattern or not fits.any():
                fits |= [any(map(matches, spellings)) for spellings in stems]
            if must_fit and not fits.any():
                nearest = get_close_matches(pattern, set().union(*stems), cutoff=0.0)
                raise InputError(f"no constraint is named {pattern!r}; the nearest are {nearest}")
            is_named |= fits
        return is_named

    def _spellings(self, part: str, index: int) -> set[str]:
        """The names that a user would give a constraint. A bound also has that of its variable."""
        name = self.constraint(part, index)
        if part not in self._rows:
            return {name, self.variable(index)}
        return {name, name.replace(" at [", "["), _ADDED_WORDS.sub("", name)}

    def _marked(self, field: str) -> dict[str, Array]:
        """For each part, whether each of its constraints is listed in this field of `RowNames`."""
        marks = {part: np.zeros(sides.size, bool) for part, sides in self._sides.items()}
        for part, rows in self._rows.items():
            marks[part][np.array(getattr(rows, field), int)] = True
        return marks

    def _side(self, part: str, index: int, by: float = 0.0, digits: int = _DIGITS) -> str:
        is_negated = self._is_negated[part][index]
        relation = {"G": "≥" if is_negated else "≤", "A": "=", "lb": "≥", "ub": "≤"}[part]
        side = float(self._sides[part][index]) + by
        if by:  # the sum may have cancelled, and left only its rounding
            side = round(side, _DIGITS - floor(log10(abs(by))))
        return f"{relation} {(-side if is_negated else side) + 0.0:.{digits}g}"
