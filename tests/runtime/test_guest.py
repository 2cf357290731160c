"""Signals, limits and orphans: being a good guest in someone else's process or machine."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import psutil
import pytest

import qpcorrect as qc
from qpcorrect.runtime import cgroups

DEAF = """
import ctypes, sys, qpcorrect as qc
from qpcorrect.cli import main

class Deaf(qc.Backend):
    def solve(self, problem, settings, start):
        print("solving", flush=True)
        mutex = ctypes.create_string_buffer(64)
        libc = ctypes.PyDLL(None)
        libc.pthread_mutex_lock(mutex)
        libc.pthread_mutex_lock(mutex)  # waits for ever, and holds the GIL

qc.register_solver("deaf", Deaf)
qc.save_problem(qc.QP([[1]], [1]), "p.npz")
sys.argv[1:] = ["solve", "p.npz", "--solver", "deaf"]
sys.exit(main())
"""

SLOW_STEP = """
import time, qpcorrect as qc

def linger(run, correction):
    if run.t > 0.25:
        print("stepping", flush=True)
        time.sleep(1000)

qc.simulate("landau", nx=8, nv=16, dt=0.1, out="run", on_step=linger)
"""


def started(program, folder):
    child = subprocess.Popen(
        [sys.executable, "-c", program],
        stdout=subprocess.PIPE,
        cwd=folder,
        preexec_fn=None
        if os.name == "nt"
        else partial(signal.signal, signal.SIGINT, signal.SIG_DFL),
    )
    assert child.stdout.readline()
    return child


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("program", [DEAF, SLOW_STEP], ids=["deaf solver", "slow step"])
def test_a_signal_ends_what_would_never_end(tmp_path, program, number):
    with started(program, tmp_path) as child:
        try:
            time.sleep(0.2)
            child.send_signal(number)
            assert child.wait(30) != 0
        finally:
            child.kill()
    if program is SLOW_STEP:
        assert qc.load_run(tmp_path / "run").t == pytest.approx(0.3)


def test_ctrl_c_stops_our_own_kernel(monkeypatch):
    from qpcorrect_solvers.active_set import proximal

    qc.solve(qc.QP(np.eye(200), np.ones(200)), "active-set")  # large enough to load every kernel
    rng = np.random.default_rng(0)
    ended = threading.Event()
    endings = []
    solve = proximal.solve

    def interrupted(*arguments):
        threading.Timer(0.02, signal.raise_signal, [signal.SIGINT]).start()
        endings.append(solve(*arguments)[0])
        ended.set()

    monkeypatch.setattr(proximal, "solve", interrupted)
    n = 1200
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    problem = qc.QP(np.eye(n), 10 * rng.normal(size=n), rng.normal(size=(2 * n, n)), np.ones(2 * n))
    with pytest.raises(KeyboardInterrupt):
        qc.solve(problem, "active-set")
    signal.signal(signal.SIGINT, handler)
    assert ended.wait(60)
    assert endings == [proximal.Outcome.OUT_OF_ITERATIONS]


def test_a_worker_ends_with_its_parent(tmp_path):
    program = (
        "import time; from qpcorrect.runtime.workers import run_in_worker as run; "
        "run(lambda clock: None); print('ready', flush=True); run(lambda clock: time.sleep(1000))"
    )
    with started(program, tmp_path) as child:
        (worker,) = psutil.Process(child.pid).children()
        time.sleep(0.3)
        child.kill()
    for _ in range(300):
        if not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE:
            return
        time.sleep(0.1)
    pytest.fail("the worker lives on")


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/slurm/job_1/step_0",
            {
                "slurm/job_1/step_0/memory.max": "max",
                "slurm/job_1/step_0/cpu.max": "max 100000",
                "slurm/job_1/memory.max": "4000",
                "slurm/memory.max": "9000",
                "slurm/cpu.max": "300000 100000",
            },
        ),
        (
            "5:memory:/slurm/job_1\n3:cpu,cpuacct:/slurm/job_1\n1:name=systemd:/",
            {
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/slurm/job_1/memory.limit_in_bytes": "4000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/slurm/cpu.cfs_quota_us": "150000",
                "cpu,cpuacct/slurm/cpu.cfs_period_us": "50000",
            },
        ),
        ("0::/not/mounted/here", {"memory.max": "4000", "cpu.max": "3 1"}),
    ],
)
def test_limits_of_nested_control_groups(tmp_path, groups, files):
    assert cgroups.memory_bytes(tmp_path) == np.inf
    assert cgroups.cores(tmp_path) == np.inf
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroups.memory_bytes(tmp_path) == 4000
    assert cgroups.cores(tmp_path) == 3
