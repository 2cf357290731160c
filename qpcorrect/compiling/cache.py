"""Where compiled kernels are kept between runs. If that fails, they are only compiled again."""

import ast
import getpass
import hashlib
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_IMPORT = re.compile(rb"^(?:from \S+ )?import (?:\((?:#.*|[^)])*\)|(?:\\\s|.)*)", re.MULTILINE)


class KernelFiles:
    """The machine code of one kernel: a file for each signature, which starts with a checksum.

    Running damaged code could crash the process, so such a file counts as missing. The user's cache
    is read even if it cannot be written, as in a container with a read-only disk.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder = source_hash(function.__module__)
        self._name = function.__name__

    def read(self, signature: Any) -> bytes | None:
        for root in _user_cache, writable_root:
            with suppress(OSError, RuntimeError):
                stored = (root() / self._path(signature)).read_bytes()
                content = stored[_CHECKSUM_BYTES:]
                if stored[:_CHECKSUM_BYTES] == hashlib.sha256(content).digest():
                    return content
        return None

    def write(self, signature: Any, content: bytes) -> None:
        """Store a file in one step, since other processes may be reading it."""
        path = writable_root() / self._path(signature)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(uuid.uuid4().hex)
        try:
            unfinished.write_bytes(hashlib.sha256(content).digest() + content)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)

    def _path(self, signature: Any) -> Path:
        types = hashlib.sha256(", ".join(map(str, signature)).encode()).hexdigest()[:16]
        return Path(self._folder, f"{self._name}-{types}.nbc")


@cache
def writable_root() -> Path:
    """The user's cache, or else a private temporary folder. Raises OSError if neither will do."""
    for root in _user_cache, _private_temporary:
        with suppress(OSError, RuntimeError, KeyError):
            folder = root()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    raise OSError("no folder for the kernel cache can be written; set NUMBA_CACHE_DIR")


@cache
def source_hash(module: str) -> str:
    """A hash of the processor, the compiler, and all the code that a module's kernels can hold.

    Numba alone would watch a kernel's own file, and miss a changed callee or constant in another.
    """
    digest = hashlib.sha256(compiler_target().encode())
    for path in sorted(_reachable_sources(module)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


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
    seen = set()
    while pending:
        name = pending.pop()
        if name not in seen and name.partition(".")[0] in packages:
            seen.add(name)
            for path, imported in _source_of(name).items():
                found.add(path)
                pending += imported
    return found


@cache
def _source_of(name: str) -> dict[Path, list[str]]:
    """The file of a module or a package, with what it imports. A module's member has none."""
    top, *rest = name.split(".")
    stem = os.path.join(sys.modules[top].__path__[0], *rest)
    packages = {f"{stem}.py": name.rpartition(".")[0], os.path.join(stem, "__init__.py"): name}
    return {
        Path(file): _imported_names(Path(file), package)
        for file, package in packages.items()
        if os.path.isfile(file)
    }


def _imported_names(path: Path, package: str) -> list[str]:
    """The dotted names that a file imports at its top level, whether modules or their members.

    Only those statements are parsed, since every process that loads a kernel waits for this.
    """
    statements = []
    for text in _IMPORT.findall(path.read_bytes()):
        with suppress(SyntaxError):  # it is a line of a docstring
            statements += ast.parse(text).body
    names = []
    for statement in statements:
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
