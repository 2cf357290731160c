"""How a problem is to be solved: checked once, then used for any number of problems."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from qpcorrect.checks import choose_keys, flag, positive
from qpcorrect.errors import InputError
from qpcorrect.qp.backend import Backend, CompiledCall
from qpcorrect.qp.calling import call_backend
from qpcorrect.qp.options import Recipe, Settings, Solving
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.registry import (
    find_backend,
    find_installed,
    installed_backend,
    is_registered,
    on_change,
)
from qpcorrect.qp.solution import Status
from qpcorrect.qp.structured.problems import Problem
from qpcorrect.runtime.packing import pack, unpack

_MOST_ITERATIONS = 2**31 - 1  # libraries count in 32 bits


@dataclass(frozen=True)
class Plan:
    """A backend, with the checked keywords of `solve`."""

    solver: str
    backend: Backend
    tol: float
    strategy: str | None = None
    time_limit: float | None = None
    max_iter: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    registered: bool = False  # another process cannot find the backend by its name
    refine: bool = False
    defaults: bool = False  # the library keeps its own default options

    @property
    def has_user_options(self) -> bool:
        """Whether the user chose the library's options, if only by asking for its defaults."""
        return bool(self.options) or self.defaults

    @property
    def allows_retries(self) -> bool:
        """Whether other recipes may follow a failed try. They would override the user's choices."""
        return not self.has_user_options and self.max_iter is None

    @cached_property
    def compiled_call(self) -> CompiledCall | None:
        """The one call that can stand for the first try on a small dense QP, if there is one."""
        is_usual = self.allows_retries and self.strategy != "lazy" and not self.registered
        return self.backend._compiled_call if is_usual else None

    def strategy_for(self, problem: Problem) -> str:
        """The strategy that was asked for, or else the backend's own. A large F makes that lazy."""
        if self.strategy is not None:
            return self.strategy
        if problem.is_large or problem.structure in self.backend.abilities.lazy:
            return "lazy"
        return "direct"

    def first_recipe(self, problem: QP) -> Recipe:
        return next(iter(self.backend.recipes(problem, self.tol)))

    def __reduce__(self) -> tuple[Any, ...]:
        """An installed backend travels by its name, and a registered one with its code."""
        packed = None
        if self.registered:
            packed = pack(self.backend, f"the backend {type(self.backend).__name__}")
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return _restored, (values | {"backend": packed},)


def _restored(fields: dict[str, Any]) -> Plan:
    packed = fields["backend"]
    fields["backend"] = find_installed(fields["solver"]) if packed is None else unpack(packed)
    return Plan(**fields)


def make_plan(
    solver: str | None,
    tol: float,
    *,
    strategy: str | None = None,
    time_limit: float | None = None,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
    refine: bool | None = None,
) -> Plan:
    """Find the backend, and check the keywords against it.

    None is our own ``auto``, even if the program has registered another by that name.
    """
    is_usual = strategy is None and time_limit is None and max_iter is None
    is_usual = is_usual and options is None and refine is None
    if is_usual and isinstance(tol, float) and (solver is None or type(solver) is str):
        return _usual_plan(solver, tol)
    settings = Solving(strategy=strategy, time_limit=time_limit, max_iter=max_iter, options=options)
    return _new_plan(solver, tol, settings, refine)


@lru_cache(64)
def _usual_plan(solver: str | None, tol: float) -> Plan:
    """A plan is kept, since making one takes as long as solving a small QP."""
    return _new_plan(solver, tol, Solving(), None)


on_change.append(_usual_plan.cache_clear)


def _new_plan(solver: str | None, tol: float, settings: Solving, refine: bool | None) -> Plan:
    name, backend = ("auto", installed_backend("auto")) if solver is None else find_backend(solver)
    return Plan(
        solver=name,
        backend=backend,
        tol=positive("tol", tol),
        strategy=settings.strategy,
        time_limit=settings.time_limit,
        max_iter=settings.max_iter and min(settings.max_iter, _MOST_ITERATIONS),
        options=_checked_options(name, backend, settings.options),
        registered=solver is not None and is_registered(name),
        refine=backend.abilities.refines if refine is None else flag("refine", refine),
    )


def _checked_options(name: str, backend: Backend, options: Any) -> dict[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary of {name}'s settings, not {options!r}")
    if backend.abilities.options is not None:
        options = choose_keys(f"{name} option", options, backend.abilities.options)
    if options and backend.abilities.probe_options:
        settings = Settings(1e-6, 1e-6, None, dict(options))
        answer = call_backend(backend.solve, StandardForm.trivial(), settings, None)
        if answer.status is Status.ERROR:
            raise InputError(
                f"{name} refuses the options {dict(options)} ({answer.message}); "
                "check their names and values"
            )
    return dict(options)
