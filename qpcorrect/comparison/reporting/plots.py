"""Plots of a comparison. Each takes the table, draws one family, and returns the axes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from qpcorrect.checks import choose
from qpcorrect.comparison.reporting.summary import judged, steps_of_a_loop
from qpcorrect.palette import colour_of, plain
from qpcorrect.settings import accepts

_LINES = {"cold": "-", "warm": ":", "update": "--"}
_FILLS = {"cold": "full", "warm": "left", "update": "bottom"}
_MARKERS = "osD^vPX<>h"
_EXACT = 1e-17  # where a residual of zero is drawn


@accepts()
def plot_profile(table: pd.DataFrame, family: str | None = None, ax: Any = None) -> Any:
    """Dolan–Moré profiles: the share of problems verified within a factor of the best time.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers=["daqp", "osqp"], repeats=1)
    >>> len(qc.plot_profile(table).lines)
    2
    """
    rows, ax = _prepared(table, family, ax)
    end = 2 * float(np.nan_to_num(rows.ratio[rows.verified].max(), nan=1.0))
    for own, style in _series(rows):
        ratios = np.sort(own.ratio[own.verified].to_numpy())
        shares = np.arange(ratios.size + 1) / len(own)
        style |= {"markevery": slice(1, -1, max(1, ratios.size // 4))}
        ax.step(np.r_[1, ratios, end], np.r_[shares, shares[-1]], where="post", lw=1.6, **style)
    ax.set(xscale="log", xlim=(0.9, end), ylim=(-0.02, 1.02))
    return _labelled(ax, "time over the best time", "share of problems verified")


@accepts()
def plot_accuracy(table: pd.DataFrame, family: str | None = None, ax: Any = None) -> Any:
    """Time against the constraint violation that was reached. Hollow points are not verified.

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

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> qc.plot_active(table).get_xlabel()
    'active constraints'
    """
    rows, ax = _prepared(table, family, ax)
    counts = rows.n_active.where(rows.status == "solved")
    _scatter(
        ax,
        rows.assign(active=counts.groupby([rows.family, rows.problem]).transform("min")),
        "active",
    )
    ax.xaxis.get_major_locator().set_params(integer=True)
    return _labelled(ax, "active constraints", "seconds")


@accepts()
def plot_size(table: pd.DataFrame, family: str | None = None, ax: Any = None) -> Any:
    """Time against the number of variables and constraints. Hollow points are not verified.

    >>> table = qc.compare(qc.QP([[1]], [1], lb=[0]), solvers="daqp", repeats=1)
    >>> qc.plot_size(table).get_xlabel()
    'variables + constraints'
    """
    rows, ax = _prepared(table, family, ax)
    _scatter(ax, rows.assign(total=(rows.n_variables + rows.n_constraints).clip(lower=1)), "total")
    ax.set_xscale("log")
    return _labelled(ax, "variables + constraints", "seconds")


def _prepared(table: pd.DataFrame, family: str | None, ax: Any) -> tuple[pd.DataFrame, Any]:
    rows = steps_of_a_loop(judged(table))
    if family is not None:
        family = (
            family if family in set(rows.family) else choose("family", family, rows.family.unique())
        )
        rows = rows[rows.family == family]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    return rows, ax


def _series(rows: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each solver and setting, with its style. The start sets the dashes and the fill."""
    both = rows.groupby(["family", "entrant"]).strategy.nunique().max() > 1
    rows = rows if both else rows.assign(strategy="")
    kinds = sorted(set(zip(rows.entrant, rows.strategy, strict=True)))
    for (entrant, strategy, start), own in rows.groupby(["entrant", "strategy", "start"]):
        details = [strategy] * int(both) + [start] * int(rows.start.nunique() > 1)
        yield (
            own,
            {
                "color": colour_of(entrant),
                "ls": _LINES.get(start, "-"),
                "marker": _MARKERS[kinds.index((entrant, strategy)) % len(_MARKERS)],
                "fillstyle": _FILLS.get(start, "full"),
                "ms": 5,
                "label": ", ".join(
                    [
                        plain(entrant if len(entrant) < 32 else f"{entrant[:20]}…{entrant[-10:]}"),
                        *details,
                    ]
                ),
            },
        )


def _scatter(ax: Any, rows: pd.DataFrame, x: str) -> None:
    for own, style in _series(rows):
        good, bad = own[own.verified], own[~own.verified]
        style |= {"ls": "", "alpha": 0.8, "mew": 0.7}
        ax.plot(good[x], good.seconds, **style)
        ax.plot(bad[x], bad.seconds, **style | {"fillstyle": "none", "label": ""})
    if (rows.seconds.where(rows[x].notna()) > 0).any():
        ax.set_yscale("log")


def _labelled(ax: Any, x: str, y: str) -> Any:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25)
    named = [line for line in ax.lines if not line.get_label().startswith("_child")]
    labels = [" " * line.get_label().startswith("_") + line.get_label() for line in named]
    ax.legend(
        named,
        labels,
        fontsize="small" if len(named) < 13 else "x-small",
        ncols=1 + (len(named) > 21),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    return ax
