"""Gather the records of all a program's processes. Each appends to its own file as it goes.

The folder is private and temporary, and only our own hooks write to it.
"""

import os
import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

from qpcorrect.programs.capturing.records import (
    Call,
    CallSite,
    ModelTally,
    Sample,
    Sampling,
    Tally,
    Totals,
    calls_left_alone,
)
from qpcorrect.programs.wrappers import wrappers
from qpcorrect.qp.libraries.library import libraries

_TOTALS_EVERY = 0.05  # seconds; a process that is killed loses the counts of at most that long
_LENGTH_BYTES = 8  # each record is preceded by its length
_MAIN = "main"  # the file that holds the id of the program's first process


def claim_to_be_main(folder: str) -> bool:
    """Whether this process is the first to ask. Its parent may be a launcher, and not us."""
    try:
        with open(os.path.join(folder, _MAIN), "x") as file:
            file.write(str(os.getpid()))
    except OSError:
        return False
    return True


class RecordWriter:
    """A store that appends to this process's file.

    A child process is often ended without warning, so it writes its totals with each sampled call.
    The file is not kept open: a program may close every descriptor, and reuse the number.
    """

    def __init__(self, folder: str, is_child: bool) -> None:
        self._path = os.path.join(folder, str(os.getpid()))
        self._is_child = is_child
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

    def _append(self, record: bytes) -> None:
        with open(self._path, "ab") as file:
            file.write(len(record).to_bytes(_LENGTH_BYTES, "little") + record)


class RecordReader:
    """Reads what has been added to the folder since the last reading."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._offsets: dict[int, int] = {}  # by process

    def main_process(self) -> int | None:
        """The one that has made the `claim_to_be_main`, if any has."""
        with suppress(OSError, ValueError), open(os.path.join(self._folder, _MAIN)) as file:
            return int(file.read())
        return None

    def new_records(self, first: int) -> Iterator[tuple[int, Call | Totals, int]]:
        """Each whole record, with its process and its size. Those of process `first` come first."""
        names = filter(str.isdigit, os.listdir(self._folder))
        processes = sorted(map(int, names), key=lambda pid: (pid != first, pid))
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


class Kept(NamedTuple):
    """A call in the sample of a whole program.

    Attributes:
        name: The call's number and its library, after that of its process if that is a child.
        block: It is the same for calls that followed one another.
    """

    name: str
    block: int
    call: Call


class Trace:
    """The sample and the counts of a program whose first process is `main`."""

    def __init__(self, sampling: Sampling, main: int) -> None:
        self.main = main
        self.totals: dict[int, Totals] = {}  # by process
        self.refused = Counter[str]()  # sampled calls whose data turned out to be no convex QP
        self.has_earlier_workers = False  # which may have made calls that were not seen
        self._sampling = sampling
        self._samples: dict[CallSite | None, Sample] = {}
        self._processes: dict[CallSite | None, list[int]] = {}  # of each sample
        self._children: list[int] = []

    def read(self, reader: RecordReader) -> None:
        """Take the records that are new in the folder of a capture."""
        self.main = reader.main_process() or self.main
        for process, record, size in reader.new_records(first=self.main):
            if isinstance(record, Totals):
                self.totals[process] = record
            else:
                self.add(process, record, size)

    def add(self, process: int, call: Call, size: int = 0) -> None:
        """Add a call that its process has sampled. It may push others out."""
        group = call.site if self._sampling.for_replay else None
        sample = self._samples.setdefault(group, Sample(self._sampling))
        processes = self._processes.setdefault(group, [])
        if process not in processes:
            processes.append(process)
        # Each process's blocks are shifted, so that a thinner sample leaves out whole processes.
        shift = processes.index(process)
        if sample.wants(call.block + shift):
            kept = Kept(self._name_of(process, call), call.block + (shift << 40), call)
            sample.add(call.block + shift, kept, size)

    def _name_of(self, process: int, call: Call) -> str:
        name = f"{call.number:06d}-{call.site.library}"
        if process == self.main:
            return name
        if process not in self._children:
            self._children.append(process)
        return f"child{self._children.index(process) + 1}-{name}"

    def kept(self) -> list[Kept]:
        """The sample, block by block."""
        found = [kept for sample in self._samples.values() for kept in sample.items()]
        return sorted(found, key=lambda kept: kept.block)

    def tallies(self) -> list[tuple[CallSite, Tally]]:
        return [
            (site, tally)
            for totals in self.totals.values()
            for (_, site), tally in totals.tallies.items()
        ]

    def models(self) -> list[tuple[CallSite, ModelTally]]:
        return [item for totals in self.totals.values() for item in totals.models.items()]

    def calls(self) -> int:
        """How many solve calls the program made. A killed one may have written no last count."""
        return max(sum(tally.calls for _, tally in self.tallies()), len(self.kept()))

    def skipped(self) -> Counter[str]:
        """How many of the sampled calls gave no QP, by library and cause."""
        causes = self.refused.copy()
        for site, tally in self.tallies():
            for cause, count in tally.skipped.items():
                causes[f"{site.library}: {cause}"] += count
        return causes

    def doubts(self) -> list[str]:
        """A sentence for each way in which the sample may lack QPs of the program."""
        doubts = []
        skipped = self.skipped()
        if skipped:
            doubts.append(calls_left_alone(skipped, "captured"))
        unseen = sorted({name for totals in self.totals.values() for name in totals.unseen})
        if unseen:
            doubts.append(
                f"the program has loaded {', '.join(unseen)}, whose calls cannot be captured; "
                "write those QPs to MPS or LP files, and compare the files"
            )
        models = Counter[str]()
        for site, tally in self.models():
            models[site.library] += tally.unseen
        doubts += [
            f"{count} solves of {library} went to a solver whose calls cannot be captured; with "
            "HiGHS they can"
            for library, count in (+models).items()
        ]
        if self.has_earlier_workers:
            doubts.append(
                "worker processes that were started before the capture are not seen; start them "
                "within it"
            )
        if not self.calls() and not +models:
            seen = [wrapper.title for wrapper in wrappers()]
            seen += [reader.name for library in libraries() for reader in library.readers]
            doubts.append(f"nothing was captured; only calls to {', '.join(seen)} are seen")
        return doubts
