"""Pictures of runs."""

from collections.abc import Iterable
from math import ceil
from pathlib import Path
from typing import Any

from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from qpcorrect.checks import choose, listed
from qpcorrect.errors import InputError
from qpcorrect.palette import colour_of, plain
from qpcorrect.settings import accepts
from qpcorrect.storage.files import atomic
from qpcorrect.vlasov.model.representations import factors_of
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
    "kinetic_energy": "kinetic energy",
}
_DEFAULT_PANELS = ("electric_energy", "rank", "min_f", "mass_error", "momentum_error", "delta_norm")
_NOT_LOGARITHMIC = ("rank", "min_f", "l2_norm", "correction_energy", "momentum", "kinetic_energy")
_STYLES = {"none": "-", "pp-kl": "--", "mmc-pp-s": "-.", "mmec-pp-s": ":", "sqrt": (0, (5, 1))}
_MOST_PIXELS = 512  # along an axis of f


@accepts()
def plot_diagnostics(
    runs: Run | Iterable[Run], columns: Iterable[str] = _DEFAULT_PANELS, figure: Any = None
) -> Any:
    """Columns of the history over time, one panel each, for one run or several. Returns the axes.

    Args:
        columns: Their names, as in `history`.
        figure: The matplotlib figure to draw in. By default, a new one.

    >>> run = qc.simulate("landau", nx=16, nv=32, t_end=1)
    >>> qc.plot_diagnostics(run, ["electric_energy"])[0].get_xlabel()
    't'
    """
    runs = [_checked(run) for run in listed(runs) or [runs]]
    known = [str(column) for column in runs[0].history]
    columns = [choose("column", column, known) for column in listed(columns) or [columns]]
    across = len(columns) if len(columns) < 4 else ceil(len(columns) / 2)
    down = ceil(len(columns) / across)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(4 * across, 3.1 * down), layout="constrained")
    axes = [figure.add_subplot(down, across, k + 1) for k in range(len(columns))]
    for ax, column in zip(axes, columns, strict=True):
        _draw_panel(ax, runs, column)
    axes[0].legend(title="correction")
    return axes


def _draw_panel(ax: Any, runs: list[Run], column: str) -> None:
    """Draw one column of the history, with a line for each run."""
    logarithmic = column not in _NOT_LOGARITHMIC
    for run in runs:
        method = run.settings.correction
        values = run.history[column]
        if logarithmic:
            values = values.where(values > 0)
        style = _STYLES[method] if len(runs) > 1 else "-"
        ax.plot(run.history.t, values, label=method, lw=1.1, color=colour_of(method), ls=style)
    label = _PANELS.get(column, column)
    if column == "delta_norm" and any(run.settings.square_root for run in runs):
        label = "‖δ‖ of the factors' matrix"
    ax.set(xlabel="t", ylabel=label, xlim=_time_range(runs))
    ax.grid(alpha=0.25)
    if all(run.history[column].isna().all() for run in runs):
        ax.text(0.5, 0.5, "not computed", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
    elif column == "min_f":
        _set_min_f_axis(ax, runs)
    elif column == "rank":
        ax.set_ylim(0, _largest(runs, "rank") + 1)
        ax.yaxis.get_major_locator().set_params(integer=True)
    elif logarithmic:
        _set_logarithmic_axis(ax, runs, column)


def _time_range(runs: list[Run]) -> tuple[float, float]:
    """From the earliest start to the latest time, or one unit of time if no run has moved."""
    first = min(run.case.start or 0.0 for run in runs)
    last = max(run.t for run in runs)
    if last > first:
        return first, last
    return first, first + 1


def _largest(runs: list[Run], column: str) -> Any:
    return max(run.history[column].max() for run in runs)


def _set_min_f_axis(ax: Any, runs: list[Run]) -> None:
    """Make the axis logarithmic on both sides of zero, and linear up to the size of the floor."""
    if any(run.settings.correct_at == "outputs" for run in runs):
        ax.set_ylabel("min f of the evolving state")
    ax.set_yscale("symlog", linthresh=abs(runs[0].settings.floor) or 1e-9)
    ax.yaxis.get_major_locator().set_params(numticks=7)
    ax.axhline(0, color="k", lw=0.6)
    ax.autoscale(axis="y")


def _set_logarithmic_axis(ax: Any, runs: list[Run], column: str) -> None:
    """Make the axis logarithmic, with limits that keep rounding errors from filling the panel."""
    if not any((run.history[column] > 0).any() for run in runs):
        ax.text(0.5, 0.5, "zero throughout", ha="center", transform=ax.transAxes)
        return
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    least_after_start = min(run.history[column][1:].min() for run in runs)
    # The field of a driven run starts from rounding errors.
    if column == "electric_energy" and least_after_start > 1e6 * low:
        ax.set_ylim(least_after_start / 3, 3 * _largest(runs, column))
    if column.endswith("_error") and high < 1e3 * low:
        ax.set_ylim(low / 3, 1e3 * low)


@accepts()
def plot_f(
    run: Run,
    t: float | None = None,
    ax: Any = None,
    top: float | None = None,
    *,
    species: str | None = None,
) -> Any:
    """f at the end, or at a snapshot's time, with negative values in red. Returns the axes.

    In more than one dimension it is the marginal over the first axes. `top` ends the colour scale.
    Several species are shown side by side, and give a list of axes.

    Args:
        t: The time of a snapshot. By default, the end.
        ax: The matplotlib axes to draw on, one for each species. By default, new ones.
        species: The name of the only one to show.

    >>> qc.plot_f(qc.simulate("landau", nx=16, nv=32, t_end=1)).get_ylabel()
    'v'
    """
    names = list(_checked(run).states)
    if species is not None:
        names = [choose("species", species, names)]
    t = run.frame_time(t)
    if ax is None:
        from matplotlib import pyplot

        size = (5.5 * len(names), 4.5) if names[1:] else None
        ax = pyplot.figure(figsize=size, layout="constrained").subplots(1, len(names))
    axes = listed(ax)
    if len(axes) != len(names):
        raise InputError(
            f"ax must hold one axes for each of {', '.join(names)}; or choose one with species"
        )
    for name, own in zip(names, axes, strict=True):
        _draw_f(own, run, name, t, top)
    return axes if names[1:] else axes[0]


def _draw_f(ax: Any, run: Run, species: str, t: float, top: float | None) -> None:
    x, v, f = _picture(run, species, t)
    mesh = ax.pcolormesh(x, v, f.T, vmin=0, vmax=top or f.max(), shading="nearest", rasterized=True)
    mesh.set_cmap(mesh.get_cmap().with_extremes(under="#E41A1C"))
    if run.case.dim == 1:
        label = "f"
        ax.set(xlabel="x", ylabel="v")
    else:
        label = "marginal of f"
        ax.set(xlabel="x₁", ylabel="v₁")
    if f.min() < 0:
        ax.figure.colorbar(mesh, ax=ax, label=f"{label} (red: negative)", extend="min")
    else:
        ax.figure.colorbar(mesh, ax=ax, label=label, extend="neither")
    subject = f"{run.case.name}, {species}" if run._others else run.case.name
    ax.set_title(f"{plain(subject)}, {run.settings.correction}, t = {t:.4g}")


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
    count = len(run.states)
    figure = Figure(figsize=(1.5 + 5.5 * count, 4.5), layout="constrained")
    plot_f(run, ax=figure.subplots(1, count))
    written.append(_save(figure, folder / "f.png"))
    if animate:
        written.append(_save_animation(run, figure, folder / "f.gif"))
    return written


def _save_animation(run: Run, figure: Figure, path: Path) -> Path:
    """Draw f at each frame on `figure`, with one colour scale a species, and write a GIF."""
    frames = run.frames()
    tops = {name: max(_picture(run, name, t)[2].max() for t in frames) for name in run.states}
    writer = PillowWriter(fps=8)
    with atomic(path) as temporary, writer.saving(figure, temporary, dpi=80):
        for t in frames:
            figure.clear()
            for number, (name, top) in enumerate(tops.items(), 1):
                _draw_f(figure.add_subplot(1, len(tops), number), run, name, t, top)
            writer.grab_frame()
    return path


def _checked(run: Any) -> Run:
    if not isinstance(run, Run):
        raise InputError(f"a plot needs a Run, from simulate or load_run, not {type(run).__name__}")
    return run


def _picture(run: Run, species: str, t: float) -> tuple[Any, Any, Any]:
    """x, v and the marginal of f, thinned to at most `_MOST_PIXELS` points along each axis."""
    component = run._plasma.components[run._plasma.names.index(species)]
    x, v = component.grid.x.axis, component.grid.v.axis
    x_stride = ceil(x.size / _MOST_PIXELS)
    v_stride = ceil(v.size / _MOST_PIXELS)
    factors = factors_of(run._frames_of(species)[t])
    return (
        x[::x_stride],
        v[::v_stride],
        component.representation.marginal(factors, x_stride, v_stride),
    )


def _save(figure: Figure, path: Path) -> Path:
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=120)
    return path
