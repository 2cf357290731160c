"""qpcorrect correct"""

from pathlib import Path
from typing import Annotated

import typer

import qpcorrect as qc
from qpcorrect.cli import flags


def correct(
    file: Annotated[Path, typer.Argument(help="A .npz or .mat file with X, S and V.")],
    out: Annotated[Path, typer.Option(help="The .npz or .mat file for the corrected factors.")],
    method: Annotated[
        str, typer.Option("--method", "--correction", help="pp-kl or mmc-pp-s.")
    ] = "mmc-pp-s",
    solver: flags.Solver = None,
    floor: flags.Floor = None,
    tol: flags.Tol = None,
    rank: Annotated[int | None, typer.Option(help="Cut to this rank first.")] = None,
    max_rank: Annotated[int | None, typer.Option(help="The cap on the result's rank.")] = None,
    safeguard: flags.Safeguard = True,
    strategy: flags.Strategy = None,
    fallback: flags.Fallback = None,
    time_limit: flags.TimeLimit = None,
    max_iter: flags.MaxIter = None,
    options: flags.Options = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Make F = X S V' at least the floor everywhere, with the least change.

    mmc-pp-s keeps the sum of F. If the file also holds moment_a and moment_b, one column a moment,
    it keeps each a' F b instead: at its present value, or at that in moment_value.
    """
    from qpcorrect.checks import spelling
    from qpcorrect.correction.files import factor_file, load_factors, save_factors

    factor_file(out, overwrite)
    state, moments = load_factors(file)
    keywords = flags.given(
        solver=solver,
        floor=floor,
        tol=tol,
        rank=rank,
        max_rank=max_rank,
        strategy=strategy,
        fallback=fallback,
        time_limit=time_limit,
        max_iter=max_iter,
        options=options,
        safeguard=safeguard,
    )
    conserve = None if spelling(method) == "pp-kl" else moments
    result = qc.correct(state, method, conserve=conserve, **keywords)
    save_factors(result.state, out, overwrite, file)
    kept = "the sum of F" if moments is None else f"the file's {len(moments)} moments"
    print(f"conserved    {'nothing' if result.method == 'pp-kl' else kept}")
    print(f"least entry  {state.min():.3g} before, {result.min_f:.3g} after")
    print(f"rank         {state.rank} before, {result.state.rank} after")
    print(f"change       {result.delta_norm:.3g} (Frobenius norm)")
    print(f"Wrote {out}")
