"""Random QPs, written as other programs write them, and then cut short or garbled."""

import gzip
import warnings
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import qpcorrect as qc
from qpcorrect.arrays import dense


def random_qp(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 6))
    root, G, A = (rng.integers(-4, 5, (rows, n)) / 2 for rows in (n, 3, 1))
    lb = rng.choice([-np.inf, -1.5, 0.0], n)
    ub = rng.choice([np.inf, 2.0, 0.25], n)
    q, h, b = (rng.integers(-9, 10, size) / 4 for size in (n, 3, 1))
    return qc.QP(root.T @ root, q, G, h, A, b, lb, ub)


def as_qps(problem, fixed=False, quadratic="QUADOBJ", maximise=False, sets=True):
    P, q, G, h, A, b, lb, ub = problem.form
    sign = -1 if maximise else 1
    gap = " " if fixed else ""  # only the fixed format allows a space in a name
    if sets:
        named = ["set"]
    elif fixed:
        named = [""]
    else:
        named = []
    rows = [f"r{gap}{i}" for i in range(4)]
    columns = [f"x{gap}{j}" for j in range(q.size)]
    columns[0] = "RHS"

    def line(kind, *words):
        words = [f"{word:.6E}" if isinstance(word, float) else word for word in words]
        if not fixed:
            return "\t".join(["", kind, *words]).replace("E+0", "D+0")
        words = [word.replace("000E", "E") for word in words]
        return " {:2} {:8}  {:8}  {:>12}".format(kind, *words, "", "")

    lines = ["* a comment", "NAME test"]
    if maximise:
        lines += ["OBJSENSE MAXIMIZE"]
    lines += ["ROWS"]
    lines += [line(kind, name) for kind, name in zip("NLLGE", ["cost", *rows], strict=True)]
    lines += ["COLUMNS"]
    flips = np.array([1, 1, -1, 1])
    for column, cost, entries in zip(columns, q, np.r_[G, A].T * flips, strict=True):
        lines += [line("", column, "cost", sign * cost)]
        lines += [line("", column, r, v) for r, v in zip(rows, entries, strict=True) if v]
    lines += [
        "RHS",
        *(line("", *named, r, v) for r, v in zip(rows, np.r_[h, b] * flips, strict=True)),
    ]
    lines += ["BOUNDS"]
    for column, low, high in zip(columns, lb, ub, strict=True):
        lines += [line("MI", *named, column)] if low == -np.inf else []
        lines += [line("LO", *named, column, low)] if -np.inf < low < 0 else []
        lines += [line("UP", *named, column, min(high, 1e30))]
    listed = P if quadratic == "QMATRIX" else np.tril(P)
    lines += [quadratic]
    lines += [line("", columns[i], columns[j], sign * P[i, j]) for i, j in np.argwhere(listed)]
    return "\n".join([*lines, "ENDATA", ""])


def as_lp(problem):
    P, q, G, h, A, b, lb, ub = problem.form

    def terms(row):
        return " ".join(f"{value:+} x{j}" for j, value in enumerate(row))

    squares = " ".join(f"{P[i, j]:+} x{i} * x{j}" for i, j in np.argwhere(P))
    cost = f" cost: {terms(q)}"
    if squares:
        cost += f" + [ {squares} ] / 2"
    lines = ["Minimize", cost]
    lines += ["Subject To", *(f" g{i}: {terms(G[i])} <= {h[i]}" for i in range(3))]
    lines += [f" a: {terms(A[0])} = {b[0]}", "Bounds"]
    lines += [f" {lb[j]} <= x{j} <= {ub[j]:+}" for j in range(q.size)]
    return "\n".join([*lines, "End", ""])


def write_v73(path, variables):
    def put(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for key, item in value.items():
                put(inner, key, item)
        elif sparse.issparse(value):
            inner = group.create_group(name)
            inner.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            inner["jc"] = value.indptr.astype("u8")
            if value.nnz:
                inner["data"] = value.data
                inner["ir"] = value.indices.astype("u8")
        else:
            group[name] = np.atleast_2d(value).T

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def dialects(problem, folder):
    texts = {
        "free.qps": as_qps(problem),
        "fixed.mps": as_qps(problem, fixed=True, quadratic="QSECTION"),
        "unnamed.qps": as_qps(problem, quadratic="QMATRIX", sets=False).replace("\n", "\r\n"),
        "max.qps": as_qps(problem, fixed=True, maximise=True, sets=False),
        "cplex.lp": as_lp(problem),
    }
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode())
    (folder / "packed.mps.gz").write_bytes(gzip.compress(texts["free.qps"].encode()))
    loose = dict(zip(["H", "f", "A", "b", "Aeq", "beq", "lb", "ub"], problem.form, strict=True))
    thin = {k: sparse.csc_matrix(v) if v.ndim == 2 else v for k, v in loose.items()}
    struct = {{"A": "Aineq", "b": "bineq"}.get(name, name): v for name, v in thin.items()}
    io.savemat(folder / "loose.mat", loose, oned_as="column")
    io.savemat(folder / "ours.mat", problem.form._asdict(), do_compression=True)
    io.savemat(folder / "struct.mat", {"problem": struct | {"solver": "quadprog"}, "note": "mine"})
    write_v73(folder / "loose73.mat", loose)
    write_v73(folder / "struct73.mat", {"problem": struct})
    return sorted(folder.iterdir())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(15))
def test_every_dialect_gives_the_same_problem(tmp_path, seed):
    problem = random_qp(seed)
    for path in dialects(problem, tmp_path):
        for found, part in zip(qc.load_problem(path).form, problem.form, strict=True):
            np.testing.assert_array_equal(dense(found), part, err_msg=path.name)


@pytest.mark.slow
def test_a_damaged_copy_is_refused_or_read_but_never_crashes(tmp_path):
    rng = np.random.default_rng(0)
    problem = random_qp(2)
    for path in dialects(problem, tmp_path):
        data = path.read_bytes()
        for fraction in 0.02, 0.37, 0.71:
            path.write_bytes(data[: int(fraction * len(data))])
            with pytest.raises(qc.InputError, match=path.name):
                qc.load_problem(path)
        for _ in range(3 if path.suffix == ".mat" else 20):
            garbled = np.frombuffer(data, np.uint8).copy()
            garbled[rng.integers(0, len(data), 3)] = rng.integers(0, 256, 3)
            path.write_bytes(garbled.tobytes())
            with warnings.catch_warnings(action="ignore"), suppress(qc.InputError):
                assert qc.load_problem(path).n_variables > 0  # a changed digit cannot be noticed


BODY = "ROWS\n N obj\n N alt\n L c\nCOLUMNS\n x obj -1 c 1\n x alt 7\n y obj -2 c 1\nRHS\n r c 4\n"


def read(folder, text, name="a.qps"):
    (folder / name).write_text(text if name != "a.qps" else f"NAME t\n{text}ENDATA\n")
    return qc.load_problem(folder / name)


@pytest.mark.parametrize(
    ("text", "part", "expected"),
    [
        ("OBJSENSE\n MAX\n" + BODY, "q", [1, 2]),
        ("OBJNAME\n alt\n" + BODY, "q", [7, 0]),
        (BODY.replace("c 4", "c 4 $ a remark") + "OBJSENSE MAX\n", "q", [1, 2]),
        (BODY.replace(" y ", " name "), "q", [-1, -2]),
        (BODY + "BOUNDS\n FR b x\n UP b x -1\n", "ub", [-1, np.inf]),
        (BODY.replace(" x obj -1 c 1", " x obj -1").replace("RHS", " x c 3\nRHS"), "G", [[3, 1]]),
        (BODY + "ENDATA\nNAME t\nQMATRIX\n x x 2\n", "P", [[2, 0], [0, 0]]),
        (BODY + "RANGES\n r c -1.5\n", "h", [4, -2.5]),
        (BODY.replace("L c", "G c") + "RANGES\n r c -1.5\n", "h", [5.5, -4]),
        (BODY.replace("L c", "E c") + "RANGES\n r c -1.5\n", "h", [4, -2.5]),
        (BODY.replace("L c", "E c") + "RANGES\n r c 1.5\n", "h", [5.5, -4]),
    ],
)
def test_rarer_forms_are_read_as_meant(tmp_path, text, part, expected):
    np.testing.assert_array_equal(dense(getattr(read(tmp_path, text), part)), expected)


@pytest.mark.parametrize(
    ("tail", "words"),
    [
        ("BOUNDS\n UP b X 1\n", "line 13.*'X'"),
        ("QUADOBJ\n Y Y 2\n", "'Y'"),
        ("QUADOBJ\n x y 1\n y x 1\n", "both triangles"),
        ("QMATRIX\n x x 2\n x y 1\n y y 2\n", "call it QUADOBJ"),
        ("QCMATRIX c\n x x 1\n", "no QP"),
        ("BOUNDS\n BV b x\n", "integer"),
        ("BOUND\n UP b x 1\n", "known section"),
        (" r c 5\n", "earlier line"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, tail, words):
    with pytest.raises(qc.InputError, match=words):
        read(tmp_path, BODY + tail)


def test_a_doubtful_form_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="negative UP"):
        assert read(tmp_path, BODY + "BOUNDS\n UP b x -1\n").lb.tolist() == [-np.inf, 0]
    with pytest.warns(UserWarning, match="'other' is left out"):
        assert read(tmp_path, BODY + " other c 9\n").h.tolist() == [4]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("1,5 x >= 1", "decimal comma"),
        ("x >= 5 + y", "right side"),
        ("x y >= 1", "line 4"),
        ("[x^2] <= 1", "quadratic"),
    ],
)
def test_an_lp_file_is_not_misread(tmp_path, row, words):
    with pytest.raises(qc.InputError, match=words):
        read(tmp_path, f"min\n x\nst\n c: {row}\nend\n", "a.lp")


def test_an_ambiguous_a_and_b_are_named_and_both_remedies_work(tmp_path):
    path = tmp_path / "a.mat"
    objective = {"P": np.eye(2), "q": [-1.0, -1.0]}
    io.savemat(path, objective | {"A": [[1, 1]], "b": 4})
    with pytest.warns(UserWarning, match="read as equalities"):
        qc.load_problem(path)
    remedies = {1: {"G": [[1, 1]], "h": 4}, 2: {"A": [[1, 1]], "b": 4, "G": [], "h": []}}
    for x, constraints in remedies.items():
        io.savemat(path, objective | constraints)
        with warnings.catch_warnings(action="error"):
            np.testing.assert_allclose(qc.solve(qc.load_problem(path)).x, x)


def test_a_file_that_a_folder_leaves_out_is_named(tmp_path):
    (tmp_path / "b.mps.gz").write_bytes(gzip.compress(f"{BODY}ENDATA".encode()))
    (tmp_path / "c.nl").write_text("g3")
    with pytest.warns(UserWarning, match=r"c\.nl is not a problem file"):
        assert qc.compare(tmp_path, "daqp", repeats=1).problem.tolist() == ["b"]


def test_labels_are_aligned_or_refused():
    P = pd.DataFrame([[0, 4], [1, 0]], ["b", "a"], ["a", "b"])
    G = pd.DataFrame([[1, 0], [0, 1]], ["on b", "on a"], ["b", "a"])
    problem = qc.QP(P, pd.Series({"a": -1, "b": -8}), G, pd.Series({"on a": 0.5, "on b": 9}))
    np.testing.assert_allclose(qc.solve(problem).x, [2, 0.5])
    assert problem.with_vectors(q=pd.Series({"a": 1, "b": 2})).q.tolist() == [2, 1]
    with pytest.raises(qc.InputError, match=r"labels of the variables in q and in P.*to_numpy"):
        qc.QP(P, pd.Series({"a": 1, "B": 2}))


def test_nothing_beside_a_struct_is_dropped_silently(tmp_path):
    path = tmp_path / "a.mat"
    cost = {"H": np.eye(2), "f": [1, 1]}
    rule = {"Aeq": [1, 1], "beq": 3}
    io.savemat(path, {"cost": cost} | rule)
    assert qc.load_problem(path).b.tolist() == [3]
    io.savemat(path, {"cost": cost, "rule": rule, "r": 0.05})
    with pytest.warns(UserWarning, match="leaves out rule, r"):
        assert qc.load_problem(path).offset == 0


def test_a_maximisation_that_only_a_comment_states(tmp_path):
    with pytest.warns(UserWarning, match="maximisation"):
        assert read(tmp_path, "*SENSE:Maximize\n" + BODY).q.tolist() == [1, 2]
