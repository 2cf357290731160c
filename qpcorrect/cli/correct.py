"""qpcorrect correct"""

from pathlib import Path
from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.correction.options import METHODS, Correcting
from qpcorrect.settings import Output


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
    It may also hold a ceiling, and weights wx and wv.
    """
    from qpcorrect.correction.files import factor_file, load_factors, load_settings, save_factors

    factor_file(out, overwrite := given.pop("overwrite", False))
    state, moments = load_factors(file)
    if (source := given.get("weights")) is not None:
        if (weights := load_settings(source).get("weights")) is None:
            raise qc.InputError(f"{source} holds no weights wx and wv")
        given["weights"] = weights
    given = load_settings(file) | given
    conserving = METHODS[Correcting(**given).method].conserves_moments
    result = qc.correct(state, conserve=moments if conserving else None, **given)
    save_factors(result.state, out, overwrite, file)
    weighted = "weighted " * ("weights" in given)
    kept = f"the {weighted}sum of F" if moments is None else f"the file's {len(moments)} moments"
    print(f"conserved    {kept if conserving else 'nothing'}")
    print(f"least entry  {state.min():.3g} before, {result.min_f:.3g} after")
    if "ceiling" in given:
        before, after = (-qc.LowRank(s.X, -s.S, s.V).min() for s in (state, result.state))
        print(f"largest      {before:.3g} before, {after:.3g} after")
    print(f"rank         {state.rank} before, {result.state.rank} after")
    print(f"change       {result.delta_norm:.3g} ({weighted}Frobenius norm)")
    print(f"Wrote {out}")
