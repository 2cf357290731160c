"""Text in whatever encoding it was saved, perhaps gzipped, read line by line."""

import codecs
import gzip
import io
import locale
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qpcorrect.errors import InputError, warn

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


class TextFile:
    """The lines of a file of at most `limit` bytes, unpacked. It can be gone through many times.

    A byte-order mark decides the encoding. Without one it is UTF-8 if it can be, UTF-16 if every
    other byte is zero, and otherwise a Windows code page, which can at worst garble a name. Any
    line end becomes a newline.
    """

    def __init__(self, path: Path, limit: int) -> None:
        self._path = path
        self._has_warned = False
        size = path.stat().st_size
        if size > limit:
            raise InputError(
                f"{path} has {size:,} bytes, and the limit for such a file is {limit:,}"
            )
        try:
            with open(path, "rb") as file:
                self._is_packed = file.read(2) == _GZIP
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        if self._is_packed:
            _check_unpacking(path, limit)
        with self._bytes() as file:
            self._encoding = _encoding_of(file.read(4))

    def __iter__(self) -> Iterator[str]:
        errors = "surrogateescape" if self._encoding == "utf-8" else "strict"
        with io.TextIOWrapper(self._bytes(), self._encoding, errors) as lines:
            try:
                for line in lines:
                    if "\0" in line:
                        raise self._not_text()
                    if not line.isascii():
                        line = self._decoded(line).lstrip("\ufeff")
                    yield line.rstrip("\x1a")  # the end of a file in DOS
            except UnicodeDecodeError:
                raise self._not_text() from None

    def _bytes(self) -> Any:
        return gzip.open(self._path) if self._is_packed else open(self._path, "rb")

    def _decoded(self, line: str) -> str:
        """A line that is no UTF-8 is in the machine's code page on Windows, and else in 1252."""
        data = line.encode(errors="surrogateescape")
        try:
            return data.decode()
        except UnicodeDecodeError:
            code_page = locale.getencoding() if os.name == "nt" else "cp1252"
        if code_page == "cp1252" and not self._has_warned and _OTHER_SCRIPT.search(data):
            self._has_warned = True
            warn(
                f"{self._path} is not UTF-8, and does not say which code page it is in. It is read "
                "as Windows-1252, which garbles its letters; save it as UTF-8"
            )
        return data.decode(code_page, errors="replace")

    def _not_text(self) -> InputError:
        return InputError(
            f"{self._path} is not text, or is in an unknown encoding; save it as UTF-8"
        )


def read_text(path: Path, limit: int) -> str:
    """The whole of a `TextFile`."""
    return "".join(TextFile(path, limit))


def _encoding_of(start: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return encoding


def _check_unpacking(path: Path, limit: int) -> None:
    """Refuse a gzip file that is damaged, or that holds over `limit` bytes."""
    size = 0
    try:
        with open(path, "rb") as file:
            packed_size = file.seek(0, os.SEEK_END)
            file.seek(max(packed_size - 4, 0))
            stated_size = int.from_bytes(file.read(), "little")
        if stated_size > limit and packed_size * _BEST_COMPRESSION > limit:
            size = stated_size  # so it is refused with no unpacking
        with gzip.open(path) as unpacked:
            while size <= limit:
                piece = unpacked.read(2**20)
                if not piece:
                    return
                size += len(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file, or is cut short ({error})") from error
    raise InputError(f"{path} unpacks to over the limit of {limit:,} bytes, or is cut short")
