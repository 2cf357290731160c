"""`Advice`: what to change in a program, and what that gains."""

from contextlib import AbstractContextManager
from typing import Any

import pandas as pd

from qpcorrect.errors import InputError
from qpcorrect.programs.advising.facts import Facts, RemedyRow, TimeRow, time_rows
from qpcorrect.programs.advising.wording import as_text, remedies_of
from qpcorrect.programs.swapping.swap import swapping
from qpcorrect.storage.records import to_table


class Advice(Facts):
    """What `advise` found. Printing it gives the advice in words, the best remedy first.

    Attributes:
        speedup: Of the program's solve calls with `solver`, with the wrapper's time.
        program_speedup: Of the whole program with `solver`, with any start-up that it adds.
        families: An Advice for each place that calls a solver, the costliest first. `solver` and
            its figures are for one choice at all of them.
        table: One row a candidate, with the program's own choice first.
        is_measured: Whether the speed-ups come from running the program again.
        seconds: The time of the program as it is.
        exit_code: How its run ended. A function that raised an exception has 1.
        notes: Sentences on what the advice could not take into account.
    """

    @property
    def solver(self) -> Any:
        """The value for the program's own ``solver=``, or None to stay as it is.

        For a direct call of a solver's library, it is the name of one of ours.
        """
        choice = self.findings.choice
        return None if choice is None else choice.argument(self._library())

    @property
    def options(self) -> dict[str, Any]:
        """Further keywords for that same call. They take the place of the old solver's."""
        choice = self.findings.choice
        return {} if choice is None else choice.keywords(self._library())

    @property
    def time(self) -> pd.DataFrame:
        """Where the program's time goes: each ``part``, with its ``seconds`` and its ``share``.

        The parts are ``imports``, ``building the model``, ``wrapper``, ``solver``, ``own code``,
        and each other library by its name. They sum to `seconds`.
        """
        return to_table(time_rows(self.findings.observation, self.seconds), TimeRow)

    @property
    def remedies(self) -> pd.DataFrame:
        """What would help, the best first: ``remedy``, ``text``, ``program_speedup`` and ``basis``.

        A remedy is ``solver``, ``model`` or ``batch``. Its speed-up is ``measured``,
        ``predicted``, or a bound: ``at most``.
        """
        rows = [
            RemedyRow(remedy.kind, remedy.text, remedy.program_speedup, remedy.basis)
            for remedy in remedies_of(self)
        ]
        return to_table(rows, RemedyRow)

    def applied(self) -> AbstractContextManager[None]:
        """A context in which every place has the solver that was advised for it, with no edit.

        If no change of solver was advised, it does nothing.
        """
        change = self.findings.change
        if change is not None and not change.can_be_applied:
            raise InputError(
                "a swap cannot answer this library's calls, since its record has no `result`; "
                "paste the lines that the advice prints"
            )
        return swapping([] if change is None else change.rules())

    def __str__(self) -> str:
        return as_text(self)

    def _library(self) -> str:
        """That of the costliest place which can take the choice."""
        choice = self.findings.choice
        families = self.findings.families
        takers = (one for one in families if not one.is_direct or (choice and choice.is_ours))
        return next(takers, families[0]).site.library
