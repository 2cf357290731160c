"""Write tables as CSV and parquet."""

import re
from pathlib import Path

import pandas as pd

from qpcorrect.settings import accepts
from qpcorrect.storage.files import PathLike, atomic

# A spreadsheet runs a cell that starts like this as a formula. An apostrophe keeps it text.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def guard_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguard_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


@accepts()
def write_csv(table: pd.DataFrame, path: PathLike, *, digits: int | None = None) -> None:
    """Write a table atomically, with its text kept from being read as a formula.

    >>> import pandas as pd
    >>> qc.write_csv(pd.DataFrame({"name": ["=1+1"], "x": [1 / 3]}), scratch / "t.csv", digits=3)
    >>> (scratch / "t.csv").read_text().split()
    ['name,x', "'=1+1,0.333"]
    """
    text = [name for name in table if table[name].dtype.kind not in "biuf"]
    guarded = table.assign(**{name: table[name].astype(object).map(guard_text) for name in text})
    with atomic(Path(path)) as temporary:
        guarded.to_csv(temporary, index=False, float_format=f"%.{digits}g" if digits else None)


def write_table(table: pd.DataFrame, folder: Path, name: str) -> list[Path]:
    """`name`.parquet and `name`.csv."""
    with atomic(folder / f"{name}.parquet") as temporary:
        table.to_parquet(temporary, index=False, write_page_checksum=True)
    write_csv(table, folder / f"{name}.csv")
    return [folder / f"{name}.csv", folder / f"{name}.parquet"]
