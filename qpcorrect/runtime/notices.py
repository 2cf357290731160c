"""Notices for the user, of which a program shows each once, however many workers it has."""

import sys
from collections.abc import Callable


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
