"""Hashes that tell whether a stored recording, or a row of a sweep, is of this same run."""

import hashlib
import math
from typing import Any

import numpy as np

from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.driver import Driver
from qpcorrect.vlasov.runs.record import evolving_factors
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.schemes.integrator import integrator_for
from qpcorrect.vlasov.settings import RunSettings

FEWEST_FIELD_SAMPLES = 98  # times at which an external field is hashed

# These always count. A setting that came later counts only if it is not at its default, so that
# stored hashes stay valid.
_FIRST_SETTINGS = {
    Case: "name dim nx nv v_max k alpha nu t_end beams initial",
    RunSettings: "correction max_rank rank_tol spare_rank cfl floor tol safeguard solver strategy "
    "fallback time_limit max_iter options checkpoint_every snapshots",
}


def run_hash(run: Run, *extras: Any, field_samples: int | None = None) -> str:
    """A hash of a new run's settings, its factors X and S, and the `extras`.

    An external field counts by its values at `field_samples` times: by default, once a step.
    """
    case = run.case
    facts = [describe(case.with_changes(external_field=None)), describe(run.settings)]
    facts += map(repr, extras)
    digest = hashlib.sha256(f"({', '.join(facts)})".encode())
    for state in evolving_factors(run, run.t):
        digest.update(state.X.tobytes())
        digest.update(state.S.tobytes())
    if case.external_field is not None:
        driver = Driver(run.grid, case.external_field)
        samples = field_samples or max(_steps(run) + 1, FEWEST_FIELD_SAMPLES)
        for t in np.linspace(run.t, case.t_end, samples).tolist():
            digest.update(driver.external_field(t).tobytes())
    return digest.hexdigest()[:16]


def velocity_profile(run: Run) -> list[float] | None:
    """Numbers that stand for the factor V in a hash, or None if the case's beams determine it."""
    if run.case.initial is None:
        return None
    return [row for state in evolving_factors(run, run.t) for row in state.V.sum(axis=1).tolist()]


def describe(group: Case | RunSettings) -> str:
    """The text by which a case or its settings count in a hash."""
    values = vars(group)
    defaults = vars(type(group)())
    first = _FIRST_SETTINGS[type(group)].split()
    later = [name for name in values if name not in first and values[name] != defaults[name]]
    shown = ", ".join(f"{name}={values[name]!r}" for name in first + later)
    return f"{type(group).__name__}({shown})"


def _steps(run: Run) -> int:
    """How many steps the run would take if all were as long as its first."""
    scheme = integrator_for(run.case, run.settings).scheme
    first = scheme.time_step(evolving_factors(run, run.t), run.t)
    return math.ceil((run.case.t_end - run.t) / first)
