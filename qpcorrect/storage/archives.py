"""Arrays in .npz files. Nothing is unpickled, and sizes are checked before reading."""

import io
import json
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from qpcorrect.errors import InputError, first_line
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.memory import require_memory
from qpcorrect.runtime.workers import WorkerDied, run_in_worker
from qpcorrect.storage.files import atomic

HEADER = "qpcorrect"  # the entry of our own archives that holds their format, version and settings

Source = TypeVar("Source")
Content = TypeVar("Content")

_LEAST_TIMEOUT = 15  # seconds
_SLOWEST_READ = 1e6  # bytes a second
_SMALL = 10_000  # entries of an array
COPIES = 3  # the file's array, its float64 form, and room to check it


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Whatever goes wrong in the block is reported as a fault of this file."""
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error
    except Exception as error:
        raise InputError(f"{path} is damaged, or is not {kind} ({first_line(error)})") from error


def read_npz(path: Path) -> dict[str, Any]:
    """The arrays by name. An entry that holds pickled objects is given as None."""
    with reading(path, "a .npz file"), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        layouts = {name: _layout(archive, name) for name in names}
        size = sum(math.prod(shape) * max(8, kind.itemsize) for shape, kind in layouts.values())
        require_memory(COPIES * size, f"the arrays in {path}")
        arrays = {}
        for name, (_, kind) in layouts.items():
            with archive.open(name) as entry:
                arrays[name[:-4]] = None if kind.hasobject else np.lib.format.read_array(entry)
                entry.read()  # the checksum is compared at the end
        return arrays


def _layout(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with archive.open(name) as entry:
        first = np.lib.format.read_magic(entry) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, _, kind = read(entry)
        return shape, kind


def write_npz(path: Path, arrays: Mapping[str, Any], durable: bool = True) -> None:
    with atomic(path, durable) as temporary, open(temporary, "wb") as file:
        if all(_is_small_and_plain(array) for array in arrays.values()):
            file.write(_small_npz(arrays))
        else:
            np.savez(file, **arrays)


def _is_small_and_plain(array: Any) -> bool:
    return type(array) is np.ndarray and array.size <= _SMALL and array.dtype.kind in "biuf"


def _small_npz(arrays: Mapping[str, Any]) -> bytes:
    """What `np.savez` writes, in a third of its time. A capture writes thousands of these."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, array in arrays.items():
            entry = _npy_header(array.dtype.str, array.shape) + array.tobytes()
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), entry)
    return content.getvalue()


@lru_cache(256)
def _npy_header(kind: str, shape: tuple[int, ...]) -> bytes:
    header = io.BytesIO()
    layout = {"descr": kind, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, layout)
    return header.getvalue()


def read_apart(reader: Callable[[Source], Content], source: Source, size: int) -> Content:
    """``reader(source)`` in another process, since a damaged file can crash or hang a library."""

    def task(clock: Clock) -> Content | InputError:
        try:
            with clock.running():
                return reader(source)
        except InputError as refusal:
            return refusal

    try:
        content: Content | InputError = run_in_worker(task, _LEAST_TIMEOUT + size / _SLOWEST_READ)
    except (WorkerDied, TimeoutError) as error:
        cause = error if isinstance(error, WorkerDied) else "its reader does not finish"
        raise InputError(f"it is damaged, or is in another format ({cause})") from None
    if isinstance(content, InputError):
        raise content
    return content


def pack_header(kind: str, version: int, **content: Any) -> dict[str, Any]:
    """The entry that marks an archive as ours."""
    return {HEADER: json_entry(kind, version, content)}


def json_entry(kind: str, version: int, content: dict[str, Any]) -> Any:
    """The content as JSON, with its format and version, in an array of bytes."""
    text = json.dumps({"format": kind, "version": version, **content})
    return np.frombuffer(text.encode(), np.uint8)


def unpack_header(path: Path, arrays: Mapping[str, Any], kind: str, newest: int) -> dict[str, Any]:
    with reading(path, f"a qpcorrect {kind}"):
        header: dict[str, Any] = json.loads(arrays[HEADER].tobytes())
    check_version(path, header, kind, newest)
    return header


def check_version(path: Path, header: Any, kind: str, newest: int) -> None:
    if not isinstance(header, Mapping) or not isinstance(header.get("version"), int):
        raise InputError(f"{path} is damaged: it names no format version")
    if header.get("format") != kind:
        raise InputError(f"{path} holds the format {header.get('format')!r}, not {kind!r}")
    if header["version"] > newest:
        raise InputError(
            f"{path} has {kind} format version {header['version']}, which is newer than this "
            f"qpcorrect reads (version {newest}); upgrade qpcorrect"
        )
