"""qpcorrect explain"""

import json
from pathlib import Path
from typing import Annotated

import typer

import qpcorrect as qc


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
