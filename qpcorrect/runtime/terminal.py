"""What the user is shown in a terminal: notices, legible symbols, progress, and words to type."""

import codecs
import os
import shlex
import subprocess
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _print(notice: str) -> None:
    print(f"qpcorrect: {notice}", file=sys.stderr)


_told: set[str] = set()
_deliver: Callable[[str], None] = _print


def tell_once(notice: str) -> None:
    if notice not in _told:
        _told.add(notice)
        _deliver(notice)


def forward_notices(send: Callable[[str], None]) -> None:
    """From now on, `send` gets this process's notices, and nothing is printed here."""
    global _deliver
    _deliver = send


LEGIBLY = "qpcorrect.legibly"  # the `errors` of an encoding that may lack our symbols

_SPELT_OUT = {
    "≤": "<=", "≥": ">=", "≈": "~", "…": "...", "−": "-", "–": "-", "×": "x", "·": "*",
    "±": "+-", "‖": "||", "∞": "inf", "µ": "u", "ᵀ": "'", "²": "^2", "³": "^3",
}  # fmt: skip


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """A symbol becomes its usual ASCII, a Greek letter its name, and any other letter an escape."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    name = unicodedata.name(letter, "")
    if name.startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")):
        word = name.split()[3]
        return word.title() if letter.isupper() else word.lower(), error.start + 1
    return _SPELT_OUT.get(letter) or ascii(letter)[1:-1], error.start + 1


codecs.register_error(LEGIBLY, _spelt_out)


def legible(text: str) -> str:
    """The text, with whatever the standard output cannot encode spelt out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, LEGIBLY).decode(encoding)


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a name cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def for_shell(word: str | os.PathLike[str]) -> str:
    """A path or another word, quoted as this system's shell needs it."""
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(str(word))


@contextmanager
def progress_bar(label: str, total: float, shown: bool) -> Iterator[Callable[[float], None]]:
    """Give a function that takes how much of `total` is done, and moves a bar if one is shown."""
    if not (shown and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, refresh_per_second=2) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda done: bar.update(task, completed=done)
