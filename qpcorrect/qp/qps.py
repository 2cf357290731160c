"""QPS and MPS files, through HiGHS's reader."""

import re
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from qpcorrect.base.errors import InputError
from qpcorrect.base.files import read_text
from qpcorrect.qp.problem import QP, from_two_sided

MOST_BYTES = 1_000_000_000

# HiGHS would read "1,5" as 1, and "1x" too.
_DECIMAL_COMMA = re.compile(r"^[ \t].*[ \t][-+]?\d*,\d+([eE][-+]?\d+)?([ \t].*)?$", re.MULTILINE)


def read_qps(path: Path) -> QP:
    import highspy

    text = read_text(path, MOST_BYTES)
    if not re.search(r"^\s*ENDATA", text, re.MULTILINE | re.IGNORECASE):
        raise InputError("it has no ENDATA line, so it is cut short or is not a QPS file")
    if comma := _DECIMAL_COMMA.search(text):
        line = text.count("\n", 0, comma.start()) + 1
        raise InputError(f"line {line} has a decimal comma; write a decimal point")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "problem.mps")  # HiGHS goes by the suffix, and refuses .qps
        copy.write_text(text, encoding="utf-8")
        status = highs.readModel(str(copy))
    model = highs.getModel()
    lp, hessian, n = model.lp_, model.hessian_, model.lp_.num_col_
    if status == highspy.HighsStatus.kError or n == 0:
        raise InputError("HiGHS cannot read it as a QPS or MPS file")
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
    lower, upper, lb, ub = sides
    return from_two_sided(sign * P, sign * np.array(lp.col_cost_), C, lower, upper, lb, ub, sign * lp.offset_)
