"""Advance a run by one step: integrate, correct, and log."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from qpcorrect.arrays import norm
from qpcorrect.correction.attempts import SOLVES
from qpcorrect.correction.corrector import Correction, Corrector
from qpcorrect.errors import ComputationError, CorrectionError, InputError
from qpcorrect.lowrank.factors import LowRank, Triplets
from qpcorrect.storage.records import to_rows
from qpcorrect.vlasov.model.diagnostics import conserved, totals
from qpcorrect.vlasov.runs import health
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.runs.settings import CORRECTING, INTEGRATION
from qpcorrect.vlasov.schemes.integrator import Integrator, next_time

Observer = Callable[[Run, Correction | None], None]


class Stepper:
    """A run changes only at the end of a step that has succeeded, so it is always fit to save."""

    def __init__(self, run: Run, observer: Observer | None) -> None:
        self.run, self.observer, settings = run, observer, run.settings
        self.integrator = Integrator(run.case, **settings.pick(INTEGRATION))
        method, keywords = settings.correction, settings.pick(CORRECTING)
        if method in ("mmc-pp-s", "mmec-pp-s"):
            with_energy = method == "mmec-pp-s"
            keywords["conserve"] = conserved(self.integrator.grid, run.initial, with_energy)
        # It is made in any case, so that a wrong solver is noticed in any case.
        corrector = Corrector("pp-kl" if method == "none" else method, **keywords)
        corrector.memory = run.memory
        self.corrector = None if method == "none" else corrector

    def prepare(self) -> None:
        """Compile and load what the steps need, so that the history's clocks do not see it."""
        self.integrator.prepare()
        self.run.state.min()
        if self.corrector is not None:
            self.corrector.prepare(self.run.state)

    def advance(self) -> None:
        run, integrator = self.run, self.integrator
        if not run.history_rows:
            # The paper starts from f0 as it is. With the safeguard, step 0 is positive too.
            initial = Triplets.adopt(run.state.X, run.state.S, run.state.V)
            corrector = self.corrector if run.settings.safeguard else None
            self._finish(0.0, initial, min(initial.rank, integrator.max_rank), 0.0, corrector)
            return
        began = perf_counter()
        t = next_time(run.t, integrator.time_step(run.state), self._next_stop())
        dt = t - run.t
        with np.errstate(all="ignore"):  # a blow-up is reported by name
            step = integrator.step(run.state, dt)
        rank = integrator.truncation_rank(step)
        seconds = perf_counter() - began
        health.check_step(run, run.state, step, rank, dt)
        self._finish(t, step, rank, seconds, self.corrector)

    def _next_stop(self) -> float:
        run = self.run
        return min([run.case.t_end, *(t for t in run.settings.snapshots if t > run.t)])

    def _finish(
        self, t: float, step: Triplets, rank: int, seconds: float, corrector: Corrector | None
    ) -> None:
        run, number = self.run, len(self.run.history_rows)
        began = perf_counter()
        if corrector is None:
            result, state = None, step.leading(rank)
            times = seconds + perf_counter() - began, 0.0
            minimum, change = state.min(), 0.0
        else:
            result = self._correct(corrector, step, rank, t)
            times = seconds, perf_counter() - began
            state, minimum, change = result.state, result.min_f, result.delta_norm
            run.solve_rows += [a.row(number, t, corrector.method) for a in result.attempts]
            health.check_correction(run, step, change)

        measured = self._measure(state)
        health.check_mass(run, measured[3])
        run.history_rows.append((number, t, state.rank, *measured, minimum, change, *times))
        run.state, run.memory = state, corrector.memory if corrector else run.memory
        if t in run.settings.snapshots:
            run.snapshots[t] = state
        if self.observer is not None:
            self.observer(run, result)

    def _correct(self, corrector: Corrector, step: Triplets, rank: int, t: float) -> Correction:
        number = len(self.run.history_rows)
        try:
            return corrector(step, rank=rank)
        except CorrectionError as error:
            self.run.solve_rows += to_rows(error.solves.assign(step=number, t=t), SOLVES)
            raise
        except InputError as error:
            if number <= 1:
                raise
            raise CorrectionError(str(error)) from error  # f has outgrown the tolerance

    def _measure(self, state: LowRank) -> tuple[float, ...]:
        now, initial = totals(state, self.integrator.grid), self.run.initial
        return (
            *(now.electric_energy, now.mass, now.energy),
            *(abs(now.mass / initial.mass - 1), abs(now.energy / initial.energy - 1)),
            norm(now.momentum - initial.momentum),
        )


def located(error: ComputationError, run: Run) -> ComputationError:
    """The error, with the run attached and its place in the message."""
    error.run = run
    error.args = (f"step {len(run.history_rows)}, after t = {run.t:.6g}: {error}",)
    if isinstance(error, CorrectionError):
        error.solves = run.solves
    return error
