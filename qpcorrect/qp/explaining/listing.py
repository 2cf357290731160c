"""A long list of constraints as a short one that still shows every kind.

Lines that differ only in their numbers become one, such as ``balance[3…170] = 35…85``.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

_FEW = 3  # lines of a kind, which are shown as they are
_SCREEN = 20  # lines
_MOST_LINES = 60
_MOST_RUNS = 3  # of consecutive indices

_NUMBER = re.compile(r"((?:(?<= )[-+])?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
_LABEL_AND_INDEX = re.compile(r"^([^<>=]*) at \[")
_SYMBOL = re.compile(r"[≤≥=]")

_Pieces = list[str]  # of a line: words and numbers in turn


def condensed(lines: Sequence[str], table: str) -> list[str]:
    """The lines, by kinds. If those are still too many, a last line points to the `table`."""
    pieces = [_NUMBER.split(line) for line in lines]
    for kind_of in _WAYS_TO_GROUP:
        kinds: dict[Hashable, list[_Pieces]] = defaultdict(list)
        for line in pieces:
            kinds[kind_of(line)].append(line)
        shown = [line for alike in kinds.values() for line in _summary(alike)]
        if len(shown) <= _SCREEN:
            break
    return cut(shown, f"the table `{table}`", _MOST_LINES)


def cut(lines: list[str], source: str, most: int = _SCREEN) -> list[str]:
    """The first lines, and one that says how many more the `source` has."""
    if len(lines) <= most:
        return lines
    return [*lines[:most], f"… and {len(lines) - most:,} more, in {source}"]


def _words(line: _Pieces) -> Hashable:
    return tuple(line[::2])


def _start_and_relation(end: str) -> Callable[[_Pieces], Hashable]:
    pattern = re.compile(end)
    return lambda line: (pattern.split(line[0])[0], *_SYMBOL.findall("".join(line))[:1])


# Each is coarser than the last. The later ones are for indices that are words.
_WAYS_TO_GROUP = (
    _words,
    _start_and_relation(r"[\[(≤≥=]"),
    _start_and_relation(r"(?<=\w{3})[_.:\-]|[\[(≤≥=]"),
)


def _summary(alike: list[_Pieces]) -> list[str]:
    if len(alike) <= _FEW:
        return ["".join(line) for line in alike]
    count = f"({len(alike):,} of them)"
    if len(set(map(_words, alike))) > 1:
        return [f"{''.join(alike[0])}, …, {''.join(alike[-1])} {count}"]
    merged = list(alike[0])
    merged[1::2] = [_span(numbers) for numbers in list(zip(*alike, strict=True))[1::2]]
    return [_LABEL_AND_INDEX.sub(r"\1[", "".join(merged)) + f" {count}"]


def _span(numbers: Sequence[str]) -> str:
    """The numbers as a few runs of consecutive integers, or else from the least to the largest."""
    distinct = sorted(set(numbers), key=float)
    runs = [[distinct[0], distinct[0]]]
    for number in distinct[1:]:
        if number.isdigit() and float(number) == float(runs[-1][1]) + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
        if len(runs) > _MOST_RUNS:
            runs = [[distinct[0], distinct[-1]]]
            break
    return "|".join(first if first == last else f"{first}…{last}" for first, last in runs)
