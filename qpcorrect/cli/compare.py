"""qpcorrect compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.printing import print_comparison
from qpcorrect.comparison.cases.options import CASE_SETTINGS
from qpcorrect.comparison.options import EXAMPLE_SOLVER, Comparing, Execution, Variant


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
