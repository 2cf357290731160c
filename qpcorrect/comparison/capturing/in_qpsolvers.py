"""The hook in qpsolvers."""

from functools import partial
from typing import Any

from qpcorrect.comparison.capturing.recorder import Reading, Recorder, options_as_text
from qpcorrect.comparison.capturing.records import Details
from qpcorrect.qp.libraries.of_qpsolvers import CALL_KEYWORDS, statement_of, wrap_solvers
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, copied
from qpcorrect.runtime.patching import Patches


def install(recorder: Recorder, patches: Patches, qpsolvers: Any) -> None:
    def wrap(name: str, table: Any) -> Any:
        return recorder.watching(table[name], partial(_Reading, recorder, name))

    wrap_solvers(patches, wrap)


class _Reading(Reading):
    library = "qpsolvers"

    def __init__(self, recorder: Recorder, solver: str, problem: Any, /, **keywords: Any) -> None:
        self.solver = solver
        self._for_replay = recorder.sampling.for_replay
        self._problem = problem
        self._keywords = keywords

    def before(self, block: object) -> None:
        self._statement = statement_of(self._problem, self.solver).copied()
        self._keywords = {name: copied(value) for name, value in self._keywords.items()}

    def solver_seconds(self, result: Any, seconds: float) -> float:
        return min(getattr(result, "solve_time", None) or seconds, seconds)

    def details(self, result: Any) -> Details:
        outcome = NO_ANSWER
        if result is not None and result.found:
            outcome = Outcome(True, result.x, result.z, result.y).copied()
        options = {key: value for key, value in self._keywords.items() if key not in CALL_KEYWORDS}
        replay = self._keywords if self._for_replay else None
        return Details(
            self._statement, outcome, self.solver, options_as_text(options), replay=replay
        )
