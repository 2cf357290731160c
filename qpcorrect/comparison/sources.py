"""Turn what `compare` is given into named problems."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qpcorrect.checks import describe_unknown, listed
from qpcorrect.comparison.cases.options import CASE_NAMES, Recording, is_case
from qpcorrect.comparison.named import Named, with_distinct_names
from qpcorrect.errors import InputError, warn
from qpcorrect.qp.formats.files import SUFFIXES, load_problem, problem_suffix
from qpcorrect.qp.formats.models import as_problem, is_problem
from qpcorrect.qp.problem import QP
from qpcorrect.qp.structured.problems import Problem
from qpcorrect.storage.files import as_path

if TYPE_CHECKING:
    from qpcorrect.comparison.cases.source import CaseSource

GIVEN = "given"  # the family of problems that come as objects


class Sources:
    """Files are read and cases are checked at once. Cases are simulated only on `all_problems`.

    Attributes:
        cases: Each by a hash of all that its recording depends on.
        skipped: For each file of a folder that could not be read, the cause.
    """

    def __init__(self, given: Any, case_keywords: Mapping[str, Any]) -> None:
        self.cases: dict[str, CaseSource] = {}
        self.skipped: list[str] = []
        self._problems: list[Named] = []
        self._case_keywords = case_keywords
        self._latest: dict[Any, Problem] = {}  # of each family and shape
        for source in [given] if isinstance(given, Named) else listed(given):
            self._add(source)
        if not self.cases:
            _refuse_case_keywords(case_keywords)
            self._require_a_problem()
        for cause in self.skipped:
            warn(f"skipped a file: {cause}")

    def all_problems(self, folder: Path | None, progress: bool) -> list[Named]:
        """The problems, with those of the cases last. A recording in `folder` is not made again."""
        problems = with_distinct_names(self._problems)
        for case in self.cases.values():
            problems += case.problems(problems, folder, progress)
        return problems

    def save_recordings(self, folder: Path) -> list[Path]:
        """Write the recordings that `all_problems` made, and return the paths of their files."""
        return [path for case in self.cases.values() for path in case.save(folder)]

    def _require_a_problem(self) -> None:
        if self._problems:
            return
        cause = "give one"
        if self.skipped:
            cause = f"no file could be read; the first: {self.skipped[0]}"
        raise InputError(f"there is no problem to compare; {cause}")

    def _add(self, source: Any) -> None:
        if isinstance(source, Mapping):
            for name, problem in source.items():
                self._append(str(name), GIVEN, as_problem(problem, str(name)))
        elif is_problem(source):
            self._append(f"problem-{len(self._problems) + 1}", GIVEN, as_problem(source))
        elif isinstance(source, Named):
            self._add_named(source)
        elif is_case(source):
            self._add_case(source)
        elif isinstance(source, str | os.PathLike):
            self._add_path(source)
        else:
            raise InputError(f"a source is a case, a file, a folder or a QP, not {source!r}")

    def _add_named(self, named: Named) -> None:
        problem = as_problem(named.problem, named.name)
        previous = None if named.previous is None else as_problem(named.previous, "previous")
        if not _can_start(previous, problem):
            previous = None
        self._problems.append(named._replace(problem=problem, previous=previous))

    def _add_case(self, case: Any) -> None:
        from qpcorrect.comparison.cases.source import CaseSource  # it loads the simulation

        source = CaseSource(case, self._case_keywords)
        self.cases[source.key] = source

    def _add_path(self, source: str | os.PathLike[str]) -> None:
        path = as_path("a source", source)
        if os.path.isdir(path):
            self._add_folder(path)
        elif path.suffix or path.parent.name or os.path.exists(path):
            self._add_file(path)
        else:  # a bare word
            raise InputError(describe_unknown("case, file or folder", str(source), CASE_NAMES))

    def _add_folder(self, folder: Path) -> None:
        paths = [p for p in folder.iterdir() if not p.name.startswith(".") and not p.is_dir()]
        if not any(map(problem_suffix, paths)):
            raise InputError(f"{folder} holds no problem file ({', '.join(SUFFIXES)})")
        for path in sorted(paths, key=_natural_order):
            try:
                self._add_file(path)
            except InputError as error:
                cause = str(error).replace(str(path), f"{folder.name}/{path.name}")
                self.skipped.append(_storable(cause))

    def _add_file(self, path: Path) -> None:
        problem = load_problem(path)
        family = Path(os.path.abspath(path)).parent.name or GIVEN
        name = path.name[: -len(problem_suffix(path))]
        previous_path = path.parent / "previous" / path.name
        previous = load_problem(previous_path) if previous_path.is_file() else None
        self._append(_storable(name), _storable(family), problem, previous)

    def _append(
        self, name: str, family: str, problem: Problem, previous: Problem | None = None
    ) -> None:
        """Add a problem. By default its `previous` is the last one of its family and shape."""
        kind = family, _shape(problem)
        if not _can_start(previous, problem):
            previous = self._latest.get(kind)
        self._problems.append(Named(name, family, problem, previous))
        self._latest[kind] = problem


def _refuse_case_keywords(keywords: Mapping[str, Any]) -> None:
    """Refuse the keywords of a simulation where there is none. `samples` is checked and ignored."""
    for name, value in keywords.items():
        if name != "samples":
            raise InputError(f"unknown keyword {name!r}; no source is a case to simulate")
        Recording(samples=value)


def _storable(name: str) -> str:
    """A file's name as text. It may hold bytes that are none, and no table could store those."""
    return name.encode(errors="replace").decode()


def _natural_order(path: Path) -> list[tuple[str, int]]:
    """A key by which 2 sorts before 10."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d*)", path.name)]


def _shape(problem: Problem) -> object:
    """The answer to one problem can start another if this is the same."""
    if isinstance(problem, QP):
        return tuple(part.shape for part in problem.form)
    return problem.structure


def _can_start(previous: Problem | None, problem: Problem) -> bool:
    return previous is not None and _shape(previous) == _shape(problem)
