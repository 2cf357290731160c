"""Folders of results: one writer at a time, and nothing overwritten unasked."""

import re
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from qpcorrect.errors import InputError
from qpcorrect.storage.files import PARTIAL, PathLike, as_path, make_folder

RUN_FILE = "run.npz"

_TABLES = ("history", "solves", "results", "sweep")
_RESULTS = (
    *(f"{table}.{suffix}" for table in _TABLES for suffix in ("csv", "parquet")),
    *(RUN_FILE, "run.nc", "diagnostics.png", "f.png", "f.gif"),
    *("results.json", "sweep.json", "summary.csv", "summary.tex", "advice.csv", "report.html"),
    *(f"run-{'[0-9a-f]' * 16}/{name}" for name in (RUN_FILE, "history.*", "solves.*")),
    *("recorded/*.json", "recorded/*/*-step*.npz", "recorded/*/previous/*-step*.npz"),
)


@contextmanager
def locked(path: PathLike) -> Iterator[Path]:
    """The folder, for this writer alone. The system lifts the lock if the process dies."""
    folder = as_path("out", path)
    make_folder(folder)
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another process; wait, or choose another"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    try:
        for leftover in folder.glob(f"{PARTIAL}*"):
            leftover.unlink(missing_ok=True)
        yield folder
    finally:
        lock.release()


def refuse_results(folder: Path, spare: str | None = None) -> None:
    """Refuse a folder that holds results. Those in the subfolder `spare` do not count."""
    for path in _results_in(folder):
        if spare is None or not path.is_relative_to(folder / spare):
            raise InputError(
                f"{folder} already holds results ({path.name}); choose another folder, "
                "or pass --overwrite (in Python, overwrite=True)"
            )


def remove_results(folder: Path, keep: Collection[Path]) -> None:
    """Delete the earlier results in a folder, and nothing else.

    Call it once the first new results, which `keep` lists, are written. Then a call that fails
    before it has any leaves the folder as it was.
    """
    for path in _results_in(folder):
        if path not in keep:
            path.unlink()


def _results_in(folder: Path) -> list[Path]:
    return [path for pattern in _RESULTS for path in folder.glob(pattern)]


@contextmanager
def folder_or_new(out: PathLike | None, label: str) -> Iterator[Path]:
    """The chosen folder, or a new one under runs/. If it was made for nothing, it goes again."""
    if out is None:
        folder = _new_folder(label)
        is_new = True
    else:
        folder = as_path("out", out)
        is_new = not folder.exists()
    try:
        yield folder
    finally:
        if is_new and folder.is_dir() and {path.name for path in folder.iterdir()} <= {".lock"}:
            (folder / ".lock").unlink(missing_ok=True)
            folder.rmdir()
            if out is None and not any(folder.parent.iterdir()):
                folder.parent.rmdir()


def safe_name(label: str) -> str:
    """A file name made of a user's text."""
    return re.sub(r"[^\w-]", "-", label)[:60].strip("-") or "run"


def _new_folder(label: str) -> Path:
    """Make a folder under runs/ that is named by the label and the time."""
    stem = f"{safe_name(label)}-{time.strftime('%Y%m%d-%H%M%S')}"
    make_folder(Path("runs"))
    folder = Path("runs", stem)
    copy = 1
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            copy += 1
            folder = Path("runs", f"{stem}-{copy}")
        else:
            return folder
