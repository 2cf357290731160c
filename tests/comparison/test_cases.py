"""A simulation is one source of problems, which the rest of a comparison does not know."""

import subprocess
import sys

import numpy as np
import pytest
from samples import TINY_RUN

import qpcorrect as qc

COMPARES_A_QP = """
import sys
import qpcorrect as qc

qc.compare(qc.QP([[1]], [1]), "daqp", repeats=1, out="results")
print(*sorted(name for name in sys.modules if name.startswith("qpcorrect.vlasov.")))
"""


@pytest.mark.slow
def test_comparing_a_qp_loads_only_the_declarations_of_a_case(tmp_path):
    loaded = subprocess.check_output([sys.executable, "-c", COMPARES_A_QP], cwd=tmp_path, text=True)
    assert set(loaded.split()) <= {
        "qpcorrect.vlasov.cases",
        "qpcorrect.vlasov.settings",
        "qpcorrect.vlasov.species",
    }


def test_a_brief_pulse_of_the_external_field_makes_another_run():
    def hash_with(height):
        def pulse(x, t):
            return height * np.sin(x / 2) if 10.06 < t < 10.3 else 0 * x

        keywords = {"dt": 0.1, "t_end": 40, "correction": "none", "max_rank": 4, **TINY_RUN}
        return qc.sweep("landau", external_field=pulse, **keywords).run_hash[0]

    assert hash_with(0.01) != hash_with(0.02)


@pytest.mark.parametrize("snapshots", [(), [0.1]])
def test_the_tables_of_a_sweeps_runs_are_joined(tmp_path, snapshots):
    grid = {"nx": [8, 12], "nv": 24, "max_rank": 5, "dt": 0.1, "t_end": 0.3}
    solvers = ["active-set", "daqp"]
    sweep = qc.sweep("buneman", solver=solvers, snapshots=snapshots, out=tmp_path, **grid)
    solves = qc.load_results(tmp_path, table="solves")
    assert {"case", "correction", "solver", "nx", "nv", "species"} <= set(solves)
    iterations = solves.groupby(["solver", "nx"]).iterations.sum()
    assert iterations.min() > 0
    assert iterations.to_dict() == sweep.set_index(["solver", "nx"]).iterations.to_dict()
    history = qc.load_results(tmp_path, table="history")
    assert history.groupby("run_hash").t.max().tolist() == pytest.approx([0.3] * 4)
