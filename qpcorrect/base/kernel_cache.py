"""Where compiled kernels are kept between runs."""

import getpass
import hashlib
import os
import tempfile
from functools import cache
from pathlib import Path


@cache
def cache_folder(sources: Path) -> Path | None:
    """A writable folder, named after all the code that kernels in `sources` can contain.

    Numba alone would watch a kernel's own file, and miss a changed callee or constant in another.
    """
    digest = hashlib.sha256()
    for path in sorted({*sources.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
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
