"""Tables whose rows are NamedTuples. A row's class declares the columns and their types.

A column that is added to a stored table needs a default, which rows from older files then get.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Row = TypeVar("Row", bound=NamedTuple)


def row_from(kind: type[Row], source: object, **given: Any) -> Row:
    """A row of the given values. Its other columns are the attributes of `source` of that name."""
    values = [given[name] if name in given else getattr(source, name) for name in kind._fields]
    return kind._make(values)


def to_columns(rows: Sequence[Row], kind: type[Row]) -> dict[str, Any]:
    """One array for each column, of the type that the row class declares."""
    columns = zip(*rows, strict=True) if rows else [()] * len(kind._fields)
    return {
        name: np.array(values, dtype)
        for (name, dtype), values in zip(kind.__annotations__.items(), columns, strict=True)
    }


def to_rows(columns: Mapping[str, Any], kind: type[Row]) -> list[Row]:
    """Undo `to_columns`. A column that is missing gets its default."""
    stored = {name: columns[name].tolist() for name in kind._fields if name in columns}
    make_row: Any = kind
    rows = []
    for values in zip(*stored.values(), strict=True):
        by_name = dict(zip(stored, values, strict=True))
        rows.append(make_row(**by_name))
    return rows


def to_table(rows: Sequence[Row], kind: type[Row]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(to_columns(rows, kind))
