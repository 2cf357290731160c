"""Compile and load what a solve needs beforehand, so that no clock sees it."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from qpcorrect.compiling.kernels import SMALL, compiled_only
from qpcorrect.lowrank.scan import screened_scan
from qpcorrect.qp.backend import Abilities, Answer, Backend
from qpcorrect.qp.general.compiled import verified_x
from qpcorrect.qp.general.dense import is_finite
from qpcorrect.qp.general.tries import Tries
from qpcorrect.qp.general.units import has_extreme_data
from qpcorrect.qp.options import Settings
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.batch import solve_batch
from qpcorrect.qp.structured.kronecker import solve_kronecker
from qpcorrect.qp.structured.problems import BatchQP, KroneckerQP, Problem
from qpcorrect.qp.verify.search import Search
from qpcorrect.qp.verify.verdict import judge
from qpcorrect.runtime.memory import reuse_freed_memory

# A backend need not be hashable, so it goes by its id. Holding it keeps that id from being reused.
_ready: dict[tuple[int, str, bool, bool], Backend] = {}


def precompile_for(problem: Problem, plan: Plan, is_timed: bool = False) -> None:
    """Get ready to solve this problem. A small QP does not wait for the compiler.

    It does if it is timed or has a time limit, since no result may depend on what is compiled.
    """
    n = problem.n_variables
    is_small = problem.structure == "general" and n * (n + problem.n_constraints) <= SMALL
    waits = is_timed or plan.time_limit is not None or not is_small
    precompile(plan, problem.structure, problem.is_large, waits)


def precompile(plan: Plan, structure: str, large: bool = False, waits: bool = True) -> None:
    """Get ready to solve problems of this structure. `large` is for an F that needs screening.

    Unless it `waits`, the kernels of general QPs are loaded only if the cache has them.
    """
    key = id(plan.backend), structure, large, waits
    if key in _ready:
        return
    reuse_freed_memory()
    with compiled_only() if waits else nullcontext():
        if structure == "general":
            _load_general_kernels(plan)
            if waits:
                _load_rare_kernels()
        else:
            _load_structured_kernels(structure)
            if plan.backend._compiled_rounds is not None:
                solve, example = _EXAMPLES[structure]
                solve(example, Plan(plan.solver, plan.backend, _IDLE.tol), None, None)
        if large:
            screened_scan(np.ones((1, 1)), np.ones((1, 1)), 0.0, 0.0)
        plan.backend.prepare(structure)
    _ready[key] = plan.backend


class _Idle(Backend):
    """Answers zero. It stands in while the dispatcher's own kernels are loaded."""

    abilities = Abilities(warm_start=True)

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return Answer(Status.SOLVED, np.zeros(problem.q.size), np.ones(problem.h.size))


_IDLE = Plan("idle", _Idle(), 1e-9)

# For each structure of a correction, its solve function and a tiny problem.
_I = np.eye(2)
_EXAMPLES: dict[str, tuple[Callable[..., Solution], Problem]] = {
    "batch": (solve_batch, BatchQP(-_I, _I, 0.0, 1e-9)),
    "kronecker": (
        solve_kronecker,
        KroneckerQP(_I, -_I, _I, np.ones((1, 4)), np.ones(1), 0.0, 1e-9),
    ),
}


def _load_general_kernels(plan: Plan) -> None:
    plain = QP(np.eye(2), np.zeros(2))
    is_finite(plain.q)
    if plan.backend._compiled_call is not None:
        verified_x(plan.backend._compiled_call, plain.form, _IDLE.tol)
    example = QP(sparse.diags([1.0, 0.0]), [-1, 0], np.eye(2), [2, 2])
    Tries(example, _IDLE).run(None)
    judge(example, Answer(Status.SOLVED, np.array([1 + 1e-11, 0])), _IDLE.tol)  # it needs a step


@cache
def _load_rare_kernels() -> None:
    """Those for a large P that is not dominant, for extreme data, and for a search that fails."""
    chain = sparse.diags([1.0, -4, 6, -4, 1], range(-2, 3), (200, 200))
    example = QP(chain, np.full(200, 1e10))
    wrong = judge(example, Answer(Status.SOLVED, example.q), _IDLE.tol)
    Search(example, wrong.solution).flattest_descent()
    has_extreme_data(example)


@cache
def _load_structured_kernels(structure: str) -> None:
    solve, example = _EXAMPLES[structure]
    first = solve(example, _IDLE, None, None)
    solve(example, replace(_IDLE, strategy="lazy"), first, None)
