"""The figures and tables of a stored run."""

from pathlib import Path

from qpcorrect.vlasov.analysis.figures import draw_run
from qpcorrect.vlasov.runs.run import load_run
from qpcorrect.vlasov.runs.store import write_tables


class RunReport:
    """A run that has been read, so that a damaged one is refused before anything is written."""

    def __init__(self, path: Path) -> None:
        self._run = load_run(path)

    def write(self, folder: Path, animate: bool) -> list[Path]:
        """Write the figures and the tables, and return their paths."""
        return [*draw_run(self._run, folder, animate), *write_tables(self._run, folder)]
