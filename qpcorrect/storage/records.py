"""Rows are logged as tuples, and become a table only when someone asks for one."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Row = tuple[Any, ...]
Schema = Mapping[str, type]


def to_columns(rows: Sequence[Row], schema: Schema) -> dict[str, Any]:
    columns = zip(*rows, strict=True) if rows else [()] * len(schema)
    return {
        name: np.array(values, kind)
        for (name, kind), values in zip(schema.items(), columns, strict=True)
    }


def to_rows(columns: Mapping[str, Any], schema: Schema) -> list[Row]:
    return list(zip(*(columns[name].tolist() for name in schema), strict=True))


def to_table(rows: Sequence[Row], schema: Schema) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(to_columns(rows, schema))
