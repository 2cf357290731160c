"""`swap` with `replacing`: each result is compared with the library's own."""

import multiprocessing
import runpy
import threading

import highspy
import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import linprog

import qpcorrect as qc


def a_program(seed=0):
    rng = np.random.default_rng(seed)
    return {
        "c": rng.normal(size=6),
        "A_ub": rng.normal(size=(8, 6)),
        "b_ub": rng.uniform(1, 2, 8),
        "A_eq": sparse.csr_matrix(np.ones((1, 6))),
        "b_eq": [0.5],
        "bounds": [(-1, 1)] * 5 + [(None, 0.1)],
    }


def is_ours(result):
    return "qpcorrect" in result.message


@pytest.mark.parametrize("solver", ["auto", "piqp"])
def test_linprog_gets_its_own_result_also_if_it_was_imported_by_name(solver):
    theirs = linprog(**a_program())
    with qc.swap(solver, replacing="linprog"):
        ours = linprog(**a_program())
    assert is_ours(ours)
    assert not is_ours(linprog(**a_program()))
    assert ours.keys() >= theirs.keys()
    for name in "x", "fun", "slack", "con", "status":
        assert ours[name] == pytest.approx(theirs[name], abs=1e-7)
    for name in "ineqlin", "eqlin", "lower", "upper":
        assert ours[name].marginals == pytest.approx(theirs[name].marginals, abs=1e-7)


def test_a_program_that_was_run_from_its_path_is_reached(tmp_path):
    script = tmp_path / "program.py"
    script.write_text("from scipy.optimize import linprog\ndef main(): return linprog([1])")
    main = runpy.run_path(str(script))["main"]
    with qc.swap("auto", replacing="linprog"):
        assert is_ours(main())
    assert not is_ours(main())


def test_a_loop_of_similar_programs_keeps_one_model(monkeypatch):
    rng = np.random.default_rng(1)
    programs = [a_program() for _ in range(30)]
    for program in programs:
        program["A_ub"][:, 0] = rng.normal(size=8)
        program["A_eq"][0, 1] = rng.uniform(0.5, 1)
        program["c"][2] = rng.normal()
        program["b_ub"][3] = rng.uniform(1, 2)
        program["b_eq"] = [rng.uniform(0, 1)]
        program["bounds"][4] = -rng.random(), rng.random()
    expected = [linprog(**program).fun for program in programs]
    with qc.swap("highs", replacing="scipy"):
        found = [linprog(**program) for program in programs[:10]]
        monkeypatch.delattr("qpcorrect_solvers.highs.backend._pass_problem")
        found += [linprog(**program) for program in programs[10:]]
    assert all(map(is_ours, found))
    assert [result.fun for result in found] == pytest.approx(expected, abs=1e-9)


def test_what_we_cannot_answer_goes_to_the_library_and_is_counted():
    with (
        pytest.warns(UserWarning, match="2 solve calls were not swapped.*integer.*infeasible"),
        qc.swap("auto", replacing="linprog"),
    ):
        whole, impossible = linprog([-1], [[2]], [3], integrality=1), linprog([1], [[1]], [-1])
    assert whole.x == [1]
    assert impossible.status == 2


def test_least_squares_get_their_own_results_unless_the_columns_are_nearly_dependent():
    rng = np.random.default_rng(2)
    A, b = rng.normal(size=(12, 5)), rng.normal(size=12)
    twins = np.c_[A, A[:, 0] + 1e-8 * rng.normal(size=12)]

    def results():
        bounded = optimize.lsq_linear(A, b, (-0.1, 0.1), "bvls")
        return optimize.nnls(A, b), bounded, optimize.lsq_linear(twins, b)

    theirs = results()
    with pytest.warns(UserWarning, match="1 solve calls"), qc.swap("auto", replacing="scipy"):
        ours = results()
    assert np.r_[ours[0]] == pytest.approx(np.r_[theirs[0]], abs=1e-9)
    assert [is_ours(result) for result in ours[1:]] == [True, False]
    for name in "x", "cost", "fun", "active_mask":
        assert ours[1][name] == pytest.approx(theirs[1][name], abs=1e-9)


def test_cvxopt_gets_its_own_result():
    cvxopt = pytest.importorskip("cvxopt")
    rng = np.random.default_rng(3)
    parts = np.eye(4), 5 * rng.normal(size=4), rng.normal(size=(6, 4)), np.ones(6), np.ones((1, 4))
    data = [*map(cvxopt.matrix, parts), cvxopt.matrix(0.0)]
    theirs = cvxopt.solvers.qp(
        *data, options={"show_progress": False, "abstol": 1e-12, "reltol": 1e-12}
    )
    with qc.swap("auto", replacing="cvxopt"):
        ours = cvxopt.solvers.qp(*data)
    assert ours.keys() == theirs.keys()
    assert ours["gap"] != theirs["gap"]
    assert ours["primal objective"] == pytest.approx(theirs["primal objective"])
    for name in "xysz":
        assert ours[name].size == theirs[name].size
        assert list(ours[name]) == pytest.approx(list(theirs[name]), abs=1e-6)


def a_model(sense):
    highs = highspy.Highs()
    highs.silent()
    x, y, z = (highs.addVariable(0, 3) for _ in range(3))
    highs.addConstrs(x + 2 * y <= 4, x - z >= 0.5, x + y + z == 3.5)
    highs.setObjective(2.5 * x + 5 * y + z + 7, sense)
    return highs, x


def figures_of(highs):
    found = highs.getSolution()
    objectives = highs.getObjectiveValue(), highs.getInfo().objective_function_value
    return np.r_[found.col_value, found.col_dual, found.row_value, found.row_dual, objectives]


@pytest.mark.parametrize("sense", [highspy.ObjSense.kMinimize, highspy.ObjSense.kMaximize])
def test_a_highs_object_gives_our_answer_from_a_thread_and_after_the_block(sense):
    theirs, _ = a_model(sense)
    theirs.run()
    ours, x = a_model(sense)
    with qc.swap("piqp", replacing="highspy"):
        thread = threading.Thread(target=ours.run)
        thread.start()
        thread.join()
    assert ours.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert ours.getInfo().qp_iteration_count > 0  # HiGHS itself takes the simplex method
    assert figures_of(ours) == pytest.approx(figures_of(theirs), abs=1e-7)
    assert ours.val(x) == pytest.approx(theirs.val(x))

    assert ours.getBasis().valid  # HiGHS has run for that
    for highs in ours, theirs:
        highs.changeColBounds(1, 0.2, 0.3)
        highs.run()
    assert figures_of(ours) == pytest.approx(figures_of(theirs), abs=1e-7)


def test_a_changed_highs_model_is_no_longer_called_solved():
    highs, _ = a_model(highspy.ObjSense.kMinimize)
    with qc.swap("auto", replacing="highs"):
        highs.run()
        highs.changeColCost(0, -1)
        assert highs.getModelStatus() != highspy.HighsModelStatus.kOptimal


def test_our_own_backend_keeps_its_library():
    with qc.swap("piqp", replacing="highspy"):
        found = qc.solve(qc.QP(np.zeros((2, 2)), [1, 2], A=[1, 1], b=1, lb=0), "highs")
    assert found.x.tolist() == [1, 0]


def test_without_replacing_direct_calls_stay_and_wrong_names_are_refused():
    with qc.swap("auto"):
        assert not is_ours(linprog([1]))
    with pytest.raises(qc.InputError, match="highspy"), qc.swap("auto", replacing="highpsy"):
        pass
    with pytest.raises(qc.InputError, match="our own"), qc.swap("SCIPY", replacing="linprog"):
        pass


@pytest.mark.slow
def test_a_spawned_worker_swaps_while_the_block_lasts():
    with qc.swap("highs", replacing="linprog"):
        pool = multiprocessing.get_context("spawn").Pool(1)
        within = pool.apply(optimize.linprog, [[1]]).message
    with pool:
        after = pool.apply(optimize.linprog, [[1]]).message
    assert "qpcorrect" in within
    assert "qpcorrect" not in after


@pytest.mark.slow
def test_the_command_swaps_a_script_and_keeps_its_arguments_and_its_exit_code(cli, tmp_path):
    script = tmp_path / "program.py"
    script.write_text(
        "import sys; from scipy.optimize import linprog\n"
        "sys.exit(int(sys.argv[2]) if 'qpcorrect' in linprog([1]).message else 0)"
    )
    assert cli("swap", "--replacing", "linprog", "auto", script, "--tol", 7)[0] == 7
