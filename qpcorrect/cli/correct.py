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

    overwrite = given.pop("overwrite", False)
    factor_file(out, overwrite)
    state, moments = load_factors(file)
    if "weights" in given:  # the flag names a file that holds them
        weights_file = given["weights"]
        given["weights"] = load_settings(weights_file).get("weights")
        if given["weights"] is None:
            raise qc.InputError(f"{weights_file} holds no weights wx and wv")
    given = load_settings(file) | given

    weighted = "weighted " if "weights" in given else ""
    if not METHODS[Correcting(**given).method].conserves_moments:
        moments = None
        conserved = "nothing"
    elif moments is None:
        conserved = f"the {weighted}sum of F"
    else:
        conserved = f"the file's {len(moments)} moments"
    result = qc.correct(state, conserve=moments, **given)
    save_factors(result.state, out, overwrite, file)

    print(f"conserved    {conserved}")
    print(f"least entry  {state.min():.3g} before, {result.min_f:.3g} after")
    if "ceiling" in given:
        print(f"largest      {_largest(state):.3g} before, {_largest(result.state):.3g} after")
    print(f"rank         {state.rank} before, {result.state.rank} after")
    print(f"change       {result.delta_norm:.3g} ({weighted}Frobenius norm)")
    print(f"Wrote {out}")


def _largest(state: "qc.LowRank") -> float:
    """The largest entry of F, from the least of −F."""
    return -qc.LowRank(state.X, -state.S, state.V).min()
