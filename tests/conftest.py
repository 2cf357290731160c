import os
import re
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

import qpcorrect as qc
from qpcorrect.cli import main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("QPCORRECT_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("QPCORRECT_TEST_DATA does not name the folder of test problems")
    return Path(folder).resolve()


@pytest.fixture
def register():
    """Register backends for one test."""
    names = []

    def add(name, backend):
        qc.register_solver(name, backend)
        names.append(name)
        return name

    yield add
    for name in names:
        qc.unregister_solver(name)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        capsys.readouterr()
        status, (output, errors) = main([str(word) for word in words]), capsys.readouterr()
        return status, output, re.sub("qpcorrect: compiling.*\n", "", errors)

    return call


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
