"""QPS and MPS files, in the free or the fixed format.

The libraries' readers pass over what they do not understand, and so return another problem. This
one refuses it, with the number of the line.
"""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from math import isnan, nan

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix
from qpcorrect.errors import InputError
from qpcorrect.qp.formats.doubts import Doubts
from qpcorrect.qp.formats.entries import Entries
from qpcorrect.qp.libraries.statement import Statement
from qpcorrect.qp.names import PackedNames, StatedNames
from qpcorrect.qp.problem import QP, from_two_sided

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_ROWS = ("ROWS", "LAZYCONS")
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", *_ROWS, "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_NO_QP = ("QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ")
_BEFORE_OR_AFTER_DATA = ("", "NAME", "OBJSENSE", "OBJNAME", "ENDATA")
_HEADERS_WITH_ARGUMENT = ("QSECTION", "OBJSENSE", "LAZYCONS", *_NO_QP)
_FIELDS = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})\s*")  # the fixed format
_COMMENT = re.compile(r"\s\$(\s.*)?$")  # a name may start with $, so a space must follow
_INTEGER = "it has integer variables, and only continuous QPs can be solved"

_REPEATED = "it gives a value that an earlier line has given; keep one of them"


def parse_qps(lines: Iterable[str]) -> tuple[QP, list[str]]:
    """The problem, and the doubts about it that deserve a warning. It may read the lines thrice."""
    errors = []
    for split in str.split, _fixed_fields:  # the fixed format allows spaces in names
        try:
            reader = _Reader(lines, split)
        except _LineError as error:
            errors.append(error.with_traceback(None))  # which would keep all that was read
            continue
        problem = reader.problem()
        return problem, reader.doubts.sentences()
    if not any("ENDATA" in line.upper() for line in lines):
        raise InputError("it has no ENDATA line, so it is cut short or is not a QPS file")
    # The format that was read further is more likely the one that was meant.
    raise InputError(str(max(errors, key=lambda error: error.line)))


class _LineError(InputError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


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
    """Reads all the lines, which `split` cuts into fields. `problem` then builds the QP."""

    def __init__(self, lines: Iterable[str], split: Callable[[str], list[str]]) -> None:
        self.line = 0
        self.section = ""
        self.seen_sections: set[str] = set()
        self.sign = 1.0  # -1 for a maximisation
        self.objective = ""  # the name of its row
        self.in_integer_block = False
        self.rows: dict[str, int] = {}
        self.row_kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.entries = Entries()
        self.quadratic = Entries()
        # These four are NaN where the file gives no value.
        self.rhs = array("d")
        self.ranges = array("d")
        self.lower_bounds = array("d")
        self.upper_bounds = array("d")
        self.first_sets: dict[str, str] = {}  # the name of the set that is read, by section
        self.doubts = Doubts()
        self.late_columns: dict[str, tuple[str, int]] = {}  # see `_column`
        self.spellings: dict[str, str] = {}  # of the columns, by their lower case
        self.negative_upper_lines: dict[int, int] = {}  # by column
        failure = None
        for line in lines:
            self.line += 1
            try:
                self._read_line(line.rstrip("\n"), split)
            except InputError as cause:
                failure = f"line {self.line}: {cause}"
                break
        if failure is None and self.section != "ENDATA":
            failure = "it does not end with ENDATA, so it is cut short"
        if failure is not None:
            raise _LineError(self.line, failure)

    def _doubt(self, words: str) -> None:
        self.doubts.add(self.line, words)

    def _read_line(self, line: str, split: Callable[[str], list[str]]) -> None:
        words = line.split()
        if not words:
            return
        if words[0][0] == "*":
            self._read_starred(line, split)
        elif self._is_header(words):
            self._start_section(words[0].upper(), words[1:])
        else:
            self._read_data(split(_COMMENT.sub("", line) if "$" in line else line))

    def _read_starred(self, line: str, split: Callable[[str], list[str]]) -> None:
        """A star in column 1 starts a comment. Further right, it may start a name."""
        if line.strip().lower() == "*sense:maximize":  # a comment, but PuLP's only sign of it
            self.sign = -1.0
            self._doubt("the file is read as a maximisation, as its comment *SENSE says")
        elif line[0] != "*":
            words = line.split()
            is_like_data = any(word in self.rows or word in self.columns for word in words[1:2])
            if is_like_data and _NUMBER.fullmatch(words[-1]):
                self._read_data(split(line))
            elif words[0].strip("*"):
                self._doubt("it is read as a comment, but its star is not in column 1")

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
        is_repeated = name in self.seen_sections and name not in ("NAME", "LAZYCONS", "ENDATA")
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
        if section == "COLUMNS" and "'MARKER'" in words:
            self.in_integer_block = "'INTEND'" not in words
        elif section == "COLUMNS" and count in (3, 5):
            self._add_entries(words[0], words[1:])
        elif section == "OBJSENSE" and re.fullmatch(r"(?i)(MAX|MIN)(IMI[SZ]E)?", " ".join(words)):
            self.sign = -1.0 if words[0].upper().startswith("MAX") else 1.0
        elif section == "OBJNAME" and count == 1:
            self.objective = words[0]
        elif section in _ROWS and count == 2 and words[0].upper() in ("N", "L", "G", "E"):
            self._add_row(words[0].upper(), words[1])
        elif section == "RHS" and 2 <= count <= 5:
            self._add_row_values(self.rhs, words)
        elif section == "RANGES" and 2 <= count <= 5:
            self._add_row_values(self.ranges, words)
        elif section == "BOUNDS" and 2 <= count <= 4:
            self._add_bound(words[0].upper(), words[1:])
        elif section in _QUADRATIC and count in (3, 5):
            self._add_quadratic_entries(words[0], words[1:])
        elif section == "ENDATA":
            raise InputError(f"{' '.join(words)[:60]!r} follows ENDATA; start a comment with *")
        else:
            place = f"a line of {section}" if section else "the start of a QPS file"
            raise InputError(f"{' '.join(words)[:60]!r} is neither {place} nor a known section")

    def _add_row(self, kind: str, name: str) -> None:
        if name in self.rows:
            raise InputError(f"the row {name!r} is declared twice")
        self.rows[name] = len(self.row_kinds)
        self.row_kinds.append(kind)
        self.rhs.append(nan)
        self.ranges.append(nan)
        if kind == "N" and not self.objective:
            self.objective = name
            if name == "OBJROW" and "OBJSENSE" not in self.seen_sections:
                self._doubt("it is minimised, but CBC, which names it so, never writes the sense")

    def _add_entries(self, column: str, words: list[str]) -> None:
        if self.in_integer_block:
            raise InputError(_INTEGER)
        j = self._declared(column)
        for row, value in _pairs(words):
            i = _row(row, self.rows)
            self.entries.add(i, j, _number(value), self.line)

    def _declared(self, column: str) -> int:
        j = self.columns.setdefault(column, len(self.columns))
        if j == len(self.lower_bounds):
            self.lower_bounds.append(nan)
            self.upper_bounds.append(nan)
        return j

    def _column(self, name: str) -> int:
        """A column that a later section names. Writers leave an empty one out of COLUMNS.

        It may also be misspelt, so its section and its line are noted until another names it too.
        """
        if name not in self.columns:
            self.spellings = self.spellings or {known.lower(): known for known in self.columns}
            if known := self.spellings.get(name.lower()):
                raise InputError(f"it names the column {name[:40]!r}, but COLUMNS has {known!r}")
            self.late_columns[name] = self.section, self.line
        elif name in self.late_columns and self.late_columns[name][0] != self.section:
            del self.late_columns[name]
        return self._declared(name)

    def _add_quadratic_entries(self, column: str, words: list[str]) -> None:
        i = self._column(column)
        for other_column, value in _pairs(words):
            j = self._column(other_column)
            self.quadratic.add(i, j, _number(value), self.line)

    def _add_row_values(self, values: "array[float]", words: list[str]) -> None:
        """Read a line of RHS or RANGES. An odd number of words starts with the name of a set."""
        if len(words) % 2:
            set_name, *words = words
            if not self._accepts_set(set_name):
                return
        for row, value in _pairs(words):
            i = _row(row, self.rows)
            _set_once(values, i, _number(value))

    def _accepts_set(self, name: str) -> bool:
        """Whether to read a line of this set. Any but a section's first is noted as a doubt."""
        if not name:
            return True
        first = self.first_sets.setdefault(self.section, name)
        if name != first:
            self._doubt(f"{self.section} holds several sets, and {name!r} is left out")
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
        set_name = "".join(words[:-1])
        if set_name in self.columns and words[-1] not in self.columns:
            raise InputError(f"it names the column {words[-1][:40]!r}, which COLUMNS lacks")
        if not self._accepts_set(set_name):
            return
        j = self._column(words[-1])
        if kind == "UP" and value < 0:
            self.negative_upper_lines[j] = self.line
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
        for section, line in self.late_columns.values():
            self.doubts.add(line, f"a column that only {section} names is read as a new variable")
        kinds = np.array(self.row_kinds, str)
        C = _matrix(self.entries, m, n)
        self.entries = Entries()  # to free the memory
        rhs = _vector(self.rhs, 0.0)
        q, offset = self._linear_objective(C, rhs)
        lower, upper = _row_limits(kinds, rhs, np.asarray(self.ranges))
        lb, ub = self._bounds()
        lower[kinds == "N"] = -np.inf
        upper[kinds == "N"] = np.inf
        sign = self.sign
        P = sign * self._hessian(n)
        statement = Statement(P, sign * q, C, lower, upper, lb=lb, ub=ub, offset=sign * offset)
        names = StatedNames(PackedNames.of(self.rows), PackedNames.of(self.columns), sign < 0)
        self.rows.clear()
        self.columns.clear()
        return from_two_sided(statement, names)

    def _linear_objective(self, C: Matrix, rhs: Array) -> tuple[Array, float]:
        """q and the offset, from the objective's row. Its right-hand side is minus the offset."""
        if not self.objective:
            return np.zeros(C.shape[1]), 0.0
        i = _row(self.objective, self.rows)
        if self.row_kinds[i] != "N":
            raise InputError(f"OBJNAME names {self.objective!r}, which is a constraint")
        return C[[i]].toarray()[0], -rhs[i]

    def _bounds(self) -> tuple[Array, Array]:
        """lb and ub, which are 0 and infinity where the file gives none."""
        lb = _vector(self.lower_bounds, 0.0)
        ub = _vector(self.upper_bounds, np.inf)
        for j, line in self.negative_upper_lines.items():
            if isnan(self.lower_bounds[j]):
                lb[j] = -np.inf
                self.doubts.add(
                    line, "a negative UP bound without LO is read as having no lower one"
                )
        is_unmeetable = (lb == np.inf) | (ub == -np.inf)
        if is_unmeetable.any():
            raise InputError(
                f"no value meets the bounds of {list(self.columns)[is_unmeetable.argmax()]!r}"
            )
        return lb, ub

    def _hessian(self, n: int) -> Matrix:
        """The whole of P. QUADOBJ lists one triangle, QMATRIX both, and QSECTION either."""
        P = _matrix(self.quadratic, n, n)
        self.quadratic = Entries()
        is_given = sparse.csr_matrix((np.ones(P.nnz, bool), P.indices, P.indptr), P.shape)
        both_triangles = sparse.triu(is_given.multiply(is_given.T), 1).nnz > 0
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


def _row(name: str, rows: dict[str, int]) -> int:
    if name not in rows:
        raise InputError(f"it names the row {name[:40]!r}, which ROWS lacks")
    return rows[name]


def _set_once(values: "array[float]", place: int, value: float) -> None:
    if not isnan(values[place]):
        raise InputError(_REPEATED)
    values[place] = value


def _set_bound(bounds: "array[float]", j: int, value: float, unbounded: float) -> None:
    """Set a bound of column j. It may replace an infinite one, as when UP follows FR."""
    if bounds[j] == unbounded:
        bounds[j] = nan
    _set_once(bounds, j, value)


def _vector(values: "array[float]", default: float) -> Array:
    return np.where(np.isnan(values), default, values)


def _matrix(entries: Entries, rows: int, columns: int) -> Matrix:
    matrix = entries.matrix(rows, columns)
    if matrix.nnz < len(entries):
        raise InputError(f"line {entries.first_repeat()}: {_REPEATED}")
    return matrix
