"""Advance a run by one step: integrate, correct, and log."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from qpcorrect.arrays import norm
from qpcorrect.correction.attempts import SolveRow
from qpcorrect.correction.corrector import Correction, Corrector
from qpcorrect.correction.options import METHODS, Positivity
from qpcorrect.errors import ComputationError, CorrectionError, InputError
from qpcorrect.lowrank.factors import Triplets
from qpcorrect.storage.records import to_rows
from qpcorrect.vlasov.model.diagnostics import conserved, totals
from qpcorrect.vlasov.runs import health
from qpcorrect.vlasov.runs.record import HistoryRow
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.schemes.integrator import Integrator, next_time
from qpcorrect.vlasov.settings import Integrating

Observer = Callable[[Run, Correction | None], None]


class Stepper:
    """A run changes only at the end of a step that has succeeded, so it is always fit to save."""

    def __init__(self, run: Run, observer: Observer | None) -> None:
        self.run, self.observer, settings = run, observer, run.settings
        self.integrator = Integrator(run.case, **settings.pick(Integrating))
        self.corrector = None
        if (method := METHODS.get(settings.correction)) is None:
            Corrector(**settings.pick(Positivity))  # a wrong solver is reported all the same
            return
        given: dict[str, Any] = settings.pick(Positivity) | {"max_rank": settings.max_rank}
        if method.conserves_moments:
            given["conserve"] = conserved(
                self.integrator.grid, run.initial, method.conserves_energy
            )
        self.corrector = Corrector(settings.correction, **given)
        self.corrector.memory = run.memory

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
        """Truncate the step to `rank`, correct it, log it, and make it the run's state."""
        run, number = self.run, len(self.run.history_rows)
        began = perf_counter()
        result = None if corrector is None else self._correct(corrector, step, rank, t)
        state = step.leading(rank) if result is None else result.state
        finishing = perf_counter() - began
        if result is not None:
            run.solve_rows += [a.row(number, t, result.method) for a in result.attempts]
            health.check_correction(run, step, result.delta_norm)

        now, initial = totals(state, self.integrator.grid), run.initial
        row = HistoryRow(
            step=number,
            t=t,
            rank=state.rank,
            electric_energy=now.electric_energy,
            mass=now.mass,
            energy=now.energy,
            mass_error=abs(now.mass / initial.mass - 1),
            energy_error=abs(now.energy / initial.energy - 1),
            momentum_error=norm(now.momentum - initial.momentum),
            min_f=result.min_f if result else state.min(),
            delta_norm=result.delta_norm if result else 0.0,
            step_seconds=seconds if result else seconds + finishing,
            correction_seconds=finishing if result else 0.0,
        )
        health.check_mass(run, row.mass_error)
        run.history_rows.append(row)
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
            self.run.solve_rows += to_rows(error.solves.assign(step=number, t=t), SolveRow)
            raise
        except InputError as error:
            if number <= 1:
                raise
            raise CorrectionError(str(error)) from error  # f has outgrown the tolerance


def located(error: ComputationError, run: Run) -> ComputationError:
    """The error, with the run attached and its place in the message."""
    error.run = run
    error.args = (f"step {len(run.history_rows)}, after t = {run.t:.6g}: {error}",)
    if isinstance(error, CorrectionError):
        error.solves = run.solves
    return error
