"""The commands for one QP, solve and explain, and the list of the solvers."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.cli.printing import print_table
from qpcorrect.correction.options import METHODS
from qpcorrect.qp.options import Solving
from qpcorrect.runtime.terminal import for_shell, printable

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
)


@with_flags(Solving, without=("solver",))
def solve(
    file: Annotated[Path, typer.Argument(help="A .npz, .mat, .qps, .mps, .lp or .ilp file.")],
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
    stated = _as_stated(problem, solution)
    if as_json:
        print(json.dumps(_for_json(solution) | _for_json(stated)))
    else:
        _print_solution(problem, solution, stated)
    if solution.status is not qc.Status.SOLVED:
        raise qc.ComputationError(
            f"the status is {solution.status}: {solution.message}. To learn why, run "
            f"`qpcorrect explain {for_shell(file)}`"
        )


class _Stated(NamedTuple):
    """A solution in the terms of its file. `variables` are their names, if it has any."""

    own_objective: float
    variables: list[str]
    binding: list[Any]


def _as_stated(problem: Any, solution: "qc.Solution") -> _Stated:
    from qpcorrect.qp.explaining.naming import Naming
    from qpcorrect.qp.explaining.prices import prices_of

    if not isinstance(problem, qc.QP):
        return _Stated(solution.objective, [], [])
    names = problem.names
    objective = 0.0 - solution.objective if names.maximises else solution.objective
    is_solved = solution.status is qc.Status.SOLVED
    prices = prices_of(problem, solution, Naming(problem)) if is_solved else []
    return _Stated(objective, list(names.variables), prices)


def _print_solution(problem: Any, solution: "qc.Solution", stated: _Stated) -> None:
    from qpcorrect.qp.explaining.listing import cut

    shown = {"problem": [str(problem) if isinstance(problem, qc.QP) else type(problem).__name__]}
    for name in _SHOWN:
        value = getattr(solution, name)
        shown[name] = [f"{value:.3g}" if isinstance(value, float) else str(value)]
    shown["objective"] = [f"{stated.own_objective:.12g}"]
    shown["x"] = str(solution.x).splitlines()
    if stated.variables and solution.x is not None:
        values = zip(stated.variables, solution.x + 0.0, strict=True)
        shown["x"] = cut([f"{name} = {value:.10g}" for name, value in values], "the JSON")
    shown["prices"] = cut(list(map(str, stated.binding)), "the JSON")
    for name, lines in shown.items():
        for place, line in enumerate(lines):
            print(f"{'' if place else name:17}{printable(line)}")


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
    file: Annotated[Path, typer.Argument(help="A .npz, .mat, .qps, .mps, .lp or .ilp file.")],
    time_limit: Annotated[float | None, typer.Option(help="Seconds. [default: none]")] = None,
    fixed: Annotated[
        list[str] | None,
        typer.Option(
            help="A name or a pattern of constraints that must not change. It may repeat."
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the whole tables as JSON.")
    ] = False,
) -> None:
    """Say why a QP is infeasible, unbounded or hard, or what its constraints cost."""
    why = qc.explain(qc.load_problem(file), fixed=fixed or (), time_limit=time_limit)
    if not as_json:
        print(why)
        return
    names = "conflict", "relaxation", "ray", "binding"
    tables = {name: getattr(why, name).to_dict("records") for name in names}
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
