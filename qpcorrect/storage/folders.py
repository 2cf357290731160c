"""Folders of results: one writer at a time, and nothing overwritten unasked."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import filelock

from qpcorrect.errors import InputError
from qpcorrect.storage.files import PARTIAL, PathLike, as_path, make_folder

_TABLES = ("history", "solves", "results", "sweep")
_RESULTS = (
    *(f"{table}.{suffix}" for table in _TABLES for suffix in ("csv", "parquet")),
    *("run.npz", "run.nc", "diagnostics.png", "f.png", "f.gif"),
    *("results.json", "sweep.json", "summary.csv", "summary.tex", "report.html"),
    *(f"run-{'[0-9a-f]' * 16}/{name}" for name in ("run.npz", "history.*", "solves.*")),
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


def make_room(folder: Path, overwrite: bool, spare: str = "") -> None:
    """Refuse a folder that holds results or, with `overwrite`, remove those and nothing else.

    Without `overwrite`, the subfolder `spare` does not count.
    """
    found = [path for pattern in _RESULTS for path in folder.glob(pattern)]
    if spare and not overwrite:
        found = [path for path in found if not path.is_relative_to(folder / spare)]
    if found and not overwrite:
        raise InputError(
            f"{folder} already holds results ({found[0].name}); choose another folder, "
            "or pass --overwrite (in Python, overwrite=True)"
        )
    for path in found:
        path.unlink()


@contextmanager
def folder_or_new(out: PathLike | None, label: str) -> Iterator[Path]:
    """The chosen folder, or a new one under runs/. If it was made for nothing, it goes again."""
    chosen = None if out is None else as_path("out", out)
    folder = chosen or _new_folder(label)
    made = chosen is None or not chosen.exists()
    try:
        yield folder
    finally:
        if made and folder.is_dir() and {path.name for path in folder.iterdir()} <= {".lock"}:
            (folder / ".lock").unlink(missing_ok=True)
            folder.rmdir()
            if chosen is None and not any(folder.parent.iterdir()):
                folder.parent.rmdir()


def safe_name(label: str) -> str:
    """A file name made of a user's text."""
    return "".join(c if c.isalnum() or c in "-_" else "-" for c in label)[:60].strip("-") or "run"


def _new_folder(label: str) -> Path:
    stem = f"{safe_name(label)}-{time.strftime('%Y%m%d-%H%M%S')}"
    make_folder(Path("runs"))
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder
