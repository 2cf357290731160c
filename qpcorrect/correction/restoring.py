"""Restore invariants that are smooth functions of S, where no bound has to be kept.

It is Newton's method. Each step is the least δS that meets the linearised invariants, a QP that is
stated in the span of their gradients.
"""

from collections.abc import Callable
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from qpcorrect.arrays import EPS, Array, largest, norm
from qpcorrect.compiling.kernels import compiled_only
from qpcorrect.correction.attempts import Attempt, Carryover, plans_for, table_of
from qpcorrect.correction.corrector import Correction
from qpcorrect.correction.options import Correcting
from qpcorrect.errors import CorrectionError
from qpcorrect.lowrank.factors import LowRank, Triplets
from qpcorrect.qp.dispatch import Dispatcher
from qpcorrect.qp.precompile import precompile
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Status

# From S, by how much each invariant misses its target, relative to its size, and the gradients of
# that, as rows.
Misses = Callable[[Array], tuple[Array, Array]]

_MOST_STEPS = 12
_EXACT = 2 * EPS  # a smaller miss gets no step
_ROUNDING = 1e-13  # a smaller miss is accepted if the steps no longer halve it


class Restorer:
    """What a time loop needs of a `Corrector`, for invariants alone.

    `conserve` gives the `Misses` in the bases of a state.
    """

    memory = Carryover()  # nothing is carried from one step to the next

    def __init__(self, method: str, conserve: Callable[[LowRank], Misses], **given: Any) -> None:
        self.method = method
        self._conserve = conserve
        self.plans = [replace(plan, tol=QP.tol) for plan in plans_for(Correcting(**given))]
        self._calls = 0

    def retarget(self, conserve: Any) -> None:
        self._conserve = conserve

    def prepare(self, state: LowRank) -> None:
        for plan in self.plans:
            precompile(plan, "general")

    def correct_trusted(self, step: Triplets, rank: int) -> Correction:
        """The step, truncated to `rank`, with the least change of S that Newton's method finds."""
        state = step.leading(rank)
        misses_at = self._conserve(state)
        attempts: list[Attempt] = []
        S = state.S
        last_miss = np.inf
        for _ in range(_MOST_STEPS):
            misses, gradients = misses_at(S)
            miss = largest(misses)
            if miss <= _EXACT or _ROUNDING >= miss > last_miss / 2:
                self._calls += 1
                restored = LowRank.adopt(state.X, S, state.V)
                accepted = attempts[-1] if attempts else None
                change = norm(S - state.S)
                return Correction(
                    restored, change, nan, accepted, attempts, self.method, self._calls - 1
                )
            last_miss = miss
            delta = self._newton_step(misses, gradients, rank, attempts)
            if delta is None:
                last = attempts[-1]
                cause = f"{last.solver} ended as {last.solution.status} ({last.solution.message})"
                raise self._failure(cause, attempts)
            S = S + delta.reshape(S.shape)
        raise self._failure(f"they are still off by {miss:.1e} after {_MOST_STEPS} steps", attempts)

    def _newton_step(
        self, misses: Array, gradients: Array, rank: int, attempts: list[Attempt]
    ) -> Array | None:
        """The least δS, as a vector, or None if no solver's answer is verified."""
        lengths = np.linalg.norm(gradients, axis=1)
        lengths[lengths == 0] = 1.0
        basis, R = np.linalg.qr(gradients.T / lengths)
        sides = -misses / lengths
        unit = largest(sides)
        with compiled_only():  # a resumed run must have the same bits
            problem = QP(np.eye(len(R)), np.zeros(len(R)), A=R.T, b=sides / unit)
            for plan in self.plans:
                solution = Dispatcher(plan).solve(problem)
                logged = solution._replace(objective=solution.objective * unit**2)
                attempts.append(Attempt(problem, None, logged, "S", plan.solver, rank, False))
                if solution.status is Status.SOLVED:
                    return np.asarray(basis @ solution.x * unit)
        return None

    def _failure(self, cause: str, attempts: list[Attempt]) -> CorrectionError:
        return CorrectionError(
            f"{self.method} could not restore the invariants: {cause}. Raise max_rank, or lower dt",
            table_of(attempts, self._calls, self.method),
        )
