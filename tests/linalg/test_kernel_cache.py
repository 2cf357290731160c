import subprocess
import sys
from pathlib import Path

from qpcorrect.linalg.kernel_cache import cache_folder

KERNEL = """
from qpcorrect.linalg.jit import kernel

from ..middle import TOL

@kernel
def tolerance():
    return TOL
"""


def test_without_a_writable_home_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    folder = cache_folder.__wrapped__("qpcorrect.linalg.vectors")
    assert folder.parent.parent == tmp_path / "temporary"
    assert folder.parent.stat().st_mode & 0o077 == 0


def test_a_kernel_sees_a_constant_that_changed_two_imports_away(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    for folder in "toy", "toy/near", "toy/far":
        Path(folder).mkdir()
        Path(folder, "__init__.py").touch()
    Path("toy/near/code.py").write_text(KERNEL)
    Path("toy/middle.py").write_text("from toy.far import constants\nTOL = constants.TOL")
    program = "from toy.near.code import tolerance as t; print(t(), len(t.stats.cache_hits))"
    seen = []
    for value in 1, 2, 1:
        Path("toy/far/constants.py").write_text(f"TOL = {value}")
        seen.append(subprocess.check_output([sys.executable, "-B", "-c", program], text=True))
    assert seen == ["1 0\n", "2 0\n", "1 1\n"]


def test_another_processor_gets_another_folder(monkeypatch):
    here = cache_folder.__wrapped__("qpcorrect.linalg.vectors")
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
    assert cache_folder.__wrapped__("qpcorrect.linalg.vectors") != here


ON_A_FULL_DISK = """
import resource
import signal

import qpcorrect as qc

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
print(qc.QP([[1]], [1]).n_variables)
"""


def test_a_kernel_that_cannot_be_stored_still_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert subprocess.check_output([sys.executable, "-B", "-c", ON_A_FULL_DISK]) == b"1\n"
