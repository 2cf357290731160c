"""Pictures of runs."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from qpcorrect.checks import choose, listed
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.palette import colour_of, plain
from qpcorrect.settings import accepts
from qpcorrect.storage.files import atomic
from qpcorrect.vlasov.runs.export import marginal
from qpcorrect.vlasov.runs.run import Run

_PANELS = {
    "electric_energy": "electric energy",
    "rank": "rank",
    "min_f": "min f",
    "mass_error": "relative mass error",
    "momentum_error": "absolute momentum error",
    "energy_error": "relative energy error",
    "delta_norm": "‖δF‖",
    "l2_norm": "L² norm of f",
    "correction_energy": "energy added by corrections",
}
_DEFAULT_PANELS = ("electric_energy", "rank", "min_f", "mass_error", "momentum_error", "delta_norm")
_STYLES = {"none": "-", "pp-kl": "--", "mmc-pp-s": "-.", "mmec-pp-s": ":"}
_MOST_PIXELS = 512  # along an axis of f


@accepts()
def plot_diagnostics(
    runs: Run | Iterable[Run], columns: Iterable[str] = _DEFAULT_PANELS, figure: Any = None
) -> Any:
    """Columns of the history over time, one panel each, for one run or several. Returns the axes.

    >>> run = qc.simulate("landau", nx=16, nv=32, t_end=1)
    >>> qc.plot_diagnostics(run, ["electric_energy"])[0].get_xlabel()
    't'
    """
    runs = [_checked(run) for run in listed(runs) or [runs]]
    columns = [
        choose("column", column, map(str, runs[0].history))
        for column in listed(columns) or [columns]
    ]
    across = len(columns) if len(columns) < 4 else -(-len(columns) // 2)
    down = -(-len(columns) // across)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(4 * across, 3.1 * down), layout="constrained")
    axes = [figure.add_subplot(down, across, k + 1) for k in range(len(columns))]
    first, last = min(run.case.start or 0.0 for run in runs), max(run.t for run in runs)
    for ax, column in zip(axes, columns, strict=True):
        logarithmic = column not in ("rank", "min_f", "l2_norm", "correction_energy")
        for run in runs:
            method, values = run.settings.correction, run.history[column]
            style = {"color": colour_of(method), "ls": _STYLES[method] if runs[1:] else "-"}
            shown = values.where(values > 0) if logarithmic else values
            ax.plot(run.history.t, shown, label=method, lw=1.1, **style)
        ax.set(
            xlabel="t",
            ylabel=_PANELS.get(column, column),
            xlim=(first, last if last > first else first + 1),
        )
        ax.grid(alpha=0.25)
        if column == "min_f":
            if any(run.settings.correct_at == "outputs" for run in runs):
                ax.set_ylabel("min f of the evolving state")
            ax.set_yscale("symlog", linthresh=abs(runs[0].settings.floor) or 1e-9)
            ax.yaxis.get_major_locator().set_params(numticks=7)
            ax.axhline(0, color="k", lw=0.6)
            ax.autoscale(axis="y")
        elif column == "rank":
            ax.set_ylim(0, max(run.history["rank"].max() for run in runs) + 1)
            ax.yaxis.get_major_locator().set_params(integer=True)
        elif not logarithmic:
            continue
        elif any((run.history[column] > 0).any() for run in runs):
            ax.set_yscale("log")
            low, high = ax.get_ylim()
            later = min(run.history[column][1:].min() for run in runs)
            if (
                column == "electric_energy" and later > 1e6 * low
            ):  # a driven run starts from rounding
                ax.set_ylim(later / 3, 3 * max(run.history[column].max() for run in runs))
            if column.endswith("_error") and high < 1e3 * low:  # or rounding would fill the panel
                ax.set_ylim(low / 3, 1e3 * low)
        else:
            ax.text(0.5, 0.5, "zero throughout", ha="center", transform=ax.transAxes)
    axes[0].legend(title="correction")
    return axes


@accepts()
def plot_f(run: Run, t: float | None = None, ax: Any = None, top: float | None = None) -> Any:
    """f at the end, or at a snapshot's time, with negative values in red. Returns the axes.

    In more than one dimension it is the marginal over the first axes. `top` ends the colour scale.

    >>> qc.plot_f(qc.simulate("landau", nx=16, nv=32, t_end=1)).get_ylabel()
    'v'
    """
    frames, t = _checked(run).frames(), run.frame_time(t)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    x, v, f = _picture(run, frames[t])
    mesh = ax.pcolormesh(x, v, f.T, vmin=0, vmax=top or f.max(), shading="nearest", rasterized=True)
    mesh.set_cmap(mesh.get_cmap().with_extremes(under="#E41A1C"))
    one = run.case.dim == 1
    note, extend = (" (red: negative)", "min") if f.min() < 0 else ("", "neither")
    ax.figure.colorbar(mesh, ax=ax, label=("f" if one else "marginal of f") + note, extend=extend)
    ax.set(xlabel="x" if one else "x₁", ylabel="v" if one else "v₁")
    ax.set_title(f"{plain(run.case.name)}, {run.settings.correction}, t = {t:.4g}")
    return ax


def draw_run(run: Run, folder: Path, animate: bool = False) -> list[Path]:
    """Write diagnostics.png, f.png and, if asked, f.gif."""
    if animate and len(run.frames()) < 2:
        raise InputError("an animation needs snapshots; run with --snapshots, such as 0:60:1")
    written = []
    if run.history_rows:
        figure = Figure(figsize=(12, 6.2), layout="constrained")
        plot_diagnostics(run, figure=figure)
        figure.suptitle(plain(run.case.name))
        written.append(_save(figure, folder / "diagnostics.png"))
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    plot_f(run, ax=figure.add_subplot())
    written.append(_save(figure, folder / "f.png"))
    if animate:
        top = max(_picture(run, state)[2].max() for state in run.frames().values())
        writer = PillowWriter(fps=8)
        with atomic(folder / "f.gif") as temporary, writer.saving(figure, temporary, dpi=80):
            for t in run.frames():
                figure.clear()
                plot_f(run, t, figure.add_subplot(), top)
                writer.grab_frame()
        written.append(folder / "f.gif")
    return written


def _checked(run: Any) -> Run:
    if not isinstance(run, Run):
        raise InputError(f"a plot needs a Run, from simulate or load_run, not {type(run).__name__}")
    return run


def _picture(run: Run, state: LowRank) -> tuple[Any, Any, Any]:
    flat = marginal(state, run.grid)
    i, j = (slice(None, None, -(-size // _MOST_PIXELS)) for size in flat.shape)
    return run.x[i], run.v[j], np.asarray(flat.X[i] @ flat.S @ flat.V[j].T)


def _save(figure: Figure, path: Path) -> Path:
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=120)
    return path
