"""Advance a run by one step: integrate, correct, and log."""

from collections.abc import Callable
from dataclasses import replace
from math import nan
from time import perf_counter
from typing import Any

import numpy as np

from qpcorrect.arrays import norm
from qpcorrect.checks import function
from qpcorrect.correction.attempts import Carryover, SolveRow
from qpcorrect.correction.corrector import Correction, Corrector
from qpcorrect.correction.options import Positivity
from qpcorrect.errors import ComputationError, CorrectionError, InputError
from qpcorrect.lowrank.factors import Triplets
from qpcorrect.storage.records import to_rows
from qpcorrect.vlasov.model.diagnostics import Totals
from qpcorrect.vlasov.model.driver import Driver
from qpcorrect.vlasov.model.representations import factors_of
from qpcorrect.vlasov.runs import health
from qpcorrect.vlasov.runs.record import HistoryRow
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.schemes.integrator import integrator_for, next_time

Observer = Callable[[Run, Correction | None], None]


class Stepper:
    """Advances a run. That changes only when a step has succeeded, so it is always fit to save."""

    def __init__(self, run: Run, observer: Observer | None) -> None:
        settings = run.settings
        self.run = run
        self.observer = None if observer is None else function("on_step", observer)
        self.integrator = integrator_for(run.case, settings)
        self.driver = Driver(self.integrator.grid, run.case.external_field)
        self.representation = self.integrator.representation
        self.at_outputs = settings.correct_at == "outputs"
        self.corrector: Any = None
        if settings.correction == "none":
            Corrector(**settings.pick(Positivity))  # a wrong solver is reported all the same
            return
        given: dict[str, Any] = settings.pick(Positivity) | {"max_rank": settings.max_rank}
        given["move_bases"] = self.at_outputs or settings.move_bases
        given["conserve"] = self._conserved(run.targets)
        self.corrector = self.representation.corrector(settings.correction, **given)
        self.corrector.memory = run.memory

    def prepare(self) -> None:
        """Compile and load what the steps need, so that the history's clocks do not see it."""
        self.integrator.prepare()
        factors = factors_of(self.run.state)
        self.representation.extremes(factors)
        if self.corrector is not None:
            self.corrector.prepare(factors)

    def advance(self) -> None:
        """Take one step. The first call only logs and corrects the initial state."""
        run = self.run
        integrator = self.integrator
        state = factors_of(run.evolving)
        if not run.history_rows:
            initial = Triplets.adopt(state.X, state.S, state.V)
            self._finish(run.t, initial, min(initial.rank, integrator.max_rank), 0.0, run.initial)
            return
        began = perf_counter()
        t = next_time(run.t, integrator.time_step(state, run.t), self._next_stop())
        dt = t - run.t
        with np.errstate(all="ignore"):  # a blow-up is reported by name
            step = integrator.step(state, dt, run.t)
        rank = integrator.truncation_rank(step)
        targets = run.targets
        if run.case.external_field is not None:
            first, last = map(self.representation.density_and_current, (state, step))
            momentum, energy = self.driver.work(
                first, last, run.t, dt, integrator.scheme.quadrature
            )
            targets = targets._replace(
                momentum=targets.momentum + momentum, energy=targets.energy + energy
            )
        seconds = perf_counter() - began
        health.check_step(run, state, step, rank, dt)
        self._finish(t, step, rank, seconds, targets)

    def _next_stop(self) -> float:
        run = self.run
        return min([run.case.t_end, *(t for t in run.settings.snapshots if t > run.t)])

    def _conserved(self, targets: Totals) -> Any:
        return self.representation.conserved(targets, self.run.settings.correction)

    def _is_corrected(self, t: float) -> bool:
        run = self.run
        if self.at_outputs:
            return t >= run.case.t_end or t in run.settings.snapshots
        # The paper starts from f0 as it is. With the safeguard, step 0 is positive too.
        return self.corrector is not None and (bool(run.history_rows) or run.settings.safeguard)

    def _finish(self, t: float, step: Triplets, rank: int, seconds: float, targets: Totals) -> None:
        """Truncate the step to `rank`, correct it, log it, and make it the run's state."""
        run = self.run
        representation = self.representation
        number = len(run.history_rows)
        began = perf_counter()
        result = self._correct(step, rank, t, targets) if self._is_corrected(t) else None
        kept = None if self.at_outputs else result  # the correction that the run goes on from
        factors = kept.state if kept else step.leading(rank)
        finishing = perf_counter() - began
        if result is not None:
            run.solve_rows += [a.row(number, t, result.method) for a in result.attempts]
            health.check_correction(run, step, result.delta_norm)

        now = representation.totals(factors)
        extremes = representation.extremes(factors, kept.min_f if kept else nan)
        added = run.history_rows[-1].correction_energy if number else 0.0
        if kept and kept.delta_norm:
            added += now.energy - representation.totals(step.leading(rank)).energy
        row = HistoryRow(
            step=number,
            t=t,
            rank=factors.rank,
            electric_energy=now.electric_energy,
            mass=now.mass,
            energy=now.energy,
            mass_error=abs(now.mass / targets.mass - 1),
            energy_error=abs(now.energy / targets.energy - 1),
            momentum_error=norm(now.momentum - targets.momentum),
            min_f=extremes.min_f,
            delta_norm=result.delta_norm if result else 0.0,
            step_seconds=seconds if result else seconds + finishing,
            correction_seconds=finishing if result else 0.0,
            l2_norm=extremes.l2_norm,
            correction_energy=added,
        )
        health.check_totals(run, row)
        health.check_resolution(run, factors, row)
        if run.t not in run.snapshots:
            run.uncorrected.pop(run.t, None)
        run.history_rows.append(row)
        run.state = representation.state(result.state if result else factors)
        run.driven = None if run.case.external_field is None else targets
        if kept and self.corrector:
            run.memory = self.corrector.memory
        elif result:
            run.uncorrected[t] = factors
        if t in run.settings.snapshots:
            run.snapshots[t] = run.state
        if self.observer is not None:
            self.observer(run, result and replace(result, state=run.state))

    def _correct(self, step: Triplets, rank: int, t: float, targets: Totals) -> Correction:
        corrector = self.corrector
        number = len(self.run.history_rows)
        assert corrector is not None
        if self.at_outputs:
            corrector.memory = Carryover()  # so that an output does not depend on the others
        if self.run.case.external_field is not None:
            corrector.retarget(self._conserved(targets))
        try:
            result: Correction = corrector.correct_trusted(step, rank)
        except CorrectionError as error:
            self.run.solve_rows += to_rows(error.solves.assign(step=number, t=t), SolveRow)
            raise
        except InputError as error:
            if number <= 1:
                raise
            raise CorrectionError(str(error)) from error  # f has outgrown the tolerance
        return result


def located(error: ComputationError, run: Run) -> ComputationError:
    """The error, with the run attached and its place in the message."""
    error.run = run
    error.args = (f"step {len(run.history_rows)}, after t = {run.t:.6g}: {error}",)
    if isinstance(error, CorrectionError):
        error.solves = run.solves
    return error
