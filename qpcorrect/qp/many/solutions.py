"""What `solve_many` returns."""

from collections import Counter
from collections.abc import Iterator
from operator import index as as_index
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpcorrect.arrays import Array, Index
from qpcorrect.qp.backend import Ending
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.runtime.memory import require_memory


class Solutions:
    """The solutions of N QPs, as arrays with N rows. ``solutions[i]`` is one `Solution`.

    That of a solved QP has no times and no attempts. Any other is whole, with its message and its
    certificate.

    Attributes:
        x, z, y, z_box, objective: As in `Solution`, and NaN where a QP is not solved.
        status: The `Status` of each QP.
    """

    def __init__(self, count: int, like: QP, solver: str) -> None:
        n = like.n_variables
        z_end = n + like.form.h.size
        y_end = z_end + like.form.b.size
        figures = len(Ending._fields)
        require_memory(8.0 * count * (y_end + n + figures + 2), f"the result of {count:,} QPs")
        self._answers = np.zeros((count, y_end + n))
        self._endings = np.zeros((count, figures))
        self._solvers = _filled(count, solver)
        self._unsolved: dict[int, Solution] = {}
        self.x, self.z, self.y, self.z_box = np.split(self._answers, [n, z_end, y_end], axis=1)
        self.objective: Array = Ending(*self._endings.T).objective  # type: ignore[assignment]
        self.status = _filled(count, Status.SOLVED)

    def __len__(self) -> int:
        return len(self.status)

    def __iter__(self) -> Iterator[Solution]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: int) -> Solution:
        index = as_index(index)
        if self.status[index] is not Status.SOLVED:
            return self._unsolved[index % len(self)]
        ending = Ending(*self._endings[index].tolist())
        return Solution(
            status=Status.SOLVED,
            claimed=Status.SOLVED,
            x=self.x[index].copy(),
            z=self.z[index].copy(),
            y=self.y[index].copy(),
            z_box=self.z_box[index].copy(),
            objective=ending.objective,
            iterations=int(ending.iterations),
            primal_residual=ending.primal_residual,
            dual_residual=ending.dual_residual,
            duality_gap=ending.duality_gap,
            feasible=True,
            strategy="direct",
            n_active=int(ending.n_active),
            solver=self._solvers[index],
        )

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {name}" for name, count in Counter(self.status).items())
        return f"<Solutions: {counts or 'none'}>"

    def _unverified(self, first: int, end: int) -> Index:
        """Those of these QPs that have no verified answer yet."""
        ending = Ending(*self._endings[first:end].T)
        return first + np.flatnonzero(ending.is_verified == 0)

    def _put(self, index: int, solution: Solution) -> None:
        self.status[index] = solution.status
        if solution.status is not Status.SOLVED:
            self._unsolved[index] = solution
            self._answers[index] = np.nan
            self._endings[index] = np.nan
            return
        parts: Any = solution.x, solution.z, solution.y, solution.z_box
        self._answers[index] = np.concatenate(parts)
        self._solvers[index] = solution.solver
        self._endings[index] = Ending(
            is_verified=True,
            iterations=solution.iterations,
            n_active=solution.n_active,
            objective=solution.objective,
            primal_residual=solution.primal_residual,
            dual_residual=solution.dual_residual,
            duality_gap=solution.duality_gap,
        )


def _filled(count: int, text: str) -> NDArray[np.object_]:
    """An array that holds this very object in each place. `np.full` would copy it."""
    texts = np.empty(count, object)
    texts.fill(text)
    return texts
