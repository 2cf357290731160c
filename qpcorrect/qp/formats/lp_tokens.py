"""The words of an LP file, one after another."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from qpcorrect.errors import InputError

_NOT_IN_A_NAME = r"\s:+\-*^<>=\[\]"
# A bracket that touches a name belongs to it, as in x[0]. Any other encloses quadratic terms.
_NAME = rf"[^{_NOT_IN_A_NAME}/\d.][^{_NOT_IN_A_NAME}]*(?:\[[^\s\[\]^*]*\][^{_NOT_IN_A_NAME}]*)*"
_TOKEN = re.compile(
    r"(?P<sign>[-+])"
    r"|(?P<comma>\d+,\d)"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf(?:inity)?)(?![^\s+\-<>=]))"
    r"|(?P<relation><=?|>=?|=[<>=]?)"
    rf"|(?P<name>(?i:subject\s+to\b|such\s+that\b|semi-continuous\b)|{_NAME})"
    r"|(?P<other>\S)"
)


@dataclass(slots=True)
class Token:
    """`kind` is sign, number, relation, name or other, or "" after the last token."""

    kind: str
    text: str
    line: int


class Tokens:
    """A place in the file, with its token and the one that follows."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._rest = _tokens(lines)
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


def _tokens(lines: Iterable[str]) -> Iterator[Token]:
    for number, line in enumerate(lines, 1):
        text = line.partition("\\")[0].replace("\u2212", "-")  # a backslash starts a comment
        for match in _TOKEN.finditer(text):
            if match.lastgroup == "comma":
                raise InputError(f"line {number} has a decimal comma; write a point")
            yield Token(match.lastgroup or "", match[0], number)
