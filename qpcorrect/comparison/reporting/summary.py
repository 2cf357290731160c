"""Sum up the trials of a comparison, as numbers and as text."""

from typing import Any

import numpy as np
import pandas as pd

from qpcorrect.comparison.ratios import LEAST_SECONDS
from qpcorrect.comparison.results import (
    BASELINE,
    SETTING,
    candidate_name,
    check_table,
    completed,
    time_column,
)
from qpcorrect.errors import warn

GROUP = ["family", "start", "tol"]  # a group is the rows that agree in these; only they compete

_SHIFT = 10.0  # seconds that are added to each time in the shifted mean, as in qpbenchmark
_SHIFTED_MEAN_SHOWS = 1e-3  # seconds; under this, that mean only counts the failures


def with_verdicts_and_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """A comparison's table, with these further columns for each trial.

    - ``candidate``: the solver's name, with its variant.
    - ``verified``: it is solved, or proved infeasible or unbounded.
    - ``timed``: it is verified, or is an answer that a program's own solver called optimal.
    - ``time``: the time that is compared, which is that of the `time_column`.
    - ``ratio``: its time over the best verified time on that problem in its group, or NaN if there
      is none. A trial that is not timed is charged the time limit, so failing fast gains nothing.
    - ``false_success``, ``false_infeasible``, ``false_unbounded``: that claim was shown wrong.
    - ``absolute_success``: all three absolute residuals are under the tolerance.
    - ``log_shifted``: the logarithm of its shifted time, for qpbenchmark's mean.
    """
    check_table(table)
    table = completed(table).reset_index(drop=True)
    table.attrs = {}
    table["variant"] = _distinct_variants(table)
    table["time"] = table[time_column(table)]
    verified = is_verified(table)

    same_problem_and_group = [table[name] for name in ("problem", *GROUP)]
    best = table.time.where(verified).groupby(same_problem_and_group).transform("min")
    slowest = table.time.groupby(same_problem_and_group).transform("max")
    penalty = np.fmax(table.time_limit.fillna(10 * slowest), table.time)
    is_baseline = table.solver == BASELINE  # it was never asked for this tolerance
    timed = verified | (is_baseline & (table.claimed == "solved"))
    charged = table.time.where(timed, penalty)

    # A claim is refuted by our own check, or by any trial's point that meets the constraints.
    refuted = table.status == "error"
    feasible_tols = table.tol.where(table.feasible)
    tightest_feasible = feasible_tols.groupby([table.family, table.problem]).transform("min")
    known_feasible = tightest_feasible <= table.tol

    residuals = table[["primal_residual", "dual_residual", "duality_gap"]]
    absolute_success = residuals.lt(table.tol, axis=0).all(axis=1)
    return table.assign(
        candidate=list(map(candidate_name, table.solver, table.variant)),
        verified=verified,
        timed=timed,
        ratio=charged.clip(lower=LEAST_SECONDS) / best.clip(lower=LEAST_SECONDS),
        false_success=(table.claimed == "solved") & ~timed,
        false_infeasible=(table.claimed == "infeasible") & ~verified & (refuted | known_feasible),
        false_unbounded=(table.claimed == "unbounded") & refuted,
        absolute_success=absolute_success,
        log_shifted=np.log(table.seconds.where(absolute_success, penalty) + _SHIFT),
    )


def is_verified(table: pd.DataFrame) -> pd.Series:
    """Whether each trial is solved, or proved infeasible or unbounded."""
    proved = table.status.isin(["infeasible", "unbounded"]) & table.certified
    return (table.status == "solved") | proved


def _distinct_variants(table: pd.DataFrame) -> pd.Series:
    """The variants, with the options or the version added where joined tables differ in those."""
    variant = table.variant
    for column in "options", "version":
        mixed = table[column].groupby([table.solver, variant]).transform("nunique") > 1
        shown = table[column].str.replace(r'["{}]', "", regex=True).str.replace(": ", "=")
        variant = variant.where(~mixed, (variant + " " + shown).str.strip())
    return variant


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each family, solver, variant, strategy, start and tolerance, the best first.

    ``verified`` is the share that is solved, or proved infeasible or unbounded. ``relative_time``
    is the geometric mean of the time over the best on each problem, where a failure counts as the
    time limit. docs/comparing.md explains every column.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> qc.summarize(table)[["solver", "verified", "relative_time"]]
      solver  verified  relative_time
    0   daqp       1.0            1.0
    """
    rows = with_verdicts_and_ratios(table)
    if rows.duplicated(["problem", "family", *SETTING, "variant"]).any():
        warn("some trials stand twice, and are averaged; give each run its own `variant`")
    if (rows.groupby(["family", "problem"]).rule.nunique() > 1).any():
        warn("some rows were judged by an older rule; resume the comparison to renew them")
    rows = without_set_up_trials(rows)
    rows = rows.assign(
        log_ratio=np.log(rows.ratio),
        iterations=rows.iterations.where(rows.verified),
        spread=((rows.seconds_max - rows.seconds_min) / rows.seconds).where(rows.verified),
        verified_seconds=rows.seconds.where(rows.timed),
        verified_call_seconds=rows.call_seconds.where(
            rows.timed & (time_column(rows) == "call_seconds")
        ),
    )
    summary = rows.groupby(["family", *SETTING, "variant"], as_index=False).agg(
        problems=("problem", "nunique"),
        verified=("verified", "mean"),
        false_success=("false_success", "sum"),
        false_infeasible=("false_infeasible", "sum"),
        worst_violation=("primal_residual", "max"),
        iterations=("iterations", "median"),
        seconds=("verified_seconds", "median"),
        spread=("spread", "median"),
        relative_time=("log_ratio", "mean"),
        false_unbounded=("false_unbounded", "sum"),
        slowest=("time", "max"),
        started=("warm_started", "mean"),
        absolute_success=("absolute_success", "mean"),
        shifted_seconds=("log_shifted", "mean"),
        call_seconds=("verified_call_seconds", "median"),
    )
    summary["variant"] = summary.pop("variant")  # moves the column to the end
    summary["relative_time"] = np.exp(summary.relative_time)
    summary["shifted_seconds"] = np.exp(summary.shifted_seconds) - _SHIFT
    best_shifted = summary.groupby(GROUP).shifted_seconds.transform("min")
    summary["shifted_relative"] = summary.shifted_seconds / best_shifted
    summary["call_seconds"] = summary.pop("call_seconds")
    # By their number, since a budget may have dropped a solver after a few problems.
    ranked = summary.assign(fewest=-(summary.verified * summary.problems).round())
    ranked = ranked.sort_values([*GROUP, "fewest", "relative_time"], ignore_index=True)
    return ranked.drop(columns="fewest")


def without_set_up_trials(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop the ``update`` trials of the problems that begin a loop, which only time the set-up."""
    family_has_loop = rows.same_shape.groupby(rows.family).transform("any")
    return rows[(rows.start != "update") | rows.same_shape | ~family_has_loop]


def verified_count(row: pd.Series, separator: str = " of ") -> str:
    """How many problems a row of a summary verified, as in "18 of 20"."""
    return f"{round(row.verified * row.problems)}{separator}{row.problems}"


def typical_time(summary: Any) -> Any:
    """The median of the time that is compared, for a summary or for one of its rows."""
    return np.fmax(summary.call_seconds, summary.seconds)


def duration(seconds: float) -> str:
    """A time to three digits, in s, ms or µs. NaN is a dash."""
    if np.isnan(seconds):
        return "–"
    for unit, size in ("s", 1.0), ("ms", 1e-3):
        if seconds >= 0.9995 * size:  # it rounds to at least 1
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def readable(summary: pd.DataFrame) -> pd.DataFrame:
    """A summary's numbers as text, for a person."""

    def written(column: str, form: str) -> pd.Series:
        return summary[column].map(lambda value: "–" if pd.isna(value) else form.format(value))

    table = pd.DataFrame(
        {
            "solver": list(map(candidate_name, summary.solver, summary.variant)),
            "strategy": summary.strategy,
            "verified": [verified_count(row, "/") for _, row in summary.iterrows()],
            "false success": summary.false_success.astype(str),
            "false claims": (summary.false_infeasible + summary.false_unbounded).astype(str),
            "worst violation": written("worst_violation", "{:.0e}").replace("0e+00", "0"),
            "iterations": written("iterations", "{:.0f}"),
            "median time": typical_time(summary).map(duration),
            "slowest": summary.slowest.map(duration),
            "spread": written("spread", "{:.0%}"),
            "relative time": written("relative_time", "{:,.2f}"),
            "absolute success": written("absolute_success", "{:.0%}"),
            "shifted mean": written("shifted_relative", "{:,.1f}"),
        },
        index=summary.index,
    )
    if not summary.seconds.min() >= _SHIFTED_MEAN_SHOWS:
        return table.drop(columns="shifted mean")
    return table


def group_title(family: str, start: str, tol: float) -> str:
    return f"{family}, {start} start, tolerance {tol:g}"


def sections(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A summary as text: one table for each family, start and tolerance, by its title."""
    return {group_title(*key): readable(group) for key, group in summary.groupby(GROUP, sort=False)}
