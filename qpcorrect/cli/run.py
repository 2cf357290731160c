"""qpcorrect run"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.settings import Output
from qpcorrect.vlasov.cases import CASES, Case
from qpcorrect.vlasov.settings import RunSettings


@with_flags(Output, Case, RunSettings)
def run(
    case: Annotated[str, typer.Argument(help=f"{', '.join(CASES)}, or a TOML file.")], **given: Any
) -> None:
    """Run a Vlasov simulation, and write its tables, its state and its figures."""
    from qpcorrect.storage.folders import folder_or_new

    with folder_or_new(given.pop("out", None), Path(case).stem) as folder:
        run_and_report(lambda: qc.simulate(case, out=folder, progress=True, **given), folder)


def run_and_report(simulation: Callable[[], "qc.Run"], folder: Path) -> None:
    """Run a simulation, draw its figures into `folder`, and print how it ended."""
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
    _print_summary(finished)
    print(f"Results are in {folder}")


def _print_summary(finished: "qc.Run") -> None:
    history = finished.history
    solves = finished.solves
    title = f"{finished.case.name}, {finished.settings.correction}"
    print(f"{title}: t = {finished.t:g} in {len(history) - 1} steps")
    least_f = history.min_f.min()
    facts = {
        "highest rank": history["rank"].max(),
        "least f": f"{least_f:.3g}"
        if history.min_f.notna().any()
        else "at least 0, by construction",
        "worst mass error": f"{history.mass_error.max():.1e}",
        "worst momentum error": f"{history.momentum_error.max():.1e}",
        "worst energy error": f"{history.energy_error.max():.1e}",
        "QP attempts": f"{len(solves)}, of which {(solves.status == 'solved').sum()} solved",
        "integrator": f"{history.step_seconds.sum():.2f} s",
        "corrections": f"{history.correction_seconds.sum():.2f} s",
    }
    for name, value in facts.items():
        print(f"  {name:22}{value}")


def _draw(finished: "qc.Run", folder: Path) -> None:
    from qpcorrect.vlasov.analysis.figures import draw_run

    draw_run(finished, folder)
