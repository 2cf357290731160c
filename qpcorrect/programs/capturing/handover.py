"""How a program's processes hand their records over as they go: each appends to its own file.

The folder is private and temporary, and only our own hooks write to it.
"""

import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from time import perf_counter

from qpcorrect.programs.capturing.records import Call, Totals

_TOTALS_EVERY = 0.05  # seconds; a process that is killed loses the counts of at most that long
_LENGTH_BYTES = 8  # each record is preceded by its length


class RecordWriter:
    """A store that appends to this process's file.

    A child process is often ended without warning, so it writes its totals with each sampled call.
    """

    def __init__(self, folder: str, is_child: bool) -> None:
        self._path = os.path.join(folder, str(os.getpid()))
        self._is_child = is_child
        self._file: int | None = None
        self._totals_due = 0.0

    def keep(self, call: Call) -> int:
        portable = call._replace(details=call.details._replace(make_problem=None))
        try:
            record = pickle.dumps(portable, pickle.HIGHEST_PROTOCOL)
        except Exception:  # an option of the call cannot be pickled, but its QP is still of use
            record = pickle.dumps(portable._replace(details=portable.details._replace(replay=None)))
        self._append(record)
        return len(record)

    def counted(self, totals: Callable[[], Totals], is_news: bool) -> None:
        if (is_news and self._is_child) or perf_counter() >= self._totals_due:
            self.write_totals(totals())

    def write_totals(self, totals: Totals) -> None:
        with suppress(OSError, RuntimeError):  # the capture is over, or another thread is counting
            self._append(pickle.dumps(totals))
        self._totals_due = perf_counter() + _TOTALS_EVERY

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _append(self, record: bytes) -> None:
        if self._file is None:
            flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
            self._file = os.open(self._path, flags, 0o600)
        rest = len(record).to_bytes(_LENGTH_BYTES, "little") + record
        while rest:
            rest = rest[os.write(self._file, rest) :]


class RecordReader:
    """Reads what has been added to the folder since the last reading."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._offsets: dict[int, int] = {}  # by process

    def new_records(self, first: int) -> Iterator[tuple[int, Call | Totals, int]]:
        """Each whole record, with its process and its size. Those of process `first` come first."""
        processes = sorted(map(int, os.listdir(self._folder)), key=lambda pid: (pid != first, pid))
        for process in processes:
            with open(os.path.join(self._folder, str(process)), "rb") as file:
                end = os.fstat(file.fileno()).st_size
                file.seek(self._offsets.get(process, 0))
                while file.tell() + _LENGTH_BYTES <= end:
                    size = int.from_bytes(file.read(_LENGTH_BYTES), "little")
                    if file.tell() + size > end:
                        break
                    record = file.read(size)
                    self._offsets[process] = file.tell()
                    with suppress(Exception):  # it holds an object of the program's own class
                        yield process, pickle.loads(record), size
