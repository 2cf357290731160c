"""A case as a source of problems: its recording, and the files that spare making that again."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from qpcorrect.checks import integer
from qpcorrect.comparison.cases.hashing import run_hash, velocity_profile
from qpcorrect.comparison.cases.options import Recording
from qpcorrect.comparison.cases.recording import record
from qpcorrect.comparison.named import Named, with_distinct_names
from qpcorrect.errors import InputError
from qpcorrect.qp.formats.files import load_problem, save_problem
from qpcorrect.runtime.executors import in_a_worker_meanwhile
from qpcorrect.runtime.threads import thread_count
from qpcorrect.runtime.workers import WorkerDied
from qpcorrect.storage.files import make_folder, write_text
from qpcorrect.storage.folders import safe_name
from qpcorrect.vlasov.model.case_file import load_case
from qpcorrect.vlasov.runs.simulation import new_run


class CaseSource:
    """A case with the keywords of `record`. It is checked at once, and simulated on `problems`.

    Attributes:
        key: A hash of all that the recording depends on.
    """

    def __init__(self, case: Any, keywords: Mapping[str, Any]) -> None:
        self._case = load_case(case)
        self._keywords = keywords
        self._unsaved: list[Named] = []
        simulating = dict(keywords)
        samples = integer("samples", simulating.pop("samples", Recording.samples))
        extras = [samples, simulating.pop("families", None)]
        run = new_run(self._case, **simulating)
        if run.case.initial is not None:
            extras.append(velocity_profile(run))
        self.key = run_hash(run, *extras)

    def problems(self, others: list[Named], folder: Path | None, progress: bool) -> list[Named]:
        """The recorded QPs, named unlike the `others`. They are read from `folder` if there."""
        found = None if folder is None else _load_recording(self._index(folder))
        if found is None:
            recorded = self._record(progress)
            found = with_distinct_names(others + recorded)[len(others) :]
            self._unsaved = found
        if not found:
            raise InputError(
                f"{self._case.name} needed no correction, so there is no QP to compare"
            )
        return found

    def save(self, folder: Path) -> list[Path]:
        """Write a new recording into a comparison's folder, and return the paths of its files."""
        if not self._unsaved:
            return []
        index = self._index(folder)
        make_folder(index.parent)
        written = []
        for named in self._unsaved:
            path, previous_path = _paths(index, named.family, named.name)
            save_problem(named.problem, path, overwrite=True)
            written.append(path)
            if named.previous is not None:
                save_problem(named.previous, previous_path, overwrite=True)
                written.append(previous_path)
        write_text(index, json.dumps([[named.name, named.family] for named in self._unsaved]))
        return [*written, index]

    def _record(self, progress: bool) -> list[Named]:
        """`record`. With a core to spare, a worker simulates the later families meanwhile."""
        keywords = dict(self._keywords)
        first, *later = Recording(families=keywords.pop("families", Recording.families)).families
        # A worker would know neither a registered solver, nor the state of the program's functions.
        is_portable = "solver" not in keywords and not any(map(callable, keywords.values()))
        if not (later and is_portable and self._case.initial is None and thread_count() > 1):
            return record(self._case, progress=progress, **self._keywords)
        record_later = partial(record, self._case, families=later, **keywords)
        with in_a_worker_meanwhile(record_later) as result:
            recorded = record(self._case, families=first, progress=progress, **keywords)
            try:
                return recorded + result()
            except WorkerDied:  # here, the same failure raises its own exception
                return recorded + record_later()

    def _index(self, folder: Path) -> Path:
        """The file that lists the recording's problems."""
        return folder / "recorded" / f"{self.key}.json"


def _paths(index: Path, family: str, name: str) -> tuple[Path, Path]:
    """The files of a recorded problem and of the one before it."""
    stem, _, step = name.rpartition("-step")
    file = f"{safe_name(stem)}-step{safe_name(step)}.npz"
    folder = index.parent / safe_name(family)
    return folder / file, folder / "previous" / file


def _load_recording(index: Path) -> list[Named] | None:
    """The problems that an index lists, or None if a file is missing or damaged."""
    if not index.exists():
        return None
    problems = []
    try:
        for name, family in json.loads(index.read_text("utf-8")):
            path, previous_path = _paths(index, family, name)
            previous = load_problem(previous_path) if previous_path.exists() else None
            problems.append(Named(name, family, load_problem(path), previous))
    except (ValueError, TypeError):
        return None
    return problems
