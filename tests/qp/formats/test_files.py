import numpy as np
import pytest
from scipy import io, sparse

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_correction, known_qp
from qpcorrect.qp.formats.files import fingerprint

# min x² + xy + y² − 3x + 4 subject to x + y ≥ 2 and 0 ≤ x ≤ 1.5, with y free: 2.75 at (1.5, 0.5).
QPS = """NAME          small
ROWS
 N  cost
 G  total
COLUMNS
    x         cost      -3.0       total     1.0
    y         total     1.0
RHS
    rhs       total     2.0        cost      -4.0
BOUNDS
 UP bnd       x         1.5
 FR bnd       y
QUADOBJ
    x         x         2.0
    x         y         1.0
    y         y         2.0
ENDATA
"""


@pytest.mark.parametrize(
    ("name", "encoding", "newline"),
    [("a.qps", "utf-8", "\n"), ("a.mps", "utf-8-sig", "\r\n"), ("A.QPS", "utf-16", "\r\n")],
)
def test_qps_has_both_triangles_and_the_offset(tmp_path, name, encoding, newline):
    (tmp_path / name).write_text(QPS, encoding, newline=newline)
    solution = qc.solve(qc.load_problem(tmp_path / name))
    np.testing.assert_allclose([*solution.x, solution.objective], [1.5, 0.5, 2.75])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (QPS[:200], "cut short"),
        (QPS.replace("1.5", "1,5"), "line 11: .* has a decimal comma"),
        (QPS.replace("1.5", "1.5x"), "line 11"),
        (QPS.replace("y         total", "y         totl"), "totl"),
    ],
)
def test_a_wrong_qps_is_not_misread(tmp_path, text, words):
    (tmp_path / "a.qps").write_text(text)
    with pytest.raises(qc.InputError, match=words):
        qc.load_problem(tmp_path / "a.qps")


@pytest.mark.parametrize(
    "matrix", [np.uint8, np.float32, lambda M: sparse.csc_matrix(np.float64(M))]
)
@pytest.mark.parametrize("vectors", ["row", "column"])
def test_mat_files_of_any_type_and_shape(tmp_path, matrix, vectors):
    parts = {"P": matrix([[2, 1], [1, 2]]), "A": matrix([[1, 1], [1, 0], [0, 1]]), "r": np.uint8(4)}
    parts |= {"q": np.int8([-3, 0]), "l": np.array([2, 0, -1e20]), "u": np.array([1e20, 1.5, 1e20])}
    io.savemat(tmp_path / "a.mat", parts, oned_as=vectors)
    problem = qc.load_problem(tmp_path / "a.mat")
    assert problem.n_constraints == 3
    assert qc.solve(problem).objective == pytest.approx(2.75)


def test_files_that_qpsolvers_saves(tmp_path):
    import qpsolvers

    P = np.eye(2)
    q = np.zeros(2)
    G = -np.ones((1, 2))
    h = -np.ones(1)
    qpsolvers.Problem(P, q, G, h).save(tmp_path / "dense.npz")
    assert qc.solve(qc.load_problem(tmp_path / "dense.npz")).objective == pytest.approx(0.25)
    qpsolvers.Problem(P, q, sparse.csc_matrix(G), h).save(tmp_path / "sparse.npz")
    with pytest.raises(qc.InputError, match=r"G is stored as a pickled.*dense"):
        qc.load_problem(tmp_path / "sparse.npz")


@pytest.mark.parametrize(
    "problem",
    [
        known_qp(0).problem,
        qc.QP(sparse.identity(2), [1, 2], offset=3),
        *(known_correction(kind, 0.1).problem for kind in ("batch", "kronecker")),
    ],
)
def test_saved_problems_come_back_and_are_not_overwritten(tmp_path, problem):
    qc.save_problem(problem, tmp_path / "p.npz")
    loaded = qc.load_problem(tmp_path / "p.npz")
    assert type(loaded) is type(problem)
    assert fingerprint(loaded) == fingerprint(problem)
    assert qc.solve(loaded).objective == qc.solve(problem).objective
    with pytest.raises(qc.InputError, match="exists"):
        qc.save_problem(problem, tmp_path / "p.npz")


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".qps", ".txt"])
def test_rubbish_is_refused_by_name(tmp_path, suffix):
    (tmp_path / f"rubbish{suffix}").write_bytes(bytes(range(256)) * 4)
    with pytest.raises(qc.InputError, match="rubbish"):
        qc.load_problem(tmp_path / f"rubbish{suffix}")


@pytest.mark.parametrize(
    "extra", [{"Aeq": 1, "beq": 0}, {"LB": 0}, {"A": 1, "l": 0, "u": 1, "lb": 0}]
)
def test_a_constraint_under_another_name_is_not_dropped(tmp_path, extra):
    io.savemat(tmp_path / "a.mat", {"P": 1, "q": 1} | extra)
    with pytest.raises(qc.InputError, match="would be ignored"):
        qc.load_problem(tmp_path / "a.mat")


def test_an_array_that_the_problem_leaves_out_is_named(tmp_path):
    np.savez(tmp_path / "p.npz", P=np.eye(2), q=[1, 1], lower=[0, 0], n=2, title="mine")
    with pytest.warns(UserWarning, match="p.npz: the QP leaves out lower; use one set"):
        qc.load_problem(tmp_path / "p.npz")
