"""An LP file as signs, numbers, relations and names."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from qpcorrect.errors import InputError
from qpcorrect.qp.formats.lp_words import NAME, NUMBER, RELATION, statements

_HEADINGS = r"subject\s+to\b|such\s+that\b|semi-continuous\b|lazy\s+constraints(?:\s+\d\s*$|\b)"
_TOKEN = re.compile(
    r"(?P<sign>[-+])"
    r"|(?P<comma>\d+,\d)"
    rf"|(?P<number>{NUMBER})"
    rf"|(?P<relation>{RELATION})"
    rf"|(?P<name>(?i:{_HEADINGS})|{NAME})"
    r"|(?P<other>\S)"
)
_LABEL = re.compile(r"\s*([^\s<>=]+)(?=:(?:\s|$))")
_WORD = re.compile(r"(?<!\S)\S+?(?=(?:\^2)?(?!\S))")


@dataclass(slots=True)
class Token:
    """`kind` is sign, number, relation, name or other, or "" after the last token."""

    kind: str
    text: str
    line: int


class Tokens:
    """A place in the file, with its token and the one that follows.

    The words in `names` are names, whatever they hold.
    """

    def __init__(self, lines: Iterable[str], names: Collection[str]) -> None:
        self._rest = _tokens(lines, names)
        self.now = self._next_after(1)
        self.following = self._next_after(self.now.line)

    def take(self) -> Token:
        taken = self.now
        self.now = self.following
        self.following = self._next_after(self.now.line)
        return taken

    def takes(self, text: str) -> bool:
        """Take the token if it is this text, and say whether it was."""
        if self.now.text != text:
            return False
        self.take()
        return True

    def expect(self, kind: str) -> str:
        if self.now.kind != kind:
            raise self.fault(f"a {kind}")
        return self.take().text

    def fault(self, wanted: str) -> InputError:
        if not self.now.kind:
            return InputError("it does not finish with End, so it is cut short or is no LP file")
        return InputError(
            f"line {self.now.line} has {self.now.text[:40]!r} where {wanted} should be"
        )

    def _next_after(self, line: int) -> Token:
        return next(self._rest, None) or Token("", "", line)


def _tokens(lines: Iterable[str], names: Collection[str]) -> Iterator[Token]:
    for number, text in statements(lines):
        start = 0
        if label := _LABEL.match(text):
            yield Token("name", label[1], number)
            start = label.end()
        for word in _WORD.finditer(text, start) if names else ():
            if word[0] in names:
                yield from _tokens_in(text[start : word.start()], number)
                yield Token("name", word[0], number)
                start = word.end()
        yield from _tokens_in(text[start:], number)


def _tokens_in(text: str, line: int) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        if match.lastgroup == "comma":
            raise InputError(f"line {line} has a decimal comma; write a point")
        yield Token(match.lastgroup or "", match[0], line)
