"""Where compiled kernels are kept between runs. If that fails, they are only compiled again."""

import ast
import getpass
import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache


class _TolerantCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache of one function, for which a full disk or a damaged file is only a miss."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def holds(self, signature: Any, generator: Any) -> bool:
        try:
            return self._index_key(signature, generator) in self._cache_file._load_index()
        except Exception:
            return False

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def enable_caching(dispatcher: Any) -> None:
    """Let numba keep a kernel's machine code in the `cache_folder` of its module, if it has one."""
    folder = cache_folder(dispatcher.__module__)
    if folder is None or numba.config.DISABLE_JIT:
        return
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        with suppress(OSError, RuntimeError):  # numba raises that if no folder can be written
            dispatcher._cache = _TolerantCache(dispatcher.py_func)
    finally:
        numba.config.CACHE_DIR = before


def is_cached(dispatcher: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether the cache has machine code for a call. Unlike loading it, asking is quick."""
    if not isinstance(dispatcher._cache, _TolerantCache):
        return False
    signature = tuple(map(numba.typeof, arguments))
    return dispatcher._cache.holds(signature, dispatcher.targetctx.codegen())


@cache
def cache_folder(module: str) -> Path | None:
    """A writable folder, named after the processor and all the code that these kernels can hold.

    Numba alone would watch a kernel's own file, and miss a changed callee or constant in another.
    """
    digest = hashlib.sha256(compiler_target().encode())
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


def compiler_target() -> str:
    """All but the source that decides the machine code. Unlike machines may share a home folder."""
    config = numba.config
    processor = config.CPU_NAME or llvm.get_host_cpu_name()
    features = config.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):  # LLVM cannot tell them on every system
            features = llvm.get_host_cpu_features().flatten()
    compiler = numba.__version__, sys.version, int(config.OPT), config.BOUNDSCHECK
    return repr((llvm.get_process_triple(), processor, features, compiler))


def _reachable_sources(module: str) -> set[Path]:
    """The module's file, and all that it imports, directly or not, from its package or ours."""
    packages = {"qpcorrect", module.partition(".")[0]}
    found: set[Path] = set()
    pending = [module]
    while pending:
        name = pending.pop()
        top, *rest = name.split(".")
        if top not in packages:
            continue
        stem = Path(sys.modules[top].__path__[0], *rest)
        as_module = stem.with_suffix(".py"), name.rpartition(".")[0]
        as_package = stem / "__init__.py", name
        for path, package in as_module, as_package:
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
