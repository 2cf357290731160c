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
from qpcorrect.storage.tables import unguard_text
from qpcorrect.storage.text import read_text

Schema = Mapping[str, type]  # each column's type, by its name
_Rows = list[tuple[int, list[str]]]  # each row's line number, and its cells

MOST_BYTES = 200_000_000

_TRUE = {"true", "1", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sant"}
_FALSE = {"false", "0", "no", "falsch", "faux", "falso", "onwaar", "falskt"}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_LOWER_CASE = ("status", "claimed", "strategy", "start")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+"  # digits in threes, as in 1,234,567


def read_csv(path: Path, *schemas: Schema) -> pd.DataFrame:
    """The known columns of whichever schema the header fits best."""
    text = read_text(path, MOST_BYTES)
    all_columns = {name: kind for schema in schemas for name, kind in schema.items()}
    header, rows = _header_and_rows(text, all_columns)
    schema = max(schemas, key=lambda schema: len(set(header) & set(schema)))
    positions = {name: k for k, name in enumerate(header) if name in schema}
    for name in positions:
        if header.count(name) > 1:
            raise InputError(f"the column {name} stands twice; remove one")
    return pd.DataFrame(_parse_columns(rows, positions, schema))


def _parse_columns(rows: _Rows, positions: Mapping[str, int], schema: Schema) -> dict[str, Any]:
    """The values of each column, whose cells stand at its place in `positions`."""
    float_positions = [k for name, k in positions.items() if schema[name] is float]
    mark = _decimal_mark((line, cells[k]) for line, cells in rows for k in float_positions)
    columns: dict[str, list[Any]] = {name: [] for name in positions}
    for line, cells in rows:
        for name, k in positions.items():
            try:
                columns[name].append(_parse_cell(cells[k], name, schema[name], mark))
            except (ValueError, OverflowError):
                expected = "True or False" if schema[name] is bool else "a number"
                raise InputError(
                    f"line {line}: {name} must be {expected}, not {cells[k]!r}"
                ) from None
    return columns


def _header_and_rows(text: str, schema: Schema) -> tuple[list[str], _Rows]:
    """The header, which may follow a title, and the rows below it that are not empty."""
    lines = text.split("\n")
    for number, line in enumerate(lines[:100], 1):
        for separator in ",;\t|":
            cells = next(csv.reader([line], delimiter=separator), [])
            header = [_column_name(cell) for cell in cells]
            if sum(name in schema for name in header) >= 3:
                return header, _rows(lines[number:], number, separator, header)
    raise InputError(f"it has no header line with the columns {', '.join(list(schema)[:4])}, ...")


def _rows(lines: list[str], skipped: int, separator: str, header: list[str]) -> _Rows:
    """The rows of results in `lines`, which follow the first `skipped` lines of the file."""
    width = max(k for k, name in enumerate(header) if name) + 1
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    rows: _Rows = []
    for cells in reader:
        line = skipped + reader.line_num
        repeats_header = [_column_name(cell) for cell in cells] == header
        if _are_blank(cells) or repeats_header:
            continue
        remark = _kind_of_remark(dict(zip(header, cells, strict=False)), first=not rows)
        if remark:
            raise InputError(f"line {line} is {remark}, and no result; remove that line")
        if len(cells) < width or not _are_blank(cells[len(header) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells, and the header has {width}; the file may be "
                "cut short, hold a note, or use its separator inside a cell without quotes"
            )
        rows.append((line, cells))
    return rows


def _are_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def _kind_of_remark(cells: Mapping[str, str], first: bool) -> str | None:
    """Describe a line that holds units, a total or a note. For a line of results, it is None."""
    status = cells.get("status", "").strip()
    seconds = cells.get("seconds", "").strip()
    if first and re.fullmatch(r"(?i)[\[(]?(s|sec|seconds?|[mµ]s)[\])]?", seconds):
        return "a row of units"
    if "seconds" not in cells or status[:1].isalpha():
        return None
    return "a row of units, or a note" if first else "a total row, or a note"


def _column_name(cell: str) -> str:
    """A cell of the header in our spelling: lower case, with underscores between the words."""
    return re.sub(r"[\s-]+", "_", cell.strip().strip('"').lower())


def _decimal_mark(cells: Iterable[tuple[int, str]]) -> str:
    """The decimal point or comma that the numbers use. One like 1,234 could mean either."""
    seen: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        mark = max(".,", key=cell.rfind)
        if mark not in cell:
            continue
        may_group_digits = re.fullmatch(_GROUPED.format(re.escape(mark)), cell.strip())
        if not may_group_digits:
            seen.setdefault(mark, (line, cell))
    if len(seen) > 1:
        places = " and ".join(f"{cell!r} on line {line}" for line, cell in seen.values())
        raise InputError(f"it mixes decimal points and commas ({places}); use one of them")
    return next(iter(seen), ".")


def _parse_cell(cell: str, name: str, kind: type, mark: str) -> Any:
    """The value in a cell of the column `name`, of type `kind`. `mark` is the decimal mark."""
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
    number = _parse_number(text, mark)
    if kind is int and number.is_integer():
        return int(number)
    return number


def _parse_number(text: str, mark: str) -> float:
    """A number with this decimal mark, whose digits before the mark may be grouped in threes."""
    whole, found_mark, fraction = text.partition(mark)
    if re.fullmatch(_GROUPED.format("[.,]"), whole):
        whole = re.sub("[.,]", "", whole)
    return float(f"{whole}.{fraction}" if found_mark else whole)
