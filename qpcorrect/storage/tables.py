"""Write tables as CSV and parquet."""

import re
from pathlib import Path

import pandas as pd

from qpcorrect.settings import accepts
from qpcorrect.storage.files import PathLike, atomic

# A spreadsheet runs a cell that starts like this as a formula. An apostrophe keeps it text.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def guard_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and _FORMULA.match(cell):
        return f"'{cell}"
    return cell


def unguard_text(cell: str) -> str:
    """Remove the apostrophe that `guard_text` has added, if any."""
    if cell.startswith("'") and _FORMULA.match(cell):
        return cell[1:]
    return cell


@accepts()
def write_csv(table: pd.DataFrame, path: PathLike, *, digits: int | None = None) -> None:
    """Write a table atomically, with its text kept from being read as a formula.

    Args:
        digits: The significant digits of its numbers. By default, all.

    >>> import pandas as pd
    >>> qc.write_csv(pd.DataFrame({"name": ["=1+1"], "x": [1 / 3]}), scratch / "t.csv", digits=3)
    >>> (scratch / "t.csv").read_text().split()
    ['name,x', "'=1+1,0.333"]
    """
    text_columns = [name for name in table if table[name].dtype.kind not in "biuf"]
    guarded = {name: table[name].astype(object).map(guard_text) for name in text_columns}
    table = table.assign(**guarded)
    float_format = f"%.{digits}g" if digits else None
    with atomic(Path(path)) as temporary:
        table.to_csv(temporary, index=False, float_format=float_format)


def write_table(table: pd.DataFrame, folder: Path, name: str) -> list[Path]:
    """Write the table as `name`.csv and `name`.parquet, and return those paths."""
    csv_path = folder / f"{name}.csv"
    parquet_path = folder / f"{name}.parquet"
    with atomic(parquet_path) as temporary:
        table.to_parquet(temporary, index=False, write_page_checksum=True)
    write_csv(table, csv_path)
    return [csv_path, parquet_path]
