"""qpcorrect solvers"""

from qpcorrect.cli.printing import print_table

_ABILITIES = ("sparse", "semidefinite", "warm_start", "matrix_free")
_STRUCTURES = {"pp-kl": "batch", "mmc-pp-s": "kronecker"}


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
            | {key: "lazy" if kind in able.lazy else "direct" for key, kind in _STRUCTURES.items()}
        )
    print_table(pd.DataFrame(rows), text_columns=8)
    for cause in broken:
        print(cause)
