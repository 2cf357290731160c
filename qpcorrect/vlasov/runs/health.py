"""Stop a run that has blown up, and warn, once, of one whose result deserves doubt."""

import math

from qpcorrect.arrays import norm
from qpcorrect.correction.options import METHODS
from qpcorrect.errors import BlowUpError, CorrectionError, RunWarning, warn
from qpcorrect.lowrank.factors import LowRank, Triplets
from qpcorrect.vlasov.model.diagnostics import long_step_warning
from qpcorrect.vlasov.runs.record import HistoryRow
from qpcorrect.vlasov.runs.run import Run

_LOST_DENSITY = 1e-4  # the fraction of a beam outside the velocity grid
_LARGE_TAIL = 0.03  # relative to ‖F‖, discarded in a unit of time
_GROWTH = 1.05  # of ‖F‖ in a step; transport keeps it, and relaxation changes it slowly
_DRIFT = 0.01  # of the mass or the energy
_LOST_AT_START = 1e-3  # of ‖F‖


def check_start(run: Run) -> None:
    case, settings = run.case, run.settings
    values = run.state.S.diagonal()
    lost = 0.0 if run.history_rows else norm(values[settings.max_rank :]) / norm(values)
    if lost > _LOST_AT_START:
        _warn(
            run,
            "initial",
            f"max_rank = {settings.max_rank} loses at least {lost:.2%} of the initial f; raise it",
        )
    if settings.dt:
        warning = long_step_warning(settings.dt, run.initial.mass, run.grid)
        if warning is not None:
            _warn(run, "dt", warning)
    if settings.correction == "none" and (settings.ceiling is not None or settings.move_bases):
        _warn(run, "unused", "ceiling and move_bases have no effect, since correction is 'none'")
    for _, drift, thermal in case.beams if case.initial is None else ():
        lost = math.erfc((case.v_max - abs(drift)) / (thermal * math.sqrt(2))) / 2
        if lost > _LOST_DENSITY:
            _warn(
                run,
                "beams",
                f"the beam with drift {drift:g} does not fit in v_max = {case.v_max:g}: {lost:.2%} "
                f"of it lies outside. Raise v_max to about {abs(drift) + 6 * thermal:g}",
            )


def check_step(run: Run, before: LowRank, step: Triplets, rank: int, dt: float) -> None:
    values = step.S.diagonal()
    size, allowed = norm(values), _GROWTH + run.case.nu * dt
    if not size <= allowed * norm(before.S):
        raise BlowUpError(
            f"the run blew up: ‖f‖ grew by a factor of {size / norm(before.S):.3g} in one step. "
            + (
                "Lower dt"
                if run.settings.dt
                else f"Lower cfl, which is {run.settings.cfl:g}; the default of 0.4 is stable"
            )
        )
    if rank == run.settings.max_rank and (tail := norm(values[rank:]) / size) > _LARGE_TAIL * dt:
        _warn(
            run,
            "rank",
            f"at t = {run.t:.4g} the rank is stuck at max_rank = {rank}, and each step discards "
            f"{tail:.1e} of ‖f‖. Raise max_rank for an accurate f",
        )


def check_correction(run: Run, step: LowRank, change: float) -> None:
    if not run.history_rows and change > _LOST_AT_START * norm(step.S):
        share = change / norm(step.S)
        _warn(
            run,
            "negative",
            f"the initial f is out of bounds; its correction changes it by {share:.2%}",
        )
    if change > norm(step.S):
        raise CorrectionError(
            f"{run.settings.correction} would change f by {change / norm(step.S):.3g} times its "
            "own size, so the bases hold no usable correction. "
            + ("Lower floor" if run.settings.safeguard else "Try the safeguard")
        )


def check_totals(run: Run, row: HistoryRow) -> None:
    method = METHODS.get(name := run.settings.correction)
    at_steps = method is not None and run.settings.correct_at == "steps"
    if method and at_steps and not method.conserves_moments and row.mass_error > _DRIFT:
        _warn(
            run,
            "mass",
            f"at t = {row.t:.4g} {name} has moved the mass by over 1 %; mmc-pp-s conserves it",
        )
    if row.energy_error > _DRIFT:
        added = row.correction_energy / run.targets.energy
        cause = (
            f"corrections have added {added:.1%}. Use correct_at='outputs', which evolves "
            "uncorrected, or correction='mmec-pp-s', which conserves energy, or a higher max_rank"
            if at_steps and not abs(added) < _DRIFT / 2
            else "the discretisation is too coarse. Raise max_rank, nv or v_max, or lower the step"
        )
        _warn(run, "energy", f"at t = {row.t:.4g} the total energy is off by over 1 %: {cause}")


def _warn(run: Run, kind: str, message: str) -> None:
    if kind not in run.warned:
        run.warned.add(kind)
        warn(message, RunWarning)
