import os
import subprocess
import sys
from pathlib import Path

import pytest

from qpcorrect.compiling.cache import source_hash, writable_root

KERNEL = """
from qpcorrect.compiling.kernels import kernel

from ..middle import TOL

@kernel
def tolerance():
    return TOL
"""


@pytest.mark.slow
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


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_without_a_writable_home_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    folder = writable_root.__wrapped__()
    assert folder.parent == tmp_path / "temporary"
    assert folder.stat().st_mode & 0o077 == 0


def test_another_processor_gets_another_folder(monkeypatch):
    here = source_hash.__wrapped__("qpcorrect.linalg.vectors")
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
    assert source_hash.__wrapped__("qpcorrect.linalg.vectors") != here


@pytest.fixture
def run_toy(tmp_path, monkeypatch):
    """Call a small kernel in a new process, after some lines. Gives its value and cache hits."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    Path("toy").mkdir()
    Path("toy/__init__.py").write_text(
        "from qpcorrect.compiling.kernels import inlined, kernel\n"
        "twice = inlined(lambda n: 2 * n)\n"
        "@kernel\n"
        "def answer(): return twice(21)"
    )

    def run(before=""):
        program = f"{before}\nfrom toy import answer; print(answer(), len(answer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", program], text=True).split()

    return run


def test_a_damaged_file_is_a_miss_and_is_replaced(run_toy):
    run_toy()
    (stored,) = Path("cache").rglob("*.nbc")
    with open(stored, "r+b") as file:
        file.seek(512)  # within the machine code
        file.write(bytes(512))
    assert run_toy() == ["42", "0"]
    assert run_toy() == ["42", "1"]


READ_ONLY = """
import os, sys

def refuse_writing(event, arguments):
    if event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise OSError(30, "Read-only file system")

sys.addaudithook(refuse_writing)
"""


@pytest.mark.slow
def test_on_a_read_only_disk_a_kernel_runs_and_a_full_cache_is_used(run_toy):
    assert run_toy(READ_ONLY) == ["42", "0"]
    assert not Path("cache").exists()
    run_toy()
    assert run_toy(READ_ONLY) == ["42", "1"]


def test_a_kernel_that_cannot_be_stored_on_a_full_disk_still_runs(run_toy):
    pytest.importorskip("resource")
    full_disk = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    )
    assert run_toy(full_disk) == ["42", "0"]
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


@pytest.mark.slow
def test_an_unknown_version_of_numba_is_used_through_its_public_interface(run_toy):
    unknown = "import numba; numba.__version__ = '9.0.0'"
    assert run_toy(unknown) == ["42", "0"]
    assert list(Path("cache").rglob("*.nbi"))  # the index of numba's own cache
    assert run_toy(unknown) == ["42", "1"]


WITHOUT_NUMBA = """
import qpcorrect as qc
print(qc.solve(qc.QP([[1, 0], [0, 1]], [1, 1], [[1, 1]], [-3])).x.round(9))
run = qc.simulate("strong-landau", nx=8, nv=16, dt=0.5, t_end=1)
print(set(run.solves.status))
"""


def test_with_numba_turned_off_every_kernel_is_interpreted(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    output = subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", WITHOUT_NUMBA], text=True
    )
    assert output.splitlines() == ["[-1.5 -1.5]", "{'solved'}"]
