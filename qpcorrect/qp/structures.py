"""The structures that a correction's QP can have, and the code that solves each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.qp.plan import Plan
from qpcorrect.qp.solution import Solution
from qpcorrect.qp.structured.batch import solve_batch
from qpcorrect.qp.structured.kronecker import solve_kronecker
from qpcorrect.qp.structured.problems import BatchQP, KroneckerQP, Survey


class Structure(NamedTuple):
    # Takes the problem, the plan, a similar problem's solution, and a scan if one has been made.
    solve: Callable[[Any, Plan, Solution | None, Survey | None], Solution]
    example: BatchQP | KroneckerQP  # a tiny one, whose solve loads the kernels


_I = np.eye(2)
STRUCTURES = {
    "batch": Structure(solve_batch, BatchQP(-_I, _I, 0.0, 1e-9)),
    "kronecker": Structure(
        solve_kronecker, KroneckerQP(_I, -_I, _I, np.ones((1, 4)), np.ones(1), 0.0, 1e-9)
    ),
}
