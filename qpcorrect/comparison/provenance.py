"""What a set of timings was measured with."""

import os
import platform
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from qpcorrect import __version__


def environment() -> dict[str, Any]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "pandas")}
    return {
        "date": time.strftime("%Y-%m-%d"),
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "threads": 1,
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {"qpcorrect": __version__, "python": platform.python_version()} | libraries,
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
