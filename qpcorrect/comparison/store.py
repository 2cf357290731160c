"""The rows of a comparison, and the folder in which they are kept and resumed."""

from math import inf
from pathlib import Path
from time import monotonic
from typing import Any

import pandas as pd

from qpcorrect.comparison.named import Named, follows_previous
from qpcorrect.comparison.results import Key, ResultRow, completed, load_results, write_results
from qpcorrect.comparison.sources import Sources
from qpcorrect.comparison.trials import Task, Trial, rule_for
from qpcorrect.errors import InputError
from qpcorrect.storage.folders import refuse_results, remove_results
from qpcorrect.storage.records import row_from, to_rows, to_table

_SAVING_SHARE = 0.1  # of the time, at most


class ResultStore:
    """Holds the rows of a comparison. With a folder, it starts from those there, and saves its own.

    `about` is the provenance of the new rows. With `overwrite`, the folder's earlier results go
    when the first new rows are written, so that a comparison that fails before loses nothing.
    """

    def __init__(
        self, folder: Path | None, overwrite: bool, sources: Sources, about: dict[str, Any]
    ) -> None:
        self._folder = folder
        self._sources = sources
        self._about = about
        self._rows: dict[Key, ResultRow] = {}
        self._order: list[Key] = []  # of the rows that are wanted
        self._must_clear_folder = overwrite
        self._save_at = 0.0
        if folder is not None and not overwrite:
            self._resume(folder)

    def missing(self, wanted: list[Task]) -> list[Task]:
        """The wanted tasks, with only the trials that are still to be run."""
        self._refuse_other_problems(wanted)
        self._order = [trial.key(task.named) for task in wanted for trial in task.trials]
        if self._folder is not None and not self._must_clear_folder:
            self._sources.save_recordings(self._folder)
        tasks = []
        for task in wanted:
            trials = [trial for trial in task.trials if self._is_due(task.named, trial)]
            if trials:
                tasks.append(task._replace(trials=trials))
        return tasks

    def add(self, rows: list[ResultRow]) -> None:
        """Take new rows, and save now and then."""
        self._rows.update({row_from(Key, row): row for row in rows})
        began = monotonic()
        if began >= self._save_at:
            self.save()
            self._save_at = monotonic() + (monotonic() - began) / _SAVING_SHARE

    def has_rows_of(self, task: Task) -> bool:
        """Whether any of the task's trials has been run."""
        return any(trial.key(task.named) in self._rows for trial in task.trials)

    def add_unplanned(self, rows: list[ResultRow]) -> None:
        """Take rows that are wanted too, although no trial gives them."""
        keys = [row_from(Key, row) for row in rows]
        self._order += keys
        self._rows.update(zip(keys, rows, strict=True))

    def save(self) -> None:
        """Write all the rows, if there are any, and a folder."""
        if self._folder is None or not self._rows:
            return
        written = write_results(self.all_rows(), self._folder)
        if self._must_clear_folder:
            written += self._sources.save_recordings(self._folder)
            remove_results(self._folder, keep=written)
            self._must_clear_folder = False

    def wanted_rows(self) -> pd.DataFrame:
        """The table of the trials that this call asked for."""
        return self._table(self._order)

    def all_rows(self) -> pd.DataFrame:
        """`wanted_rows`, followed by any others that the folder held."""
        return self._table([*self._order, *self._rows])

    def _table(self, keys: list[Key]) -> pd.DataFrame:
        rows = [self._rows[key] for key in dict.fromkeys(keys) if key in self._rows]
        table = to_table(rows, ResultRow)
        table.attrs = self._about
        return table

    def _resume(self, folder: Path) -> None:
        """Take the rows that the folder holds, if they were measured as the new ones will be."""
        about = self._about
        if not (folder / "results.parquet").exists():
            recordings = {path.stem for path in folder.glob("recorded/*.json")}
            are_ours = recordings <= set(about["cases"])
            refuse_results(folder, spare="recorded" if are_ours else None)
            return
        earlier = load_results(folder)
        before = earlier.attrs.get("settings", {}) | earlier.attrs.get("solvers", {})
        for name, value in (about["settings"] | about["solvers"]).items():
            if before.get(name, value) != value:
                raise self._refusal(f"{name} was {before[name]}, and is now {value}")
        if not earlier.attrs or not set(earlier.attrs["cases"]) <= set(about["cases"]):
            raise self._refusal("it has the QPs of another case, or of other settings")
        about["solvers"] = earlier.attrs["solvers"] | about["solvers"]
        self._rows = {row_from(Key, row): row for row in to_rows(completed(earlier), ResultRow)}

    def _refuse_other_problems(self, wanted: list[Task]) -> None:
        hashes = {(task.named.name, task.named.family): task.fingerprint for task in wanted}
        for row in self._rows.values():
            if hashes.get((row.problem, row.family)) != row.problem_hash:
                raise self._refusal(
                    f"its problem {row.problem} is not one of these, or has changed"
                )

    def _is_due(self, named: Named, trial: Trial) -> bool:
        """Whether a trial has no row, was never run, or has an outdated row."""
        row = self._rows.get(trial.key(named))
        if row is None or row.repeats == 0 or row.rule < rule_for(named.problem):
            return True
        if row.status == "time-limit" and row.time_limit < (trial.plan.time_limit or inf):
            return True  # a budget had shortened its limit
        return trial.start == "update" and row.same_shape != follows_previous(named)

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"{self._folder} holds the results of another comparison ({cause}); choose another "
            "folder, or pass --overwrite (in Python, overwrite=True)"
        )
