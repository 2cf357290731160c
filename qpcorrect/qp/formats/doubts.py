"""The lines of a file on which readers disagree."""

from collections import defaultdict


class Doubts:
    """Each kind of doubt becomes one sentence, which names its first line."""

    def __init__(self) -> None:
        self._lines: dict[str, list[int]] = defaultdict(list)

    def add(self, line: int, words: str) -> None:
        self._lines[words].append(line)

    def sentences(self) -> list[str]:
        return [f"{_place(lines)}: {words}" for words, lines in self._lines.items()]


def _place(lines: list[int]) -> str:
    others = len(set(lines)) - 1
    return f"line {min(lines)}" + (f", and {others:,} more like it" if others else "")
