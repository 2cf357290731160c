"""The commands that compare solvers: compare, tune, diff and report."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.printing import formatted, print_comparison, print_table
from qpcorrect.comparison.cases.options import CASE_SETTINGS, Recording
from qpcorrect.comparison.options import EXAMPLE_SOLVER, Comparing, Execution, Tuning, Variant
from qpcorrect.vlasov.cases import Case


@with_flags(Comparing, Execution, *CASE_SETTINGS, without=("solver", "strategy", "correction"))
def compare(
    sources: Annotated[list[str], typer.Argument(help="Cases, problem files or folders.")],
    **given: Any,
) -> None:
    """Time QP solvers, verify their answers, and write a report.

    A case is simulated, and its corrections are replayed; the flags from --name on change that
    simulation. The same command with the same --out resumes, and adds what is new.
    """
    from qpcorrect.storage.folders import folder_or_new

    given["options"] = _by_solver(given.get("options", {}), given.get("solvers", []))
    with folder_or_new(given.pop("out", None), f"compare-{Path(sources[0]).stem}") as folder:
        qc.compare(sources, out=folder, progress=True, **given)
    print_comparison(qc.load_results(folder))
    print(f"\nResults are in {folder}; open {folder / 'report.html'}")


def _by_solver(options: dict[str, Any], solvers: list[Any]) -> dict[str, dict[str, Any]]:
    """Each solver's options, from keys solver.name. If only one is compared, name is enough."""
    by_solver: dict[str, dict[str, Any]] = {}
    for key, value in options.items():
        solver, _, name = key.rpartition(".")
        if not solver:
            if len(solvers) != 1:
                raise qc.InputError(
                    f"--options must say whose {name} it is, as in {EXAMPLE_SOLVER}.{name}={value}"
                )
            (only,) = solvers
            solver = only.solver if isinstance(only, Variant) else only
        by_solver.setdefault(solver, {})[name] = value
    return by_solver


@with_flags(Tuning, Recording, Case)
def tune(
    sources: Annotated[list[str], typer.Argument(help="Cases, problem files or folders.")],
    **given: Any,
) -> None:
    """Search a solver's settings on half of the problems, and test the best on the other half."""
    print(qc.tune(sources, **given))


_LEGEND = """\
lost, gained: verified answers. time ratio: new over old, with its 95 % interval from low to high.
machine: the change of the machine's own speed, which has been taken out of that ratio.
"""


def diff(
    old: Annotated[Path, typer.Argument(help="The folder or the table of the earlier comparison.")],
    new: Annotated[Path, typer.Argument(help="That of the later one.")],
) -> None:
    """Show what changed between two comparisons. Exit with 1 if a solver is worse or slower."""
    from qpcorrect.comparison.diff import REGRESSIONS

    changes = qc.diff(old, new)
    settings = [name for name in ("strategy", "start", "tol") if _tells_apart(changes, name)]
    names = ["family", "solver", "variant", *settings, "change"]
    numbers = ["trials", "lost", "gained", "time_ratio", "low", "high", "machine"]
    shown = changes[[*names, *numbers, "iterations_old", "iterations_new"]].map(formatted)
    print_table(shown.rename(columns=lambda name: name.replace("_", " ")), text_columns=len(names))
    print(_LEGEND)
    for solver, changed in changes[["solver", "changed"]].drop_duplicates().to_numpy():
        if changed:
            print(f"{solver}: {changed}")
    regressions = changes[changes.change.isin(REGRESSIONS)]
    if not regressions.empty:
        findings = [
            f"{row.solver} is {row.change} on {row.family}" for row in regressions.itertuples()
        ]
        raise qc.ComputationError(", ".join(dict.fromkeys(findings)))
    print("No solver is worse or slower.")


def _tells_apart(changes: Any, setting: str) -> bool:
    """Whether any solver has rows that differ in this setting."""
    return bool(changes.groupby(["family", "solver", "variant"])[setting].nunique().max() > 1)


def report(
    path: Annotated[Path, typer.Argument(help="A results CSV or parquet file, or a folder.")],
    out: Annotated[Path | None, typer.Option(help="Where to write. [default: beside PATH]")] = None,
    animate: Annotated[bool, typer.Option("--animate", help="Add a GIF of a run's f.")] = False,
    latex: Annotated[
        bool, typer.Option("--latex", help="Add the summary as LaTeX tables.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace earlier results.")
    ] = False,
) -> None:
    """Make the tables and figures of a comparison or a run again."""
    written = qc.report(path, out, animate=animate, latex=latex, overwrite=overwrite)
    is_comparison = written[-1].suffix == ".html"
    if is_comparison:
        print_comparison(qc.load_results(path))
    print("Wrote", ", ".join(map(str, written)))
