"""A comparison's summary as LaTeX tables, for the package booktabs."""

from collections.abc import Iterable

import pandas as pd

from qpcorrect.comparison.reporting.summary import sections, summarize

_COLUMNS = [
    "solver",
    "strategy",
    "verified",
    "iterations",
    "median time",
    "slowest",
    "relative time",
]
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"µ": r"\textmu{}", "–": "--", "\n": " ", "*": "{*}"}
)


def latex_tables(table: pd.DataFrame) -> str:
    """The LaTeX source of a comparison's summary: a table for each family, start and tolerance."""
    lines = [r"% Needs \usepackage{booktabs}."]
    for title, rows in sections(summarize(table)).items():
        lines += [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{title.translate(_ESCAPES)}}}",
            r"\begin{tabular}{llrrrrr}",
            r"\toprule",
            _latex_row(_COLUMNS),
            r"\midrule",
            *map(_latex_row, rows[_COLUMNS].to_numpy()),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    return "\n".join(lines)


def _latex_row(cells: Iterable[object]) -> str:
    return " & ".join(str(cell).translate(_ESCAPES) for cell in cells) + r" \\"
