"""The entries of a sparse matrix, gathered one by one in little memory."""

from array import array

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Matrix


class Entries:
    """Each entry has a row, a column, a value and the number of its line."""

    def __init__(self) -> None:
        self._rows = array("i")
        self._columns = array("i")
        self._values = array("d")
        self._lines = array("i")

    def __len__(self) -> int:
        return len(self._values)

    def add(self, row: int, column: int, value: float, line: int) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)
        self._lines.append(line)

    def scale_from(self, first: int, factor: float) -> None:
        """Multiply the values of this entry and all later ones."""
        np.asarray(self._values)[first:] *= factor

    def matrix(self, rows: int, columns: int) -> Matrix:
        """In CSR form. Entries in the same place are added, and zeros are kept."""
        places = np.asarray(self._rows), np.asarray(self._columns)
        return sparse.csr_matrix((np.asarray(self._values), places), (rows, columns))

    def first_repeat(self) -> int:
        """The first line that gives an entry a second time. There must be one."""
        places = np.asarray(self._rows).astype(np.int64) << 32 | np.asarray(self._columns)
        is_repeat = np.ones(places.size, bool)
        is_repeat[np.unique(places, return_index=True)[1]] = False
        return self._lines[is_repeat.argmax()]
