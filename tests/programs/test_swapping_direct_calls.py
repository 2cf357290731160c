"""`swap` with `replacing`: each result is compared with the library's own."""

import multiprocessing
import pickle
import runpy
import threading
from functools import partial

import clarabel
import daqp
import highspy
import numpy as np
import osqp
import piqp
import pytest
import quadprog
import scs
from scipy import optimize, sparse
from scipy.optimize import linprog

import qpcorrect as qc
from qpcorrect.programs.plugins import Plugin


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
        found = [linprog(**program) for program in programs[:1]]
        monkeypatch.delattr("qpcorrect_solvers.highs.backend._pass_problem")
        found += [linprog(**program) for program in programs[1:]]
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
    with pytest.warns(UserWarning, match="1 solve call "), qc.swap("auto", replacing="scipy"):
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


# A QP with an equality, an active upper side, an active lower side and a slack row.
P = np.array([[4.0, 1, 0, 0], [1, 3, 1, 0], [0, 1, 2, 0], [0, 0, 0, 1]])
Q = np.array([-3.0, 6, -9, 4])
ROWS = np.array([[1.0, 1, 1, 1], [0, 0, 1, 0], [-1, 2, 0, 0], [1, 0, 0, -1]])
LOWER = np.array([1.0, -9, -2, -50])
UPPER = np.array([1.0, 0.8, 5, 50])
ONE_SIDED = np.vstack([ROWS, -ROWS[1:]]), np.r_[UPPER, -LOWER[1:]]
BOX = np.full(4, -0.7), np.full(4, 9.0)
TRIANGLE = sparse.csc_matrix(np.triu(P))

# Each function sets a solver up, updates it where it can, and gives the figures of its result.


def from_osqp():
    solver = osqp.OSQP()
    accuracy = {"eps_abs": 1e-10, "eps_rel": 1e-10, "verbose": False}
    solver.setup(TRIANGLE, -Q, sparse.csc_matrix(ROWS), LOWER, UPPER, **accuracy)
    solver.update(q=Q)
    found = solver.solve(raise_error=True)
    solver.adjoint_derivative_compute(np.ones(4))
    slopes, *_ = solver.adjoint_derivative_get_vec()
    return found.x, found.y, found.info.obj_val, found.info.status_val, slopes


def from_piqp():
    solver = piqp.DenseSolver()
    solver.setup(P, -Q, ROWS[:1], UPPER[:1], ROWS[1:], LOWER[1:], UPPER[1:], *BOX)
    solver.update(c=Q)
    assert solver.solve() == solver.result.info.status == piqp.PIQP_SOLVED
    names = "x", "y", "z_l", "z_u", "z_bl", "z_bu", "s_l", "s_u", "s_bl", "s_bu"
    return *(getattr(solver.result, name) for name in names), solver.result.info.primal_obj


def from_daqp():
    sense = np.array([0, 0, 0, 0, 5, 0, 0, 0], np.intc)
    rest = ROWS, np.r_[BOX[1], UPPER], np.r_[BOX[0], LOWER], sense
    model = daqp.Model()
    model.setup(P, -Q, *rest)
    model.update(f=Q)
    results = model.solve(), daqp.solve(P, Q, *rest)
    return [part for *figures, facts in results for part in (*figures, facts["lam"])]


def from_quadprog():
    x, objective, free, _, multipliers, active = quadprog.solve_qp(
        P, -Q, -ONE_SIDED[0].T, -ONE_SIDED[1], 1
    )
    return x, objective, free, multipliers, np.sort(active)


def from_clarabel():
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(6)]
    rows = sparse.csc_matrix(ONE_SIDED[0])
    solver = clarabel.DefaultSolver(TRIANGLE, Q, rows, ONE_SIDED[1], cones, settings)
    found = solver.solve()
    assert found.status == solver.get_info().status == clarabel.SolverStatus.Solved
    return found.x, found.z, found.s, found.obj_val


def from_scs():
    data = {"P": TRIANGLE, "c": -Q, "A": sparse.csc_matrix(ONE_SIDED[0]), "b": ONE_SIDED[1]}
    solver = scs.SCS(data, {"z": 1, "l": 6}, eps_abs=1e-9, eps_rel=1e-9, verbose=False)
    solver.update(c=Q)
    found = solver.solve()
    return found["x"], found["y"], found["s"], found["info"]["pobj"], found["info"]["status_val"]


def from_proxsuite():
    dense = pytest.importorskip("proxsuite").proxqp.dense
    rest = ROWS[:1], UPPER[:1], ROWS[1:], LOWER[1:], UPPER[1:]
    solver = dense.QP(4, 1, 3, True)
    solver.settings.eps_abs = 1e-9
    solver.init(P, -Q, *rest, *BOX)
    solver.update(g=Q)
    solver.solve()
    results = solver.results, dense.solve(P, Q, *rest, eps_abs=1e-9)
    return [
        part
        for found in results
        for part in (found.x, found.y, found.z, found.info.objValue, found.info.status.value)
    ]


@pytest.mark.filterwarnings("error:.*not swapped")
@pytest.mark.parametrize(
    "library", ["osqp", "piqp", "daqp", "quadprog", "clarabel", "scs", "proxsuite"]
)
def test_a_solvers_own_library_gets_its_own_result(library, monkeypatch):
    figures = globals()[f"from_{library}"]
    theirs = np.hstack(figures())
    solve = Plugin.solve
    answered = []
    monkeypatch.setattr(Plugin, "solve", lambda *given: answered.append(1) or solve(*given))
    with qc.swap("active-set", replacing=library):
        ours = np.hstack(figures())
    assert answered
    assert ours == pytest.approx(theirs, abs=1e-5)


def test_what_a_library_keeps_or_ignores_is_not_misread():
    dense = pytest.importorskip("proxsuite").proxqp.dense
    one = np.ones(4)

    def answers():
        solver = osqp.OSQP()
        box = sparse.eye(4, format="csc"), -9 * one, 9 * one
        solver.setup(TRIANGLE, Q, *box, verbose=False, eps_abs=1e-9, eps_rel=1e-9)
        solver.update(P=4 * TRIANGLE)
        again = dense.QP(4, 0, 4)
        again.settings.eps_abs = 1e-9
        again.init(P, Q, None, None, np.eye(4), -one, one)
        again.init(P, Q, None, None, np.eye(4), None, one)
        again.solve()
        highs, _ = a_model(highspy.ObjSense.kMinimize)
        listed = highspy.HighsLinearObjective()
        listed.weight, listed.coefficients = 1.0, [0.0, -1.0, 0.1]
        highs.addLinearObjective(listed)
        highs.run()
        return np.r_[solver.solve(False).x, again.results.x, highs.getSolution().col_value]

    theirs = answers()
    with (
        pytest.warns(UserWarning, match="2 solve calls were not swapped"),
        qc.swap("auto", replacing=["osqp", "proxsuite", "highspy"]),
    ):
        assert answers() == pytest.approx(theirs, abs=1e-6)


def test_a_partial_that_was_made_before_is_swapped_and_can_be_pickled():
    solve = partial(linprog, bounds=(1, 2))
    with qc.swap("auto", replacing="linprog"):
        assert is_ours(pickle.loads(pickle.dumps(solve))([1]))
    assert not is_ours(pickle.loads(pickle.dumps(solve))([1]))


def test_an_object_whose_problem_we_do_not_solve_gets_the_librarys_status():
    with pytest.warns(UserWarning, match="infeasible"), qc.swap("auto", replacing="piqp"):  # noqa: PT031
        solver = piqp.DenseSolver()
        solver.setup(P, Q, ROWS[:1], UPPER[:1], None, None, None, *BOX)
        assert solver.solve() == piqp.PIQP_SOLVED
        solver.update(b=np.array([-99.0]))
        assert solver.solve() == piqp.PIQP_PRIMAL_INFEASIBLE


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*not swapped")
@pytest.mark.parametrize("interface", ["appsi_highs", "highs"])
def test_pyomo_gets_our_answers_and_duals_from_a_kept_model(interface):
    pyo = pytest.importorskip("pyomo.environ")

    def figures():
        model = pyo.ConcreteModel()
        model.x = pyo.Var([0, 1], bounds=(0, 4))
        model.need = pyo.Param(mutable=True, initialize=1)
        model.enough = pyo.Constraint(expr=model.x[0] + model.x[1] >= model.need)
        model.gain = pyo.Objective(expr=-model.x[0] - 2 * model.x[1], sense=pyo.maximize)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solver = pyo.SolverFactory(interface)
        for model.need.value in 3, 5:
            pyo.assert_optimal_termination(solver.solve(model))
            yield model.x[0](), model.x[1](), model.gain(), model.dual[model.enough]

    theirs = np.array(list(figures()))
    with qc.swap("piqp", replacing="highspy"):
        assert np.array(list(figures())) == pytest.approx(theirs, abs=1e-7)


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
def test_joblibs_kept_workers_are_renewed_for_a_swap_and_after_it():
    joblib = pytest.importorskip("joblib")

    def is_swapped():
        (result,) = joblib.Parallel(2)([joblib.delayed(optimize.linprog)([1])])
        return is_ours(result)

    assert not is_swapped()
    with qc.swap("highs", replacing="linprog"):
        assert is_swapped()
    assert not is_swapped()
    joblib.externals.loky.get_reusable_executor().shutdown()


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
def test_neither_a_swap_nor_a_capture_loads_numpy_before_the_program(cli, tmp_path):
    """A program may first set the number of threads."""
    script = tmp_path / "program.py"
    script.write_text("import sys; sys.exit(7 if 'numpy' in sys.modules else 0)")
    assert cli("swap", "--replacing", "linprog", "auto", script)[0] == 0
    assert cli("capture", script)[0] == 0


@pytest.mark.slow
def test_the_command_swaps_a_script_and_keeps_its_arguments_and_its_exit_code(cli, tmp_path):
    script = tmp_path / "program.py"
    script.write_text(
        "import sys; from scipy.optimize import linprog\n"
        "sys.exit(int(sys.argv[2]) if 'qpcorrect' in linprog([1]).message else 0)"
    )
    assert cli("swap", "--replacing", "linprog", "auto", script, "--tol", 7)[0] == 7
