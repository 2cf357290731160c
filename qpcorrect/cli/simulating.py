"""The commands for low-rank solutions: run, resume, sweep and correct."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.printing import formatted, print_table
from qpcorrect.comparison.options import Execution
from qpcorrect.correction.options import Correcting, conserves_moments
from qpcorrect.runtime.terminal import for_shell
from qpcorrect.settings import Output
from qpcorrect.vlasov.cases import CASES, Case
from qpcorrect.vlasov.settings import RESUMABLE, RunSettings


@with_flags(Output, Case, RunSettings)
def run(
    case: Annotated[str, typer.Argument(help=f"{', '.join(CASES)}, or a TOML file.")], **given: Any
) -> None:
    """Run a Vlasov simulation, and write its tables, its state and its figures."""
    from qpcorrect.storage.folders import folder_or_new

    with folder_or_new(given.pop("out", None), Path(case).stem) as folder:
        _run_and_report(lambda: qc.simulate(case, out=folder, progress=True, **given), folder)


def _run_and_report(simulation: Callable[[], "qc.Run"], folder: Path) -> None:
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
            print(f"stopped; continue with: qpcorrect resume {for_shell(folder)}", file=sys.stderr)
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


@with_flags(Case, RunSettings, shown=RESUMABLE)
def resume(
    folder: Annotated[Path, typer.Argument(help="The folder of a run.")], **changes: Any
) -> None:
    """Continue a run from its last checkpoint. What is not given stays as the run has it."""
    from qpcorrect.vlasov.runs.store import run_file

    folder = run_file(folder).parent  # the run's file may have been given instead
    _run_and_report(lambda: qc.resume(folder, progress=True, **changes), folder)


_SWEEP_COLUMNS = [
    "status",
    "t",
    "rank",
    "min_f",
    "mass_error",
    "momentum_error",
    "failed_solves",
    "seconds",
]


@with_flags(Execution, Case, RunSettings, lists=True)
def sweep(
    cases: Annotated[list[str], typer.Argument(help="Named cases or TOML files.")], **given: Any
) -> None:
    """Run a simulation for every combination of the values given with commas, one summary row each.

    Example: qpcorrect sweep two-stream --solver active-set,daqp --max-rank 10,20 --t-end 40
    """
    from qpcorrect.storage.folders import folder_or_new

    with folder_or_new(given.pop("out", None), f"sweep-{Path(cases[0]).stem}") as folder:
        table = qc.sweep(cases, out=folder, progress=True, **given)
    keywords = list(table.columns[: table.columns.get_loc("status")])  # those of each run
    print_table(table[keywords + _SWEEP_COLUMNS].map(formatted), text_columns=len(keywords) + 1)
    print(f"Results are in {folder}")
    failed = table[table.status == "failed"]
    if not failed.empty:
        raise qc.ComputationError(
            f"{len(failed)} of {len(table)} runs failed; the first: {failed.message.iloc[0]}"
        )


@with_flags(Correcting, Output, without=("out",))
def correct(
    file: Annotated[
        Path, typer.Argument(help="A .npz or .mat file with X (or U), S and V (or Vt), or F.")
    ],
    out: Annotated[Path, typer.Option(help="The .npz or .mat file for the corrected factors.")],
    **given: Any,
) -> None:
    """Make F = X S V' lie between the floor and the ceiling, with the least change.

    mmc-pp-s keeps the sum of F. If the file also holds moment_a and moment_b, one column a moment,
    it keeps each a' F b instead: at its present value, or at that in moment_value.
    It may also hold a ceiling, and weights wx and wv. With sqrt, the ranks that you give are
    those of the root, and the factors of its square are written.
    """
    from qpcorrect.correction.files import factor_file, load_factors, load_settings, save_factors

    overwrite = given.pop("overwrite", False)
    factor_file(out, overwrite)
    state, moments = load_factors(file)
    if "weights" in given:  # the flag names a file that holds them
        weights_file = given["weights"]
        given["weights"] = load_settings(weights_file).get("weights")
        if given["weights"] is None:
            raise qc.InputError(f"{weights_file} holds no weights wx and wv")
    given = load_settings(file) | given

    weighted = "weighted " if "weights" in given else ""
    if not conserves_moments(Correcting(**given).method):
        moments = None
        conserved = "nothing"
    elif moments is None:
        conserved = f"the {weighted}sum of F"
    else:
        conserved = f"the file's {len(moments)} moments"
    result = qc.correct(state, conserve=moments, **given)
    corrected = result.state.expanded() if isinstance(result.state, qc.Squared) else result.state
    save_factors(corrected, out, overwrite, file)

    print(f"conserved    {conserved}")
    print(f"least entry  {state.min():.3g} before, {result.min_f:.3g} after")
    if "ceiling" in given:
        print(f"largest      {_largest(state):.3g} before, {_largest(result.state):.3g} after")
    print(f"rank         {state.rank} before, {corrected.rank} after")
    print(f"change       {result.delta_norm:.3g} ({weighted}Frobenius norm)")
    print(f"Wrote {out}")


def _largest(state: "qc.LowRank") -> float:
    """The largest entry of F, from the least of −F."""
    return -qc.LowRank(state.X, -state.S, state.V).min()
