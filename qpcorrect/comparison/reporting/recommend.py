"""Which solver to use, in words and as a line to paste."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from qpcorrect.comparison.ratios import CONFIDENCE, Ratio, log_ratios, paired_ratio
from qpcorrect.comparison.reporting.summary import (
    GROUP,
    duration,
    summarize,
    typical_time,
    verified_count,
    with_verdicts_and_ratios,
    without_set_up_trials,
)
from qpcorrect.comparison.results import BASELINE, SETTING, candidate_name

_START_PHRASES = {
    "cold": ", from a cold start",
    "warm": ", from a warm start",
    "update": ", updated in a loop",
}
_LOOP_SHARE = 0.5  # a family is a loop if at least this share of it repeats the last matrices
_LEVEL_RATIO = 1.05  # a smaller difference is none, however certain it is
_CLOSE_RATIO = 1.25  # a larger one is not called level, however uncertain it is


class Recommendation(NamedTuple):
    """Which solver to use for one family, start and tolerance."""

    sentence: str
    code: str = ""  # a line of Python that calls it, if there is one


def recommend(table: pd.DataFrame) -> list[str]:
    """Which solver to use: a sentence for each family, start and tolerance.

    It is the one that verified the most problems and, among those, the fastest. If the problems
    share their matrices, as in a control loop, the advice from the ``update`` rows comes first.

    >>> qc.recommend(qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1))[0][:41]
    'At tolerance 1e-09, use daqp: it verified'
    """
    return [recommendation.sentence for recommendation in recommendations(table)]


def recommendations(table: pd.DataFrame) -> list[Recommendation]:
    """One recommendation for each family, start and tolerance of a comparison, by family.

    Within a family that is a loop, those for the start ``update`` come first.
    """
    summary = summarize(table)
    trials = with_verdicts_and_ratios(table)
    name_starts = set(summary.start) != {"cold"}
    name_families = summary.family.nunique() > 1
    found = []
    for family, family_summary in summary.groupby("family", sort=False):
        family_trials = trials[trials.family == family]
        if _is_loop(family_trials):
            is_update = family_summary.start == "update"
            family_summary = pd.concat([family_summary[is_update], family_summary[~is_update]])
        for (_, start, tol), group in family_summary.groupby(GROUP, sort=False):
            opening = f"For {family} at" if name_families else "At"
            opening += f" tolerance {tol:g}"
            if name_starts:
                opening += _START_PHRASES.get(start, "")
            found.append(_recommendation(opening, group, family_trials))
    return found


def _is_loop(family_trials: pd.DataFrame) -> bool:
    """Whether a family is a loop: its problems mostly share their matrices, or were updated."""
    updates = family_trials[family_trials.start == "update"]
    return _shares_matrices(family_trials) or bool(updates.same_shape.mean() >= _LOOP_SHARE)


def _shares_matrices(family_trials: pd.DataFrame) -> bool:
    return bool(family_trials.same_matrices.mean() >= _LOOP_SHARE)


def _recommendation(
    opening: str, group: pd.DataFrame, family_trials: pd.DataFrame
) -> Recommendation:
    """The recommendation for one group of a summary's rows. Its sentence starts with `opening`."""
    best = group.iloc[0]
    if best.start != "cold" and not group.started.any():
        return Recommendation(
            f"{opening}, there is no advice: every trial ran cold, with no start to take."
        )
    if best.verified == 0:
        return Recommendation(f"{opening}, no solver gave a verified answer.")
    sentence = f"{opening}, {_about_the_best(group, family_trials)}."
    if _shares_matrices(family_trials):
        has_updates = "update" in set(family_trials.start)
        sentence += f" {_about_the_loop(best.start, has_updates)}"
    if BASELINE in set(group.solver):
        sentence += " What the program itself would gain, `qpcorrect advise` tells."
    if best.solver == BASELINE:
        return Recommendation(sentence)
    best_trials = family_trials[_same_candidate(family_trials, best)]
    return Recommendation(sentence, _code(best, best_trials.options.iloc[0]))


def _same_candidate(rows: pd.DataFrame, row: pd.Series) -> pd.Series:
    """Which of the rows have the solver and the variant of `row`."""
    return (rows.solver == row.solver) & (rows.variant == row.variant)


def _name(row: pd.Series) -> str:
    return candidate_name(row.solver, row.variant)


def _about_the_best(group: pd.DataFrame, family_trials: pd.DataFrame) -> str:
    """Words that name the best candidate of a group, and compare it with the next best."""
    best = group.iloc[0]
    verb = "keep" if best.solver == BASELINE else "use"
    words = f"{verb} {_name(best)}"
    if (group.strategy == "lazy").any():
        words += f" with the strategy {best.strategy}"
    words += f": it verified {verified_count(best)}"
    words += f" in a median of {duration(typical_time(best))}"
    if best.start == "update":
        words += f", and its slowest step took {duration(best.slowest)}"
    if best.start != "cold" and best.started == 0:
        words += ", although it took no start and ran cold"
    others = group[~_same_candidate(group, best)]
    if not others.empty:
        words += f"; {_about_the_second(others.iloc[0], best, family_trials)}"
    return words


def _about_the_second(second: pd.Series, best: pd.Series, family_trials: pd.DataFrame) -> str:
    name = _name(second)
    if second.verified < best.verified:
        return f"the next best, {name}, verified {verified_count(second)}"
    ratio = _time_ratio(second, best, without_set_up_trials(family_trials))
    if np.isnan(ratio.value):
        return f"the next best, {name}, verified other problems"
    interval = f"{CONFIDENCE:.0%} interval {ratio.low:.2f} to {ratio.high:.2f}"
    if ratio.exceeds(_LEVEL_RATIO):
        return f"the next best, {name}, takes {ratio.value:.1f} times as long ({interval})"
    if ratio.value < _CLOSE_RATIO:
        return f"{name} is level with it (time ratio {ratio.value:.2f}, {interval})"
    return f"{name} is not shown to be slower (time ratio {ratio.value:.2f}, {interval})"


def _time_ratio(second: pd.Series, best: pd.Series, family_trials: pd.DataFrame) -> Ratio:
    """The second's time over that of the best, on the problems that both have verified."""

    def by_problem(row: pd.Series) -> pd.DataFrame:
        is_row = (family_trials[SETTING] == row[SETTING]).all(axis=1)
        trials = family_trials[
            is_row & _same_candidate(family_trials, row) & family_trials.verified
        ]
        return trials.groupby("problem")[["time", "seconds", "seconds_min"]].mean()

    pairs = by_problem(second).join(by_problem(best).add_suffix("_best"), how="inner")
    # A disturbance only ever adds time, so the noise is how far a median is above the least.
    noise = log_ratios(pairs.seconds, pairs.seconds_min)
    noise += log_ratios(pairs.seconds_best, pairs.seconds_min_best)
    return paired_ratio(log_ratios(pairs.time, pairs.time_best), noise.mean())


def _about_the_loop(start: str, has_updates: bool) -> str:
    if start == "update":
        return "These problems share their matrices, so this is the advice to follow."
    if has_updates:
        return "That holds only if you set the solver up again for every problem."
    return (
        "But these problems share their matrices: for a loop, compare the start 'update' "
        "(--starts cold,update)."
    )


def _code(best: pd.Series, options_text: str) -> str:
    """A line of Python that solves as this row of a summary did, or "" if that cannot be told."""
    try:
        options = dict(json.loads(options_text or "{}"))
    except (ValueError, TypeError):  # the table was edited
        return ""
    if options.pop("defaults", False):
        comment = f"# call {best.solver} itself, with its default settings"
        if options:
            comment += f" and {options}"
        return comment
    keywords = {"solver": best.solver, "tol": float(best.tol)}
    keywords |= {name: options.pop(name, None) for name in ("refine", "max_iter")}
    keywords["options"] = options
    arguments = ", ".join(f"{name}={value!r}" for name, value in keywords.items() if value)
    if best.start == "update":
        return f"workspace = qc.Workspace(problem, {arguments})  # then update(...) and solve()"
    if best.strategy == "lazy":
        arguments += ", strategy='lazy'"
    if best.start == "warm":
        arguments += ", start=last"
    return f"solution = qc.solve(problem, {arguments})"
