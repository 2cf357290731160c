"""Stop a run that has blown up, and warn, once, of one whose result deserves doubt."""

import math

from qpcorrect.arrays import norm
from qpcorrect.correction.options import METHODS
from qpcorrect.errors import BlowUpError, CorrectionError, RunWarning, warn
from qpcorrect.lowrank.factors import LowRank, Triplets
from qpcorrect.vlasov.model.collisions import collisions_of, total_frequency
from qpcorrect.vlasov.model.diagnostics import long_step_warning
from qpcorrect.vlasov.model.representations import factors_of
from qpcorrect.vlasov.runs.record import HistoryRow
from qpcorrect.vlasov.runs.run import Run

_LOST_DENSITY = 1e-4  # the fraction of a beam outside the velocity grid
_LARGE_TAIL = 0.03  # relative to ‖F‖, discarded in a unit of time
_GROWTH = 1.05  # of ‖F‖ in a step; transport keeps it, and relaxation changes it slowly
_DRIFT = 0.01  # of the mass or the energy
_UNRESOLVED = 0.02  # of ‖√f‖, in the finest quarter of a grid's wavenumbers
_RESOLUTION_EVERY = 10  # steps
_LOST_AT_START = 1e-3  # of ‖F‖


def check_start(run: Run) -> None:
    """Warn of settings that lose a part of the initial f, are unstable, or have no effect."""
    settings = run.settings
    if not run.history_rows:
        _check_initial_rank(run)
    if settings.dt:
        warning = long_step_warning(settings.dt, run.initial.mass, run.grid)
        if warning is not None:
            _warn_once(run, "dt", warning)
    if settings.correction == "none" and (settings.ceiling is not None or settings.move_bases):
        _warn_once(
            run, "unused", "ceiling and move_bases have no effect, since correction is 'none'"
        )
    if run.case.initial is None:
        _check_beams_fit(run)


def _check_initial_rank(run: Run) -> None:
    max_rank = run.settings.max_rank
    singular_values = factors_of(run.state).S.diagonal()
    lost = norm(singular_values[max_rank:]) / norm(singular_values)
    if lost > _LOST_AT_START:
        symbol = run.representation.symbol
        _warn_once(
            run,
            "initial",
            f"max_rank = {max_rank} loses at least {lost:.2%} of the initial {symbol}; raise it",
        )


def _check_beams_fit(run: Run) -> None:
    case = run.case
    for _, drift, thermal in case.beams:
        margins = case.v_max - drift, case.v_max + drift
        lost = sum(math.erfc(margin / (thermal * math.sqrt(2))) / 2 for margin in margins)
        if lost > _LOST_DENSITY:
            _warn_once(
                run,
                "beams",
                f"the beam with drift {drift:g} does not fit in v_max = {case.v_max:g}: {lost:.2%} "
                f"of it lies outside. Raise v_max to about {abs(drift) + 6 * thermal:g}",
            )


def check_step(run: Run, before: LowRank, step: Triplets, rank: int, dt: float) -> None:
    """Stop if the step has blown up, and warn if truncating it to `rank` discards much."""
    singular_values = step.S.diagonal()
    size = norm(singular_values)
    allowed_growth = _GROWTH + total_frequency(collisions_of(run.case, run.grid)) * dt
    if not size <= allowed_growth * norm(before.S):  # written so that NaN fails too
        if run.settings.dt:
            advice = "Lower dt"
        else:
            advice = f"Lower cfl, which is {run.settings.cfl:g}; the default of 0.4 is stable"
        growth = size / norm(before.S)
        raise BlowUpError(
            f"the run blew up: ‖f‖ grew by a factor of {growth:.3g} in one step. {advice}"
        )
    if rank != run.settings.max_rank:
        return
    tail = norm(singular_values[rank:]) / size
    if tail > _LARGE_TAIL * dt:
        _warn_once(
            run,
            "rank",
            f"at t = {run.t:.4g} the rank is stuck at max_rank = {rank}, and each step discards "
            f"{tail:.1e} of ‖{run.representation.symbol}‖. Raise max_rank for an accurate f",
        )


def check_correction(run: Run, step: LowRank, change: float) -> None:
    """Stop if a correction is larger than f itself, and warn if the initial f needs a large one."""
    size = norm(step.S)
    is_first_lift = not run.history_rows and run.settings.correction in METHODS
    if is_first_lift and change > _LOST_AT_START * size:
        _warn_once(
            run,
            "negative",
            f"the initial f is out of bounds; its correction changes it by {change / size:.2%}",
        )
    if change > size:
        advice = "Lower floor" if run.settings.safeguard else "Try the safeguard"
        raise CorrectionError(
            f"{run.settings.correction} would change f by {change / size:.3g} times its "
            f"own size, so the bases hold no usable correction. {advice}"
        )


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


def check_resolution(run: Run, factors: LowRank, row: HistoryRow) -> None:
    """Warn, looking now and then, if the factors reach the finest waves that the grid holds."""
    if row.step % _RESOLUTION_EVERY or "resolution" in run.warned:
        return
    for name, share in run.representation.unresolved_shares(factors).items():
        if share > _UNRESOLVED:
            _warn_once(
                run,
                "resolution",
                f"at t = {row.t:.4g} the grid barely resolves f: {share:.1%} of "
                f"‖{run.representation.symbol}‖ lies in its finest waves, so the field will soon "
                f"lose accuracy. Raise {name}",
            )


def _warn_once(run: Run, kind: str, message: str) -> None:
    """Warn, unless this run has had a warning of this kind already."""
    if kind not in run.warned:
        run.warned.add(kind)
        warn(message, RunWarning)
