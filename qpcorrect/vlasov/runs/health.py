"""Stop a run that has blown up, and warn, once, of one whose result deserves doubt."""

import math

from qpcorrect.arrays import norm
from qpcorrect.correction.options import METHODS
from qpcorrect.errors import BlowUpError, CorrectionError, RunWarning, warn
from qpcorrect.lowrank.factors import LowRank, Triplets
from qpcorrect.vlasov.runs.run import Run

_LOST_DENSITY = 1e-4  # the fraction of a beam outside the velocity grid
_LARGE_TAIL = 0.03  # relative to ‖F‖, discarded in a unit of time
_GROWTH = 1.05  # of ‖F‖ in a step; transport keeps it, and relaxation changes it slowly
_MASS_DRIFT = 0.01


def check_beams(run: Run) -> None:
    case = run.case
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
            f"Lower cfl, which is {run.settings.cfl:g}; the default of 0.4 is stable"
        )
    if rank == run.settings.max_rank and (tail := norm(values[rank:]) / size) > _LARGE_TAIL * dt:
        _warn(
            run,
            "rank",
            f"at t = {run.t:.4g} the rank is stuck at max_rank = {rank}, and each step discards "
            f"{tail:.1e} of ‖f‖. Raise max_rank for an accurate f",
        )


def check_correction(run: Run, step: LowRank, change: float) -> None:
    if change > norm(step.S):
        raise CorrectionError(
            f"{run.settings.correction} would change f by {change / norm(step.S):.3g} times its "
            "own size, so the bases hold no usable correction. "
            + ("Lower floor" if run.settings.safeguard else "Try the safeguard")
        )


def check_mass(run: Run, error: float) -> None:
    method = METHODS.get(name := run.settings.correction)
    if method and not method.conserves_moments and error > _MASS_DRIFT:
        _warn(
            run,
            "mass",
            f"at t = {run.t:.4g} {name} has moved the mass by over 1 %; mmc-pp-s conserves it",
        )


def _warn(run: Run, kind: str, message: str) -> None:
    if kind not in run.warned:
        run.warned.add(kind)
        warn(message, RunWarning)
