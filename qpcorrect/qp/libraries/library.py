"""`Library`: all that is known of a solver's library, and the records that are installed."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from qpcorrect.checks import choose
from qpcorrect.qp.libraries.calls import Entrance, Reader
from qpcorrect.qp.options import Recipe, Settings
from qpcorrect.runtime.entry_points import entry_points

GROUP = "qpcorrect.libraries"  # each entry point is named after the module that a program imports

Options = dict[str, Any]

LEAST_TOL = 1e-15  # a few units of rounding
SCALED = Recipe(unit_rows=True, unit_cost="least"), Recipe(unit_rows=True, unit_cost="largest")


class Library:
    """The record of a library. This class itself stands for one of which nothing is known.

    The same record serves our adapter, the calls through CVXPY and qpsolvers, capture and advice.
    It is loaded inside a user's program, so it imports its library only within its methods.

    Attributes:
        name: As ``solver=`` spells it, here and in the wrappers.
        module, distribution: What is imported and what is installed, if those have other names.
        max_iter_options: Its names for the iteration limit, one for each of its methods.
        semidefinite, bounds, may_hang, lazy: As in `Abilities`.
        readers: One for each kind of its calls that `in_place_of` can stand for.
        rereading_options: Those that make it read its data as another problem.
        problem_class: The name of its class of problems, if `as_problem` takes those.
        promise: Its place among the likely winners, which `advise` tries first, on programs that
            are ``linear``, and on QPs that are ``dense`` (or small) or ``sparse``.
        accuracy_options, tighter: The options that set its accuracy, and the values for them that
            `advise` tries in turn if the defaults are not accurate enough.
        alternatives: By wrapper, options that `advise` tries too, since they may be faster.
        adapter_tolerances: Those at which `advise` also tries our own adapter of it.
    """

    name = ""
    module = ""
    distribution = ""

    max_iter_options: tuple[str, ...] = ()
    semidefinite = True
    bounds = False
    may_hang = False
    lazy: tuple[str, ...] = ("batch", "kronecker")

    readers: tuple[Reader, ...] = ()
    rereading_options: tuple[str, ...] = ()
    problem_class = ""

    promise: Mapping[str, int] = {}
    accuracy_options: tuple[str, ...] = ()
    tighter: tuple[float, ...] = ()
    alternatives: Mapping[str, Options] = {}
    adapter_tolerances: tuple[float, ...] = ()

    def __init__(self, name: str = "") -> None:
        self.name = name or self.name
        self.module = self.module or self.name
        self.distribution = self.distribution or self.module

    # How it is driven.

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        """The options that its manual gives for this accuracy. A correction gets only these."""
        return {}

    def recipes(self, tol: float) -> Iterable[Recipe]:
        """The tries on a general QP, which change the base options and the scaling.

        Ours were chosen on the public problems and on those of `hard_qp`. experiments/peers.py
        counts how often each is used.
        """
        return Recipe(), *SCALED

    def options(self, settings: Settings) -> Options:
        """Our settings as its own options."""
        options = {}
        if not settings.defaults:
            options = self.base_options(settings.primal_tol, settings.dual_tol)
        if settings.max_iter is not None:
            if not self.max_iter_options:
                raise NotImplementedError(f"max_iter cannot be passed to {self.name}")
            options |= dict.fromkeys(self.max_iter_options, settings.max_iter)
        return options | dict(settings.options)

    def option_names(self) -> Iterable[str] | None:
        """The options that it has, or None if it refuses others itself."""
        return None

    def unknown_options(self, options: Mapping[str, Any]) -> list[str]:
        """Those of the options that it lacks. A wrapper may pass over them in silence."""
        known = known_options(self) if options else None
        return [] if known is None else [name for name in options if name not in known]

    # How it behaves behind a wrapper.

    def triangle(self, P: Any) -> str:
        """What it reads of this P, as in `Statement`."""
        return ""

    def status_in_cvxpy(self, raw: Any) -> str:
        """Its status in the raw result that CVXPY gets, if that is not in a usual place."""
        return ""

    def status_in_qpsolvers(self, extras: Mapping[str, Any]) -> str:
        """Its status in the `extras` of qpsolvers' solution, if that is not in a usual place."""
        return ""

    def is_refusal(self, error: Exception) -> bool:
        """Whether this exception means that it does not take the problem, and is no crash."""
        return False

    # How a program calls it.

    def entrances(self, module: Any) -> Iterable[Entrance]:
        """The places in the imported library at which a capture watches for solve calls."""
        return ()

    def as_problem(self, given: Any) -> Any:
        """Our `QP` for an instance of its `problem_class`."""
        raise NotImplementedError

    def linear_part(self, given: Any) -> Any:
        """The `QP` of the linear constraints of such an instance, which as a whole is no QP."""
        return self.as_problem(given)


@cache
def known_options(library: Library) -> tuple[str, ...] | None:
    """The library's `option_names`, sorted. It is asked only once."""
    names = library.option_names()
    return None if names is None else tuple(sorted(names))


def known_modules() -> list[str]:
    """The modules that have a record, whether they are installed or not."""
    return list(entry_points(GROUP))


@cache
def library_in(module: str) -> Library:
    """The record of one of the `known_modules`."""
    library: Library = entry_points(GROUP)[module].load()
    return library


def libraries() -> list[Library]:
    """Every record that loads."""
    found = []
    for module in known_modules():
        with suppress(Exception):  # another package's faulty record must not cost us the rest
            found.append(library_in(module))
    return found


@cache
def library_named(name: str) -> Library:
    """The record of a solver, or an empty one."""
    return next((library for library in libraries() if library.name == name), Library(name))


def find_reader(name: str) -> tuple[Library, Reader]:
    """The reader with this name, and the library that it belongs to."""
    readers = {
        reader.name: (library, reader) for library in libraries() for reader in library.readers
    }
    return readers[choose("library", name, readers)]
