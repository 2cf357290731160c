"""qpcorrect tune"""

from typing import Annotated, Any

import typer

import qpcorrect as qc
from qpcorrect.cli.flags import with_flags
from qpcorrect.comparison.cases.options import Recording
from qpcorrect.comparison.options import Tuning
from qpcorrect.vlasov.cases import Case


@with_flags(Tuning, Recording, Case)
def tune(
    sources: Annotated[list[str], typer.Argument(help="Cases, problem files or folders.")],
    **given: Any,
) -> None:
    """Search a solver's settings on half of the problems, and test the best on the other half."""
    print(qc.tune(sources, **given))
