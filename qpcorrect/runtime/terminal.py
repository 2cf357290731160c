"""What the user is shown in a terminal: notices, progress bars, and words to type."""

import os
import shlex
import subprocess
import sys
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
