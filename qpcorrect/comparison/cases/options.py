"""What can be said of cases without loading a model, a scheme or a run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from types import UnionType
from typing import Any, get_args

from qpcorrect.checks import integer, spelling
from qpcorrect.correction.options import METHODS
from qpcorrect.settings import Declared, each, one_of, setting
from qpcorrect.vlasov.cases import CASES, Case
from qpcorrect.vlasov.settings import RunSettings

CASE_NAMES = tuple(CASES)


@dataclass(frozen=True, kw_only=True)
class Recording(Declared):
    """The settings that say which of a simulation's QPs are kept."""

    samples: int = setting(20, integer, "How many QPs of each family a case gives.")
    families: str | Sequence[str] = setting(
        ("pp-kl", "mmc-pp-s"), each(one_of(*METHODS)), "The corrections that are recorded.", "list"
    )


CASE_SETTINGS = (Recording, Case, RunSettings)  # the keywords that go with a case as a source


def is_case(source: Any) -> bool:
    """Whether a source is a `Case`, the name of one, or the path of a TOML file."""
    if isinstance(source, Case):
        return True
    if isinstance(source, str) and spelling(source) in CASES:
        return True
    if not isinstance(source, str | os.PathLike):
        return False
    return Path(source).suffix.lower() == ".toml" and not os.path.isdir(source)


def keyword_types() -> dict[str, type]:
    """The type of the column in which a sweep's table shows each keyword of `simulate`."""
    types: dict[str, type] = {"case": str}
    for item in (*fields(Case), *fields(RunSettings)):
        kinds = get_args(item.type) if isinstance(item.type, UnionType) else (item.type,)
        types[item.name] = next((kind for kind in (bool, int, float) if kind in kinds), str)
    return types
