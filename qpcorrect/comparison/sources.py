"""Turn what `compare` is given into named problems."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qpcorrect.checks import choose, listed, spelling
from qpcorrect.comparison.recording import Named, record
from qpcorrect.errors import InputError, warn
from qpcorrect.qp.formats.files import SUFFIXES, load_problem, problem_suffix, save_problem
from qpcorrect.qp.formats.models import as_problem, is_problem
from qpcorrect.qp.problem import QP
from qpcorrect.qp.structured.problems import Problem
from qpcorrect.storage.files import as_path, make_folder, write_text
from qpcorrect.storage.folders import safe_name
from qpcorrect.vlasov.model.case_file import load_case
from qpcorrect.vlasov.model.cases import CASES, Case
from qpcorrect.vlasov.model.driver import Driver
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.runs.simulation import new_run
from qpcorrect.vlasov.settings import RunSettings

GIVEN = "given"  # the family of problems that come as objects

_FIRST_SETTINGS = {
    Case: "name dim nx nv v_max k alpha nu t_end beams initial",
    RunSettings: "correction max_rank rank_tol spare_rank cfl floor tol safeguard solver strategy "
    "fallback time_limit max_iter options checkpoint_every snapshots",
}


class Sources:
    """Files are read and cases are checked at once. Cases are simulated only on `recorded`."""

    def __init__(self, given: Any, samples: int, keywords: Mapping[str, Any]) -> None:
        self.problems: list[Named] = []
        self.cases: dict[str, Case] = {}  # by a hash of all that their recording depends on
        self.skipped: list[str] = []
        self._new: dict[str, list[Named]] = {}
        self.samples, self.keywords = samples, keywords
        self._latest: dict[Any, Problem] = {}  # of each shape
        for source in [given] if isinstance(given, Named) else listed(given):
            self._add(source)
        if keywords and not self.cases:
            raise InputError(
                f"unknown keyword {next(iter(keywords))!r}; no source is a case to simulate"
            )
        if not self.problems and not self.cases:
            cause = (
                f"no file could be read; the first: {self.skipped[0]}"
                if self.skipped
                else "give one"
            )
            raise InputError(f"there is no problem to compare; {cause}")
        for cause in self.skipped:
            warn(f"skipped {cause}")
        self.problems = _distinct(self.problems)

    def recorded(self, folder: Path | None, progress: bool) -> list[Named]:
        """All the problems. Recordings that the folder holds are not made again."""
        problems = list(self.problems)
        for key, case in self.cases.items():
            index = None if folder is None else folder / "recorded" / f"{key}.json"
            found = _load_recording(index) if index is not None and index.exists() else None
            if found is None:
                found = record(case, samples=self.samples, progress=progress, **self.keywords)
                found = _distinct(problems + found)[len(problems) :]
                self._new[key] = found
            if not found:
                raise InputError(f"{case.name} needed no correction, so there is no QP to compare")
            problems += found
        return problems

    def save_recordings(self, folder: Path) -> None:
        for key, problems in self._new.items():
            _save_recording(problems, folder / "recorded" / f"{key}.json")

    def _add(self, source: Any) -> None:
        if isinstance(source, Mapping):
            for name, problem in source.items():
                self._append(str(name), GIVEN, as_problem(problem, str(name)))
        elif is_problem(source):
            self._append(f"problem-{len(self.problems) + 1}", GIVEN, as_problem(source))
        elif isinstance(source, Named):
            problem = as_problem(source.problem, source.name)
            previous = source.previous and as_problem(source.previous, "previous")
            previous = previous if _can_start(previous, problem) else None
            self.problems.append(source._replace(problem=problem, previous=previous))
        elif isinstance(source, Case) or (isinstance(source, str) and spelling(source) in CASES):
            self._add_case(load_case(source))
        elif not isinstance(source, str | os.PathLike):
            raise InputError(f"a source is a case, a file, a folder or a QP, not {source!r}")
        elif os.path.isdir(path := as_path("a source", source)):
            self._add_folder(path)
        elif path.suffix.lower() == ".toml":
            self._add_case(load_case(path))
        elif path.suffix or path.parent.name or os.path.exists(path):
            self._add_file(path)
        else:
            choose("case, file or folder", str(source), CASES)

    def _add_case(self, case: Case) -> None:
        run = new_run(case, **{k: v for k, v in self.keywords.items() if k != "families"})
        self.cases[run_hash(run, self.samples, self.keywords.get("families"))] = case

    def _append(
        self, name: str, family: str, problem: Problem, previous: Problem | None = None
    ) -> None:
        """Unless it is given, a problem's `previous` is the last one of its family and shape."""
        shape = family, _shape(problem)
        if not _can_start(previous, problem):
            previous = self._latest.get(shape)
        self.problems.append(Named(name, family, problem, previous))
        self._latest[shape] = problem

    def _add_file(self, path: Path) -> None:
        problem, family = load_problem(path), Path(os.path.abspath(path)).parent.name or GIVEN
        stored = path.parent / "previous" / path.name
        name = path.name[: -len(problem_suffix(path))]
        self._append(
            _text(name), _text(family), problem, load_problem(stored) if stored.is_file() else None
        )

    def _add_folder(self, folder: Path) -> None:
        paths = [p for p in folder.iterdir() if p.name[0] != "." and not p.is_dir()]
        if not any(map(problem_suffix, paths)):
            raise InputError(f"{folder} holds no problem file ({', '.join(SUFFIXES)})")
        for path in sorted(paths, key=_natural):
            try:
                self._add_file(path)
            except InputError as error:
                self.skipped.append(
                    _text(str(error).replace(str(path), f"{folder.name}/{path.name}"))
                )


def run_hash(run: Run, *extras: Any) -> str:
    """A hash of all that a new run depends on. An external field counts by its values."""
    case, numbers = run.case, [run.state.X, run.state.S]
    if case.external_field is not None:
        times = np.linspace(run.t, case.t_end, 98)
        numbers += map(Driver(run.grid, case.external_field).external_field, times.tolist())
    parts = describe(case.with_changes(external_field=None)), describe(run.settings)
    facts = f"({', '.join([*parts, *map(repr, extras)])})"
    return hashlib.sha256(facts.encode() + b"".join(a.tobytes() for a in numbers)).hexdigest()[:16]


def describe(group: Case | RunSettings) -> str:
    """The text whose hash names a recording. A newer setting at its default does not show."""
    first = _FIRST_SETTINGS[type(group)].split()
    defaults = vars(type(group)())
    later = [n for n, value in vars(group).items() if n not in first and value != defaults[n]]
    return f"{type(group).__name__}({', '.join(f'{n}={vars(group)[n]!r}' for n in first + later)})"


def _text(name: str) -> str:
    """A file's name may hold bytes that are no text, and no table could store those."""
    return name.encode(errors="replace").decode()


def _natural(path: Path) -> list[tuple[str, int]]:
    """An order in which 2 comes before 10."""
    return [(text, int(digits or 0)) for text, digits in re.findall(r"(\D*)(\d*)", path.name)]


def _shape(problem: Problem) -> object:
    """The answer to one problem can start another if this is the same."""
    return (
        tuple(part.shape for part in problem.form) if isinstance(problem, QP) else problem.structure
    )


def _can_start(previous: Problem | None, problem: Problem) -> bool:
    return previous is not None and _shape(previous) == _shape(problem)


def _distinct(problems: list[Named]) -> list[Named]:
    taken, renamed = set(), []
    for named in problems:
        name, copy = named.name, 1
        while (named.family, name) in taken:
            name = f"{named.name} ({(copy := copy + 1)})"
        taken.add((named.family, name))
        renamed.append(named._replace(name=name))
    return renamed


def _recording_paths(index: Path, family: str, name: str) -> tuple[Path, Path]:
    stem, _, step = name.rpartition("-step")
    file = f"{safe_name(stem)}-step{safe_name(step)}.npz"
    folder = index.parent / safe_name(family)
    return folder / file, folder / "previous" / file


def _save_recording(problems: list[Named], index: Path) -> None:
    make_folder(index.parent)
    for name, family, *pair in problems:
        for problem, path in zip(pair, _recording_paths(index, family, name), strict=True):
            if problem is not None:
                save_problem(problem, path, overwrite=True)
    write_text(index, json.dumps([[named.name, named.family] for named in problems]))


def _load_recording(index: Path) -> list[Named] | None:
    """None if a part is missing or damaged, since it can be recorded again."""
    problems = []
    try:
        for name, family in json.loads(index.read_text("utf-8")):
            path, earlier = _recording_paths(index, family, name)
            previous = load_problem(earlier) if earlier.exists() else None
            problems.append(Named(name, family, load_problem(path), previous))
    except (ValueError, TypeError):
        return None
    return problems
