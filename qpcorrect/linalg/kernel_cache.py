"""Where compiled kernels are kept between runs."""

import ast
import getpass
import hashlib
import os
import sys
import tempfile
from functools import cache
from importlib.util import resolve_name
from pathlib import Path


@cache
def cache_folder(module: str) -> Path | None:
    """A writable folder, named after all the code that the kernels of this module can contain.

    Numba alone would watch a kernel's own file, and miss a changed callee or constant in another.
    """
    digest = hashlib.sha256()
    for path in sorted(_reachable_sources(module)):
        digest.update(path.read_bytes())
    for root in (_user_cache, _private_temporary):
        try:
            folder = root() / digest.hexdigest()[:16]
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError, KeyError):
            continue
        return folder
    return None


def _reachable_sources(module: str) -> set[Path]:
    """The module's file, and all that it imports, directly or not, from its package or ours."""
    packages = {"qpcorrect", module.partition(".")[0]}
    found, pending = set[Path](), [module]
    while pending:
        top, *rest = (name := pending.pop()).split(".")
        if top not in packages:
            continue
        stem = Path(sys.modules[top].__path__[0], *rest)
        for path, package in (
            (stem.with_suffix(".py"), name.rpartition(".")[0]),
            (stem / "__init__.py", name),
        ):
            if path not in found and path.is_file():
                found.add(path)
                pending += _imported_names(path, package)
    return found


@cache
def _imported_names(path: Path, package: str) -> list[str]:
    """The dotted names that a file imports at its top level, whether modules or their members."""
    names = []
    for statement in ast.parse(path.read_bytes()).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            home = resolve_name("." * statement.level + (statement.module or ""), package)
            names += [home, *(f"{home}.{alias.name}" for alias in statement.names)]
    return names


def _user_cache() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(chosen or Path.home() / ".cache") / "qpcorrect"


def _private_temporary() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"qpcorrect-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if isinstance(user, int) and folder.lstat().st_uid != user:
        raise PermissionError(f"{folder} belongs to another user, whose code must not be loaded")
    return folder
