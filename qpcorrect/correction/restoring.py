"""Restore invariants that are smooth functions of S, where no bound has to be kept.

It is Newton's method. Each step is the least δS that meets the linearised invariants, a QP that is
stated in the span of their gradients. Several states may share their invariants.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np
from scipy.linalg import lapack

from qpcorrect.arrays import EPS, Array, largest, norm
from qpcorrect.compiling.kernels import compiled_only
from qpcorrect.correction.attempts import Attempt, Unverified
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.dispatch import Dispatcher
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.precompile import precompile
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Status

# From the S of each state, by how much each invariant misses its target, relative to its size, and
# for each state the gradients of that, as rows.
Misses = Callable[[Sequence[Array]], tuple[Array, Sequence[Array]]]

_MOST_STEPS = 30
_EXACT = 2 * EPS  # a smaller miss gets no step
_ROUNDING = 1e-13  # a smaller miss is accepted if the steps no longer halve it
_DEPENDENT = 1e-10  # a singular value of the unit gradients that counts as zero


class Restorer:
    """Makes the Newton steps with the solver, or else the fallback, of these plans."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        self.plans = [replace(plan, tol=QP.tol) for plan in plans]

    def prepare(self) -> None:
        for plan in self.plans:
            precompile(plan, "general")

    def restored(
        self, states: Sequence[LowRank], misses_at: Misses, attempts: list[Attempt]
    ) -> list[LowRank]:
        """The states with the least change that it finds, each relative to its own ‖S‖.

        Its QPs are added to `attempts`. It raises `Unverified` if it finds none.
        """
        cores = [state.S for state in states]
        scales = [norm(S) / norm(cores[0]) for S in cores]
        ends = list(accumulate(S.size for S in cores))
        rank = max(state.rank for state in states)
        last_miss = np.inf
        for _ in range(_MOST_STEPS):
            misses, gradients = misses_at(cores)
            miss = largest(misses)
            if miss <= _EXACT or _ROUNDING >= miss > last_miss / 2:
                return [LowRank.adopt(s.X, S, s.V) for s, S in zip(states, cores, strict=True)]
            if not miss < 1e100:
                break
            last_miss = miss
            scaled = np.concatenate(list(map(np.multiply, scales, gradients)), axis=1)
            step = self._newton_step(misses, scaled, rank, attempts)
            cores = [
                S + scale * step[end - S.size : end].reshape(S.shape)
                for S, scale, end in zip(cores, scales, ends, strict=True)
            ]
        raise Unverified(f"they are still off by {miss:.1e} after {len(attempts)} QPs")

    def _newton_step(
        self, misses: Array, gradients: Array, rank: int, attempts: list[Attempt]
    ) -> Array:
        """The least change, as a vector."""
        lengths = np.sqrt(np.einsum("ij,ij->i", gradients, gradients))
        lengths[lengths == 0] = 1.0
        basis, R = _thin_qr(gradients.T / lengths)
        A, b = _independent(R.T, -misses / lengths)
        unit = largest(b)
        if unit == 0:
            raise Unverified("no change in these bases brings them nearer")
        with compiled_only():  # a resumed run must have the same bits
            problem = QP(np.eye(len(R)), np.zeros(len(R)), A=A, b=b / unit)
            for plan in self.plans:
                solution = Dispatcher(plan).solve(problem)
                logged = solution._replace(objective=solution.objective * unit**2)
                attempts.append(Attempt(problem, None, logged, "S", plan.solver, rank, False))
                if solution.status is Status.SOLVED:
                    assert solution.x is not None
                    return np.asarray(basis @ solution.x * unit)
        raise Unverified(f"{plan.solver} ended as {solution.status} ({solution.message})")


def _thin_qr(matrix: Array) -> tuple[Array, Array]:
    """Without the overhead of ``np.linalg.qr``."""
    reflectors, factors, _, _ = lapack.dgeqrf(matrix)
    Q, _, _ = lapack.dorgqr(reflectors[:, : factors.size], factors)
    return Q, Q.T.dot(matrix)


def _independent(A: Array, b: Array) -> tuple[Array, Array]:
    """The equalities of a nearly lower triangular A, without any that only repeat the others."""
    if A.shape[0] == A.shape[1] and np.abs(A.diagonal()).min() > _DEPENDENT:
        return A, b
    U, values, _ = np.linalg.svd(A, full_matrices=False)
    combinations = U[:, values > _DEPENDENT].T
    return combinations @ A, combinations @ b
