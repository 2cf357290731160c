"""One try of one backend on a general QP."""

from dataclasses import replace

import numpy as np

from qpcorrect.arrays import EPS
from qpcorrect.qp.backend import Answer, Backend, Settings
from qpcorrect.qp.calling import call_backend, succeeded
from qpcorrect.qp.general.scaling import AS_GIVEN, Scaling
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.rounds import solve_in_rounds
from qpcorrect.qp.solution import Status
from qpcorrect.runtime.memory import memory_shortage

_DENSE_COPIES = 5  # the matrices themselves, their scaled form, and a solver's factors
_FINEST = 4 * EPS  # no solver is asked for a smaller relative error, which it would chase for ever


def tolerances(problem: QP, scaling: Scaling, tol: float) -> tuple[float, float]:
    """The primal and the dual tolerance that a backend is asked for."""
    return max(max(tol, EPS * problem.sizes.forced) / scaling.longest, _FINEST), max(tol, _FINEST)


def refusal(problem: QP, backend: Backend) -> Answer | None:
    """``unsupported``, if the backend needs a dense form that would not fit."""
    n = problem.n_variables
    if n < 100 or backend.abilities.sparse:
        return None
    shortage = memory_shortage(
        8.0 * _DENSE_COPIES * n * (n + problem.n_constraints), "the dense form"
    )
    return None if shortage is None else Answer(Status.UNSUPPORTED, message=shortage)


def try_once(
    problem: QP,
    backend: Backend,
    scaling: Scaling,
    settings: Settings,
    lazy: bool,
    start: Answer | None,
) -> Answer:
    """The backend's answer, in the problem's own units."""
    if refused := refusal(problem, backend):
        return refused
    form, as_dense = problem.form, problem.is_sparse and not backend.abilities.sparse
    if scaling is not AS_GIVEN or as_dense or problem.sizes.crossing:
        form = scaling.vectors(problem, scaling.matrices(form, as_dense))
        start = start and scaling.forward(start)
    start = start if backend.abilities.warm_start else None
    answer = (_lazily if lazy else _directly)(form, backend, settings, start)
    return answer if scaling is AS_GIVEN else scaling.back(answer)


def _directly(
    form: StandardForm, backend: Backend, settings: Settings, start: Answer | None
) -> Answer:
    n = form.q.shape
    return call_backend(
        backend.solve, form, settings, start, x=n, z=form.h.shape, y=form.b.shape, z_box=n, ray=n
    )


def _lazily(
    form: StandardForm, backend: Backend, settings: Settings, start: Answer | None
) -> Answer:
    """Keep the equalities and the bounds, and add the rows of G that are violated, in rounds."""
    working = np.zeros(form.h.size, bool) if start is None or start.z is None else start.z > 0

    def solve_round(last: Answer | None, max_iter: int | None) -> Answer:
        rows, z = np.flatnonzero(working), np.zeros(form.h.size)
        warm = (
            replace(last, z=last.z[rows])
            if last and succeeded(last) and last.z is not None
            else None
        )
        part = form._replace(G=form.G[rows], h=form.h[rows])
        answer = _directly(part, backend, settings._replace(max_iter=max_iter), warm)
        z[rows] = 0.0 if answer.z is None else answer.z
        return replace(answer, z=z)

    def add_violated(answer: Answer) -> bool:
        missing = ~working & (answer.status is not Status.INFEASIBLE)  # they may keep x bounded
        if succeeded(answer):
            missing &= form.G @ answer.x - form.h > settings.primal_tol / 2
        working[missing] = True
        return bool(missing.any())

    return solve_in_rounds(solve_round, add_violated, start, settings.max_iter)
