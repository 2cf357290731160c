"""Our active-set method, compiled: the dual method of Goldfarb and Idnani (1983).

It takes the place of the active-set method in section 3.2 of Kormann, Nazarov and Wen, and needs no
feasible start. It has three forms, which differ in how they hold the working set:

- `method` keeps a QR factorisation. It solves general QPs, PP-KL's batches, and MMC-PP-S if that is
  handed all its rows at once. It also takes over wherever the next form gives up.
- `gram` keeps a Cholesky factor of the Gram matrix. It solves the lazy rounds of MMC-PP-S.
- `blocks` does the same with many rows at a time. It goes before `gram` in a round that starts with
  at least `gram.MANY_MEMBERS` active constraints.

The other modules bring QPs to these three.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.qp.backend import (
    Abilities,
    Answer,
    Backend,
    Batch,
    CompiledCall,
    Projection,
    Session,
    from_last_answer,
)
from qpcorrect.qp.options import Recipe, Settings
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status
from qpcorrect.runtime.threads import parallel_for, span

from ..stopping import within_budget
from . import blocks, corrections, gram, proximal
from .cholesky import Factor, with_capacity
from .lazy import solve_rounds
from .memory import NO_MEMORY, new_memory
from .method import BASE_ITERATIONS, ITERATIONS_EACH, Outcome
from .one_call import check_solve_and_judge, each_in_turn
from .working_set import storage

_ENDINGS: dict[int, tuple[Status, str]] = {
    Outcome.OPTIMAL: (Status.SOLVED, "optimal"),
    Outcome.INFEASIBLE: (Status.INFEASIBLE, "a combination of the constraints cannot be met"),
    Outcome.OUT_OF_ITERATIONS: (Status.ITERATION_LIMIT, "max_iter reached"),
    Outcome.UNBOUNDED: (Status.UNBOUNDED, "the objective falls without end along a feasible ray"),
    Outcome.STALLED: (Status.INACCURATE, "refinement stalled above the tolerance"),
}

# The method does not depend on the scale of anything, but its tolerances do.
_RECIPES = Recipe(lifts_tiny=False), Recipe(natural_units=True)
_PIECE = 2**17  # entries of H that one thread takes at a time


_LEAST_CAPACITY = 128  # members that a QR working set has room for, given that many variables


class _QrStorage(NamedTuple):
    """The working set of the QR method, as it is kept from one lazy round to the next."""

    capacity: int  # members
    numbers: Array
    indices: Index


def _starting_z(start: Answer | None, shape: tuple[int, ...]) -> Array:
    """The multipliers to start from, in an array that a kernel may overwrite."""
    if start is None or start.z is None:
        return np.zeros(shape)
    return start.z.copy()


class ActiveSet(Backend):
    """The ``active-set`` backend: Goldfarb and Idnani's dual method, for all three structures."""

    package = "qpcorrect"
    abilities = Abilities(
        warm_start=True,
        matrix_free=True,
        unscaled=("general",),
        round_size=64,
        options=(),
        updates_matrices=True,
    )
    _compiled_call = CompiledCall("active-set", check_solve_and_judge, each_in_turn, new_memory)

    _compiled_rounds = staticmethod(solve_rounds)

    def prepare(self, structure: str) -> None:
        one = np.ones((1, 1))
        rhs = np.ones(1)
        settings = Settings(1e-9, 1e-9, None, {})
        if structure == "batch":
            self.solve_batch(Batch(one, one), settings, None)
        elif structure == "kronecker":
            for crossed in False, True:
                self.solve_projection(Projection(one, one, rhs, one, rhs, crossed), settings, None)
            blocks.prepare()
        else:  # a singular P loads the kernels of the proximal steps too
            self.solve(StandardForm.trivial()._replace(P=np.zeros((1, 1))), settings, None)

    def recipes(self, problem: QP, tol: float) -> Iterable[Recipe]:
        return _RECIPES

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return self._solve_general(settings, NO_MEMORY, problem, start)

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        n = problem.q.size
        memory = new_memory(n, problem.h.size + problem.b.size + 2 * n)
        return from_last_answer(partial(self._solve_general, settings, memory))

    def _solve_general(
        self, settings: Settings, memory: Array, problem: StandardForm, start: Answer | None
    ) -> Answer:
        n = problem.q.size
        m = problem.h.size
        unknowns = 2 * n + m + problem.b.size
        max_iter = settings.max_iter or BASE_ITERATIONS + ITERATIONS_EACH * unknowns
        outcome, iterations, joined = within_budget(
            partial(proximal.solve, problem, settings.tol, start, memory), max_iter, n * unknowns
        )
        status, message = _ENDINGS[outcome]
        x = joined[:n]
        z = joined[n : n + m]
        y = joined[n + m : -n]
        z_box = joined[-n:]
        ray = x if status is Status.UNBOUNDED else None
        return Answer(status, x, z, y, z_box, iterations, message, ray=ray)

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = batch
        n = G.shape[1]
        x = np.empty((len(H), n))
        z = _starting_z(start, H.shape)
        budget = np.array([settings.max_iter or BASE_ITERATIONS + ITERATIONS_EACH * n])
        pieces = min(len(H), 1 + H.size // _PIECE)

        def solve_piece(piece: int) -> tuple[int, int, int]:
            part = slice(*span(piece, pieces, len(H)))
            outcome, iterations, last_qp = corrections.solve_batch(
                G, H[part], settings.primal_tol, budget, x[part], z[part]
            )
            return outcome, iterations, part.start + last_qp

        if pieces == 1:
            endings = [corrections.solve_batch(G, H, settings.primal_tol, budget, x, z)]
        else:
            endings = parallel_for(solve_piece, pieces)
        iterations = sum([ending[1] for ending in endings])
        for outcome, _, last_qp in endings:
            if outcome != Outcome.OPTIMAL:  # only the QP that failed keeps its multipliers
                z[:last_qp] = 0.0
                z[last_qp + 1 :] = 0.0
                status, message = _ENDINGS[outcome]
                return Answer(status, None, z, None, None, iterations, message)
        return Answer(Status.SOLVED, x, z, None, None, iterations, "optimal")

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        """Solve by the quicker Gram method, or by QR if the rows are crossed or that gives up.

        Once it has given up, the later lazy rounds of the same problem use QR too.
        """
        kept = None if start is None else start.memory
        if projection.crossed or isinstance(kept, _QrStorage):
            return self._by_qr(projection, settings, start, kept)
        answer = self._by_gram(projection, settings, start, kept)
        if answer.status is not Status.INACCURATE:
            return answer
        spent = answer.iterations
        if settings.max_iter:
            settings = settings._replace(max_iter=max(1, settings.max_iter - spent))
        answer = self._by_qr(projection, settings, start, None)
        answer.iterations += spent
        return answer

    def _by_gram(
        self,
        projection: Projection,
        settings: Settings,
        start: Answer | None,
        factor: Factor | None,
    ) -> Answer:
        """Solve by `gram`, going on from the last round's factor. It gives up as ``inaccurate``."""
        left, right, h, A, b, _ = projection
        freedom = A.shape[1] - b.size  # no more rows than this can be independent
        if factor is None or factor.members.size < min(freedom, h.size):
            factor = with_capacity(factor, min(freedom, 2 * h.size))
        z = _starting_z(start, h.shape)
        max_iter = settings.max_iter or gram.UNLIMITED
        in_blocks = 0
        if max(factor.size[0], np.count_nonzero(z)) >= gram.MANY_MEMBERS:
            if factor.size[0] == 0:  # so large a guess has mostly wrong members
                z[:] = 0.0
            in_blocks = blocks.advance(projection, settings.primal_tol, max_iter, factor, z)
            max_iter = max(max_iter - in_blocks, 0)
        outcome, iterations, x, y = gram.project(
            left, right, h, A, b, settings.primal_tol, settings.dual_tol, max_iter, *factor, z
        )
        status, message = _ENDINGS[outcome]
        return Answer(status, x, z, y, None, in_blocks + iterations, message, memory=factor)

    def _by_qr(
        self,
        projection: Projection,
        settings: Settings,
        start: Answer | None,
        kept: _QrStorage | None,
    ) -> Answer:
        """Solve by `method`, going on from the last round's working set if that has room enough."""
        m = projection.h.size
        n = projection.A.shape[1]
        needed = min(n, m + projection.b.size)
        resume = True
        if kept is None or kept.capacity < needed:
            resume = False
            capacity = min(n, max(_LEAST_CAPACITY, 2 * needed))
            kept = _QrStorage(capacity, *storage(n, capacity))
        z = _starting_z(start, projection.h.shape)

        def solve(budget: Index) -> tuple[int, int, Array, Array]:
            return corrections.solve_projection(
                *projection, settings.primal_tol, budget, kept.numbers, kept.indices, resume, z
            )

        max_iter = settings.max_iter or BASE_ITERATIONS + ITERATIONS_EACH * n
        outcome, iterations, x, y = within_budget(solve, max_iter, n * m)
        status, message = _ENDINGS[outcome]
        return Answer(status, x, z, y, None, iterations, message, memory=kept)
