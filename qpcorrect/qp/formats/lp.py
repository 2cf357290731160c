"""CPLEX LP files, through HiGHS's reader, whose warnings count as errors."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.errors import InputError
from qpcorrect.qp.problem import QP, from_two_sided
from qpcorrect.storage.archives import read_apart

_LONE_NUMBER = r"(?<![\w.,(\[^])(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"
_MISREAD = {  # by HiGHS, without a word
    rf"{_LONE_NUMBER},\d": "has a decimal comma; write a point",
    rf"(:|[\w)\]] *[-+])[-+ ]*{_LONE_NUMBER} *([-+<>=].*)?[<>=]": (
        "has a constant on the left of a constraint; move it to the right, and write a range as "
        "two constraints"
    ),
}


def parse_lp(text: str) -> QP:
    lines = [line.partition("\\")[0] for line in text.split("\n")]
    if "".join(lines).strip()[-3:].lower() != "end":
        raise InputError("it does not finish with End, so it is cut short or is no LP file")
    if not re.match(r"(?i)\s*(min|max)", "\n".join(lines)):
        raise InputError("it does not start with Minimize or Maximize")
    for pattern, fault in _MISREAD.items():
        for number, line in enumerate(lines, 1):
            if re.search(pattern, re.sub(r"(?i)(?<=[\d.]e)[-+](?=\d)", "", line), re.IGNORECASE):
                raise InputError(f"line {number} {fault}")
    return from_two_sided(*read_apart(_by_highs, text, len(text)))


def _by_highs(text: str) -> tuple[Any, ...]:
    import highspy

    highs = highspy.Highs()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy, log = Path(folder, "problem.lp"), Path(folder, "log")
        copy.write_text(text, encoding="utf-8")
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", 1e-12)
        status = highs.readModel(str(copy))
        complaints = re.findall(r"^(?:WARNING|ERROR): *(.*)", log.read_text(errors="replace"), re.M)
    model = highs.getModel()
    lp, hessian, n = model.lp_, model.hessian_, model.lp_.num_col_
    if complaints or status != highspy.HighsStatus.kOk or n == 0:
        said = complaints[0].replace(str(copy), "it") if complaints else "it finds no problem"
        raise InputError(f"HiGHS cannot read it as an LP file: {said}")
    if any(kind != highspy.HighsVarType.kContinuous for kind in lp.integrality_):
        raise InputError("it has integer variables, and only continuous QPs can be solved")

    P = sparse.csc_matrix((n, n))
    if hessian.dim_:
        P = sparse.csc_matrix((hessian.value_, hessian.index_, hessian.start_), (n, n))
        if hessian.format_ == highspy.HessianFormat.kTriangular:
            P = P + P.T - sparse.diags(P.diagonal())
    stored = lp.a_matrix_
    C = sparse.csc_matrix((stored.value_, stored.index_, stored.start_), (lp.num_row_, n))
    sign = -1.0 if lp.sense_ == highspy.ObjSense.kMaximize else 1.0
    sides = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
    return sign * P, sign * np.array(lp.col_cost_), C, *sides, sign * lp.offset_
