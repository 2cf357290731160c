"""An even sample of a loop whose length is not known."""

from typing import Any, NamedTuple

from qpcorrect.comparison.capturing.records import Sampling

_BLOCK_LENGTH = 20  # consecutive calls that are kept or dropped together


class _Member(NamedTuple):
    block: int
    size: int
    item: Any


class Sample:
    """Keeps every `stride`-th block of calls. Whenever there are too many, the stride doubles."""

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
