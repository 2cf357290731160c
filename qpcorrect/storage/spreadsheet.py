"""Read a CSV of known columns, as we wrote it or as a spreadsheet saved it again."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from math import nan
from pathlib import Path
from typing import Any

import pandas as pd

from qpcorrect.errors import InputError
from qpcorrect.storage.files import read_text
from qpcorrect.storage.tables import unguard_text

Schema = Mapping[str, type]  # each column's type, by its name

MOST_BYTES = 200_000_000

_TRUE = {"true", "1", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sant"}
_FALSE = {"false", "0", "no", "falsch", "faux", "falso", "onwaar", "falskt"}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_LOWER_CASE = ("status", "claimed", "strategy", "start")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+"  # digits in threes, as in 1,234,567


def read_csv(path: Path, *schemas: Schema) -> pd.DataFrame:
    """The known columns of whichever schema the header fits best."""
    header, rows = _cells(
        read_text(path, MOST_BYTES), {k: v for s in schemas for k, v in s.items()}
    )
    schema = max(schemas, key=lambda schema: len(set(header) & set(schema)))
    known = {name: k for k, name in enumerate(header) if name in schema}
    if repeated := [name for name in known if header.count(name) > 1]:
        raise InputError(f"the column {repeated[0]} stands twice; remove one")
    numbers = [k for name, k in known.items() if schema[name] is float]
    mark = _decimal_mark((line, cells[k]) for line, cells in rows for k in numbers)
    columns: dict[str, list[Any]] = {name: [] for name in known}
    for line, cells in rows:
        for name, k in known.items():
            try:
                columns[name].append(_value(cells[k], name, schema[name], mark))
            except (ValueError, OverflowError):
                expected = "True or False" if schema[name] is bool else "a number"
                raise InputError(
                    f"line {line}: {name} must be {expected}, not {cells[k]!r}"
                ) from None
    return pd.DataFrame(columns)


def _cells(text: str, schema: Schema) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, which may follow a title, and the rows that are not empty, with their lines."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:100]):
        for separator in ",;\t|":
            header = [_column(cell) for cell in next(csv.reader([line], delimiter=separator), [])]
            if sum(name in schema for name in header) >= 3:
                return header, _rows(lines[start + 1 :], start + 1, separator, header)
    raise InputError(f"it has no header line with the columns {', '.join(list(schema)[:4])}, ...")


def _rows(
    lines: list[str], skipped: int, separator: str, header: list[str]
) -> list[tuple[int, list[str]]]:
    width = max(k for k, name in enumerate(header) if name) + 1
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    rows: list[tuple[int, list[str]]] = []
    for cells in reader:
        line = skipped + reader.line_num
        if not "".join(cells).strip() or [_column(cell) for cell in cells] == header:
            continue
        if kind := _kind_of_remark(dict(zip(header, cells, strict=False)), first=not rows):
            raise InputError(f"line {line} is {kind}, and no result; remove that line")
        if len(cells) < width or "".join(cells[len(header) :]).strip():
            raise InputError(
                f"line {line} has {len(cells)} cells, and the header has {width}; the file may be "
                "cut short, hold a note, or use its separator inside a cell without quotes"
            )
        rows.append((line, cells))
    return rows


def _kind_of_remark(cells: Mapping[str, str], first: bool) -> str | None:
    """What a line is that has no status, or no time where every result has one."""
    status, seconds = cells.get("status", "").strip(), cells.get("seconds", "").strip()
    if first and re.fullmatch(r"(?i)[\[(]?(s|sec|seconds?|[mµ]s)[\])]?", seconds):
        return "a row of units"
    if "seconds" not in cells or status[:1].isalpha():
        return None
    return "a row of units, or a note" if first else "a total row, or a note"


def _column(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().strip('"').lower())


def _decimal_mark(cells: Iterable[tuple[int, str]]) -> str:
    """The mark that the file's unambiguous numbers use."""
    seen: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        mark = max(".,", key=cell.rfind)
        if mark in cell and not re.fullmatch(_GROUPED.format(re.escape(mark)), cell.strip()):
            seen.setdefault(mark, (line, cell))
    if len(seen) > 1:
        places = " and ".join(f"{cell!r} on line {line}" for line, cell in seen.values())
        raise InputError(f"it mixes decimal points and commas ({places}); use one of them")
    return next(iter(seen), ".")


def _value(cell: str, name: str, kind: type, mark: str) -> Any:
    text = cell.strip()
    if kind is str:
        return text.lower() if name in _LOWER_CASE else unguard_text(text)
    text = re.sub(r"[\s'’]", "", text.lower()).replace("\u2212", "-")
    if kind is bool:
        if text not in _TRUE | _FALSE:
            raise ValueError(text)
        return text in _TRUE
    if text in _MISSING:
        return nan
    whole, point, fraction = text.partition(mark)
    if re.fullmatch(_GROUPED.format("[.,]"), whole):
        whole = re.sub("[.,]", "", whole)
    number = float(whole + "." * bool(point) + fraction)
    return int(number) if kind is int and number.is_integer() else number
