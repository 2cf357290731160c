"""The one way to call a backend on a general QP."""

from dataclasses import replace
from functools import partial

import numpy as np

from qpcorrect.arrays import EPS, FINEST
from qpcorrect.qp.backend import Answer, Backend, Session
from qpcorrect.qp.calling import call_backend, solve_in_rounds, succeeded
from qpcorrect.qp.general.scaling import AS_GIVEN, choose_scaling
from qpcorrect.qp.options import Recipe, Settings
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.registry import installed_backend
from qpcorrect.qp.solution import Status
from qpcorrect.runtime.memory import memory_shortage

_DENSE_COPIES = 5  # the matrices themselves, their scaled form, and a solver's factors
_ALWAYS_FITS = 100  # variables, under which the memory for a dense form is not even estimated


class PreparedBackend:
    """A backend that is ready for one problem and one recipe: scaled, and with its settings.

    With `keeps_set_up`, it may `follow` the problem as that changes, and the backend then reuses
    its factorisation and its iterate.
    """

    def __init__(self, problem: QP, plan: Plan, recipe: Recipe, keeps_set_up: bool = False) -> None:
        self._plan = plan
        self._recipe = recipe
        if plan.has_user_options:
            recipe = _with_user_options(recipe, plan)
        self.solver = recipe.solver or plan.solver
        self.backend = installed_backend(recipe.solver) if recipe.solver else plan.backend
        finds_bounds = self.backend.abilities.bounds and not plan.defaults
        self._choose_scaling = partial(
            choose_scaling, recipe=recipe, tol=plan.tol, finds_bounds=finds_bounds
        )
        self.scaling = self._choose_scaling(problem)
        forced = 1.0 if recipe.natural_units else problem.sizes.largest_forced
        reachable = max(plan.tol, EPS * forced)
        self.settings = Settings(
            max(reachable / self.scaling.largest_divisor, FINEST),
            max(plan.tol, FINEST),
            plan.max_iter,
            dict(recipe.options),
            plan.defaults,
        )
        self._problem = problem
        self._form = problem.form  # a QP gets another when a part is assigned, or changed in place
        self._keeps_set_up = keeps_set_up
        self._is_lazy = not keeps_set_up and plan.strategy_for(problem) == "lazy"
        self._session: Session | None = None
        self._shortage = _dense_shortage(problem, self.backend)
        self._matrices = self._scaled_matrices(problem)

    def follow(self, changed: QP) -> bool:
        """Go on to another problem. False if the set-up does not fit that, and must go."""
        before = self._problem
        if before.form is not self._form:
            return False
        has_new_matrices = not changed._has_the_matrices_of(before)
        # An adapter tells what is new by comparing with the arrays that it was last given.
        if not before._is_intact(has_new_matrices) or not _has_same_constraints(before, changed):
            return False
        self._problem = changed
        self._form = changed.form
        return self._take_matrices(changed) if has_new_matrices else self._take_vectors(changed)

    def _take_vectors(self, problem: QP) -> bool:
        scaling = self.scaling.for_vectors(problem)
        if scaling is None:
            return False
        self.scaling = scaling
        return True

    def _take_matrices(self, problem: QP) -> bool:
        backend = self.backend
        if type(backend).set_up is not Backend.set_up and not backend.abilities.updates_matrices:
            return False
        if self._plan.first_recipe(problem) != self._recipe:  # as when `auto` now chooses another
            return False
        scaling = self._choose_scaling(problem)
        if not scaling.keeps_the_rows_of(self.scaling):
            return False
        self.scaling = scaling
        self._matrices = self._scaled_matrices(problem)
        return True

    def _scaled_matrices(self, problem: QP) -> StandardForm | None:
        """None if the backend takes the matrices as they are."""
        densify = problem.is_sparse and not self.backend.abilities.sparse
        if self._shortage is None and (densify or self.scaling is not AS_GIVEN):
            return self.scaling.matrices(problem.form, densify)
        return None

    def solve(self, start: Answer | None = None) -> Answer:
        """The backend's answer, in the problem's own units."""
        problem = self._problem
        if self._shortage is not None:
            return Answer(Status.UNSUPPORTED, message=self._shortage)
        form = problem.form
        if self._matrices is not None or problem.sizes.crossing > 0:
            form = self.scaling.vectors(problem, self._matrices or form)
        if start is not None:
            start = self.scaling.forward(start) if self.backend.abilities.warm_start else None
        if self._is_lazy:
            answer = self._solve_lazily(form, start)
        else:
            answer = self._call(form, self.settings, start)
        return answer if self.scaling is AS_GIVEN else self.scaling.back(answer)

    def _call(self, form: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        hook = self._solve_in_session if self._keeps_set_up else self.backend.solve
        n = form.q.shape
        return call_backend(
            hook, form, settings, start, x=n, z=form.h.shape, y=form.b.shape, z_box=n, ray=n
        )

    def _solve_in_session(self, form: StandardForm, settings: Settings, start: object) -> Answer:
        if self._session is None:
            self._session = self.backend.set_up(form, settings)
        return self._session(form)

    def _solve_lazily(self, form: StandardForm, start: Answer | None) -> Answer:
        """Keep the equalities and the bounds, and add the violated rows of G in rounds."""
        included = np.zeros(form.h.size, bool)
        if start is not None and start.z is not None:
            included = start.z > 0

        def solve_round(last: Answer | None, max_iter: int | None) -> Answer:
            rows = np.flatnonzero(included)
            warm = None
            if last is not None and succeeded(last) and last.z is not None:
                warm = replace(last, z=last.z[rows])
            part = form._replace(G=form.G[rows], h=form.h[rows])
            answer = self._call(part, self.settings._replace(max_iter=max_iter), warm)
            z = np.zeros(form.h.size)
            if answer.z is not None:
                z[rows] = answer.z
            return replace(answer, z=z)

        def add_violated(answer: Answer) -> bool:
            if answer.status is Status.INFEASIBLE:
                return False
            missing = ~included  # after a failure all are added, since they may keep x bounded
            if succeeded(answer):
                missing &= form.G @ answer.x - form.h > self.settings.primal_tol / 2
            included[missing] = True
            return bool(missing.any())

        return solve_in_rounds(solve_round, add_violated, start, self.settings.max_iter)


def _with_user_options(recipe: Recipe, plan: Plan) -> Recipe:
    """Apply the user's options to a recipe.

    Tiny data are then not scaled up, since that would change what the user's tolerances mean. If
    the user asks for the library's defaults, the recipe's own options and unit rows go too.
    """
    if plan.defaults:
        return recipe._replace(options=plan.options, lifts_tiny=False, unit_rows=False)
    return recipe._replace(options={**recipe.options, **plan.options}, lifts_tiny=False)


def _dense_shortage(problem: QP, backend: Backend) -> str | None:
    """Why the dense form that the backend needs would not fit in memory, or None."""
    n = problem.n_variables
    if n < _ALWAYS_FITS or backend.abilities.sparse:
        return None
    entries = n * (n + problem.n_constraints)
    return memory_shortage(8.0 * _DENSE_COPIES * entries, "the dense form")


def _has_same_constraints(before: QP, after: QP) -> bool:
    """Whether the shapes are the same, and the same entries of h, lb and ub are infinite."""
    if before.form.G is not after.form.G and not before.shares_shape(after):
        return False
    old = before.sizes
    new = after.sizes
    if old.idle_rows != new.idle_rows:
        return False
    if old.lower_bounds != new.lower_bounds or old.upper_bounds != new.upper_bounds:
        return False
    none_or_all = 0, after.n_variables
    if new.idle_rows == 0 and new.lower_bounds in none_or_all and new.upper_bounds in none_or_all:
        return True
    for name in "h", "lb", "ub":
        was = getattr(before.form, name)
        now = getattr(after.form, name)
        if was is not now and np.isinf(was).tobytes() != np.isinf(now).tobytes():
            return False
    return True
