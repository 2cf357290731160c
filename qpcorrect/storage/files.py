"""Paths, and atomic writes."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qpcorrect.checks import switch
from qpcorrect.errors import InputError

PathLike = str | os.PathLike[str]

PARTIAL = ".partial-"  # how the name of a file starts while it is being written


def as_path(name: str, value: Any) -> Path:
    """The argument `name` as a path, with ``~`` expanded."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{name} must be a path, not {value!r}")
    return Path(os.path.expanduser(value))


def existing_file(value: Any) -> Path:
    """The path of a file that can be read, and is not empty."""
    path = as_path("path", value)
    try:
        if not path.is_file():
            cause = "is a folder, not a file" if path.is_dir() else "does not exist"
            raise InputError(f"{path} {cause}")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty")
    return path


def new_file(value: Any, overwrite: bool) -> Path:
    """A path that may be written to. Its folder is made if need be."""
    overwrite = switch("overwrite", overwrite)
    path = as_path("path", value)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists; choose another name, or pass --overwrite (in Python, overwrite=True)"
        )
    make_folder(path.parent)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: its folder is read-only")
    return path


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if os.path.isfile(folder) else error.strerror
        raise InputError(f"cannot use {folder} as a folder: {cause}") from error


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """A temporary path that replaces `path` if the block succeeds, and vanishes if not.

    A `durable` file survives a loss of power too, for which the disk must be waited for.
    """
    temporary = path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield temporary
        if durable:
            with open(temporary, "rb+") as written:
                os.fsync(written.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
