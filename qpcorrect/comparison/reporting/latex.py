"""A comparison's summary as LaTeX tables, for the package booktabs."""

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
    lines = [r"% Needs \usepackage{booktabs}."]
    for title, rows in sections(summarize(table)).items():
        header, *body = (
            " & ".join(str(cell).translate(_ESCAPES) for cell in row) + r" \\"
            for row in [_COLUMNS, *rows[_COLUMNS].to_numpy()]
        )
        lines += [r"\begin{table}", r"\centering", rf"\caption{{{title.translate(_ESCAPES)}}}"]
        lines += [r"\begin{tabular}{llrrrrr}", r"\toprule", header, r"\midrule", *body]
        lines += [r"\bottomrule", r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)
