"""Backends by name: entry points, loaded on first use, and those registered in this process."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

from qpcorrect.checks import choose, spelling
from qpcorrect.errors import InputError, first_line
from qpcorrect.qp.backend import Backend
from qpcorrect.runtime.entry_points import entry_points, look_again

GROUP = "qpcorrect.solvers"

# A program may have registered these before they were ours, and then keeps its own.
_MAY_BE_SHADOWED = {"auto", "clarabel", "highs", "interior-point", "piqp", "scs"}


_FALLBACK = "qpsolvers"  # a library that has no adapter of ours is called through this

_registered: dict[str, Backend] = {}
on_change: list[Callable[[], None]] = []  # called whenever a name gets another meaning


def register_solver(name: str, backend: Backend | type[Backend]) -> None:
    """Make a backend available in this process as ``solver=name``.

    >>> class Wrapped(qc.Backend):
    ...     def solve(self, problem, settings, start):
    ...         return qc.get_backend("daqp").solve(problem, settings, start)
    >>> qc.register_solver("wrapped", Wrapped())
    >>> print(qc.solve(qc.QP([[1]], [-2], ub=[1]), solver="wrapped").status)
    solved
    >>> qc.unregister_solver("wrapped")
    """
    if not isinstance(name, str) or not name.strip() or set(name) & set(",:"):
        raise InputError(f"a solver's name must be text without ',' or ':', not {name!r}")
    if spelling(name) in _entry_points().keys() - _MAY_BE_SHADOWED:
        raise InputError(f"the solver name {name!r} is taken by an installed backend; pick another")
    _registered[spelling(name)] = _instance(backend)
    _note_change()


def unregister_solver(name: str) -> None:
    """Undo `register_solver`."""
    del _registered[choose("registered solver", name, _registered)]
    _note_change()


def _note_change() -> None:
    for forget in on_change:
        forget()


def is_registered(name: str) -> bool:
    """Whether the name is that of a backend from `register_solver`, or of a variant of one."""
    return name.partition(":")[0] in _registered


def find_backend(name: str) -> tuple[str, Backend]:
    """The name as tables spell it, and the backend.

    A name is ``stem`` or ``stem:library``, or that of a library which only qpsolvers can call.
    """
    if type(name) is str and name in _entry_points() and name not in _registered:
        return name, installed_backend(name)
    if isinstance(name, str) and ":" in name:
        stem, _, library = spelling(name).partition(":")
        return _find_variant(_known_stem(stem), library, name)
    try:
        stem = _known_stem(name)
    except InputError:
        with suppress(InputError):
            return _find_variant(_FALLBACK, spelling(str(name)), name)
        raise
    return stem, _backend_of(stem)


def find_installed(name: str) -> Backend:
    """The backend of a name as tables spell it, whatever is registered in this process."""
    stem = name.partition(":")[0]
    backend = installed_backend(stem)
    return backend if stem == name else _named_variants(stem, backend)[name]


def _known_stem(name: Any) -> str:
    if isinstance(name, str) and spelling(name) not in (*_entry_points(), *_registered):
        _look_again()  # it may have been installed since they were listed
    try:
        return choose("solver", name, [*_entry_points(), *_registered])
    except InputError as error:
        raise InputError(
            f"{error}. `qpcorrect solvers` also lists their <name>:<library> forms"
        ) from None


def _backend_of(stem: str) -> Backend:
    return _registered[stem] if stem in _registered else installed_backend(stem)


def _find_variant(stem: str, library: str, given: str) -> tuple[str, Backend]:
    variants = _named_variants(stem, _backend_of(stem))
    if not variants:
        raise InputError(f"unknown solver {given!r}: {stem} has no variants; write just {stem!r}")
    try:
        name = choose("solver", f"{stem}:{library}", variants)
    except InputError as error:
        raise InputError(f"{error}. {stem} offers only the libraries that are installed") from None
    return name, variants[name]


def get_backend(name: str) -> Backend:
    """The backend that ``solver=name`` selects.

    >>> qc.get_backend("OSQP").abilities.sparse
    True
    """
    return find_backend(name)[1]


def is_available(name: str) -> bool:
    try:
        find_backend(name)
    except InputError:
        return False
    return True


def all_backends() -> dict[str, Backend | str]:
    """Every name with its backend, or with the reason why that does not load."""
    found: dict[str, Backend | str] = {}
    for name in [*_entry_points(), *_registered]:
        try:
            backend = get_backend(name)
            found[name] = backend
            found.update(_named_variants(name, backend))
        except InputError as error:
            found[name] = str(error)
    return found


def available_solvers() -> list[str]:
    """The names that ``solver=`` accepts here.

    >>> "active-set" in qc.available_solvers()
    True
    """
    return [name for name, found in all_backends().items() if isinstance(found, Backend)]


def _named_variants(name: str, backend: Backend) -> dict[str, Backend]:
    return {f"{name}:{spelling(key)}": variant for key, variant in backend.variants().items()}


@cache
def _entry_points() -> dict[str, metadata.EntryPoint]:
    return {spelling(name): point for name, point in entry_points(GROUP).items()}


def _look_again() -> None:
    look_again()
    _entry_points.cache_clear()


@cache
def installed_backend(name: str) -> Backend:
    """The backend of an entry point, whatever is registered in this process."""
    if name not in _entry_points():
        _look_again()  # a worker may be older than the package
    try:
        return _instance(_entry_points()[name].load())
    except Exception as error:
        raise InputError(
            f"solver {name!r} is not available ({first_line(error)}); "
            "install its library, or choose another solver"
        ) from error


def _instance(backend: object) -> Backend:
    if isinstance(backend, type) and issubclass(backend, Backend):
        backend = backend()
    if not isinstance(backend, Backend):
        raise InputError(f"a backend must be a qpcorrect.Backend, not {type(backend).__name__}")
    return backend
