"""qpcorrect compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.printing import print_comparison
from qpcorrect.comparison.options import Comparing, Execution, Recording
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.settings import RunSettings


@with_flags(
    Comparing, Recording, Execution, Case, RunSettings, without=("solver", "strategy", "correction")
)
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
    """Sort solver.name=value by solver. If only one is compared, its name may be left out."""
    sorted_out: dict[str, dict[str, Any]] = {}
    for key, value in options.items():
        solver, _, name = key.rpartition(".")
        if not solver and len(solvers) != 1:
            raise qc.InputError(f"--options must say whose {name} it is, as in osqp.{name}={value}")
        sorted_out.setdefault(solver or getattr(solvers[0], "solver", solvers[0]), {})[name] = value
    return sorted_out
