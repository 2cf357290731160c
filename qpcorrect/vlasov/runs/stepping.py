"""Advance a run by one step: integrate, correct, and log."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import hypot, isnan, nan
from time import perf_counter

import numpy as np

from qpcorrect.arrays import norm
from qpcorrect.checks import function
from qpcorrect.correction.attempts import Carryover
from qpcorrect.correction.corrector import Correction
from qpcorrect.errors import ComputationError, CorrectionError, InputError
from qpcorrect.lowrank.factors import LowRank, Triplets
from qpcorrect.vlasov.model.plasma import Balance
from qpcorrect.vlasov.model.representations import factors_of
from qpcorrect.vlasov.model.work import after_work, has_moving_targets
from qpcorrect.vlasov.runs import health
from qpcorrect.vlasov.runs.correcting import Step, corrector_for
from qpcorrect.vlasov.runs.record import HistoryRow, evolving_factors, targets_of, tracks_of
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.schemes.integrator import integrator_for, next_time

Observer = Callable[[Run, Correction | None], None]


class Stepper:
    """Advances a run. That changes only when a step has succeeded, so it is always fit to save."""

    def __init__(self, run: Run, observer: Observer | None) -> None:
        self.run = run
        self.observer = None if observer is None else function("on_step", observer)
        self.integrator = integrator_for(run.case, run.settings)
        self.plasma = self.integrator._plasma
        self.tracks = tracks_of(run)
        self.at_outputs = run.settings.correct_at == "outputs"
        self.corrector = corrector_for(self.plasma, run.settings, targets_of(run))

    def prepare(self) -> None:
        """Compile and load what the steps need, so that the history's clocks do not see it."""
        self.integrator.prepare()
        states = [factors_of(track.state) for track in self.tracks]
        for component, state in zip(self.plasma.components, states, strict=True):
            component.representation.extremes(state)
        if self.corrector is not None:
            self.corrector.prepare(states)

    def advance(self) -> None:
        """Take one step. The first call only logs and corrects the initial state."""
        run = self.run
        integrator = self.integrator
        scheme = integrator.scheme
        number = len(run.history_rows)
        states = evolving_factors(run, run.t)
        targets = targets_of(run)
        if number == 0:
            initial = [Triplets.adopt(state.X, state.S, state.V) for state in states]
            ranks = [min(state.rank, integrator.max_rank) for state in initial]
            self._finish(Step(0, run.t, initial, ranks, targets), 0.0)
            return
        began = perf_counter()
        t = next_time(run.t, scheme.time_step(states, run.t), self._next_stop())
        dt = t - run.t
        with np.errstate(all="ignore"):  # a blow-up is reported by name
            steps = scheme.step(states, run.t, dt, is_first=number == 1)
        ranks = list(map(integrator.truncation_rank, steps))
        if has_moving_targets(self.plasma):
            ends = states, steps
            targets = after_work(self.plasma, targets, ends, run.t, dt, scheme.quadrature)
        seconds = perf_counter() - began
        step = Step(number, t, steps, ranks, targets)
        health.check_step(run, self.plasma, states, step)
        self._finish(step, seconds)

    def _next_stop(self) -> float:
        run = self.run
        return min([run.case.t_end, *(t for t in run.settings.snapshots if t > run.t)])

    def _is_corrected(self, t: float) -> bool:
        run = self.run
        if self.at_outputs:
            return t >= run.case.t_end or t in run.settings.snapshots
        # The paper starts from f0 as it is. With the safeguard, step 0 is positive too.
        return self.corrector is not None and (bool(run.history_rows) or run.settings.safeguard)

    def _finish(self, step: Step, seconds: float) -> None:
        """Truncate the step, correct it, log it, and make it the run's state."""
        run = self.run
        began = perf_counter()
        # An output must not depend on the others.
        memories = [Carryover() if self.at_outputs else track.memory for track in self.tracks]
        results = self._correct(step, memories) if self._is_corrected(step.t) else []
        kept = [] if self.at_outputs else results  # the corrections that the run goes on from
        states = [result.state for result in kept] or _truncated(step)
        finishing = perf_counter() - began
        health.check_corrections(run, self.plasma, step, results)

        clocks = (seconds, finishing) if results else (seconds + finishing, 0.0)
        row = self._row(step, states, results, *clocks)
        health.check_totals(run, row)
        health.check_resolution(run, self.plasma, states, row)
        for k, track in enumerate(self.tracks):
            if run.t not in track.snapshots:
                track.uncorrected.pop(run.t, None)
            representation = self.plasma.components[k].representation
            track.state = representation.state(results[k].state if results else states[k])
            track._targets = step.targets.each[k]
            if kept:
                track.memory = memories[k]
            elif results:
                track.uncorrected[step.t] = states[k]
            if step.t in run.settings.snapshots:
                track.snapshots[step.t] = track.state
        run.history_rows.append(row)
        run.driven = None if run.case.external_field is None else step.targets.whole
        if self.observer is not None:
            self.observer(run, self._as_one(results) if results else None)

    def _correct(self, step: Step, memories: list[Carryover]) -> list[Correction]:
        assert self.corrector is not None
        try:
            return self.corrector.correct(step, memories, self.run.solve_rows)
        except InputError as error:
            if step.number <= 1:
                raise
            raise CorrectionError(str(error)) from error  # f has outgrown the tolerance

    def _row(
        self,
        step: Step,
        states: Sequence[LowRank],
        results: Sequence[Correction],
        step_seconds: float,
        correction_seconds: float,
    ) -> HistoryRow:
        """The history's row, for the `states` from which the run goes on."""
        is_kept = bool(results) and not self.at_outputs
        delta_norm = max([result.delta_norm for result in results], default=0.0)
        plasma = self.plasma
        now = plasma.balance(states)
        whole, targets = now.whole, step.targets.whole
        extremes = [
            component.representation.extremes(states[k], results[k].min_f if is_kept else nan)
            for k, component in enumerate(plasma.components)
        ]
        minima, norms = zip(*extremes, strict=True)
        added = self.run.history_rows[-1].correction_energy if step.number else 0.0
        if is_kept and delta_norm:
            added += whole.energy - plasma.balance(_truncated(step)).whole.energy
        return HistoryRow(
            step=step.number,
            t=step.t,
            rank=max([state.rank for state in states]),
            electric_energy=whole.electric_energy,
            mass=whole.mass,
            energy=whole.energy,
            mass_error=_worst_mass_error(now, step.targets),
            energy_error=abs(whole.energy / targets.energy - 1),
            momentum_error=norm(whole.momentum - targets.momentum),
            min_f=nan if any(map(isnan, minima)) else min(minima),
            delta_norm=delta_norm,
            step_seconds=step_seconds,
            correction_seconds=correction_seconds,
            l2_norm=hypot(*norms),
            correction_energy=added,
            momentum=float(whole.momentum[0]),
            kinetic_energy=whole.energy - whole.electric_energy,
        )

    def _as_one(self, results: Sequence[Correction]) -> Correction:
        """The first species' correction, with the attempts of all, and their worst figures."""
        return replace(
            results[0],
            state=self.run.state,
            delta_norm=max(result.delta_norm for result in results),
            min_f=min(result.min_f for result in results),
            violation=max(result.violation for result in results),
            accepted=next((result.accepted for result in results if result.accepted), None),
            attempts=[attempt for result in results for attempt in result.attempts],
            _by_species=dict(zip(self.plasma.names, results, strict=True)),
        )


def _truncated(step: Step) -> list[LowRank]:
    return [state.leading(rank) for state, rank in zip(step.states, step.ranks, strict=True)]


def _worst_mass_error(now: Balance, targets: Balance) -> float:
    pairs = zip(now.each, targets.each, strict=True)
    return max([abs(sums.number / target.number - 1) for sums, target in pairs])


def located(error: ComputationError, run: Run) -> ComputationError:
    """The error, with the run attached and its place in the message."""
    error.run = run
    error.args = (f"step {len(run.history_rows)}, after t = {run.t:.6g}: {error}",)
    if isinstance(error, CorrectionError):
        error.solves = run.solves
    return error
