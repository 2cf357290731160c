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
        file, line: The innermost line of the program's own code, if that `is_own`.
        library: What is called: a wrapper, or a solver's own library.
        solver: The solver that the call names, or "" if it names none.
        through: The packages that stand between the program and the library, the outermost first.
        function: The name of the function that the program's own code calls.
        takes_solver: Whether that function is given the solver's name as ``solver=``.
    """

    file: str
    line: int
    library: str
    solver: str
    through: tuple[str, ...] = ()
    function: str = ""
    takes_solver: bool = False
    is_own: bool = True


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
        swapping_seconds: What a direct call would take under a swap, beside our solve. That is the
            library's set-up and updates, and making `statement`.
        replay: All else that is needed to make this call again, if that was asked for.
        make_problem: It makes a QP that knows its model, from the parts. It stays in its process.
        names: The `StatedNames` of the statement, if its library has any.
    """

    statement: Statement
    outcome: Outcome
    solver: str
    options: str = ""
    compiling_seconds: float = 0.0
    swapping_seconds: float = 0.0
    replay: Any = None
    make_problem: Callable[..., Any] | None = None
    names: Any = None


class Timing(NamedTuple):
    """The seconds of a call, and the part of them that depends on the solver."""

    seconds: float
    solver_seconds: float


class Call(NamedTuple):
    """A solve call that is in the sample. The calls of a `block` followed one another."""

    site: CallSite
    number: int
    block: int
    kind: Kind
    seconds: float
    details: Details

    def timing(self, factor: float = 1.0) -> Timing:
        return Timing(
            factor * self.seconds, factor * (self.seconds - self.details.compiling_seconds)
        )


def _by_kind() -> list[float]:
    return [0.0] * len(Kind)


@dataclass
class Tally:
    """All the calls at one site, sampled or not, of the main thread or else of all the others.

    Attributes:
        seconds: The sum of the calls' times, for each `Kind`.
        solver_seconds: The part of those that depends on the solver.
        processor_seconds: What their threads really worked.
        recording_seconds: What the recording took beside them.
        began, ended: On a clock that all processes share.
        skipped: The sampled calls that gave no QP, by cause.
    """

    calls: int = 0
    seconds: list[float] = field(default_factory=_by_kind)
    solver_seconds: list[float] = field(default_factory=_by_kind)
    processor_seconds: float = 0.0
    recording_seconds: float = 0.0
    began: float = 0.0
    ended: float = 0.0
    skipped: Counter[str] = field(default_factory=Counter)
    skipped_seconds: float = 0.0
    sampled_seconds: float = 0.0


@dataclass
class ModelTally:
    """The solves of a modelling library's models at one site.

    Attributes:
        repeated: Those that built or compiled anew a model with the structure of an earlier one.
        rebuilt: Those among them whose model was a new object.
        unseen: Those in which no solver's call was seen.
        how_to_keep: What would end the repeating, in the library's terms.
    """

    solves: int = 0
    repeated: int = 0
    rebuilt: int = 0
    unseen: int = 0
    seconds: float = 0.0
    repeated_seconds: float = 0.0
    how_to_keep: str = ""


# The parts of a program's time, beside one for each other library.
IMPORTS = "imports"
BUILDING = "building the model"
WRAPPER = "wrapper"
SOLVER = "solver"
OWN_CODE = "own code"

SOLVE_CALL = ""  # no part: the time within a hook, which the tallies divide


class Activity(NamedTuple):
    """What a program was doing when its stack was sampled.

    Attributes:
        modeller: The modelling library that was at work, if any.
        line: The program's own file and line, if it was building a model.
        is_waited_for: Whether the main thread was waiting, for other threads or for processes.
    """

    part: str
    modeller: str = ""
    line: tuple[str, int] | None = None
    is_waited_for: bool = False


Profile = dict[Activity, float]  # seconds


_MOST_CAUSES = 20  # that are told apart; further ones are counted together


def count_cause(counts: Counter[str], cause: str, prefix: str = "") -> None:
    """Count one more call that was left alone for this cause, under `prefix` and the cause."""
    if prefix + cause not in counts and len(counts) >= _MOST_CAUSES:
        cause = "other causes"
    counts[prefix + cause] += 1


def calls_left_alone(counts: Counter[str], verb: str) -> str:
    """A sentence on how many calls were not "captured" or "swapped", with the commonest causes."""
    subject = "1 solve call was" if counts.total() == 1 else f"{counts.total()} solve calls were"
    causes = "; ".join(f"{count} of {cause}" for cause, count in counts.most_common(5))
    return f"{subject} not {verb}: {causes}"


class Totals(NamedTuple):
    """What one process has counted so far.

    Attributes:
        tallies: By whether the thread is the main one, and by site.
        own_seconds: The time that the recording has taken, beside that in the tallies.
        unseen: The libraries in use whose calls cannot be seen.
        profile: It is empty unless the process is the program's first, and gets advice.
    """

    tallies: dict[tuple[bool, CallSite], Tally]
    models: dict[CallSite, ModelTally]
    own_seconds: float
    unseen: list[str]
    profile: Profile


class Sampling(NamedTuple):
    """Which calls are kept.

    Attributes:
        limit, most_bytes: The most calls to keep, and their greatest size.
        for_replay: Each site has a sample of its own, whose calls can be made again. The stack is
            sampled too.
    """

    limit: int
    for_replay: bool = False
    most_bytes: float = inf


_BLOCK_LENGTH = 20  # consecutive calls that are kept or dropped together
_FEWEST_BLOCKS = 8  # that a sample for replays should have room for, however large its calls are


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
        if self._sampling.for_replay and size and not self._members:
            fitting = self._sampling.most_bytes / (_FEWEST_BLOCKS * size)
            self.block_length = int(min(self.block_length, max(fitting, 2)))
        self._members.append(_Member(block, size, item))
        self._bytes += size
        while self._is_overfull() and any(member.block for member in self._members):
            self._stride *= 2
            self._members = [m for m in self._members if m.block % self._stride == 0]
            self._bytes = sum(member.size for member in self._members)

    def _is_overfull(self) -> bool:
        return len(self._members) > self._sampling.limit or self._bytes > self._sampling.most_bytes
