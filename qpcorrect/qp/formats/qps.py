"""QPS and MPS files, in the free or the fixed format.

The libraries' readers pass over what they do not understand, and so return another problem. This
one refuses it, with the number of the line.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix
from qpcorrect.errors import InputError
from qpcorrect.qp.problem import QP, from_two_sided

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_NO_QP = ("QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ")
_BEFORE_OR_AFTER_DATA = ("", "NAME", "OBJSENSE", "OBJNAME", "ENDATA")
_HEADERS_WITH_ARGUMENT = ("QSECTION", "OBJSENSE", *_NO_QP)
_FIELDS = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})\s*")  # the fixed format
_COMMENT = re.compile(r"\s\$(\s.*)?$")  # a name may start with $, so a space must follow
_INTEGER = "it has integer variables, and only continuous QPs can be solved"

Entries = dict[tuple[int, int], float]


def parse_qps(text: str) -> tuple[QP, list[str]]:
    """The problem, and the doubts about it that deserve a warning."""
    if "ENDATA" not in text.upper():
        raise InputError("it has no ENDATA line, so it is cut short or is not a QPS file")
    try:
        reader = _Reader(text, str.split)
    except InputError as free_error:
        try:
            reader = _Reader(text, _fixed_fields)  # it allows spaces in names
        except InputError as fixed_error:
            # The format that was read further is more likely the one that was meant.
            raise max(free_error, fixed_error, key=_line_of) from None
    problem = reader.problem()
    return problem, list(dict.fromkeys(reader.doubts))


def _line_of(error: InputError) -> int:
    return getattr(error, "line", 0)


def _fixed_fields(line: str) -> list[str]:
    fields = _FIELDS.fullmatch(line.ljust(61))
    if not fields:
        raise InputError("its fields are not in the columns of the fixed format")
    return [field.strip() for field in fields.groups() if field.strip()]


def _number(word: str) -> float:
    word = word.replace("\u2212", "-")
    if not _NUMBER.fullmatch(word):
        fault = "has a decimal comma; write a point" if "," in word else "is no valid number"
        raise InputError(f"{word[:40]!r} {fault}")
    return float(word.lower().replace("d", "e"))


class _Reader:
    """Reads a whole text, whose lines `split` cuts into fields. `problem` then builds the QP."""

    def __init__(self, text: str, split: Callable[[str], list[str]]) -> None:
        self.section = ""
        self.seen_sections: set[str] = set()
        self.sign = 1.0  # -1 for a maximisation
        self.objective = ""  # the name of its row
        self.in_integer_block = False
        self.rows: dict[str, int] = {}
        self.row_kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.entries: Entries = {}
        self.quadratic: Entries = {}
        self.rhs: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        self.lower_bounds: dict[int, float] = {}
        self.upper_bounds: dict[int, float] = {}
        self.first_sets: dict[str, str] = {}  # the name of the set that is read, by section
        self.doubts: list[str] = []
        for number, line in enumerate(text.split("\n"), 1):
            try:
                self._read_line(line, split)
            except InputError as cause:
                error = InputError(f"line {number}: {cause}")
                error.line = number  # type: ignore[attr-defined]
                raise error from None
        if self.section != "ENDATA":
            raise InputError("it does not end with ENDATA, so it is cut short")

    def _read_line(self, line: str, split: Callable[[str], list[str]]) -> None:
        if line.strip().lower() == "*sense:maximize":  # a comment, but PuLP's only sign of it
            self.sign = -1.0
            self.doubts.append("it is read as a maximisation, as its comment *SENSE says")
        words = line.split()
        if not words or words[0].startswith("*"):
            return
        if self._is_header(words):
            self._start_section(words[0].upper(), words[1:])
        elif self.section != "ENDATA":
            self._read_data(split(_COMMENT.sub("", line)))

    def _is_header(self, words: list[str]) -> bool:
        """Whether the line starts a section. A row or a column may have a section's name too."""
        name = words[0].upper()
        if name not in (*_SECTIONS, *_QUADRATIC, *_NO_QP):
            return False
        if len(words) == 1 or self.section in _BEFORE_OR_AFTER_DATA:
            return True
        return len(words) == 2 and name in _HEADERS_WITH_ARGUMENT

    def _start_section(self, name: str, arguments: list[str]) -> None:
        is_quadratic_constraint = name == "QSECTION" and arguments not in ([], [self.objective])
        if name in _NO_QP or is_quadratic_constraint:
            raise InputError(f"{name} states constraints that no QP has")
        is_repeated = name in self.seen_sections and name not in ("NAME", "ENDATA")
        if is_repeated or (name in _QUADRATIC and self.quadratic):
            raise InputError(f"{name} repeats an earlier section; a file can hold one problem")
        self.section = name
        self.seen_sections.add(name)
        if name in ("OBJSENSE", "OBJNAME") and arguments:
            self._read_data(arguments)

    def _read_data(self, words: list[str]) -> None:
        """Read the fields of one line of the current section."""
        section = self.section
        count = len(words)
        if section == "OBJSENSE" and re.fullmatch(r"(?i)(MAX|MIN)(IMI[SZ]E)?", " ".join(words)):
            self.sign = -1.0 if words[0].upper().startswith("MAX") else 1.0
        elif section == "OBJNAME" and count == 1:
            self.objective = words[0]
        elif section == "ROWS" and count == 2 and words[0].upper() in ("N", "L", "G", "E"):
            self._add_row(words[0].upper(), words[1])
        elif section == "COLUMNS" and "'MARKER'" in words:
            self.in_integer_block = "'INTEND'" not in words
        elif section == "COLUMNS" and count in (3, 5):
            self._add_entries(words[0], words[1:])
        elif section == "RHS" and 2 <= count <= 5:
            self._add_row_values(self.rhs, words)
        elif section == "RANGES" and 2 <= count <= 5:
            self._add_row_values(self.ranges, words)
        elif section == "BOUNDS" and 2 <= count <= 4:
            self._add_bound(words[0].upper(), words[1:])
        elif section in _QUADRATIC and count in (3, 5):
            self._add_quadratic_entries(words[0], words[1:])
        else:
            place = f"a line of {section}" if section else "the start of a QPS file"
            raise InputError(f"{' '.join(words)[:60]!r} is neither {place} nor a known section")

    def _add_row(self, kind: str, name: str) -> None:
        if name in self.rows:
            raise InputError(f"the row {name!r} is declared twice")
        self.rows[name] = len(self.row_kinds)
        self.row_kinds.append(kind)
        if kind == "N" and not self.objective:
            self.objective = name

    def _add_entries(self, column: str, words: list[str]) -> None:
        if self.in_integer_block:
            raise InputError(_INTEGER)
        j = self.columns.setdefault(column, len(self.columns))
        for row, value in _pairs(words):
            i = _find("row", row, self.rows)
            _set_once(self.entries, (i, j), _number(value))

    def _add_quadratic_entries(self, column: str, words: list[str]) -> None:
        i = _find("column", column, self.columns)
        for other_column, value in _pairs(words):
            j = _find("column", other_column, self.columns)
            _set_once(self.quadratic, (i, j), _number(value))

    def _add_row_values(self, values: dict[int, float], words: list[str]) -> None:
        """Read a line of RHS or RANGES. An odd number of words starts with the name of a set."""
        if len(words) % 2:
            set_name, *words = words
            if not self._accepts_set(set_name):
                return
        for row, value in _pairs(words):
            i = _find("row", row, self.rows)
            _set_once(values, i, _number(value))

    def _accepts_set(self, name: str) -> bool:
        """Whether to read a line of this set. Any but a section's first is noted as a doubt."""
        if not name:
            return True
        first = self.first_sets.setdefault(self.section, name)
        if name != first:
            self.doubts.append(f"{self.section} holds several sets, and {name!r} is left out")
        return name == first

    def _add_bound(self, kind: str, words: list[str]) -> None:
        """Read a line of BOUNDS. `words` are an optional set, a column, and perhaps a value."""
        if kind in ("BV", "LI", "UI", "SC", "SI"):
            raise InputError(_INTEGER)
        if kind not in ("UP", "LO", "FX", "FR", "MI", "PL"):
            raise InputError(f"{kind!r} is no kind of bound")
        value = 0.0
        if kind in ("UP", "LO", "FX") or len(words) == 3:
            value = _number(words.pop())
        if not words:
            raise InputError("the bound names no column")
        j = _find("column", words[-1], self.columns)
        set_name = "".join(words[:-1])
        if not self._accepts_set(set_name):
            return
        if kind in ("LO", "FX"):
            _set_bound(self.lower_bounds, j, value, unbounded=-np.inf)
        if kind in ("MI", "FR"):
            _set_bound(self.lower_bounds, j, -np.inf, unbounded=-np.inf)
        if kind in ("UP", "FX"):
            _set_bound(self.upper_bounds, j, value, unbounded=np.inf)
        if kind in ("PL", "FR"):
            _set_bound(self.upper_bounds, j, np.inf, unbounded=np.inf)

    def problem(self) -> QP:
        """The QP that was read. A maximisation is turned into a minimisation."""
        m = len(self.rows)
        n = len(self.columns)
        if n == 0:
            raise InputError("it has no COLUMNS, and so no variables")
        kinds = np.array(self.row_kinds, str)
        C = _matrix(self.entries, m, n)
        rhs = _vector(self.rhs, m, 0.0)
        q, offset = self._linear_objective(C, rhs)
        lower, upper = _row_limits(kinds, rhs, _vector(self.ranges, m, np.nan))
        lb, ub = self._bounds(n)
        used = np.flatnonzero(kinds != "N")
        sign = self.sign
        P = sign * self._hessian(n)
        return from_two_sided(P, sign * q, C[used], lower[used], upper[used], lb, ub, sign * offset)

    def _linear_objective(self, C: Matrix, rhs: Array) -> tuple[Array, float]:
        """q and the offset, from the objective's row. Its right-hand side is minus the offset."""
        if not self.objective:
            return np.zeros(C.shape[1]), 0.0
        i = _find("row", self.objective, self.rows)
        if self.row_kinds[i] != "N":
            raise InputError(f"OBJNAME names {self.objective!r}, which is a constraint")
        return C[[i]].toarray()[0], -rhs[i]

    def _bounds(self, n: int) -> tuple[Array, Array]:
        """lb and ub, which are 0 and infinity where the file gives none."""
        lb = _vector(self.lower_bounds, n, 0.0)
        ub = _vector(self.upper_bounds, n, np.inf)
        for name, j in self.columns.items():
            if ub[j] < 0 and j not in self.lower_bounds:
                lb[j] = -np.inf
                self.doubts.append(
                    "a negative UP bound without LO is read as having no lower bound"
                )
            if lb[j] == np.inf or ub[j] == -np.inf:
                raise InputError(f"no value meets the bounds of {name!r}")
        return lb, ub

    def _hessian(self, n: int) -> Matrix:
        """The whole of P. QUADOBJ lists one triangle, QMATRIX both, and QSECTION either."""
        P = _matrix(self.quadratic, n, n)
        both_triangles = any(i < j and (j, i) in self.quadratic for i, j in self.quadratic)
        if both_triangles and "QUADOBJ" in self.seen_sections:
            raise InputError("QUADOBJ lists both triangles; keep one, or call the section QMATRIX")
        if not both_triangles and "QMATRIX" not in self.seen_sections:
            return P + P.T - sparse.diags(P.diagonal())
        if abs(P - P.T).max() > 1e-10 * abs(P).max():
            raise InputError("QMATRIX is not symmetric; if it lists one triangle, call it QUADOBJ")
        return P


def _row_limits(kinds: Array, rhs: Array, ranges: Array) -> tuple[Array, Array]:
    """The lower and upper limit of each row. `ranges` is NaN where the file gives none."""
    rhs_is_upper = (kinds == "L") | ((kinds == "E") & (ranges < 0))
    default_widths = np.where(kinds == "E", 0.0, np.inf)
    widths = np.where(np.isnan(ranges), default_widths, np.abs(ranges))
    with np.errstate(invalid="ignore"):
        below_rhs = np.where(widths < np.inf, rhs - widths, -np.inf)
        above_rhs = np.where(widths < np.inf, rhs + widths, np.inf)
    lower = np.where(rhs_is_upper, below_rhs, rhs)
    upper = np.where(rhs_is_upper, rhs, above_rhs)
    return lower, upper


def _pairs(words: list[str]) -> Iterator[tuple[str, str]]:
    """Each name with the value that follows it."""
    return zip(words[::2], words[1::2], strict=True)


def _find(what: str, name: str, known: dict[str, int]) -> int:
    if name not in known:
        raise InputError(f"it names the {what} {name[:40]!r}, which {what.upper()}S lacks")
    return known[name]


def _set_once(values: Entries | dict[int, float], key: object, value: float) -> None:
    if key in values:
        raise InputError("it gives a value that an earlier line has given; keep one of them")
    values[key] = value  # type: ignore[index]


def _set_bound(bounds: dict[int, float], j: int, value: float, unbounded: float) -> None:
    """Set a bound of column j. It may replace an infinite one, as when UP follows FR."""
    if bounds.get(j) == unbounded:
        del bounds[j]
    _set_once(bounds, j, value)


def _vector(values: dict[int, float], size: int, default: float) -> Array:
    vector = np.full(size, default)
    vector[list(values)] = list(values.values())
    return vector


def _matrix(entries: Entries, rows: int, columns: int) -> Matrix:
    places = np.array(list(entries), np.int64).reshape(-1, 2).T
    return sparse.csr_matrix((list(entries.values()), places), (rows, columns), float)
