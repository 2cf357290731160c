"""From the rows of a comparison to its verdict."""

import numpy as np
import pandas as pd

from qpcorrect.comparison.results import SETTING, check_table

_CONTEST = ["family", "start", "tol"]  # rows compete only with those that agree in these


def judged(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with what each row means beside the others on the same problem.

    ``ratio`` is the time over the best verified time. A row that is not verified is charged the
    time limit, so failing fast gains nothing. If no row is verified, all ratios are NaN.
    """
    check_table(table)
    table = table.reset_index(drop=True)
    table.attrs = {}
    verified = (table.status == "solved") | ((table.status == "infeasible") & table.certified)
    problem = [table.family, table.problem]
    contest = [table[name] for name in ("problem", *_CONTEST)]
    best = table.seconds.where(verified).groupby(contest).transform("min")
    unlimited = 10 * table.seconds.groupby(contest).transform("max")
    penalty = table.get("time_limit", unlimited).fillna(unlimited)
    charged = table.seconds.where(verified, np.fmax(penalty, table.seconds))
    loosest = table.tol.where(table.feasible).groupby(problem).transform("min")
    return table.assign(
        verified=verified,
        ratio=charged.clip(lower=1e-9) / best.clip(lower=1e-9),
        false_success=(table.claimed == "solved") & (table.status != "solved"),
        false_infeasible=(table.claimed == "infeasible") & ~verified & (loosest <= table.tol),
    )


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each family, solver and setting, the best first.

    ``verified`` is the share that is solved, or proved infeasible. ``relative_time`` is the
    geometric mean of the time over the best on each problem, where a failure counts as the time
    limit. ``seconds`` and ``iterations`` are medians of the verified rows, and ``spread`` is the
    median of (slowest − fastest repeat) / median.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> qc.summarize(table)[["solver", "verified", "relative_time"]]
      solver  verified  relative_time
    0   daqp       1.0            1.0
    """
    rows = judged(table)
    good = rows.verified
    rows = rows.assign(
        log_ratio=np.log(rows.ratio),
        iterations=rows.iterations.where(good),
        spread=(
            (rows.get("seconds_max", np.nan) - rows.get("seconds_min", np.nan)) / rows.seconds
        ).where(good),
        seconds=rows.seconds.where(good),
    )
    summary = rows.groupby(["family", *SETTING], as_index=False).agg(
        problems=("problem", "nunique"),
        verified=("verified", "mean"),
        false_success=("false_success", "sum"),
        false_infeasible=("false_infeasible", "sum"),
        worst_violation=("primal_residual", "max"),
        iterations=("iterations", "median"),
        seconds=("seconds", "median"),
        spread=("spread", "median"),
        relative_time=("log_ratio", "mean"),
    )
    summary["relative_time"] = np.exp(summary.relative_time)
    order = [*_CONTEST, "verified", "relative_time"]
    return summary.sort_values(order, ascending=[True, True, True, False, True], ignore_index=True)


def recommend(table: pd.DataFrame) -> list[str]:
    """Which solver to use: a sentence for each family, start and tolerance.

    It is the one that verified the most problems and, among those, the fastest.

    >>> qc.recommend(qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1))[0][:52]
    'For given at tolerance 1e-09, use daqp (direct): it '
    """
    summary, sentences = summarize(table), []
    for (family, start, tol), rows in summary.groupby(_CONTEST, sort=False):
        warmth = f", from a {start} start" if set(summary.start) != {"cold"} else ""
        opening, best = f"For {family} at tolerance {tol:g}{warmth}", rows.iloc[0]
        if best.verified == 0:
            sentences.append(f"{opening}, no solver gave a verified answer.")
            continue
        sentence = (
            f"{opening}, use {best.solver} ({best.strategy}): it verified {_share(best)} "
            f"in a median of {duration(best.seconds)}"
        )
        if len(rivals := rows[rows.solver != best.solver]):
            sentence += f"; {_beside(rivals.iloc[0], best)}"
        sentences.append(sentence + ".")
    return sentences


def _share(row: pd.Series) -> str:
    return f"{round(row.verified * row.problems)} of {row.problems}"


def _beside(rival: pd.Series, best: pd.Series) -> str:
    if rival.verified < best.verified:
        return f"the next best, {rival.solver}, verified {_share(rival)}"
    ratio = rival.relative_time / best.relative_time
    if ratio < 1.05 + np.nan_to_num(max(best.spread, rival.spread)) / 2:
        return f"{rival.solver} is level with it, within the spread of the timings"
    return f"the next best, {rival.solver}, takes {ratio:.1f} times as long"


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
            "solver": summary.solver,
            "strategy": summary.strategy,
            "verified": [_share(row).replace(" of ", "/") for _, row in summary.iterrows()],
            "false success": summary.false_success.astype(str),
            "false infeasible": summary.false_infeasible.astype(str),
            "worst violation": written("worst_violation", "{:.0e}").replace("0e+00", "0"),
            "iterations": written("iterations", "{:.0f}"),
            "median time": summary.seconds.map(duration),
            "spread": written("spread", "{:.0%}"),
            "relative time": written("relative_time", "{:,.2f}"),
        }
    )


def sections(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The readable summary, cut into one titled table for each contest."""
    return {
        f"{family}, {start} start, tolerance {tol:g}": readable(rows)
        for (family, start, tol), rows in summary.groupby(_CONTEST, sort=False)
    }
