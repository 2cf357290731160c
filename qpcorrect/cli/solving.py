"""The commands for one QP, solve and explain, and the list of the solvers."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.printing import print_table
from qpcorrect.correction.options import METHODS
from qpcorrect.qp.options import Solving
from qpcorrect.runtime.terminal import for_shell

_QUICK_SIZE = 1000  # with fewer variables and constraints, a solve needs no stopping
_ENDLESS_TIME_LIMIT = 1e6  # seconds
_SHOWN = (
    "status",
    "objective",
    "iterations",
    "seconds",
    "primal_residual",
    "dual_residual",
    "duality_gap",
    "certified",
    "solver",
    "message",
    "x",
)


@with_flags(Solving, without=("solver",))
def solve(
    file: Annotated[Path, typer.Argument(help="A .npz, .mat, .qps, .mps or .lp file.")],
    solver: Annotated[str | None, typer.Option(help="The QP solver. [default: auto]")] = None,
    refine: Annotated[bool | None, typer.Option(help="Improve the answer, as auto does.")] = None,
    tol: Annotated[float | None, typer.Option(help="The tolerance. [default: 1e-9]")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything as JSON.")] = False,
    **given: Any,
) -> None:
    """Solve one QP, and verify the answer. The exit status is 1 unless it is solved."""
    problem = qc.load_problem(file)
    if problem.n_variables + problem.n_constraints >= _QUICK_SIZE:
        # A time limit moves the solve to another process, where Ctrl-C can stop any solver.
        has_own_limit = solver and qc.get_backend(solver).abilities.may_hang
        if not has_own_limit:
            given.setdefault("time_limit", _ENDLESS_TIME_LIMIT)
    solution = qc.solve(problem, solver, tol=tol, refine=refine, **given)
    if as_json:
        print(json.dumps(_for_json(solution)))
    else:
        _print_solution(problem, solution)
    if solution.status is not qc.Status.SOLVED:
        raise qc.ComputationError(
            f"the status is {solution.status}: {solution.message}. To learn why, run "
            f"`qpcorrect explain {for_shell(file)}`"
        )


def _print_solution(problem: Any, solution: "qc.Solution") -> None:
    description = problem if isinstance(problem, qc.QP) else type(problem).__name__
    print(f"{'problem':17}{description}")
    for name in _SHOWN:
        value = getattr(solution, name)
        if isinstance(value, float):
            digits = 12 if name == "objective" else 3
            value = f"{value:.{digits}g}"
        print(f"{name:17}{value}")


def _for_json(value: Any) -> Any:
    """The value with arrays as lists, named tuples as dictionaries, and NaN and ±∞ as None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        return {name: _for_json(item) for name, item in value._asdict().items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def explain(
    file: Annotated[Path, typer.Argument(help="A .npz, .mat, .qps, .mps or .lp file.")],
    time_limit: Annotated[float | None, typer.Option(help="Seconds. [default: none]")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the whole tables as JSON.")
    ] = False,
) -> None:
    """Say why a QP is infeasible, unbounded or hard, in the file's own names."""
    why = qc.explain(qc.load_problem(file), time_limit=time_limit)
    if not as_json:
        print(why)
        return
    tables = {
        name: getattr(why, name).to_dict("records") for name in ("conflict", "relaxation", "ray")
    }
    facts = {"status": why.status, "is_irreducible": why.is_irreducible, "scaling": why.scaling}
    print(json.dumps(facts | tables))


_ABILITIES = ("sparse", "semidefinite", "warm_start", "matrix_free")


def solvers() -> None:
    """List the QP backends, with their versions, abilities and default strategies."""
    import pandas as pd

    from qpcorrect.qp.registry import all_backends

    rows = []
    load_errors = []
    for name, backend in all_backends().items():
        if isinstance(backend, str):
            load_errors.append(backend)
        else:
            rows.append(_row(name, backend))
    table = pd.DataFrame(rows)
    print_table(table, text_columns=len(table.columns))
    for error in load_errors:
        print(error)


def _row(name: str, backend: "qc.Backend") -> dict[str, str]:
    """A backend's version, its abilities, and its default strategy for each correction method."""
    abilities = backend.abilities
    row = {"solver": name, "version": backend.version()}
    for ability in _ABILITIES:
        row[ability.replace("_", " ")] = "yes" if getattr(abilities, ability) else "no"
    for method_name, method in METHODS.items():
        row[method_name] = "lazy" if method.structure in abilities.lazy else "direct"
    return row
