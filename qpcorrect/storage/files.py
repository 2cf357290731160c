"""Paths, atomic writes, and text in whatever encoding it was saved."""

import codecs
import gzip
import io
import os
import re
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qpcorrect.checks import switch
from qpcorrect.errors import InputError, warn

PathLike = str | os.PathLike[str]

PARTIAL = ".partial-"  # how the name of a file starts while it is being written

_GZIP = b"\x1f\x8b"
_BEST_COMPRESSION = 1100  # gzip shrinks nothing by a larger factor
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Signs of another script: three high bytes in a row, a byte that Windows-1252 leaves out, or two
# double-byte characters that do not start with a western quotation mark or dash.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|([\x82-\x90\x95\x98-\x9f].){2}")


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


def _line_by_line(data: bytes, path: Path) -> str:
    """Decode each line as UTF-8, or else in the machine's code page on Windows, or in 1252."""
    code_page = "mbcs" if os.name == "nt" else "cp1252"
    lines = []
    garbled = False
    for line in data.splitlines(keepends=True):
        try:
            lines.append(line.decode())
        except UnicodeDecodeError:
            lines.append(line.decode(code_page, errors="replace"))
            if code_page == "cp1252" and _OTHER_SCRIPT.search(line):
                garbled = True
    if garbled and 0 not in data:
        warn(
            f"{path} is not UTF-8, and does not say which code page it is in. It is read as "
            "Windows-1252, which garbles its letters; save it as UTF-8"
        )
    return "".join(lines)


def _unpacked(data: bytes, path: Path, limit: int) -> bytes:
    """The content of a gzip file, which may have at most `limit` bytes."""
    pieces = []
    size = 0
    stated_size = int.from_bytes(data[-4:], "little")
    if stated_size > limit and len(data) * _BEST_COMPRESSION > limit:
        size = stated_size  # so it is refused with no unpacking
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while size <= limit:
                piece = file.read(2**24)
                if not piece:
                    break
                pieces.append(piece)
                size += len(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file, or is cut short ({error})") from error
    if size > limit:
        raise InputError(f"{path} unpacks to over the limit of {limit:,} bytes, or is cut short")
    return b"".join(pieces)


def read_text(path: Path, limit: int) -> str:
    """The text of a file, perhaps gzipped, of at most `limit` bytes. Lines end with newlines.

    A byte-order mark decides the encoding. Without one it is UTF-8 if it can be, UTF-16 if every
    other byte is zero, and otherwise a Windows code page, which can at worst garble a name.
    """
    size = path.stat().st_size
    if size > limit:
        raise InputError(f"{path} has {size:,} bytes, and the limit for such a file is {limit:,}")
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if data.startswith(_GZIP):
        data = _unpacked(data, path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _line_by_line(data, path)
    if "\0" in text:
        raise InputError(f"{path} is not text, or is in an unknown encoding; save it as UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
