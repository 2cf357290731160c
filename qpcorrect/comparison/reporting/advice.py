"""Which solver to use, in words and as a line to paste."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from qpcorrect.comparison.reporting.summary import CONTEST, duration, judged, share, summarize
from qpcorrect.comparison.results import entrant_name

_STARTS = {
    "cold": ", from a cold start",
    "warm": ", from a warm start",
    "update": ", updated in a loop",
}
_LOOP = 0.5  # a family is a loop if at least this share of its problems repeat the last matrices


class Advice(NamedTuple):
    sentence: str
    code: str = ""


def recommend(table: pd.DataFrame) -> list[str]:
    """Which solver to use: a sentence for each family, start and tolerance.

    It is the one that verified the most problems and, among those, the fastest. If the problems
    share their matrices, as in a control loop, the advice from the ``update`` rows comes first.

    >>> qc.recommend(qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1))[0][:52]
    'For given at tolerance 1e-09, use daqp (direct): it '
    """
    return [advice.sentence for advice in advise(table)]


def advise(table: pd.DataFrame) -> list[Advice]:
    summary, rows = summarize(table), judged(table)
    loops = rows.groupby("family").same_matrices.mean() >= _LOOP
    several_starts, found = set(summary.start) != {"cold"}, []
    for (family, start, tol), contest in summary.groupby(CONTEST, sort=False):
        best, own = contest.iloc[0], rows[rows.family == family]
        opening = f"For {family} at tolerance {tol:g}{_STARTS.get(start, '') * several_starts}"
        if start != "cold" and not contest.started.any():
            advice = Advice(
                f"{opening}, there is no advice: every trial ran cold, with no start to take."
            )
        elif best.verified == 0:
            advice = Advice(f"{opening}, no solver gave a verified answer.")
        else:
            sentence = f"{opening}, {_verdict(contest)}."
            if loops[family]:
                sentence += f" {_about_the_loop(start, 'update' in set(own.start))}"
            options = own.options[(own.solver == best.solver) & (own.variant == best.variant)].iloc[
                0
            ]
            advice = Advice(sentence, _code(best, options))
        found.append((family, not (start == "update" and loops[family]), advice))
    return [advice for *_, advice in sorted(found, key=lambda item: item[:2])]


def _verdict(contest: pd.DataFrame) -> str:
    best = contest.iloc[0]
    words = f"use {_name(best)} ({best.strategy}): it verified {share(best)}"
    words += f" in a median of {duration(best.seconds)}"
    if best.start == "update":
        words += f", and its slowest step took {duration(best.slowest)}"
    if best.start != "cold" and best.started == 0:
        words += ", although it took no start and ran cold"
    rivals = contest[(contest.solver != best.solver) | (contest.variant != best.variant)]
    return f"{words}; {_beside(rivals.iloc[0], best)}" if len(rivals) else words


def _name(row: pd.Series) -> str:
    return entrant_name(row.solver, row.variant)


def _beside(rival: pd.Series, best: pd.Series) -> str:
    if rival.verified < best.verified:
        return f"the next best, {_name(rival)}, verified {share(rival)}"
    ratio = rival.relative_time / best.relative_time
    if ratio < 1.05 + np.nan_to_num(max(best.spread, rival.spread)) / 2:
        return f"{_name(rival)} is level with it, within the spread of the timings"
    return f"the next best, {_name(rival)}, takes {ratio:.1f} times as long"


def _about_the_loop(start: str, has_updates: bool) -> str:
    if start == "update":
        return "These problems share their matrices, so this is the advice to follow."
    if has_updates:
        return "That holds only if you set the solver up again for every problem."
    return "But these problems share their matrices: for a loop, compare the start 'update'."


def _code(best: pd.Series, options_text: str) -> str:
    try:
        options = dict(json.loads(options_text or "{}"))
    except (ValueError, TypeError):  # the table was edited
        return ""
    if options.pop("defaults", False):
        return f"# call {best.solver} itself, with its default settings" + f" and {options}" * bool(
            options
        )
    keywords = {
        "solver": best.solver,
        "tol": float(best.tol),
        "refine": options.pop("refine", None),
        "options": options,
    }
    if best.start != "update":
        keywords["strategy"] = best.strategy if best.strategy == "lazy" else None
    arguments = ", ".join(f"{name}={value!r}" for name, value in keywords.items() if value)
    if best.start == "update":
        return f"workspace = qc.Workspace(problem, {arguments})  # then update(...) and solve()"
    return f"solution = qc.solve(problem, {arguments}{', start=last' * (best.start == 'warm')})"
