"""A QP's constraints and variables in the user's words."""

from qpcorrect.qp.names import Names, RowNames
from qpcorrect.qp.problem import QP


class Naming:
    """A constraint is given by its part, which is G, A, lb or ub, and its index there.

    Names that no longer fit their part, since that was replaced, are left out.
    """

    def __init__(self, problem: QP) -> None:
        form = problem.form
        variables, G, A, has_sides = problem.names
        self.names = Names(
            variables if len(variables) == form.q.size else (),
            G if len(G.names) == form.h.size else RowNames(),
            A if len(A.names) == form.b.size else RowNames(),
            has_sides,
        )
        self._sides = {"G": form.h, "A": form.b, "lb": form.lb, "ub": form.ub}
        self._rows = {"G": self.names.G, "A": self.names.A}
        self._negated = {
            (part, index) for part, rows in self._rows.items() for index in rows.negated
        }
        self._auxiliary = {
            (part, index) for part, rows in self._rows.items() for index in rows.auxiliary
        }

    def variable(self, index: int) -> str:
        return self.names.variables[index] if self.names.variables else f"x[{index}]"

    def constraint(self, part: str, index: int) -> str:
        """For a bound, that is its variable's name."""
        names = self._rows[part].names if part in self._rows else self.names.variables
        return names[index] if names else f"{part}[{index}]"

    def is_auxiliary(self, part: str, index: int) -> bool:
        return (part, index) in self._auxiliary

    def statement(self, part: str, index: int) -> str:
        """The constraint as the user wrote it, such as ``demand ≥ 7``."""
        if part not in self._rows:
            return f"{self.variable(index)} {self._side(part, index)}"
        name = self.constraint(part, index)
        return f"{name} {self._side(part, index)}" if self.names.has_sides else name

    def change(self, part: str, index: int, by: float) -> str:
        """What it means for the user to add `by` to the constraint's side."""
        statement = self.statement(part, index)
        if self.names.has_sides or part not in self._rows:
            return f"{statement} becomes {self._side(part, index, by)}"
        if part == "G":
            return f"{statement}: loosen it by {by:.10g}"
        direction = "raise" if self._sign(part, index) * by > 0 else "lower"
        return f"{statement}: {direction} its right side by {abs(by):.10g}"

    def _sign(self, part: str, index: int) -> float:
        return -1.0 if (part, index) in self._negated else 1.0

    def _side(self, part: str, index: int, by: float = 0.0) -> str:
        sign = self._sign(part, index)
        relation = {"G": "≤" if sign > 0 else "≥", "A": "=", "lb": "≥", "ub": "≤"}[part]
        return f"{relation} {sign * (self._sides[part][index] + by) + 0.0:.10g}"
