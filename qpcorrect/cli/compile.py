"""qpcorrect compile"""

import os
from typing import Annotated

import typer


def compile_kernels(
    background: Annotated[
        bool,
        typer.Option(
            "--background", help="Only the kernels of general QPs, on one core, at low priority."
        ),
    ] = False,
) -> None:
    """Compile all kernels now, on all cores, so that no later run waits for that."""
    from qpcorrect.comparison.cases.compiling import fill_cache

    if background and hasattr(os, "nice"):
        os.nice(19)
    fill_cache(background)
