import io

import pytest

import qpcorrect as qc
from qpcorrect.qp.explaining.listing import condensed


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([f"balance[{t}] = 5" for t in range(3, 171)], "balance[3…170] = 5 (168 of them)"),
        ([f"cap_{t} ≤ {-t / 2:g}" for t in (1, 2, 3, 7, 8)], "cap_1…3|7…8 ≤ -4…-0.5 (5 of them)"),
        (
            [f"supply({a}{b}) ≥ 1" for a in "abcdefg" for b in "hijk"],
            "supply(ah) ≥ 1, …, supply(gk) ≥ 1 (28 of them)",
        ),
    ],
)
def test_lines_of_a_kind_become_one_and_a_rare_kind_stays(lines, expected):
    assert condensed([*lines, "fuel ≤ 9"], "conflict") == [expected, "fuel ≤ 9"]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp932"])
def test_the_text_is_legible_in_any_encoding(encoding, monkeypatch):
    why = qc.explain(qc.QP([[1]], [0], G=[[-1]], h=[-5], ub=[1]))
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert b"x[0] <= 1" in str(why).encode(encoding)
