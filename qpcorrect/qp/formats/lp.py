"""CPLEX LP files, through HiGHS's reader, whose warnings count as errors."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Matrix
from qpcorrect.errors import InputError
from qpcorrect.qp.problem import QP, from_two_sided
from qpcorrect.storage.archives import read_apart

_LONE_NUMBER = r"(?<![\w.,(\[^])(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"
_EXPONENT_SIGN = re.compile(r"(?i)(?<=[\d.]e)[-+](?=\d)")  # as in 1e-3, where it is no operator
_MISREAD = {  # patterns that HiGHS misreads without a warning, each with what to tell the user
    rf"{_LONE_NUMBER},\d": "has a decimal comma; write a point",
    rf"(:|[\w)\]] *[-+])[-+ ]*{_LONE_NUMBER} *([-+<>=].*)?[<>=]": (
        "has a constant on the left of a constraint; move it to the right, and write a range as "
        "two constraints"
    ),
}


def parse_lp(text: str) -> QP:
    """The QP that the text of an LP file states."""
    lines = [line.partition("\\")[0] for line in text.split("\n")]  # a backslash starts a comment
    if "".join(lines).strip()[-3:].lower() != "end":
        raise InputError("it does not finish with End, so it is cut short or is no LP file")
    if not re.match(r"(?i)\s*(min|max)", "\n".join(lines)):
        raise InputError("it does not start with Minimize or Maximize")
    _refuse_what_highs_misreads(lines)
    parts = read_apart(_read_parts, text, len(text))
    return from_two_sided(*parts)


def _refuse_what_highs_misreads(lines: list[str]) -> None:
    for pattern, fault in _MISREAD.items():
        for number, line in enumerate(lines, 1):
            if re.search(pattern, _EXPONENT_SIGN.sub("", line), re.IGNORECASE):
                raise InputError(f"line {number} {fault}")


def _read_parts(text: str) -> tuple[Any, ...]:
    """The arguments of `from_two_sided`. A maximisation is turned into a minimisation."""
    import highspy

    model = _read_model(text)
    lp = model.lp_
    if any(kind != highspy.HighsVarType.kContinuous for kind in lp.integrality_):
        raise InputError("it has integer variables, and only continuous QPs can be solved")
    n = lp.num_col_
    sign = -1.0 if lp.sense_ == highspy.ObjSense.kMaximize else 1.0
    P = sign * _full_hessian(model.hessian_, n)
    q = sign * np.array(lp.col_cost_)
    stored = lp.a_matrix_
    C = sparse.csc_matrix((stored.value_, stored.index_, stored.start_), (lp.num_row_, n))
    lower = np.array(lp.row_lower_)
    upper = np.array(lp.row_upper_)
    lb = np.array(lp.col_lower_)
    ub = np.array(lp.col_upper_)
    return P, q, C, lower, upper, lb, ub, sign * lp.offset_


def _read_model(text: str) -> Any:
    """HiGHS's model of the text. The text is refused if HiGHS logs a warning or an error."""
    import highspy

    highs = highspy.Highs()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "problem.lp")
        log = Path(folder, "log")
        copy.write_text(text, encoding="utf-8")
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", 1e-12)
        status = highs.readModel(str(copy))
        complaints = re.findall(r"^(?:WARNING|ERROR): *(.*)", log.read_text(errors="replace"), re.M)
    model = highs.getModel()
    if complaints or status != highspy.HighsStatus.kOk or model.lp_.num_col_ == 0:
        reason = complaints[0].replace(str(copy), "it") if complaints else "it finds no problem"
        raise InputError(f"HiGHS cannot read it as an LP file: {reason}")
    return model


def _full_hessian(hessian: Any, n: int) -> Matrix:
    """Both triangles of a Hessian of which HiGHS may keep only one."""
    import highspy

    if not hessian.dim_:
        return sparse.csc_matrix((n, n))
    P = sparse.csc_matrix((hessian.value_, hessian.index_, hessian.start_), (n, n))
    if hessian.format_ == highspy.HessianFormat.kTriangular:
        return P + P.T - sparse.diags(P.diagonal())
    return P
