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
    return kind._make([given[c] if c in given else getattr(source, c) for c in kind._fields])


def to_columns(rows: Sequence[Row], kind: type[Row]) -> dict[str, Any]:
    columns = zip(*rows, strict=True) if rows else [()] * len(kind._fields)
    return {
        name: np.array(values, dtype)
        for (name, dtype), values in zip(kind.__annotations__.items(), columns, strict=True)
    }


def to_rows(columns: Mapping[str, Any], kind: type[Row]) -> list[Row]:
    stored = {name: columns[name].tolist() for name in kind._fields if name in columns}
    make: Any = kind
    return [
        make(**dict(zip(stored, row, strict=True))) for row in zip(*stored.values(), strict=True)
    ]


def to_table(rows: Sequence[Row], kind: type[Row]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(to_columns(rows, kind))
