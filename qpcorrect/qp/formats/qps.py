"""QPS and MPS files, through HiGHS's reader."""

import re
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from qpcorrect.errors import InputError
from qpcorrect.qp.problem import QP, from_two_sided
from qpcorrect.storage.files import read_text

MOST_BYTES = 1_000_000_000

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_WITH_NUMBERS = ("COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "QSECTION")
_WITHOUT_VALUE = ("FR", "MI", "PL", "BV")  # kinds of bound


def read_qps(path: Path) -> QP:
    import highspy

    text = read_text(path, MOST_BYTES)
    if "ENDATA" not in text.upper():
        raise InputError("it has no ENDATA line, so it is cut short or is not a QPS file")
    _check_lines(text)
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
    return from_two_sided(
        sign * P, sign * np.array(lp.col_cost_), C, lower, upper, lb, ub, sign * lp.offset_
    )


def _check_lines(text: str) -> None:
    """HiGHS reads "1,5" as 1, and passes over an entry in a row that it does not know."""
    section, rows, spaced = "", set[str](), False
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.split()) or line.startswith("*") or "'MARKER'" in words:
            continue
        if words[0].upper() in (*_WITH_NUMBERS, "ROWS", "ENDATA") and not line[0].isspace():
            section = words[0].upper()
        elif section == "ROWS":
            rows.add(words[-1])
            spaced |= len(words) > 2  # the fixed format allows spaces in names
        elif section in _WITH_NUMBERS and not (
            section == "BOUNDS" and words[0].upper() in _WITHOUT_VALUE
        ):
            paired = section in _WITH_NUMBERS[:3] and not spaced
            entries = words[len(words) % 2 :]
            for value in entries[1::2] if paired else words[-1:]:
                if not _NUMBER.fullmatch(value):
                    fault = "a decimal comma; write a point" if "," in value else "no valid number"
                    raise InputError(f"line {number} has {fault}: {value!r}")
            if paired and (unknown := set(entries[::2]) - rows):
                raise InputError(f"line {number} names the row {unknown.pop()!r}, which ROWS lacks")
