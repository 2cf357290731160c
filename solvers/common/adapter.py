"""The base classes of the backends that call another library, and how its status is read."""

import signal
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib import metadata
from typing import Any

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Projection
from qpcorrect.qp.libraries.library import Library, known_options
from qpcorrect.qp.options import Recipe, Settings
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status

_CAPS = (1e2, 1e4, 1e6)


class Adapter(Backend):
    """A backend that takes its options and its recipes from the record of a library."""

    _record = Library()

    @property
    def library(self) -> str:
        """The name of the library that solves."""
        return self._record.name

    def version(self) -> str:
        """The library's version, after that of the wrapper if it is called through one."""
        version = super().version()
        distribution = self._record.distribution
        if distribution != self.package:
            with suppress(metadata.PackageNotFoundError):
                return f"{version} ({self.library} {metadata.version(distribution)})"
        return version

    def recipes(self, problem: QP, tol: float) -> Iterable[Recipe]:
        yield from self._record.recipes(tol)
        yield Recipe(natural_units=True)

    def keywords(self, settings: Settings) -> Mapping[str, Any]:
        return self._record.options(settings)

    def prepare(self, structure: str) -> None:
        self.solve(StandardForm.trivial(), Settings(1e-6, 1e-6, None, {}), None)


def abilities_of(library: Library, **own: Any) -> Abilities:
    """Those that follow from a library's record, with those of the adapter itself."""
    recorded: dict[str, Any] = {
        "semidefinite": library.semidefinite,
        "bounds": library.bounds,
        "may_hang": library.may_hang,
        "lazy": library.lazy,
        "probe_options": True,
    }
    if "options" not in own:
        own["options"] = known_options(library)
    return Abilities(**recorded | own)


class CappingAdapter(Adapter):
    """An adapter that solves corrections with their largest right-hand sides capped.

    Interior-point codes stall when some rows are a million times further away than others.
    """

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        first = batch.member(0)
        return batch.gather(
            solve_capped(lambda h: self.solve(first._replace(h=h), settings, None), rhs)
            for rhs in batch.H
        )

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        solve = super().solve_projection
        return solve_capped(lambda h: solve(projection._replace(h=h), settings, None), projection.h)


def solve_capped(solve: Callable[[Array], Answer], h: Array) -> Answer:
    """Solve min ½‖x‖² subject to Gx ≤ h, where G has unit rows, with large entries of h capped.

    `solve` takes the right-hand side. A row whose side is `cap` cannot bind an x shorter than that,
    so such an x solves the original problem. Otherwise the cap is raised, and at last dropped.
    """
    largest_side = h.max(initial=0.0)
    caps = [cap for cap in _CAPS if cap < largest_side]
    iterations = 0
    seconds = 0.0
    for cap in (*caps, np.inf):
        answer = solve(np.minimum(h, cap))
        iterations += answer.iterations
        seconds += answer.seconds
        converged = answer.status in (Status.SOLVED, Status.INACCURATE)
        if converged and answer.x is not None and norm(answer.x) < cap / 2:
            if answer.z is not None:
                answer.z = np.where(h > cap, 0.0, answer.z)
            break
    answer.iterations = iterations
    answer.seconds = seconds
    return answer


# A text has the first status of which it holds a fragment. Only its letters count, in lower case.
_FRAGMENTS = {
    Status.TIME_LIMIT: ("timelimit", "maxtime"),
    Status.ITERATION_LIMIT: ("maxiter", "maximumiter", "iterationlimit"),
    Status.UNBOUNDED: ("dualinfeasible", "unbounded"),
    Status.INFEASIBLE: ("infeasible", "inforunbd"),
    Status.UNSUPPORTED: ("nonconvex", "memorylimit", "memlimit"),
    Status.ERROR: ("unsolved", "error", "fail", "numeric"),
    Status.INACCURATE: ("inaccurate", "almostsolved", "insufficientprogress", "suboptimal"),
    Status.SOLVED: ("solved", "optimal"),
}


def read_status(library_status: object) -> Status:
    """Our status for a library's text or enum member, or ``error`` if that is not known.

    If it says that the library caught a Ctrl-C, the signal is raised again.
    """
    text = str(library_status)
    if "interrupted" in text.lower():
        signal.raise_signal(signal.SIGINT)
    return _status_of(text)


@lru_cache(256)
def _status_of(text: str) -> Status:
    letters = "".join(filter(str.isalpha, text.lower()))
    for status, fragments in _FRAGMENTS.items():
        if any(fragment in letters for fragment in fragments):
            return status
    return Status.ERROR
