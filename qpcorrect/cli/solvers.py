"""qpcorrect solvers"""

import qpcorrect as qc
from qpcorrect.cli.printing import print_table
from qpcorrect.correction.options import METHODS

_ABILITIES = ("sparse", "semidefinite", "warm_start", "matrix_free")


def solvers() -> None:
    """List the QP backends, with their versions, abilities and default strategies."""
    import pandas as pd

    from qpcorrect.qp.registry import all_backends

    rows = []
    load_errors = []
    for name, backend in all_backends().items():
        if isinstance(backend, str):
            load_errors.append(backend)
        else:
            rows.append(_row(name, backend))
    table = pd.DataFrame(rows)
    print_table(table, text_columns=len(table.columns))
    for error in load_errors:
        print(error)


def _row(name: str, backend: "qc.Backend") -> dict[str, str]:
    """A backend's version, its abilities, and its default strategy for each correction method."""
    abilities = backend.abilities
    row = {"solver": name, "version": backend.version()}
    for ability in _ABILITIES:
        row[ability.replace("_", " ")] = "yes" if getattr(abilities, ability) else "no"
    for method_name, method in METHODS.items():
        row[method_name] = "lazy" if method.structure in abilities.lazy else "direct"
    return row
