"""LP files, in CPLEX's format and as other solvers and modelling libraries vary it.

HiGHS's reader refuses some of those, and misreads others without a word.
"""

import re
from array import array
from collections.abc import Iterable
from math import inf, nan

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.formats.doubts import Doubts
from qpcorrect.qp.formats.entries import Entries
from qpcorrect.qp.formats.lp_tokens import Tokens
from qpcorrect.qp.formats.lp_words import dialect_of
from qpcorrect.qp.libraries.statement import Statement
from qpcorrect.qp.names import PackedNames, StatedNames
from qpcorrect.qp.problem import QP, from_two_sided

_SECTIONS = re.compile(
    r"(?P<rows>subject\s+to|such\s+that|st\.?|s\.t\.?|lazy\s+constraints[\s\d]*)"
    r"|(?P<bounds>bounds?)|(?P<end>end)"
    r"|(?P<integers>gen(?:erals?)?|integers?|bin(?:ary|aries)?|semi(?:s|-continuous)?|sos)",
    re.IGNORECASE,
)
_SENSE = re.compile(r"(min|max)(imi[sz]e|imum)?", re.IGNORECASE)
_MIRRORED = {"<": ">", ">": "<", "=": "="}
_OBJECTIVE = 0  # its row

_LIKE_ALGEBRA = re.compile(r"^\([^)]*$|;$|/[\d.]+$")  # as in 2(x + y), y; and x/2

_ALGEBRA_OR_NAME = "the format has no brackets, division or semicolon, so that is read as in a name"
_NUMBER_OR_NAME = "a number among the terms is read as a constant, but may be a variable's name"
_NO_LOWER_BOUND = "the variable has no lower bound, as OR-Tools means it; other readers take 0"
_ZERO_LOWER_BOUND = (
    "the upper bound is negative, and the lower one stays 0; write -inf if it has none"
)


def parse_lp(lines: Iterable[str]) -> tuple[QP, list[str]]:
    """The QP that an LP file states, and the doubts about it that deserve a warning.

    A maximisation is turned into a minimisation. It reads the lines several times.
    """
    reader = _Reader(lines)
    return from_two_sided(*reader.statement_and_names()), reader.doubts.sentences()


class _Reader:
    def __init__(self, lines: Iterable[str]) -> None:
        self.dialect = dialect_of(lines)
        self.tokens = Tokens(lines, self.dialect.names)
        self.doubts = Doubts()
        for doubt in self.dialect.doubts:
            self.doubts.add(*doubt)
        self.sections: set[str] = set()  # that have begun
        self.columns: dict[str, int] = {}
        self.lb = array("d")  # NaN until the file gives one
        self.upper_lines = array("i")  # of each column's upper bound
        self.ub = array("d")
        self.entries = Entries()
        self.quadratic = Entries()  # the objective has value·x_i·x_j for each
        self.rows = [""]
        self.lower = array("d", [-inf])
        self.upper = array("d", [inf])

        if not _SENSE.fullmatch(self.tokens.now.text):
            raise InputError("it does not start with Minimize or Maximize")
        self.sign = -1.0 if self.tokens.take().text.lower().startswith("max") else 1.0
        self.tokens.takes(":")
        self._label()
        self.offset = self._sum(_OBJECTIVE)
        self._read_sections()
        self._complete_lower_bounds()

    def statement_and_names(self) -> tuple[Statement, StatedNames]:
        n = len(self.columns)
        if n == 0:
            raise InputError("it has no variables")
        rows = PackedNames.of(self.rows)
        variables = PackedNames.of(self.columns)
        self.rows.clear()  # to free the memory
        self.columns.clear()
        C = self.entries.matrix(len(rows), n)
        products = self.quadratic.matrix(n, n)
        statement = Statement(
            P=self.sign * (products + products.T),
            q=self.sign * C[[_OBJECTIVE]].toarray()[0],
            C=C,
            lower=np.asarray(self.lower),
            upper=np.asarray(self.upper),
            lb=np.asarray(self.lb),
            ub=np.asarray(self.ub),
            offset=self.sign * self.offset,
        )
        return statement, StatedNames(rows, variables, maximises=self.sign < 0)

    def _read_sections(self) -> None:
        tokens = self.tokens
        while True:
            section = self._section()
            if not section:
                raise tokens.fault("a sign or a section")
            tokens.take()
            tokens.takes(":")
            self.sections.add(section)
            if section == "end":
                break
            while not self._section():
                if section == "rows":
                    self._row()
                elif section == "bounds":
                    self._bound()
                elif tokens.now.kind:
                    raise InputError(
                        "it has integer variables, and only continuous QPs can be solved"
                    )
                else:
                    raise tokens.fault("End")
        if tokens.now.kind:
            raise InputError(
                f"line {tokens.now.line} follows End; start a comment with a backslash"
            )

    def _section(self) -> str:
        """The section that starts here, or "". A row or a variable may have a section's name."""
        now = self.tokens.now
        following = self.tokens.following
        found = _SECTIONS.fullmatch(now.text)
        if found is None:
            return ""
        is_a_heading = " " in now.text or following.line != now.line
        is_used = following.kind == "relation" or following.text.lower() in (":", "*", "^", "free")
        is_used |= following.kind == "sign" and found.lastgroup in (
            "end",
            "integers",
            *self.sections,
        )
        return (found.lastgroup or "") if is_a_heading or not is_used else ""

    def _label(self) -> str:
        tokens = self.tokens
        if (
            tokens.following.text != ":"
            or tokens.now.kind not in ("name", "number")
            or self._section()
        ):
            return ""
        label = tokens.take().text
        tokens.take()
        return label

    def _row(self) -> None:
        """terms ≤ number, number ≤ terms, or number ≤ terms ≤ number, with any relations."""
        tokens = self.tokens
        row = len(self.rows)
        self.rows.append(self._label() or f"row {row}")
        self.lower.append(-inf)
        self.upper.append(inf)
        known = len(self.entries)
        line = tokens.now.line
        is_empty = tokens.now.kind == "relation"
        constant = 0.0 if is_empty else self._sum(row)
        relation = _normal(tokens.expect("relation"))
        if is_empty or len(self.entries) > known:
            _limit(self.lower, self.upper, row, relation, self._signed_number() - constant)
        else:
            left = constant
            constant = self._sum(row)
            _limit(self.lower, self.upper, row, _MIRRORED[relation], left - constant)
            if tokens.now.kind == "relation":
                if _normal(tokens.take().text) != relation or relation == "=":
                    raise InputError(
                        f"line {line} has a range whose relations do not point one way"
                    )
                _limit(self.lower, self.upper, row, relation, self._signed_number() - constant)

    def _bound(self) -> None:
        tokens = self.tokens
        line = tokens.now.line
        if tokens.now.kind == "name":
            column = self._column()
            if tokens.now.text.lower() == "free":
                tokens.take()
                self._free(column, line)
                return
        else:
            value = self._signed_number()
            relation = _MIRRORED[_normal(tokens.expect("relation"))]
            column = self._column()
            self._limit_column(column, relation, value, line)
            if tokens.now.kind != "relation":
                return
        relation = _normal(tokens.expect("relation"))
        self._limit_column(column, relation, self._signed_number(), line)

    def _limit_column(self, column: int, relation: str, value: float, line: int) -> None:
        _limit(self.lb, self.ub, column, relation, value)
        if relation != ">":
            self.upper_lines[column] = line

    def _free(self, column: int, line: int) -> None:
        """CBC and python-mip write x ≤ u with no lower bound as that, and then as free."""
        if self.ub[column] < inf:
            self.doubts.add(line, "a free variable keeps its upper bound, which HiGHS would drop")
        elif self.lb[column] > -inf:
            self.doubts.add(line, "a free variable loses the lower bound that it was given before")
        self.lb[column] = -inf

    def _complete_lower_bounds(self) -> None:
        """One that is not given is 0. But beside an upper bound, OR-Tools leaves out only −∞."""
        for column in np.flatnonzero(np.isnan(self.lb)).tolist():
            self.lb[column] = 0.0
            if self.dialect.writer == "OR-Tools" and self.ub[column] < inf:
                self.lb[column] = -inf
                self.doubts.add(self.upper_lines[column], _NO_LOWER_BOUND)
            elif self.ub[column] < 0:
                self.doubts.add(self.upper_lines[column], _ZERO_LOWER_BOUND)

    def _sum(self, row: int) -> float:
        """Read terms into a row, and return the sum of those that are constant."""
        tokens = self.tokens
        constant = 0.0
        if self._section():
            return constant
        while True:
            factor = self._signs()
            has_number = tokens.now.kind == "number"
            line = tokens.now.line
            if has_number:
                factor *= float(tokens.take().text)
                tokens.takes("*")
            starts_more = has_number and (
                tokens.following.text == ":" or self._starts_section(line)
            )
            if tokens.now.text == "[":
                self._quadratic_terms(row, factor)
            elif tokens.now.kind == "name" and not starts_more:
                self.entries.add(row, self._column(), factor, line)
            elif has_number:
                constant += factor
                if row != _OBJECTIVE and self.dialect.writer in ("Gurobi", "PuLP"):
                    self.doubts.add(line, _NUMBER_OR_NAME)
            else:
                raise tokens.fault("a term")
            if tokens.now.kind != "sign":
                return constant

    def _starts_section(self, last_line: int) -> bool:
        """Whether a section starts after a number, which is otherwise a variable's coefficient."""
        now = self.tokens.now
        return (now.line != last_line or " " in now.text) and bool(self._section())

    def _quadratic_terms(self, row: int, outer_factor: float) -> None:
        """[ a x^2 + b x * y ], perhaps divided by a number."""
        tokens = self.tokens
        line = tokens.take().line
        if row != _OBJECTIVE:
            raise InputError(f"line {line} has a quadratic constraint, which no QP has")
        first = len(self.quadratic)
        while not tokens.takes("]"):
            if len(self.quadratic) > first and tokens.now.kind != "sign":
                raise tokens.fault("a sign or ]")
            factor = self._signs()
            if tokens.now.kind == "number":
                factor *= float(tokens.take().text)
            column = other = self._column()
            if tokens.takes("*"):
                other = self._column()
            elif not (tokens.takes("^") and tokens.takes("2")):
                raise tokens.fault("^2 or a second variable")
            self.quadratic.add(column, other, factor, line)
        divisor = float(tokens.expect("number")) if tokens.takes("/") else 1.0
        if divisor == 0:
            raise InputError(f"line {tokens.now.line} divides by zero")
        self.quadratic.scale_from(first, outer_factor / divisor)

    def _signs(self) -> float:
        sign = 1.0
        while self.tokens.now.kind == "sign":
            if self.tokens.take().text == "-":
                sign = -sign
        return sign

    def _signed_number(self) -> float:
        """A side. Anything after it on its line must plainly start something else."""
        tokens = self.tokens
        value = self._signs()
        line = tokens.now.line
        value *= float(tokens.expect("number"))
        goes_on = tokens.now.line == line and tokens.now.kind in ("sign", "name")
        if goes_on and tokens.following.text != ":" and not self._section():
            raise InputError(f"line {line} has more than a number on its right side")
        return value

    def _column(self) -> int:
        """Read a variable, which may be a new one."""
        token = self.tokens.now
        column = self.columns.setdefault(self.tokens.expect("name"), len(self.columns))
        if column == len(self.lb):
            if _LIKE_ALGEBRA.search(token.text):
                self.doubts.add(token.line, _ALGEBRA_OR_NAME)
            self.lb.append(nan)
            self.upper_lines.append(0)
            self.ub.append(inf)
        return column


def _normal(relation: str) -> str:
    """<, > or =. The format takes < for ≤."""
    return relation.strip("=") or "="


def _limit(
    lower: "array[float]", upper: "array[float]", place: int, relation: str, value: float
) -> None:
    if relation != "<":
        lower[place] = value
    if relation != ">":
        upper[place] = value
