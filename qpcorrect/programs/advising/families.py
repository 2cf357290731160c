"""`Family`: the solve calls at one place in a program."""

import json
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from qpcorrect.arrays import is_well_filled
from qpcorrect.comparison.race import spread_order
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.capturing.problems import place_of
from qpcorrect.programs.capturing.records import CallSite
from qpcorrect.programs.capturing.trace import Kept
from qpcorrect.programs.wrappers import Wrapper, wrapper_named
from qpcorrect.qp.libraries.library import find_reader

_SHORTEST_RUN = 2  # calls; the first of a run only leads up to the others
_SMALL = 200  # variables, up to which a dense active-set method is likely to win


@dataclass(eq=False)
class Family:
    """The solve calls at one site. Times are in seconds of the program's own clock.

    Attributes:
        sample: Those that can be made again, in blocks of consecutive calls.
        seconds: The time of all calls of each `Kind`. Calls that ran side by side share theirs.
        solver_seconds: The part of those that depends on the solver.
        first_calls: How many of the calls were the first of their process, or of its other threads.
        weight: The part of a call's work that the program waited for.
        undisturbed: The part of a call's recorded time that was work, and no wait for a thread.
        parallelism: How many threads worked in the solver at a time. Another may allow only one.
        start_ups: How often the program would wait for a process to load another solver.
        is_mixed: Whether the site also solves models that are no QPs. Their time is left out.
    """

    site: CallSite
    calls: int
    sample: list[Kept]
    seconds: list[float]
    solver_seconds: list[float]
    first_calls: int
    weight: float
    undisturbed: float
    parallelism: float
    start_ups: float
    is_mixed: bool

    @property
    def wrapper(self) -> Wrapper | None:
        return wrapper_named(self.site.library)

    @property
    def is_direct(self) -> bool:
        """Whether the program calls a solver's own library, and no wrapper."""
        return self.wrapper is None

    @property
    def can_be_swapped(self) -> bool:
        return not self.is_direct or find_reader(self.site.library)[1].result is not None

    @property
    def is_the_programs_own(self) -> bool:
        """Whether the program's own code calls the library, with no other in between."""
        return self.site.is_own and not self.site.through

    @property
    def calls_solve_qp(self) -> bool:
        """Whether the program's own code calls a function that our `solve_qp` can stand for."""
        if self.wrapper is None or not self.is_the_programs_own:
            return False
        return self.site.function == self.wrapper.like_solve_qp != ""

    @property
    def total_seconds(self) -> float:
        return sum(self.seconds)

    @property
    def place(self) -> str:
        """The user's line, for a text."""
        return place_of(self.site) if self.site.is_own else "a worker process"

    @property
    def solver(self) -> str:
        """The solver that ran, which the wrapper may have chosen."""
        return self.sample[0].call.details.solver

    @property
    def options(self) -> dict[str, Any]:
        """Those of that solver."""
        options: dict[str, Any] = json.loads(self.sample[0].call.details.options or "{}")
        return options

    @cached_property
    def kind_of_problem(self) -> str:
        """As `Library.promise` names it."""
        statement = self.sample[len(self.sample) // 2].call.details.statement
        P = statement.P
        if P is None or not np.any(P.tocsc().data if hasattr(P, "tocsc") else P):
            return "linear"
        is_dense = np.size(statement.q) <= _SMALL or not hasattr(P, "tocsc") or is_well_filled(P)
        return "dense" if is_dense else "sparse"

    def makes(self, choice: Choice) -> bool:
        """Whether that is the program's own choice."""
        return choice == Choice(self.solver.lower(), tuple(self.options.items()))

    def takes(self, choice: Choice) -> bool:
        """Whether the choice is sure to work as ``solver=`` in the user's line.

        A library in between may take only a name, and need not pass any option on.
        """
        if self.is_direct or self.is_mixed or not self.site.takes_solver:
            return False
        return not self.site.through or not (choice.is_ours or choice.options or self.options)

    def runs(self, seconds: float) -> list[range]:
        """The sample as runs of consecutive calls, each of which takes about `seconds` at most.

        The first few runs are spread over the whole of the program. A run's first call is not
        timed, so it is also the last of the run before.
        """
        typical = sorted(kept.call.seconds for kept in self.sample)[len(self.sample) // 2]
        length = max(_SHORTEST_RUN, int(seconds / max(typical, 1e-9)))
        runs = []
        for _, members in groupby(enumerate(self.sample), lambda member: member[1].block):
            places = [place for place, _ in members]
            block = range(places[0], places[-1] + 1)
            starts = range(0, max(len(block) - 1, 1), length - 1)
            runs += [block[start : start + length] for start in starts]
        return [runs[k] for k in spread_order(len(runs))]
