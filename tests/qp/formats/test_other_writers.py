"""Models as other tools write them. A test skips if its tool is not installed."""

import highspy
import numpy as np
import pytest
from scipy import io, sparse

import qpcorrect as qc

pytestmark = pytest.mark.filterwarnings("ignore:.*read as a maximisation")
BOTH = pytest.mark.parametrize("suffix", [".lp", ".mps"])


def optimum_in(path, text=None):
    if text is not None:
        path.write_text(text)
    solution = qc.solve(qc.load_problem(path))
    assert solution.status == "solved"
    return solution.objective


# Each tool writes: maximise 5 + 6x + 2y − (x² + xy + y²) subject to −1 ≤ x + y ≤ 2, with x and y
# free. On x + y = 2 the objective is 5 + 6x − x², so the maximum is 14, at x = 3.
@BOTH
def test_gurobi(tmp_path, suffix):
    gp = pytest.importorskip("gurobipy")
    model = gp.Model()
    x, y = model.addVars([(0, "a"), (1, "b")], lb=-np.inf, name="x").values()
    model.addRange(x + y, -1, 2, "both[0]")
    model.setObjective(5 + 6 * x + 2 * y - x * x - x * y - y * y, gp.GRB.MAXIMIZE)
    model.write(str(tmp_path / f"model{suffix}"))
    assert optimum_in(tmp_path / f"model{suffix}") == pytest.approx(-14)


@BOTH
def test_pyomo(tmp_path, suffix):
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1])
    x, y = model.x.values()
    model.both = pyo.Constraint(expr=(-1, x + y, 2))
    model.gain = pyo.Objective(expr=5 + 6 * x + 2 * y - x * x - x * y - y * y, sense=pyo.maximize)
    model.write(str(tmp_path / f"model{suffix}"), io_options={"symbolic_solver_labels": True})
    assert optimum_in(tmp_path / f"model{suffix}") == pytest.approx(-14)


@BOTH
def test_highs(tmp_path, suffix):
    highs = highspy.Highs()
    highs.silent()
    x = highs.addVariable(-np.inf, obj=6, name="x")
    y = highs.addVariable(-np.inf, obj=2, name="y")
    highs.addConstr(-1 <= x + y <= 2)
    highs.changeObjectiveOffset(5)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.passHessian(2, 3, 1, np.array([0, 2, 3]), np.array([0, 1, 1]), np.array([-2.0, -1, -2]))
    highs.writeModel(str(tmp_path / f"model{suffix}"))
    assert optimum_in(tmp_path / f"model{suffix}") == pytest.approx(-14)


@BOTH
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pulp(tmp_path, suffix):
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("plan", pulp.LpMaximize)
    x = model.add_variable("x[0]", None, 3)
    y = model.add_variable("y")
    model += 6 * x + 2 * y
    model += x + y <= 2
    (model.writeLP if suffix == ".lp" else model.writeMPS)(str(tmp_path / f"model{suffix}"))
    assert optimum_in(tmp_path / f"model{suffix}") == pytest.approx(-16)


@pytest.mark.parametrize(
    "squares",
    [
        "+ [ 2 x[0] ^2 + 2 x[0] * x[1] + 2 x[1] ^2 ] / 2",
        "+ 0.5 [ 2 x[0]^2 + 2 x[0]*x[1] + 2 x[1]^2 ]",
        "- 2 [-x[0]^2 - x[0] * x[1] - x[1] * x[1]]/2",
    ],
)
@pytest.mark.parametrize(
    "row", ["-1 <= x[0] + x[1] <= 2", "2 >= x[0] + x[1]", "x[0] + 1 + x[1] =< 3"]
)
def test_the_ways_to_write_squares_and_rows(tmp_path, squares, row):
    text = f"min\n -6 x[0] - 2 x[1] {squares} - 5\nst\n c[0]: {row}\nbounds\n x[1] free\nend"
    assert optimum_in(tmp_path / "model.lp", text) == pytest.approx(-14)


def test_a_variable_may_have_the_name_of_a_section(tmp_path):
    text = "min\n end + 2 bin\nst\n st: end + bin >= 3\nbounds\n end <= 1\nend"
    assert optimum_in(tmp_path / "model.lp", text) == pytest.approx(5)


MPS = "NAME\nROWS\n N c\n G r\nCOLUMNS\n x c 2 r 1\nRHS\n {} r 7\nENDATA\n"


@pytest.mark.parametrize("name", ["*RHS*", "*"])
def test_only_a_star_in_the_first_column_hides_data(tmp_path, name):
    assert optimum_in(tmp_path / "model.mps", MPS.format(name)) == pytest.approx(14)


def test_data_after_the_end_are_refused(tmp_path):
    with pytest.raises(qc.InputError, match=r"line 10: .* follows ENDATA"):
        optimum_in(tmp_path / "model.mps", MPS.format("rhs") + " UP bnd x 3\n")


@pytest.mark.parametrize(
    "names",
    [
        {"G": [[1.0, 0]], "h_l": [-np.inf], "h_u": [2], "x_l": [-9, -1], "x_u": [9, 9]},
        {"G": [[1.0, 0]], "h": [2], "x_lb": [-9, -1], "x_ub": [9, 9]},
    ],
)
def test_the_names_that_piqp_saves(tmp_path, names):
    io.savemat(
        tmp_path / "model.mat", {"P": sparse.identity(2, format="csc"), "c": [-5, 5]} | names
    )
    assert qc.solve(qc.load_problem(tmp_path / "model.mat")).x == pytest.approx([2, -1])
