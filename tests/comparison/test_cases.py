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
