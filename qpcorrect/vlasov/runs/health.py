"""Stop a run that has blown up, and warn, once, of one whose result deserves doubt."""

from collections.abc import Sequence

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.corrector import Correction
from qpcorrect.correction.options import METHODS
from qpcorrect.errors import BlowUpError, CorrectionError, RunWarning, warn
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.vlasov.model.collisions import total_frequency
from qpcorrect.vlasov.model.initial import beam_doubts
from qpcorrect.vlasov.model.plasma import Component, Plasma
from qpcorrect.vlasov.runs.correcting import Step
from qpcorrect.vlasov.runs.record import HistoryRow, evolving_factors, targets_of
from qpcorrect.vlasov.runs.run import Run

_LARGE_TAIL = 0.03  # relative to ‖F‖, discarded in a unit of time
_GROWTH = 1.05  # of ‖F‖ in a step; transport keeps it, and relaxation changes it slowly
_DRIFT = 0.01  # of the mass or the energy
_UNRESOLVED = 0.02  # of ‖√f‖, in the finest quarter of a grid's wavenumbers
_NOW_AND_THEN = 10  # steps
_LOST_AT_START = 1e-3  # of ‖F‖
_LINEAR = 0.05  # of ‖F‖, for the part that varies in x
_ERASED = 0.1  # of that part, by the corrections of a unit of time


def check_start(run: Run, plasma: Plasma) -> None:
    """Warn of settings that lose a part of the initial f, are unstable, or have no effect."""
    settings = run.settings
    if not run.history_rows:
        for component, state in zip(plasma.components, evolving_factors(run, run.t), strict=True):
            _check_initial_rank(run, plasma, component, state)
    if settings.dt:
        numbers = [sums.number for sums in targets_of(run).each]
        if warning := plasma.long_step_warning(settings.dt, numbers):
            _warn_once(run, "dt", warning)
    if settings.correction == "none" and (settings.ceiling is not None or settings.move_bases):
        _warn_once(
            run, "unused", "ceiling and move_bases have no effect, since correction is 'none'"
        )
    for component in plasma.components:
        for kind, doubt in beam_doubts(component.case).items():
            _warn_once(run, kind, doubt, plasma.label(component))


def _check_initial_rank(run: Run, plasma: Plasma, component: Component, state: LowRank) -> None:
    max_rank = run.settings.max_rank
    singular_values = state.S.diagonal()
    lost = norm(singular_values[max_rank:]) / norm(singular_values)
    if lost > _LOST_AT_START:
        symbol = component.representation.symbol
        _warn_once(
            run,
            "initial",
            f"max_rank = {max_rank} loses at least {lost:.2%} of the initial {symbol}; raise it",
            plasma.label(component),
        )


def check_step(run: Run, plasma: Plasma, before: Sequence[LowRank], step: Step) -> None:
    """Stop if the step has blown up, and warn if its truncation or its collisions lose much."""
    dt = step.t - run.t
    for k, component in enumerate(plasma.components):
        singular_values = step.states[k].S.diagonal()
        size = norm(singular_values)
        growth = size / norm(before[k].S)
        if not growth <= _GROWTH + total_frequency(component.collisions) * dt:  # NaN fails too
            advice = f"Lower cfl, which is {run.settings.cfl:g}; the default of 0.4 is stable"
            raise BlowUpError(
                f"{plasma.label(component)}the run blew up: ‖f‖ grew by a factor of {growth:.3g} "
                f"in one step. {'Lower dt' if run.settings.dt else advice}"
            )
        for operator in component.collisions:
            if doubt := operator.doubt():
                _warn_once(run, "collisions", doubt, plasma.label(component))
        rank = step.ranks[k]
        tail = norm(singular_values[rank:]) / size if rank == run.settings.max_rank else 0.0
        if tail > _LARGE_TAIL * dt:
            _warn_once(
                run,
                "rank",
                f"at t = {run.t:.4g} the rank is stuck at max_rank = {rank}, and each step "
                f"discards {tail:.1e} of ‖{component.representation.symbol}‖. Raise max_rank for "
                "an accurate f",
                plasma.label(component),
            )


def check_corrections(run: Run, plasma: Plasma, step: Step, results: Sequence[Correction]) -> None:
    """Stop if a correction is larger than f itself, and warn if it is large beside a wave."""
    settings = run.settings
    lifts = settings.correction in METHODS
    for k, result in enumerate(results):
        label = plasma.label(plasma.components[k])
        share = result.delta_norm / norm(step.states[k].S)
        if lifts and step.number == 0 and share > _LOST_AT_START:
            message = f"the initial f is out of bounds; its correction changes it by {share:.2%}"
            _warn_once(run, "negative", message, label)
        if share > 1:
            advice = "Lower floor" if settings.safeguard else "Try the safeguard"
            raise CorrectionError(
                f"{label}{settings.correction} would change f by {share:.3g} times its own size, "
                f"so the bases hold no usable correction. {advice}"
            )
        is_due = step.number % _NOW_AND_THEN == _NOW_AND_THEN - 1 and settings.correct_at == "steps"
        if lifts and share and is_due and f"{label}wave" not in run.warned:
            _check_wave(run, label, step.states[k].leading(step.ranks[k]), result.state, step.t)


def _check_wave(run: Run, label: str, before: LowRank, after: LowRank, t: float) -> None:
    """Warn if the corrections erase a perturbation that is still linear, as fast as it can grow."""
    wave, new_wave = _varying_part(before), _varying_part(after)
    size = norm(wave)
    if not 0 < size < _LINEAR * norm(before.S):
        return
    overlap = float(np.vdot(wave.dot(before.V.T.dot(after.V)), new_wave))
    change = max(size**2 - 2 * overlap + norm(new_wave) ** 2, 0.0) ** 0.5
    rate = change / size / (t - run.t)
    if rate > _ERASED:
        _warn_once(
            run,
            "wave",
            f"at t = {t:.4g} the corrections change the perturbation by {rate:.0%} of itself in a "
            "unit of time, which can halt an instability or falsify its rate. Use "
            "correction='sqrt', or correct_at='outputs', or raise nv",
            label,
        )


def _varying_part(state: LowRank) -> Array:
    """K without its mean over x."""
    K: Array = state.X.dot(state.S)
    return np.asarray(K - K.mean(axis=0))


def check_totals(run: Run, row: HistoryRow) -> None:
    """Warn if the mass or the energy has drifted, and name the likely cause."""
    name = run.settings.correction
    corrects_steps = name in METHODS and run.settings.correct_at == "steps"
    if corrects_steps and not METHODS[name].conserves_moments and row.mass_error > _DRIFT:
        _warn_once(
            run,
            "mass",
            f"at t = {row.t:.4g} {name} has moved the mass by over 1 %; mmc-pp-s conserves it",
        )
    if row.energy_error > _DRIFT:
        added = row.correction_energy / run.targets.energy
        if corrects_steps and not abs(added) < _DRIFT / 2:
            cause = (
                f"corrections have added {added:.1%}. Use correction='sqrt', which conserves "
                "energy, or correct_at='outputs', which evolves uncorrected, or a higher max_rank"
            )
        else:
            cause = (
                "the discretisation is too coarse. Raise max_rank, nv or v_max, or lower the step"
            )
        _warn_once(
            run, "energy", f"at t = {row.t:.4g} the total energy is off by over 1 %: {cause}"
        )


def check_resolution(run: Run, plasma: Plasma, states: Sequence[LowRank], row: HistoryRow) -> None:
    """Warn, looking now and then, if the factors reach the finest waves that the grid holds."""
    if row.step % _NOW_AND_THEN:
        return
    for component, state in zip(plasma.components, states, strict=True):
        label = plasma.label(component)
        representation = component.representation
        if f"{label}resolution" in run.warned:
            continue
        for name, share in representation.unresolved_shares(state).items():
            if share > _UNRESOLVED:
                _warn_once(
                    run,
                    "resolution",
                    f"at t = {row.t:.4g} the grid barely resolves f: {share:.1%} of "
                    f"‖{representation.symbol}‖ lies in its finest waves, so the field will soon "
                    f"lose accuracy. Raise {name}",
                    label,
                )


def _warn_once(run: Run, kind: str, message: str, label: str = "") -> None:
    """Warn, unless this run has had a warning of this kind, on the species with this label."""
    if label + kind not in run.warned:
        run.warned.add(label + kind)
        warn(label + message, RunWarning)
