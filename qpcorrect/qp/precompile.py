"""Compile and load what a solve needs beforehand, so that no clock sees it."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from qpcorrect.linalg.rows import as_dense
from qpcorrect.lowrank.scan import screened_scan
from qpcorrect.qp.backend import Abilities, Answer, Backend, Settings
from qpcorrect.qp.general.refine import refine
from qpcorrect.qp.general.tries import solve_general
from qpcorrect.qp.general.verify import judge
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status
from qpcorrect.qp.structures import STRUCTURES
from qpcorrect.runtime.memory import reuse_freed_memory

# A backend need not be hashable, so it goes by its id. Holding it keeps that id from being reused.
_ready: dict[tuple[int, str, bool, bool], Backend] = {}


def precompile(plan: Plan, structure: str, large: bool = False) -> None:
    """Get ready to solve problems of this structure. `large` is for an F that needs screening."""
    key = id(plan.backend), structure, large, plan.refine
    if key in _ready:
        return
    reuse_freed_memory()
    if structure == "general":
        _load_general_kernels(plan.refine)
    else:
        _load_structured_kernels(structure)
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


@cache
def _load_general_kernels(with_refinement: bool) -> None:
    example = QP(np.eye(2), [0, 0], np.eye(2), [1, 1])
    solve_general(example, _IDLE)
    as_dense(sparse.identity(1, format="csc"))
    if with_refinement:
        rough = judge(example, Answer(Status.SOLVED, np.ones(2)), _IDLE.tol)
        refine(example, rough, _IDLE.tol)


@cache
def _load_structured_kernels(structure: str) -> None:
    solve, example = STRUCTURES[structure]
    first = solve(example, _IDLE, None, None)
    solve(example, replace(_IDLE, strategy="lazy"), first, None)
