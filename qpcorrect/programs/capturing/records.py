"""What is recorded of a program's solve calls, and which of them are kept."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from math import inf
from typing import Any, NamedTuple

from qpcorrect.qp.libraries.statement import Outcome, Statement


class CallSite(NamedTuple):
    """A place in a program that calls a solver. Its calls are one family of QPs.

    Attributes:
        file, line: The innermost line of the program's own code.
        library: What is called: a wrapper, or a solver's own library.
        solver: The solver that the call names, or "" if it names none.
        through: The package that stands between the program and the library, if one does.
        function: The name of the function that the program's own code calls.
    """

    file: str
    line: int
    library: str
    solver: str
    through: str = ""
    function: str = ""


class Kind(IntEnum):
    """Calls of different kinds take different times, and are predicted apart."""

    FIRST = 0  # of its site; it may also load code
    FRESH = 1  # it compiles a model, or sets a solver up
    REUSED = 2  # it solves an earlier model or solver object again


class Details(NamedTuple):
    """What is kept of a call that is in the sample.

    Attributes:
        solver: The one that ran, which the wrapper may have chosen.
        options: The solver's options, as JSON.
        compiling_seconds: The part of the call in which CVXPY compiled, or unpacked the answer.
        stating_seconds: What it took to make `statement` of a direct call's arguments.
        replay: All else that is needed to make this call again, if that was asked for.
        make_problem: It makes a QP that knows its model, from the parts. It stays in its process.
    """

    statement: Statement
    outcome: Outcome
    solver: str
    options: str = ""
    compiling_seconds: float = 0.0
    stating_seconds: float = 0.0
    replay: Any = None
    make_problem: Callable[..., Any] | None = None


class Call(NamedTuple):
    """A solve call that is in the sample. The calls of a `block` followed one another."""

    site: CallSite
    number: int
    block: int
    kind: Kind
    seconds: float
    details: Details


@dataclass
class Tally:
    """All the calls of one thread at one site, sampled or not. Times are in seconds."""

    calls: int = 0
    seconds: list[float] = field(default_factory=lambda: [0.0] * len(Kind))  # of each kind
    solver_seconds: float = 0.0  # the part of `seconds` that is not the wrapper's
    began: float = 0.0  # on a clock that all processes share
    ended: float = 0.0
    skipped: Counter[str] = field(default_factory=Counter)  # sampled calls with no QP, by cause
    skipped_seconds: float = 0.0
    sampled_seconds: float = 0.0


_MOST_CAUSES = 20  # that are told apart; further ones are counted together


def count_cause(counts: Counter[str], cause: str, prefix: str = "") -> None:
    """Count one more call that was left alone for this cause, under `prefix` and the cause."""
    if prefix + cause not in counts and len(counts) >= _MOST_CAUSES:
        cause = "other causes"
    counts[prefix + cause] += 1


def commonest_causes(counts: Counter[str]) -> str:
    return "; ".join(f"{count} of {cause}" for cause, count in counts.most_common(5))


class Totals(NamedTuple):
    """What one process has counted so far.

    Attributes:
        tallies: By thread and site.
        own_seconds: The time that the recording itself has taken.
        unseen: The libraries in use whose calls cannot be seen.
    """

    tallies: dict[tuple[int, CallSite], Tally]
    own_seconds: float
    unseen: list[str]


class Sampling(NamedTuple):
    """Which calls are kept.

    Attributes:
        limit, most_bytes: The most calls to keep, and their greatest size.
        for_replay: Each site has a sample of its own, whose calls can be made again.
    """

    limit: int
    for_replay: bool = False
    most_bytes: float = inf


_BLOCK_LENGTH = 20  # consecutive calls that are kept or dropped together


class _Member(NamedTuple):
    block: int
    size: int
    item: Any


class Sample:
    """An even sample of a loop whose length is not known.

    It keeps every `stride`-th block of calls. Whenever there are too many, the stride doubles.
    """

    def __init__(self, sampling: Sampling) -> None:
        self.block_length = max(1, min(_BLOCK_LENGTH, sampling.limit // 2))
        self._sampling = sampling
        self._stride = 1
        self._members: list[_Member] = []
        self._bytes = 0

    def items(self) -> list[Any]:
        return [member.item for member in self._members]

    def wants(self, block: int) -> bool:
        """Whether a call of this block is to be kept."""
        return block % self._stride == 0 and self._sampling.limit > 0 and not self._is_overfull()

    def add(self, block: int, item: Any, size: int = 0) -> None:
        """Keep an item. Others may have to go."""
        self._members.append(_Member(block, size, item))
        self._bytes += size
        while self._is_overfull() and any(member.block for member in self._members):
            self._stride *= 2
            self._members = [m for m in self._members if m.block % self._stride == 0]
            self._bytes = sum(member.size for member in self._members)

    def _is_overfull(self) -> bool:
        return len(self._members) > self._sampling.limit or self._bytes > self._sampling.most_bytes
