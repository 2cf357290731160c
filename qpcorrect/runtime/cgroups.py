"""The limits that Linux's control groups set, as containers and batch systems use them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def memory_bytes(root: Path = Path("/")) -> float:
    """The least limit on this process's group and on those above it, or infinity."""
    names = "memory.max", "memory.limit_in_bytes"
    limits = [n for folder in _folders("memory", root) for n in _numbers(folder, *names)]
    return min(limits, default=math.inf)


def cores(root: Path = Path("/")) -> float:
    """The least quota of processor time, in cores, or infinity."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    pairs = [_numbers(folder, *names) for folder in _folders("cpu", root)]
    return min((p[0] / p[1] for p in pairs if len(p) == 2 and min(p) > 0), default=math.inf)


def _folders(controller: str, root: Path) -> Iterator[Path]:
    """This process's group and its ancestors, under version 1 or 2. Some may not exist."""
    base, lines = root / "sys/fs/cgroup", []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    for line in lines or ["0::/", f"1:{controller}:/"]:
        _, controllers, path = line.split(":", 2)
        if not controllers:
            mounts = [base, base / "unified"]
        elif controller in controllers.split(","):
            mounts = [base / controllers, base / controller]
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        yield from (mount / level for mount in mounts for level in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Those in the files that exist. A file that says "max" has none."""
    numbers = []
    for name in names:
        with suppress(OSError, ValueError):
            numbers += [int(word) for word in (folder / name).read_text().split()]
    return numbers
