"""QPS and MPS files, in the free or the fixed format.

The libraries' readers pass over what they do not understand, and so return another problem. This
one refuses it, with the number of the line.
"""

import re
from collections.abc import Callable

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix
from qpcorrect.errors import InputError
from qpcorrect.qp.problem import QP, from_two_sided

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_NO_QP = ("QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ")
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
    except InputError as free:
        try:
            reader = _Reader(text, _fixed_fields)  # it allows spaces in names
        except InputError as fixed:
            raise max(free, fixed, key=lambda error: getattr(error, "line", 0)) from None
    return reader.problem(), list(dict.fromkeys(reader.doubts))


def _fixed_fields(line: str) -> list[str]:
    if not (fields := _FIELDS.fullmatch(line.ljust(61))):
        raise InputError("its fields are not in the columns of the fixed format")
    return [field.strip() for field in fields.groups() if field.strip()]


def _number(word: str) -> float:
    if not _NUMBER.fullmatch(word := word.replace("\u2212", "-")):
        fault = "has a decimal comma; write a point" if "," in word else "is no valid number"
        raise InputError(f"{word[:40]!r} {fault}")
    return float(word.lower().replace("d", "e"))


class _Reader:
    def __init__(self, text: str, split: Callable[[str], list[str]]) -> None:
        self.section, self.sign, self.objective, self.integer = "", 1.0, "", False
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.entries: Entries = {}
        self.quadratic: Entries = {}
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}, "LO": {}, "UP": {}}
        self.sets: dict[str, str] = {}
        self.seen: set[str] = set()
        self.doubts: list[str] = []
        for number, line in enumerate(text.split("\n"), 1):
            if line.strip().lower() == "*sense:maximize":  # a comment, but PuLP's only sign of it
                self.sign = -1.0
                self.doubts.append("it is read as a maximisation, as its comment *SENSE says")
            if not (words := line.split()) or words[0][0] == "*":
                continue
            try:
                if not self._starts_section(words) and self.section != "ENDATA":
                    self._take(split(_COMMENT.sub("", line)))
            except InputError as cause:
                error = InputError(f"line {number}: {cause}")
                error.line = number  # type: ignore[attr-defined]
                raise error from None
        if self.section != "ENDATA":
            raise InputError("it does not end with ENDATA, so it is cut short")

    def _starts_section(self, words: list[str]) -> bool:
        name = words[0].upper()
        early = self.section in ("", "NAME", "OBJSENSE", "OBJNAME", "ENDATA")
        if len(words) > 1 and not (
            early or (len(words) == 2 and name in ("QSECTION", "OBJSENSE", *_NO_QP))
        ):
            return False  # a row or a column may have a section's name
        if name in _NO_QP or (name == "QSECTION" and words[1:] not in ([], [self.objective])):
            raise InputError(f"{name} states constraints that no QP has")
        if name not in (*_SECTIONS, *_QUADRATIC):
            return False
        if name in self.seen - {"NAME", "ENDATA"} or (name in _QUADRATIC and self.quadratic):
            raise InputError(f"{name} repeats an earlier section; a file can hold one problem")
        self.section = name
        self.seen.add(name)
        if name in ("OBJSENSE", "OBJNAME") and words[1:]:
            self._take(words[1:])
        return True

    def _take(self, words: list[str]) -> None:
        section, count = self.section, len(words)
        if section == "OBJSENSE" and re.fullmatch(r"(?i)(MAX|MIN)(IMI[SZ]E)?", " ".join(words)):
            self.sign = -1.0 if words[0].upper().startswith("MAX") else 1.0
        elif section == "OBJNAME" and count == 1:
            self.objective = words[0]
        elif section == "ROWS" and count == 2 and words[0].upper() in ("N", "L", "G", "E"):
            self._add_row(words[0].upper(), words[1])
        elif section == "COLUMNS" and "'MARKER'" in words:
            self.integer = "'INTEND'" not in words
        elif section == "COLUMNS" and count in (3, 5):
            if self.integer:
                raise InputError(_INTEGER)
            j = self.columns.setdefault(words[0], len(self.columns))
            for row, value in zip(words[1::2], words[2::2], strict=True):
                _set_once(self.entries, (_find("row", row, self.rows), j), _number(value))
        elif section in ("RHS", "RANGES") and 2 <= count <= 5:
            pairs = words[count % 2 :] if self._is_first_set(words[0] * (count % 2)) else []
            for row, value in zip(pairs[::2], pairs[1::2], strict=True):
                _set_once(self.sides[section], _find("row", row, self.rows), _number(value))
        elif section == "BOUNDS" and 2 <= count <= 4:
            self._add_bound(words[0].upper(), words[1:])
        elif section in _QUADRATIC and count in (3, 5):
            i = _find("column", words[0], self.columns)
            for column, value in zip(words[1::2], words[2::2], strict=True):
                _set_once(
                    self.quadratic, (i, _find("column", column, self.columns)), _number(value)
                )
        else:
            place = f"a line of {section}" if section else "the start of a QPS file"
            raise InputError(f"{' '.join(words)[:60]!r} is neither {place} nor a known section")

    def _add_row(self, kind: str, name: str) -> None:
        if name in self.rows:
            raise InputError(f"the row {name!r} is declared twice")
        self.rows[name] = len(self.kinds)
        self.kinds.append(kind)
        self.objective = self.objective or name * (kind == "N")

    def _is_first_set(self, name: str) -> bool:
        if not (first := not name or self.sets.setdefault(self.section, name) == name):
            self.doubts.append(f"{self.section} holds several sets, and {name!r} is left out")
        return first

    def _add_bound(self, kind: str, words: list[str]) -> None:
        if kind not in ("UP", "LO", "FX", "FR", "MI", "PL"):
            known = kind in ("BV", "LI", "UI", "SC", "SI")
            raise InputError(_INTEGER if known else f"{kind!r} is no kind of bound")
        value = _number(words.pop()) if kind in ("UP", "LO", "FX") or len(words) == 3 else 0.0
        if not words:
            raise InputError("the bound names no column")
        j, lower, upper = (
            _find("column", words[-1], self.columns),
            self.sides["LO"],
            self.sides["UP"],
        )
        if not self._is_first_set("".join(words[:-1])):
            return
        for side, finite, infinite, far in (
            (lower, "LO", "MI", -np.inf),
            (upper, "UP", "PL", np.inf),
        ):
            if kind in (finite, infinite, "FX", "FR"):
                if side.get(j) == far:  # as in FR, and then UP
                    del side[j]
                _set_once(side, j, value if kind in (finite, "FX") else far)

    def problem(self) -> QP:
        m, n, kinds = len(self.rows), len(self.columns), np.array(self.kinds, str)
        if n == 0:
            raise InputError("it has no COLUMNS, and so no variables")
        C, q, offset = _matrix(self.entries, m, n), np.zeros(n), 0.0
        rhs, spans = _vector(self.sides["RHS"], m, 0.0), _vector(self.sides["RANGES"], m, np.nan)
        if self.objective:
            if kinds[i := _find("row", self.objective, self.rows)] != "N":
                raise InputError(f"OBJNAME names {self.objective!r}, which is a constraint")
            q, offset = C[[i]].toarray()[0], -rhs[i]
        below = (kinds == "L") | ((kinds == "E") & (spans < 0))
        widths = np.where(np.isnan(spans), np.where(kinds == "E", 0.0, np.inf), np.abs(spans))
        with np.errstate(invalid="ignore"):
            lower = np.where(below, np.where(widths < np.inf, rhs - widths, -np.inf), rhs)
            upper = np.where(below, rhs, np.where(widths < np.inf, rhs + widths, np.inf))
        lb, ub = _vector(self.sides["LO"], n, 0.0), _vector(self.sides["UP"], n, np.inf)
        for name, j in self.columns.items():
            if ub[j] < 0 and j not in self.sides["LO"]:
                lb[j] = -np.inf
                self.doubts.append(
                    "a negative UP bound without LO is read as having no lower bound"
                )
            if lb[j] == np.inf or ub[j] == -np.inf:
                raise InputError(f"no value meets the bounds of {name!r}")
        used, sign = np.flatnonzero(kinds != "N"), self.sign
        P = sign * self._hessian(n)
        return from_two_sided(P, sign * q, C[used], lower[used], upper[used], lb, ub, sign * offset)

    def _hessian(self, n: int) -> Matrix:
        """QUADOBJ lists one triangle, and QMATRIX both. Writers differ on QSECTION."""
        P = _matrix(self.quadratic, n, n)
        twice = any(i < j and (j, i) in self.quadratic for i, j in self.quadratic)
        if twice and "QUADOBJ" in self.seen:
            raise InputError("QUADOBJ lists both triangles; keep one, or call the section QMATRIX")
        if not twice and "QMATRIX" not in self.seen:
            return P + P.T - sparse.diags(P.diagonal())
        if abs(P - P.T).max() > 1e-10 * abs(P).max():
            raise InputError("QMATRIX is not symmetric; if it lists one triangle, call it QUADOBJ")
        return P


def _find(what: str, name: str, known: dict[str, int]) -> int:
    if name not in known:
        raise InputError(f"it names the {what} {name[:40]!r}, which {what.upper()}S lacks")
    return known[name]


def _set_once(values: Entries | dict[int, float], key: object, value: float) -> None:
    if key in values:
        raise InputError("it gives a value that an earlier line has given; keep one of them")
    values[key] = value  # type: ignore[index]


def _vector(values: dict[int, float], size: int, default: float) -> Array:
    vector = np.full(size, default)
    vector[list(values)] = list(values.values())
    return vector


def _matrix(entries: Entries, rows: int, columns: int) -> Matrix:
    places = np.array(list(entries), np.int64).reshape(-1, 2).T
    return sparse.csr_matrix((list(entries.values()), places), (rows, columns), float)
