"""Plots of a comparison. Each takes the table, draws one family, and returns the axes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from qpcorrect.checks import choose
from qpcorrect.comparison.reporting.summary import with_verdicts_and_ratios, without_set_up_trials
from qpcorrect.palette import colour_of, plain
from qpcorrect.settings import accepts

_LINES = {"cold": "-", "warm": ":", "update": "--"}
_FILLS = {"cold": "full", "warm": "left", "update": "bottom"}
_MARKERS = "osD^vPX<>h"
_EXACT = 1e-17  # where a residual of zero is drawn
_LONGEST_LABEL = 31  # characters; a longer name loses its middle
_MOST_SMALL_ENTRIES = 12  # a legend with more gets a smaller font
_MOST_IN_ONE_COLUMN = 21  # a legend with more gets two columns


@accepts()
def plot_profile(table: pd.DataFrame, family: str | None = None, ax: Any = None) -> Any:
    """Dolan–Moré profiles: the share of problems verified within a factor of the best time.

    Args:
        table: What `compare` returns.
        family: The family of problems to draw. By default, all together.
        ax: The matplotlib axes to draw on. By default, new ones.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers=["daqp", "osqp"], repeats=1)
    >>> len(qc.plot_profile(table).lines)
    2
    """
    rows, ax = _prepared(table, family, ax)
    largest_ratio = float(np.nan_to_num(rows.ratio[rows.verified].max(), nan=1.0))
    end = 2 * largest_ratio
    for trials, style in _series(rows):
        ratios = np.sort(trials.ratio[trials.verified].to_numpy())
        shares = np.arange(ratios.size + 1) / len(trials)
        # About four markers, and none on the two points that only extend the curve.
        style |= {"markevery": slice(1, -1, max(1, ratios.size // 4))}
        ax.step(np.r_[1, ratios, end], np.r_[shares, shares[-1]], where="post", lw=1.6, **style)
    ax.set(xscale="log", xlim=(0.9, end), ylim=(-0.02, 1.02))
    return _labelled(ax, "time over the best time", "share of problems verified")


@accepts()
def plot_accuracy(table: pd.DataFrame, family: str | None = None, ax: Any = None) -> Any:
    """Time against the constraint violation that was reached. Hollow points are not verified.

    Args:
        table: What `compare` returns.
        family: The family of problems to draw. By default, all together.
        ax: The matplotlib axes to draw on. By default, new ones.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="osqp", tol=[1e-3, 1e-9], repeats=1)
    >>> qc.plot_accuracy(table).get_yscale()
    'log'
    """
    rows, ax = _prepared(table, family, ax)
    _scatter(ax, rows.assign(reached=rows.primal_residual.clip(lower=_EXACT)), "reached")
    for tol in rows.tol.unique():
        ax.axvline(tol, color="0.5", lw=0.8, ls=":")
    ax.set_xscale("log")
    return _labelled(ax, "violation reached (dotted: tolerance)", "seconds")


@accepts()
def plot_active(table: pd.DataFrame, family: str | None = None, ax: Any = None) -> Any:
    """Time against the number of constraints that are active at the optimum.

    Args:
        table: What `compare` returns.
        family: The family of problems to draw. By default, all together.
        ax: The matplotlib axes to draw on. By default, new ones.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> qc.plot_active(table).get_xlabel()
    'active constraints'
    """
    rows, ax = _prepared(table, family, ax)
    counts = rows.n_active.where(rows.status == "solved")
    least_counts = counts.groupby([rows.family, rows.problem]).transform("min")
    _scatter(ax, rows.assign(active=least_counts), "active")
    ax.xaxis.get_major_locator().set_params(integer=True)
    return _labelled(ax, "active constraints", "seconds")


@accepts()
def plot_size(table: pd.DataFrame, family: str | None = None, ax: Any = None) -> Any:
    """Time against the number of variables and constraints. Hollow points are not verified.

    Args:
        table: What `compare` returns.
        family: The family of problems to draw. By default, all together.
        ax: The matplotlib axes to draw on. By default, new ones.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> qc.plot_size(table).get_xlabel()
    'variables + constraints'
    """
    rows, ax = _prepared(table, family, ax)
    _scatter(ax, rows.assign(total=(rows.n_variables + rows.n_constraints).clip(lower=1)), "total")
    ax.set_xscale("log")
    return _labelled(ax, "variables + constraints", "seconds")


def _prepared(table: pd.DataFrame, family: str | None, ax: Any) -> tuple[pd.DataFrame, Any]:
    """The trials to draw, of one family or of all, and the axes, which are new if `ax` is None."""
    rows = without_set_up_trials(with_verdicts_and_ratios(table))
    if family is not None:
        if family not in set(rows.family):
            family = choose("family", family, rows.family.unique())
        rows = rows[rows.family == family]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    return rows, ax


def _series(rows: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The trials of each candidate, strategy and start, with the style in which to draw them.

    The candidate sets the colour, and with the strategy the marker. The start sets the dashes and
    the fill.
    """
    several_strategies = rows.groupby(["family", "candidate"]).strategy.nunique().max() > 1
    several_starts = rows.start.nunique() > 1
    if not several_strategies:
        rows = rows.assign(strategy="")
    marked = sorted(set(zip(rows.candidate, rows.strategy, strict=True)))
    for (candidate, strategy, start), trials in rows.groupby(["candidate", "strategy", "start"]):
        label = plain(_shortened(candidate))
        if several_strategies:
            label += f", {strategy}"
        if several_starts:
            label += f", {start}"
        style = {
            "color": colour_of(candidate),
            "ls": _LINES.get(start, "-"),
            "marker": _MARKERS[marked.index((candidate, strategy)) % len(_MARKERS)],
            "fillstyle": _FILLS.get(start, "full"),
            "ms": 5,
            "label": label,
        }
        yield trials, style


def _shortened(name: str) -> str:
    if len(name) <= _LONGEST_LABEL:
        return name
    return f"{name[:20]}…{name[-10:]}"


def _scatter(ax: Any, rows: pd.DataFrame, column: str) -> None:
    """Draw the trials' times against a column. The unverified ones are hollow."""
    for trials, style in _series(rows):
        verified = trials[trials.verified]
        failed = trials[~trials.verified]
        style |= {"ls": "", "alpha": 0.8, "mew": 0.7}
        hollow = style | {"fillstyle": "none", "label": ""}
        ax.plot(verified[column], verified.time, **style)
        ax.plot(failed[column], failed.time, **hollow)
    drawn_seconds = rows.time.where(rows[column].notna())
    if (drawn_seconds > 0).any():
        ax.set_yscale("log")


def _labelled(ax: Any, xlabel: str, ylabel: str) -> Any:
    """The axes, with these labels, a grid, and a legend beside them."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    # Matplotlib calls a line without a label "_child…", and hides any label that starts with "_".
    lines = [line for line in ax.lines if not line.get_label().startswith("_child")]
    labels = []
    for line in lines:
        label = line.get_label()
        if label.startswith("_"):
            label = f" {label}"
        labels.append(label)
    ax.legend(
        lines,
        labels,
        fontsize="small" if len(lines) <= _MOST_SMALL_ENTRIES else "x-small",
        ncols=1 if len(lines) <= _MOST_IN_ONE_COLUMN else 2,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    return ax
