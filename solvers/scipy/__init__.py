"""SciPy's solvers of linear programs, and of bounded least squares."""

from collections.abc import Iterator
from typing import Any

from qpcorrect.qp.libraries.calls import Entrance, Function
from qpcorrect.qp.libraries.library import Library

from .least_squares import LSQ_LINEAR, NNLS
from .linear import LINPROG


class _Scipy(Library):
    name = distribution = "scipy"
    module = "scipy.optimize"
    readers = NNLS, LSQ_LINEAR, LINPROG

    def entrances(self, module: Any) -> Iterator[Entrance]:
        for reader in self.readers:
            yield Function(getattr(module, reader.name), reader)


SCIPY = _Scipy()
