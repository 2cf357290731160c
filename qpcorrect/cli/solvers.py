"""qpcorrect solvers"""

from qpcorrect.cli.printing import print_table
from qpcorrect.correction.options import METHODS

_ABILITIES = ("sparse", "semidefinite", "warm_start", "matrix_free")


def solvers() -> None:
    """List the QP backends, with their versions, abilities and default strategies."""
    import pandas as pd

    from qpcorrect.qp.registry import survey_backends

    rows, broken = [], []
    for name, backend in survey_backends().items():
        if isinstance(backend, str):
            broken.append(backend)
            continue
        able = backend.abilities
        rows.append(
            {"solver": name, "version": backend.version()}
            | {key.replace("_", " "): "yes" if getattr(able, key) else "no" for key in _ABILITIES}
            | {key: "lazy" if m.structure in able.lazy else "direct" for key, m in METHODS.items()}
        )
    print_table(pd.DataFrame(rows), text_columns=len(rows[0]) if rows else 0)
    for cause in broken:
        print(cause)
