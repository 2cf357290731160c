"""LP files, in CPLEX's format and as Gurobi, HiGHS, JuMP, PuLP and Pyomo vary it.

HiGHS's reader refuses some of those, and misreads others without a word.
"""

import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.formats.entries import Entries
from qpcorrect.qp.libraries.statement import Statement
from qpcorrect.qp.names import PackedNames
from qpcorrect.qp.problem import QP, from_two_sided

_NOT_IN_A_NAME = r"\s:+\-*^<>=\[\]"
# A bracket that touches a name belongs to it, as in x[0]. Any other encloses quadratic terms.
_NAME = rf"[^{_NOT_IN_A_NAME}/\d.][^{_NOT_IN_A_NAME}]*(?:\[[^\s\[\]^*]*\][^{_NOT_IN_A_NAME}]*)*"
_TOKEN = re.compile(
    r"(?P<sign>[-+])"
    r"|(?P<comma>\d+,\d)"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf(?:inity)?)(?![^\s+\-<>=]))"
    r"|(?P<relation><=?|>=?|=[<>=]?)"
    rf"|(?P<name>(?i:subject\s+to\b|such\s+that\b|semi-continuous\b)|{_NAME})"
    r"|(?P<other>\S)"
)


@dataclass(slots=True)
class Token:
    """`kind` is sign, number, relation, name or other, or "" after the last token."""

    kind: str
    text: str
    line: int


class Tokens:
    """A place in the file, with its token and the one that follows."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._rest = _tokens(lines)
        self.now = self._next_after(1)
        self.following = self._next_after(self.now.line)

    def take(self) -> Token:
        taken = self.now
        self.now = self.following
        self.following = self._next_after(self.now.line)
        return taken

    def takes(self, text: str) -> bool:
        """Take the token if it is this text, and say whether it was."""
        if self.now.text != text:
            return False
        self.take()
        return True

    def expect(self, kind: str) -> str:
        if self.now.kind != kind:
            raise self.fault(f"a {kind}")
        return self.take().text

    def fault(self, wanted: str) -> InputError:
        if not self.now.kind:
            return InputError("it does not finish with End, so it is cut short or is no LP file")
        return InputError(
            f"line {self.now.line} has {self.now.text[:40]!r} where {wanted} should be"
        )

    def _next_after(self, line: int) -> Token:
        return next(self._rest, None) or Token("", "", line)


def _tokens(lines: Iterable[str]) -> Iterator[Token]:
    for number, line in enumerate(lines, 1):
        text = line.partition("\\")[0].replace("\u2212", "-")  # a backslash starts a comment
        for match in _TOKEN.finditer(text):
            if match.lastgroup == "comma":
                raise InputError(f"line {number} has a decimal comma; write a point")
            yield Token(match.lastgroup or "", match[0], number)


_SECTIONS = re.compile(
    r"(?P<rows>subject\s+to|such\s+that|st\.?|s\.t\.?)|(?P<bounds>bounds?)|(?P<end>end)"
    r"|(?P<integers>gen(?:erals?)?|integers?|bin(?:ary|aries)?|semi(?:s|-continuous)?|sos)",
    re.IGNORECASE,
)
_SENSE = re.compile(r"(min|max)(imi[sz]e|imum)?", re.IGNORECASE)
_MIRRORED = {"<": ">", ">": "<", "=": "="}
_OBJECTIVE = 0  # its row


def parse_lp(lines: Iterable[str]) -> QP:
    """The QP that an LP file states. A maximisation is turned into a minimisation."""
    return from_two_sided(*_Reader(lines).statement_and_names())


class _Reader:
    def __init__(self, lines: Iterable[str]) -> None:
        self.tokens = Tokens(lines)
        self.columns: dict[str, int] = {}
        self.lb = array("d")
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

    def statement_and_names(self) -> tuple[Statement, PackedNames, PackedNames]:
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
        return statement, rows, variables

    def _read_sections(self) -> None:
        tokens = self.tokens
        while True:
            section = self._section()
            if not section:
                raise tokens.fault("a sign or a section")
            tokens.take()
            tokens.takes(":")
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
        is_used |= following.kind == "sign" and found.lastgroup in ("end", "integers")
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
        constant = self._sum(row)
        relation = _normal(tokens.expect("relation"))
        if len(self.entries) > known:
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
        if tokens.now.kind == "name":
            column = self._column()
            if tokens.now.text.lower() == "free":
                tokens.take()
                self.lb[column] = -inf
                self.ub[column] = inf
                return
        else:
            value = self._signed_number()
            relation = _MIRRORED[_normal(tokens.expect("relation"))]
            column = self._column()
            _limit(self.lb, self.ub, column, relation, value)
            if tokens.now.kind != "relation":
                return
        relation = _normal(tokens.expect("relation"))
        _limit(self.lb, self.ub, column, relation, self._signed_number())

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
        """Read a variable. A new one gets the bounds 0 and infinity."""
        column = self.columns.setdefault(self.tokens.expect("name"), len(self.columns))
        if column == len(self.lb):
            self.lb.append(0.0)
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
