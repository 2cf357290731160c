"""The remedies beside a change of solver. Each text is followed, or shown not to be given."""

import re

import cvxpy as cp
import numpy as np
import pytest
import qpsolvers
from scipy import optimize

import qpcorrect as qc

RNG = np.random.default_rng(0)
SPECTRA = RNG.uniform(size=(20, 4))
PIXELS = RNG.uniform(size=(120, 20))
P = SPECTRA.T @ SPECTRA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def slow_compiling(monkeypatch, virtual_time):
    """CVXPY takes 0.1 s to compile a model."""
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    apply = SolvingChain.apply
    monkeypatch.setattr(
        SolvingChain,
        "apply",
        lambda *given, **more: virtual_time.sleep(0.1) or apply(*given, **more),
    )


def fit(size, goal):
    x = cp.Variable(size)
    cp.Problem(cp.Minimize(cp.sum_squares(x - goal)), [x >= 0]).solve(solver="CLARABEL")


def words_of(advice):
    return " ".join(str(advice).split())


def test_a_model_that_is_built_anew_is_the_first_remedy(slow_compiling, virtual_time):
    def program():
        virtual_time.sleep(0.5)
        for goal in range(10):
            fit(3, goal)

    advice = qc.advise(program, budget=3)
    (remedy,) = advice.remedies.itertuples()
    assert (remedy.remedy, remedy.basis) == ("model", "at most")
    assert str(advice).startswith(remedy.text)
    assert f"test_remedies.py:{fit.__code__.co_firstlineno + 2} " in words_of(advice)
    assert "cp.Parameter" in remedy.text
    assert "vector expressions" not in words_of(advice)
    shares = advice.time.set_index("part").share
    assert 2 < remedy.program_speedup <= 1 / (1 - shares["wrapper"] - shares["building the model"])
    assert advice.solver is None


def test_models_of_different_structures_and_a_kept_one_get_no_such_remedy(slow_compiling):
    assert qc.advise(lambda: [fit(size, 1) for size in range(1, 8)], budget=0.1).remedies.empty
    x, goal = cp.Variable(3), cp.Parameter()
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - goal)))
    assert qc.advise(lambda: [model.solve() for goal.value in range(8)], budget=0.1).remedies.empty


def test_following_the_text_ends_the_compiling_of_a_quad_form(slow_compiling):
    x, goal = cp.Variable(4), cp.Parameter(4)

    def remedies_for(cost):
        model = cp.Problem(cp.Minimize(cost), [x >= 0])
        assert model.is_dpp()

        def program():
            for goal.value in PIXELS[:6, :4] - 0.5:
                model.solve("CLARABEL", canon_backend="SCIPY")  # no version keeps it with this one

        return qc.advise(program, budget=0.1).remedies, model.value

    before, value = remedies_for(cp.quad_form(x - goal, P))
    assert "cp.sum_squares(L.T @ e)" in " ".join(before.text[0].split())
    L = np.linalg.cholesky(P)
    after, same = remedies_for(cp.sum_squares(L.T @ (x - goal)))
    assert after.empty
    assert same == pytest.approx(value, abs=1e-4)


def test_a_quad_form_is_warned_of_only_if_this_cvxpy_compiles_it_anew(slow_compiling):
    def model_for(goal):
        x = cp.Variable(4)
        return cp.Problem(cp.Minimize(cp.quad_form(x - goal, P)), [x >= 0])

    goals = PIXELS[:6, :4]
    rebuilding = qc.advise(lambda: [model_for(one).solve("CLARABEL") for one in goals], budget=0.1)
    goal = cp.Parameter(4)
    kept = model_for(goal)
    keeping = qc.advise(lambda: [kept.solve("CLARABEL") for goal.value in goals], budget=0.1)
    assert "Build the model once" in words_of(rebuilding)
    assert ("quad_form" in words_of(rebuilding)) == ("model" in set(keeping.remedies.remedy))


def test_a_model_that_a_library_builds_is_named_but_is_no_remedy(slow_compiling, installed):
    library = installed(
        "fitter",
        "import cvxpy as cp\n"
        "def fit(goal): cp.Problem(cp.Minimize((cp.Variable() - goal) ** 2)).solve()",
    )
    advice = qc.advise(lambda: [library.fit(goal) for goal in range(6)], budget=0.1)
    assert advice.remedies.empty
    assert "Within fitter" in str(advice)


def test_cone_programs_get_one_cause_the_model_remedy_and_the_time(slow_compiling):
    def program():
        for matrix in PIXELS[:6, :9].reshape(-1, 3, 3):
            w, risk = cp.Variable(3), cp.Variable()
            cp.Problem(cp.Minimize(risk), [cp.SOC(risk, matrix @ w), cp.sum(w) == 1]).solve()

    with pytest.raises(qc.InputError) as raised:
        qc.advise(program)
    words = words_of(raised.value)
    assert words.count("needs a cone") == 1
    assert "Build the model once" in words
    assert "in the wrapper" in words


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keeps_model", "keeps_solver", "hint"),
    [(False, False, "mutable=True"), (True, False, "persistent"), (True, True, None)],
)
def test_pyomo_is_told_what_to_keep(keeps_model, keeps_solver, hint):
    pyo = pytest.importorskip("pyomo.environ")

    def new_model():
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(200), bounds=(0, 4))
        model.rising = pyo.Constraint(range(199), rule=lambda m, k: m.x[k] + m.x[k + 1] >= k / 99)
        model.cost = pyo.Objective(expr=sum(model.x.values()))
        return model

    model, solver = new_model(), pyo.SolverFactory("appsi_highs")

    def program():
        for _ in range(20):
            one = solver if keeps_solver else pyo.SolverFactory("appsi_highs")
            one.solve(model if keeps_model else new_model())

    advice = qc.advise(program, budget=0.1)
    assert not re.search(r"loaded [\w, .]*pyomo", words_of(advice))
    assert advice.remedies.remedy.tolist() == ["model"] * bool(hint)
    assert hint is None or hint in advice.remedies.text[0]
    assert ("mutable" in str(advice)) == (not keeps_model)


def test_the_line_of_a_batch_runs_and_gives_the_programs_answers(slow):
    parts = {"A": np.ones((1, 4)), "b": np.ones(1), "lb": np.zeros(4)}
    shares = []

    def program():
        for pixel in PIXELS:
            shares.append(qpsolvers.solve_qp(P, -pixel @ SPECTRA, **parts, solver=slow))

    text = qc.advise(program, budget=2).remedies.set_index("remedy").text["batch"]
    assert "do not depend on each other" in " ".join(text.split())
    names = parts | {"P": P, "q": -PIXELS @ SPECTRA}
    exec("\n".join(re.findall(r"^    (.*)", text, re.M)), names)
    np.testing.assert_allclose(names["x"], shares, atol=1e-7)


def test_a_batch_of_least_squares_is_put_in_our_terms(monkeypatch, virtual_time):
    monkeypatch.setattr("qpcorrect.programs.advising.replayer.USUAL_START_UP", 0.0)
    advice = qc.advise(lambda: [optimize.nnls(SPECTRA, pixel) for pixel in PIXELS], budget=0.5)
    assert "P is A.T @ A, q is -b @ A, and lb is 0" in words_of(advice)
    assert "solve_many(P, q, lb=lb)" in words_of(advice)


def test_a_control_loop_and_changing_matrices_are_no_batch(slow):
    def control():
        state = np.zeros(4)
        push = np.zeros(4)
        for noise in PIXELS[:, :4] - 0.5:
            push = qpsolvers.solve_qp(P, P @ state, lb=push - 0.05, ub=push + 0.05, solver=slow)
            state += 0.1 * push + noise

    def changing():
        for pixel in PIXELS:
            qpsolvers.solve_qp(P + np.diag(pixel[:4]), -pixel[:4], solver=slow)

    for program in control, changing:
        assert "batch" not in qc.advise(program, budget=0.5).remedies.remedy.tolist()
