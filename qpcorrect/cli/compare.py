"""qpcorrect compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli import flags
from qpcorrect.cli.printing import print_comparison

_PLURALS = {"strategy": "strategies"} | {
    name: f"{name}s" for name in ("solver", "start", "repeat", "sample", "job")
}


def compare(
    sources: Annotated[list[str], typer.Argument(help="Cases, problem files or folders.")],
    solvers: Annotated[str | None, typer.Option(help="Names, with commas between.")] = None,
    tol: Annotated[str | None, typer.Option(help="One tolerance, or several.")] = None,
    strategies: Annotated[str | None, typer.Option(help="direct, lazy or both.")] = None,
    starts: Annotated[str, typer.Option(help="cold, warm or both.")] = "cold",
    repeats: Annotated[int, typer.Option(help="Timed repeats of each trial.")] = 5,
    time_limit: flags.TimeLimit = 10.0,
    max_iter: flags.MaxIter = None,
    options: Annotated[
        str | None, typer.Option(help="Backends' own settings: solver.name=value,...")
    ] = None,
    samples: Annotated[int, typer.Option(help="QPs of each family that a case gives.")] = 20,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
) -> None:
    """Time QP solvers, verify their answers, and write a report.

    A case is simulated, and its corrections are replayed; any flag of `run`, such as --nx 64,
    changes that simulation, and --families chooses its corrections. The same command with the same
    --out resumes, and adds what is new.
    """
    from qpcorrect.storage.folders import folder_or_new

    sources, keywords = flags.split_flags(sources)
    for singular, plural in _PLURALS.items():
        if singular in keywords:
            raise qc.InputError(f"compare takes --{plural}, not --{singular}")
    with folder_or_new(out, "compare-" + "".join(Path(s).stem for s in sources[:1])) as folder:
        qc.compare(
            sources,
            flags.items(solvers),
            tol=flags.items(tol),
            strategies=flags.items(strategies),
            starts=flags.items(starts) or [],
            repeats=repeats,
            time_limit=time_limit,
            max_iter=max_iter,
            options=_by_solver(options, flags.items(solvers)),
            samples=samples,
            out=folder,
            overwrite=overwrite,
            jobs=jobs,
            scheduler=scheduler,
            progress=True,
            **keywords,
        )
    print_comparison(qc.load_results(folder))
    print(f"\nResults are in {folder}; open {folder / 'report.html'}")


def _by_solver(options: str | None, solvers: list[Any] | None) -> dict[str, dict[str, Any]]:
    """A name needs no solver before it if only one is compared."""
    sorted_out: dict[str, dict[str, Any]] = {}
    for key, value in flags.given(options=options).get("options", {}).items():
        solver, _, name = key.rpartition(".")
        if not solver and len(solvers or ()) != 1:
            raise qc.InputError(f"--options must say whose {name} it is, as in osqp.{name}={value}")
        sorted_out.setdefault(solver or (solvers or [])[0], {})[name] = value
    return sorted_out
