"""From the rows of a comparison to its verdict."""

import numpy as np
import pandas as pd

from qpcorrect.comparison.results import SETTING, check_table, completed, entrant_name
from qpcorrect.errors import warn

CONTEST = ["family", "start", "tol"]  # rows compete only with those that agree in these


_SHIFT = 10.0  # seconds, as in qpbenchmark


def judged(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with what each row means beside the others on the same problem.

    ``ratio`` is the time over the best verified time. A row that is not verified is charged the
    time limit, so failing fast gains nothing. If no row is verified, all ratios are NaN.
    """
    check_table(table)
    table = completed(table).reset_index(drop=True)
    table.attrs = {}
    table["variant"] = _told_apart(table)
    verified = is_verified(table)
    contest = [table[name] for name in ("problem", *CONTEST)]
    best = table.seconds.where(verified).groupby(contest).transform("min")
    penalty = np.fmax(
        table.time_limit.fillna(10 * table.seconds.groupby(contest).transform("max")), table.seconds
    )
    loosest = (
        table.tol.where(table.feasible).groupby([table.family, table.problem]).transform("min")
    )
    refuted = table.status == "error"
    absolute = (
        table[["primal_residual", "dual_residual", "duality_gap"]].lt(table.tol, axis=0).all(axis=1)
    )
    return table.assign(
        entrant=list(map(entrant_name, table.solver, table.variant)),
        verified=verified,
        ratio=table.seconds.where(verified, penalty).clip(lower=1e-9) / best.clip(lower=1e-9),
        false_success=(table.claimed == "solved") & (table.status != "solved"),
        false_infeasible=(table.claimed == "infeasible")
        & ~verified
        & (refuted | (loosest <= table.tol)),
        false_unbounded=(table.claimed == "unbounded") & refuted,
        absolute=absolute,
        log_shifted=np.log(table.seconds.where(absolute, penalty) + _SHIFT),
    )


def is_verified(table: pd.DataFrame) -> pd.Series:
    return (table.status == "solved") | (
        table.status.isin(["infeasible", "unbounded"]) & table.certified
    )


def _told_apart(table: pd.DataFrame) -> pd.Series:
    """The variants, with the options or the version added where joined tables differ in those."""
    variant = table.variant
    for column in "options", "version":
        mixed = table[column].groupby([table.solver, variant]).transform("nunique") > 1
        shown = table[column].str.replace(r'["{}]', "", regex=True).str.replace(": ", "=")
        variant = variant.where(~mixed, (variant + " " + shown).str.strip())
    return variant


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each family, solver, variant and setting, the best first.

    ``verified`` is the share that is solved, or proved infeasible or unbounded. ``relative_time``
    is the geometric mean of the time over the best on each problem, where a failure counts as the
    time limit. docs/comparing.md explains every column.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> qc.summarize(table)[["solver", "verified", "relative_time"]]
      solver  verified  relative_time
    0   daqp       1.0            1.0
    """
    rows = judged(table)
    if rows.duplicated(["problem", "family", *SETTING, "variant"]).any():
        warn("some trials stand twice, and are averaged; give each run its own `variant`")
    if (rows.groupby(["family", "problem"]).rule.nunique() > 1).any():
        warn("some rows were judged by an older rule; resume the comparison to renew them")
    rows = steps_of_a_loop(rows)
    good = rows.verified
    rows = rows.assign(
        log_ratio=np.log(rows.ratio),
        iterations=rows.iterations.where(good),
        spread=((rows.seconds_max - rows.seconds_min) / rows.seconds).where(good),
        seconds=rows.seconds.where(good),
        any_seconds=rows.seconds,
    )
    summary = rows.groupby(["family", *SETTING, "variant"], as_index=False).agg(
        problems=("problem", "nunique"),
        verified=("verified", "mean"),
        false_success=("false_success", "sum"),
        false_infeasible=("false_infeasible", "sum"),
        worst_violation=("primal_residual", "max"),
        iterations=("iterations", "median"),
        seconds=("seconds", "median"),
        spread=("spread", "median"),
        relative_time=("log_ratio", "mean"),
        false_unbounded=("false_unbounded", "sum"),
        slowest=("any_seconds", "max"),
        started=("warm_started", "mean"),
        absolute_success=("absolute", "mean"),
        shifted_seconds=("log_shifted", "mean"),
    )
    summary["variant"] = summary.pop("variant")
    summary["relative_time"] = np.exp(summary.relative_time)
    summary["shifted_seconds"] = np.exp(summary.shifted_seconds) - _SHIFT
    summary["shifted_relative"] = summary.shifted_seconds / summary.groupby(
        CONTEST
    ).shifted_seconds.transform("min")
    order = [*CONTEST, "verified", "relative_time"]
    return summary.sort_values(order, ascending=[True, True, True, False, True], ignore_index=True)


def steps_of_a_loop(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the ``update`` rows of problems that begin a loop, which only time the set-up."""
    has_loop = rows.same_matrices.groupby(rows.family).transform("any")
    return rows[(rows.start != "update") | rows.same_matrices | ~has_loop]


def share(row: pd.Series) -> str:
    return f"{round(row.verified * row.problems)} of {row.problems}"


def duration(seconds: float) -> str:
    if np.isnan(seconds):
        return "–"
    unit, size = next(
        (u, s)
        for u, s in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6))
        if seconds >= 0.9995 * s or u == "µs"
    )
    return f"{seconds / size:.3g} {unit}"


def readable(summary: pd.DataFrame) -> pd.DataFrame:
    """A summary's numbers as text, for a person."""

    def written(column: str, form: str) -> pd.Series:
        return summary[column].map(lambda value: "–" if pd.isna(value) else form.format(value))

    return pd.DataFrame(
        {
            "solver": list(map(entrant_name, summary.solver, summary.variant)),
            "strategy": summary.strategy,
            "verified": [share(row).replace(" of ", "/") for _, row in summary.iterrows()],
            "false success": summary.false_success.astype(str),
            "false claims": (summary.false_infeasible + summary.false_unbounded).astype(str),
            "worst violation": written("worst_violation", "{:.0e}").replace("0e+00", "0"),
            "iterations": written("iterations", "{:.0f}"),
            "median time": summary.seconds.map(duration),
            "slowest": summary.slowest.map(duration),
            "spread": written("spread", "{:.0%}"),
            "relative time": written("relative_time", "{:,.2f}"),
            "absolute success": written("absolute_success", "{:.0%}"),
            "shifted mean": written("shifted_relative", "{:,.1f}"),
        },
        index=summary.index,
    )


def sections(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The readable summary, cut into one titled table for each contest."""
    return {
        f"{family}, {start} start, tolerance {tol:g}": readable(rows)
        for (family, start, tol), rows in summary.groupby(CONTEST, sort=False)
    }
