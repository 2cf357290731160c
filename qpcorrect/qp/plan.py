"""How a problem is to be solved: checked once, then used for any number of problems."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from qpcorrect.checks import choose_keys, flag, positive
from qpcorrect.errors import InputError
from qpcorrect.qp.backend import Backend, Settings
from qpcorrect.qp.calling import call_backend
from qpcorrect.qp.options import Solving
from qpcorrect.qp.packing import pack_backend, unpack_backend
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.registry import find_backend, installed_backend, is_registered
from qpcorrect.qp.solution import Status
from qpcorrect.qp.structured.problems import Problem


@dataclass(frozen=True)
class Plan:
    solver: str
    backend: Backend
    tol: float
    strategy: str | None
    time_limit: float | None
    max_iter: int | None
    options: Mapping[str, Any]
    registered: bool = False  # another process cannot find the backend by its name
    refine: bool = False
    defaults: bool = False  # the library keeps its own settings

    def __reduce__(self) -> tuple[Any, ...]:
        packed = pack_backend(self.backend) if self.registered else None
        return _restored, (vars(self) | {"backend": packed},)

    def strategy_for(self, problem: Problem) -> str:
        """The strategy that was asked for, or else the backend's own. A large F makes that lazy."""
        lazy = problem.is_large or problem.structure in self.backend.abilities.lazy
        return self.strategy or ("lazy" if lazy else "direct")


def _restored(fields: dict[str, Any]) -> Plan:
    packed = fields["backend"]
    backend = find_backend(fields["solver"])[1] if packed is None else unpack_backend(packed)
    fields["backend"] = backend
    return Plan(**fields)


def make_plan(how: Solving, tol: float, refine: bool | None = None) -> Plan:
    name, backend = find_backend(how.solver)
    return Plan(
        name,
        backend,
        positive("tol", tol),
        how.strategy,
        how.time_limit,
        how.max_iter and min(how.max_iter, 2**31 - 1),  # libraries count in 32 bits
        {} if how.options is None else _checked_options(name, backend, how.options),
        is_registered(name),
        backend.abilities.refines if refine is None else flag("refine", refine),
    )


@lru_cache(64)
def automatic_plan(tol: float, time_limit: float | None, refine: bool) -> Plan:
    """The plan of our own ``auto``, even if the program has registered another by that name."""
    return Plan("auto", installed_backend("auto"), tol, None, time_limit, None, {}, False, refine)


def _checked_options(name: str, backend: Backend, options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary of {name}'s settings, not {options!r}")
    if backend.abilities.options is not None:
        options = choose_keys(f"{name} option", options, backend.abilities.options)
    if options and backend.abilities.probe_options:
        settings = Settings(1e-6, 1e-6, None, options)
        answer = call_backend(backend.solve, StandardForm.trivial(), settings, None)
        if answer.status is Status.ERROR:
            raise InputError(
                f"{name} refuses the options {dict(options)} ({answer.message}); "
                "check their names and values"
            )
    return dict(options)
