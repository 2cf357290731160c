"""`diff`: what changed between two comparisons, beyond noise and the speed of the machine."""

from typing import Any

import numpy as np
import pandas as pd

from qpcorrect.comparison.ratios import Ratio, log_ratios, paired_ratio
from qpcorrect.comparison.reporting.summary import is_verified
from qpcorrect.comparison.results import Key, check_table, completed, load_results, time_column
from qpcorrect.errors import InputError, warn
from qpcorrect.settings import accepts

REGRESSIONS = ("worse", "slower")

_THRESHOLD = 1.22  # half-way to 1.5 in the logarithm; equal runs of quick solves differ by a tenth
_REFERENCE_NOISE = 0.15  # by which a busy machine may slow solvers more than the reference work
_CANDIDATE = ["family", "solver", "variant"]
_SETTING = ["strategy", "start", "tol"]


@accepts()
def diff(old: Any, new: Any) -> pd.DataFrame:
    """Compare two saved results, or tables. One row a family, solver, variant and setting.

    ``change`` is ``worse`` if a verified answer was lost, and otherwise ``slower``, ``better``
    (answers were gained), ``faster`` or ``same``. ``time_ratio`` is new over old, after the
    machine's own factor, ``machine``, is taken out; ``low`` and ``high`` are its 95% interval.
    ``changed`` lists versions and options. The times are ``call_seconds`` if both tables have them.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> qc.diff(table, table.assign(call_seconds=2 * table.call_seconds)).change.tolist()
    ['slower']
    """
    old = _checked_table(old)
    new = _checked_table(new)
    pairs = _paired_trials(old, new)
    both_verified = pairs.verified_old & pairs.verified_new
    pairs["log_ratio"] = _log_ratio(pairs, time_column(old, new)).where(both_verified)
    pairs["log_machine"] = _log_machine_factors(pairs)
    environment_changes = _environment_changes(old.attrs, new.attrs)
    rows = []
    for _, group in pairs.groupby([*_CANDIDATE, *_SETTING], sort=False):
        first = group.iloc[0]
        measures = _measures(group, environment_changes)
        rows.append(first[_CANDIDATE].to_dict() | measures | first[_SETTING].to_dict())
    return pd.DataFrame(rows)


def _checked_table(source: Any) -> pd.DataFrame:
    """The table of one comparison, from a DataFrame or a path, with the column ``verified``."""
    table = source if isinstance(source, pd.DataFrame) else load_results(source)
    check_table(table)
    table = completed(table)
    if table.duplicated(list(Key._fields)).any():
        raise InputError("a table holds the same trial twice; diff takes two single comparisons")
    table["verified"] = is_verified(table)
    return table


def _paired_trials(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """One row for each trial that both tables hold, with the suffixes ``_old`` and ``_new``."""
    pairs = old.merge(new, on=list(Key._fields), suffixes=("_old", "_new"))
    same_hash = pairs.problem_hash_old == pairs.problem_hash_new
    no_hash = (pairs.problem_hash_old == "") | (pairs.problem_hash_new == "")
    pairs = pairs[same_hash | no_hash].copy()
    if pairs.empty:
        raise InputError(
            "the two results have no trial in common; they must agree in a problem's family, name "
            "and numbers, and in the solver, strategy, start and tolerance"
            + _mismatch_hint(old, new)
        )
    if len(pairs) < max(len(old), len(new)):
        warn(f"{len(old) - len(pairs)} old and {len(new) - len(pairs)} new trials have no partner")
    return pairs


def _mismatch_hint(old: pd.DataFrame, new: pd.DataFrame) -> str:
    """A sentence on the first identifying column in which the tables share no value, or ""."""
    for name in Key._fields:
        if set(old[name]).isdisjoint(new[name]):
            return f". They differ in {name}: {old[name].iloc[0]} against {new[name].iloc[0]}"
    return ""


def _log_ratio(pairs: pd.DataFrame, column: str) -> pd.Series:
    """log(new / old) for a column of times."""
    return log_ratios(pairs[f"{column}_new"], pairs[f"{column}_old"])


def _log_machine_factors(pairs: pd.DataFrame) -> pd.Series:
    """For each pair of trials, the part of log(new time / old time) that is due to the machine.

    Two things show it: the median change of the solvers on that problem, and the change of the
    fixed reference work that was timed with them. The machine gets only what both show, since most
    solvers may share a regression. A reference that was not stored counts as unchanged.
    """
    factors = pd.Series(0.0, pairs.index)
    reference_changes = _log_ratio(pairs, "reference_seconds")
    for _, problem_pairs in pairs.groupby(["family", "problem"]):
        changes = problem_pairs.groupby("solver").log_ratio.median().dropna().tolist()
        reference = reference_changes[problem_pairs.index].fillna(0.0).median()
        if len(changes) == 1:  # only the reference can tell, so it outvotes the solver
            changes += [reference, reference]
        elif len(changes) % 2 == 0:  # the median would average two, and one may be the slow solver
            changes.append(reference)
        least = min(reference, 0.0) - _REFERENCE_NOISE
        most = max(reference, 0.0) + _REFERENCE_NOISE
        factors[problem_pairs.index] = np.clip(np.median(changes), least, most)
    return factors


def _measures(pairs: pd.DataFrame, environment_changes: list[str]) -> dict[str, Any]:
    """The columns of `diff` from ``change`` on, for one candidate's pairs of trials in a family."""
    lost = int((pairs.verified_old & ~pairs.verified_new).sum())
    gained = int((pairs.verified_new & ~pairs.verified_old).sum())
    timed = pairs[pairs.log_ratio.notna()]
    ratio = _time_ratio(timed)
    if lost:
        change = "worse"
    elif ratio.exceeds(_THRESHOLD):
        change = "slower"
    elif gained:
        change = "better"
    elif ratio.inverse().exceeds(_THRESHOLD):
        change = "faster"
    else:
        change = "same"
    return {
        "change": change,
        "trials": len(pairs),
        "lost": lost,
        "gained": gained,
        "time_ratio": ratio.value,
        "machine": np.exp(pairs.log_machine.median()),
        "iterations_old": timed.iterations_old.mean(),
        "iterations_new": timed.iterations_new.mean(),
        "changed": "; ".join(_candidate_changes(pairs) + environment_changes),
        "low": ratio.low,
        "high": ratio.high,
    }


def _time_ratio(timed: pd.DataFrame) -> Ratio:
    """The ratio of new to old times, without the machine's part."""
    log_ranges = log_ratios(timed.seconds_max_old, timed.seconds_min_old).dropna()
    noise = log_ranges.median() / 2 if len(log_ranges) else 0.0
    return paired_ratio(timed.log_ratio - timed.log_machine, noise)


def _candidate_changes(pairs: pd.DataFrame) -> list[str]:
    """Each change of the solver's version, its options or the rule of verification, in words."""
    changes = []
    for column in "version", "options", "rule":
        values = pairs[[f"{column}_old", f"{column}_new"]].drop_duplicates()
        for before, after in values.to_numpy():
            if before != after:
                changes.append(f"{column} {before or 'none'} → {after or 'none'}")
    return changes


def _environment_changes(old: dict[Any, Any], new: dict[Any, Any]) -> list[str]:
    """Each change of a library's version or of the processor between two provenances, in words."""
    before = {**old.get("versions", {}), "cpu": old.get("cpu")}
    after = {**new.get("versions", {}), "cpu": new.get("cpu")}
    return [
        f"{name} {value} → {after[name]}"
        for name, value in before.items()
        if value and after.get(name) not in (None, value)
    ]
