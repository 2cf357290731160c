"""qpcorrect solve"""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.qp.options import Solving

_QUICK_SIZE, _FOR_EVER = 1000, 1e6
_SHOWN = ("status", "objective", "iterations", "seconds", "primal_residual", "dual_residual")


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
    quick = problem.n_variables + problem.n_constraints < _QUICK_SIZE
    if not (quick or (solver and qc.get_backend(solver).abilities.may_hang)):
        given.setdefault("time_limit", _FOR_EVER)  # in another process, any solver can be stopped
    solution = qc.solve(problem, solver, tol=tol, refine=refine, **given)
    if as_json:
        print(json.dumps({name: _plain(value) for name, value in solution._asdict().items()}))
    else:
        print(f"{'problem':17}{problem if isinstance(problem, qc.QP) else type(problem).__name__}")
        for name in (*_SHOWN, "duality_gap", "certified", "solver", "message", "x"):
            value = getattr(solution, name)
            digits = 12 if name == "objective" else 3
            print(f"{name:17}{f'{value:.{digits}g}' if isinstance(value, float) else value}")
    if solution.status is not qc.Status.SOLVED:
        raise qc.ComputationError(f"the status is {solution.status}: {solution.message}")


def _plain(value: Any) -> Any:
    """JSON has no NaN, so that becomes null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if hasattr(value, "_asdict"):
        return {name: _plain(item) for name, item in value._asdict().items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
