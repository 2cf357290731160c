"""qpcorrect run"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli import flags


def _option(meaning: str) -> Any:
    return typer.Option(help=meaning)


def run(
    context: typer.Context,
    case: Annotated[
        str,
        typer.Argument(
            help="landau, landau-bgk, two-stream, strong-landau, bump-on-tail, or a TOML file."
        ),
    ],
    correction: Annotated[str, _option("none, pp-kl, mmc-pp-s or mmec-pp-s.")] = "mmc-pp-s",
    solver: flags.Solver = None,
    t_end: Annotated[float | None, _option("The final time.")] = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    checkpoint_every: Annotated[
        float | None, _option("In simulated time. [default: t_end/20]")
    ] = None,
    snapshots: Annotated[str | None, _option("Times at which f is kept: 10,20 or 0:60:5.")] = None,
    dim: Annotated[int | None, _option("1, 2 or 3 dimensions, in each of x and v.")] = None,
    nx: Annotated[int | None, _option("Points along an axis of space.")] = None,
    nv: Annotated[int | None, _option("Points along an axis of velocity.")] = None,
    v_max: Annotated[float | None, _option("Velocities lie in [-v_max, v_max).")] = None,
    k: Annotated[float | None, _option("The perturbation's wavenumber.")] = None,
    alpha: Annotated[float | None, _option("The perturbation's size.")] = None,
    nu: Annotated[float | None, _option("The BGK collision frequency.")] = None,
    beams: Annotated[
        str | None, _option("density,drift,thermal of each: '0.9,0,1;0.1,4.5,0.5'.")
    ] = None,
    max_rank: Annotated[int, _option("The cap on the rank.")] = 20,
    rank_tol: Annotated[float, _option("The share of the norm that a step may discard.")] = 1e-6,
    spare_rank: Annotated[int | None, _option("Directions beyond those. [default: 2 dim]")] = None,
    cfl: Annotated[float, _option("The Courant number.")] = 0.4,
    floor: flags.Floor = None,
    tol: flags.Tol = None,
    safeguard: flags.Safeguard = True,
    strategy: flags.Strategy = None,
    fallback: flags.Fallback = None,
    time_limit: flags.TimeLimit = None,
    max_iter: flags.MaxIter = None,
    options: flags.Options = None,
) -> None:
    """Run a Vlasov simulation, and write its tables, its state and its figures."""
    from qpcorrect.storage.folders import folder_or_new

    keywords = flags.given(**context.params | {"case": None, "out": None})
    with folder_or_new(out, Path(case).stem) as folder:
        follow(lambda: qc.simulate(case, out=folder, progress=True, **keywords), folder)


def follow(simulation: Callable[[], "qc.Run"], folder: Path) -> None:
    """Run a simulation, draw it, and say how it ended."""
    try:
        finished = simulation()
    except qc.ComputationError as error:
        if not isinstance(error.__cause__, OSError):
            _draw(error.run, folder)
            print(f"The tables and the last good state are in {folder}")
        raise
    except (KeyboardInterrupt, SystemExit):
        if (folder / "run.npz").exists():
            print(f"stopped; continue with: qpcorrect resume {folder}", file=sys.stderr)
        raise
    _draw(finished, folder)
    history, solves = finished.history, finished.solves
    title = f"{finished.case.name}, {finished.settings.correction}"
    print(f"{title}: t = {finished.t:g} in {len(history) - 1} steps")
    facts = {
        "highest rank": history["rank"].max(),
        "least f": f"{history.min_f.min():.3g}",
        **{
            f"worst {name} error": f"{history[f'{name}_error'].max():.1e}"
            for name in ("mass", "momentum", "energy")
        },
        "QP attempts": f"{len(solves)}, of which {(solves.status == 'solved').sum()} solved",
        "integrator": f"{history.step_seconds.sum():.2f} s",
        "corrections": f"{history.correction_seconds.sum():.2f} s",
    }
    print("\n".join(f"  {name:22}{value}" for name, value in facts.items()))
    print(f"Results are in {folder}")


def _draw(finished: "qc.Run", folder: Path) -> None:
    from qpcorrect.vlasov.analysis.figures import draw_run

    draw_run(finished, folder)
