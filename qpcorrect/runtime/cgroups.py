"""The limits that Linux's control groups set, as containers and batch systems use them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def memory_bytes(root: Path = Path("/")) -> float:
    """The least memory limit of this process's control group and its ancestors, or infinity."""
    limits = []
    for folder in _folders("memory", root):
        limits += _numbers(folder, "memory.max", "memory.limit_in_bytes")
    return min(limits, default=math.inf)


def cores(root: Path = Path("/")) -> float:
    """The least CPU quota, in cores, of this process's control group and ancestors, or infinity."""
    limits = []
    for folder in _folders("cpu", root):
        numbers = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(numbers) == 2 and min(numbers) > 0:  # version 1 writes no limit as −1
            quota, period = numbers
            limits.append(quota / period)
    return min(limits, default=math.inf)


def _folders(controller: str, root: Path) -> Iterator[Path]:
    """The folders that this process's control group and its ancestors may have, in version 1 or 2.

    Some of them do not exist.
    """
    base = root / "sys/fs/cgroup"
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    if not lines:  # assume the root group, in either version
        lines = ["0::/", f"1:{controller}:/"]
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers:  # version 2
            mounts = [base, base / "unified"]
        elif controller in controllers.split(","):
            mounts = [base / controllers, base / controller]
        else:
            continue
        cgroup = PurePosixPath(path.lstrip("/"))
        for mount in mounts:
            for level in (cgroup, *cgroup.parents):
                yield mount / level


def _numbers(folder: Path, *names: str) -> list[int]:
    """The integers in the named files, in order. A file that is missing or says "max" has none."""
    numbers = []
    for name in names:
        with suppress(OSError, ValueError):
            numbers += [int(word) for word in (folder / name).read_text().split()]
    return numbers
