"""Gather the records of all a program's processes."""

from collections import Counter
from typing import NamedTuple

from qpcorrect.programs.capturing.handover import RecordReader
from qpcorrect.programs.capturing.records import Call, CallSite, Sample, Sampling, Tally, Totals
from qpcorrect.programs.wrappers import wrappers
from qpcorrect.qp.libraries.library import libraries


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
        self._sampling = sampling
        self._samples: dict[CallSite | None, Sample] = {}
        self._processes: dict[CallSite | None, list[int]] = {}  # of each sample
        self._children: list[int] = []

    def read(self, reader: RecordReader) -> None:
        """Take the records that are new in the folder of a capture."""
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
            causes = "; ".join(f"{count} of {cause}" for cause, count in skipped.most_common(5))
            doubts.append(f"{skipped.total()} solve calls were not captured: {causes}")
        unseen = sorted({name for totals in self.totals.values() for name in totals.unseen})
        if unseen:
            doubts.append(
                f"the program has loaded {', '.join(unseen)}, whose calls cannot be captured; "
                "write those QPs to MPS or LP files, and compare the files"
            )
        if not self.calls():
            seen = [wrapper.title for wrapper in wrappers()]
            seen += [reader.name for library in libraries() for reader in library.readers]
            doubts.append(f"nothing was captured; only calls to {', '.join(seen)} are seen")
        return doubts
