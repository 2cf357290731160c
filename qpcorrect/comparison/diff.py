"""`diff`: what changed between two comparisons, beyond noise and the speed of the machine."""

from typing import Any

import numpy as np
import pandas as pd

from qpcorrect.comparison.reporting.summary import is_verified
from qpcorrect.comparison.results import Key, check_table, completed, load_results
from qpcorrect.errors import InputError, warn
from qpcorrect.settings import accepts

REGRESSIONS = ("worse", "slower")

_THRESHOLD = 1.22  # half-way to 1.5 in the logarithm; equal runs of quick solves differ by a tenth
_CONFIDENCE = 2.0  # standard errors by which a ratio must differ from 1


@accepts()
def diff(old: Any, new: Any) -> pd.DataFrame:
    """Compare two saved results, or tables. One row a family and solver (and variant).

    ``change`` is ``worse`` if a verified answer was lost, and otherwise ``slower``, ``better``
    (answers were gained), ``faster`` or ``same``. ``time_ratio`` is new over old, after the
    machine's own factor, ``machine``, is taken out. ``changed`` lists versions and options.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> qc.diff(table, table.assign(seconds=2 * table.seconds)).change.tolist()
    ['slower']
    """
    old, new = _table(old), _table(new)
    pairs = old.merge(new, on=list(Key._fields), suffixes=("_old", "_new"))
    hashes = pairs.problem_hash_old, pairs.problem_hash_new
    pairs = pairs[(hashes[0] == hashes[1]) | (hashes[0] == "") | (hashes[1] == "")].copy()
    if pairs.empty:
        raise InputError(
            "the two results have no trial in common; they must agree in a problem's family, name "
            "and numbers, and in the solver, strategy, start and tolerance" + _apart(old, new)
        )
    if len(pairs) < max(len(old), len(new)):
        warn(f"{len(old) - len(pairs)} old and {len(new) - len(pairs)} new trials have no partner")
    timed = pairs.verified_old & pairs.verified_new
    pairs["log_ratio"] = _log_ratio(pairs, "seconds").where(timed)
    pairs["log_machine"] = _machine_factor(pairs)
    libraries = _changed_libraries(old.attrs, new.attrs)
    groups = pairs.groupby(["family", "solver", "variant"], sort=False)
    return pd.DataFrame(
        {"family": family, "solver": solver, "variant": variant} | _change(own, libraries)
        for (family, solver, variant), own in groups
    )


def _apart(old: pd.DataFrame, new: pd.DataFrame) -> str:
    """The first of the identifying columns in which the tables share no value."""
    for name in Key._fields:
        if set(old[name]).isdisjoint(new[name]):
            return f". They differ in {name}: {old[name].iloc[0]} against {new[name].iloc[0]}"
    return ""


def _table(given: Any) -> pd.DataFrame:
    table = given if isinstance(given, pd.DataFrame) else load_results(given)
    check_table(table)
    table = completed(table)
    if table.duplicated(list(Key._fields)).any():
        raise InputError("a table holds the same trial twice; diff takes two single comparisons")
    table["verified"] = is_verified(table)
    return table


def _log_ratio(pairs: pd.DataFrame, column: str) -> pd.Series:
    return np.log(pairs[f"{column}_new"].clip(lower=1e-9) / pairs[f"{column}_old"].clip(lower=1e-9))


def _machine_factor(pairs: pd.DataFrame) -> pd.Series:
    """For each problem, the median change of its solvers and of the reference work timed with it.

    With one solver, only the reference can tell. With none stored, it counts as unchanged.
    """
    factors = pd.Series(0.0, pairs.index)
    reference = _log_ratio(pairs, "reference_seconds").fillna(0.0)
    for _, own in pairs.groupby(["family", "problem"]):
        solvers = own.groupby("solver").log_ratio.median().dropna().tolist()
        anchor = reference[own.index].median()
        # An even count would average two witnesses, one of which may be the slow solver.
        anchors = [anchor] * (2 if len(solvers) == 1 else 1 - len(solvers) % 2)
        factors[own.index] = np.median(solvers + anchors)
    return factors


def _change(own: pd.DataFrame, libraries: list[str]) -> dict[str, Any]:
    lost, gained = (
        int((a & ~b).sum())
        for a, b in ((own.verified_old, own.verified_new), (own.verified_new, own.verified_old))
    )
    timed = own[own.log_ratio.notna()]
    ratio, is_real = _time_ratio(timed)
    findings = {"worse": lost, "slower": is_real and ratio > 1, "better": gained, "faster": is_real}
    changed = [
        f"{column} {before or 'none'} → {after or 'none'}"
        for column in ("version", "options", "rule")
        for before, after in own[[f"{column}_old", f"{column}_new"]].drop_duplicates().to_numpy()
        if before != after
    ]
    return {
        "change": next((name for name, found in findings.items() if found), "same"),
        "trials": len(own),
        "lost": lost,
        "gained": gained,
        "time_ratio": ratio,
        "machine": np.exp(own.log_machine.median()),
        "iterations_old": timed.iterations_old.mean(),
        "iterations_new": timed.iterations_new.mean(),
        "changed": "; ".join(changed + libraries),
    }


def _time_ratio(timed: pd.DataFrame) -> tuple[float, bool]:
    """The typical ratio of times, and whether it is beyond the noise.

    The quarter of the ratios at each end is left out, so that a brief disturbance is too.
    """
    logs = np.sort((timed.log_ratio - timed.log_machine).to_numpy())
    if logs.size == 0:
        return np.nan, False
    cut = logs.size // 4
    typical = logs[cut : logs.size - cut].mean()
    if logs.size > 2:
        error = 1.5 * np.median(np.abs(logs - np.median(logs))) / logs.size**0.5
    else:  # only the repeats can show the noise
        error = (
            np.nan_to_num((timed.seconds_max_old / timed.seconds_min_old).map(np.log).median()) / 2
        )
    return float(np.exp(typical)), bool(abs(typical) > max(np.log(_THRESHOLD), _CONFIDENCE * error))


def _changed_libraries(old: dict[Any, Any], new: dict[Any, Any]) -> list[str]:
    before, after = ({**about.get("versions", {}), "cpu": about.get("cpu")} for about in (old, new))
    return [
        f"{name} {was} → {after[name]}"
        for name, was in before.items()
        if was and after.get(name) not in (None, was)
    ]
