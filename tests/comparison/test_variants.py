"""Variants, tuning, and the difference between two comparisons."""

import re
from pathlib import Path

import numpy as np
import osqp
import pandas as pd
import pytest
from samples import corner
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_qp


def test_variants_of_one_solver_stand_side_by_side(cli):
    problem = known_qp(0).problem
    variants = [
        "osqp",
        qc.Variant("osqp", {"rho": 1}, label="stiff"),
        qc.Variant("osqp", defaults=True),
    ]
    table = qc.compare(problem, variants, repeats=1)
    assert table.variant.tolist() == ["", "stiff", "defaults"]
    assert table.status.tolist() == ["solved", "solved", "inaccurate"]  # its default is 1e-3
    assert len(qc.summarize(table)) == 3
    qc.save_problem(problem, "p.npz")
    words = "osqp,osqp[rho=1,label=stiff],osqp[defaults]"
    assert cli("compare", "p.npz", "--solvers", words, "--repeats", 1, "--out", "o")[0] == 0
    columns = ["variant", "options", "iterations"]
    pd.testing.assert_frame_equal(qc.load_results("o")[columns], table[columns])
    with pytest.raises(qc.InputError, match="two variants"):
        qc.compare(problem, [qc.Variant("osqp", {"rho": rho}, label="same") for rho in (1, 2)])


def test_joined_tables_are_never_merged_silently():
    a, b = (
        qc.compare(corner(), "osqp", repeats=1, options={"osqp": {"rho": rho}}) for rho in (1, 2)
    )
    assert sorted(qc.summarize(pd.concat([a, b])).variant) == ["rho=1", "rho=2"]
    with pytest.warns(UserWarning, match="twice"):
        qc.summarize(pd.concat([a, a]))


def test_advice_rests_on_no_start_that_was_not_taken():
    steps = {str(k): corner().with_vectors(q=[k, 0]) for k in range(3)}
    table = qc.compare(steps, "piqp", starts=["cold", "warm"], repeats=1)
    cold, warm = qc.recommend(table)
    assert "compare the start 'update'" in cold
    assert "no advice" in warm


def test_rows_of_an_older_rule_are_run_again(tmp_path):
    table = qc.compare(corner(), ["daqp", "osqp"], repeats=1, out=tmp_path)
    table.assign(rule=[2, 3], seconds=9.0).to_parquet(tmp_path / "results.parquet")
    again = qc.compare(corner(), ["daqp", "osqp"], repeats=1, out=tmp_path)
    assert again.rule.tolist() == [3, 3]
    assert (again.seconds == 9).tolist() == [False, True]


class Knob(qc.Backend):
    """It waits less with effort = 1, and not at all with effort = 0, where its answer is wrong."""

    tunable = {"effort": [0, 1, 20]}

    def __init__(self, time):
        self.time = time

    def solve(self, problem, settings, start):
        effort = settings.options.get("effort", 20)
        self.time.sleep(0.001 * effort)
        return qc.Answer(qc.Status.SOLVED, -problem.q if effort else 0 * problem.q)


class Blunt(Knob):
    tunable = {"effort": [0, 60]}


def test_tuning_counts_only_verified_answers_and_tests_on_other_problems(register, virtual_time):
    problems = [qc.QP([[1]], [k]) for k in range(1, 7)]
    best = qc.tune(problems, register("knob", Knob(virtual_time)), budget=4)
    assert best.options == {"effort": 1}
    assert len({*best.searched, *best.tested}) == len(best.searched + best.tested) == 6
    assert best.trials.solves[~best.trials.verified].tolist() == [1]
    nothing = qc.tune(problems, register("blunt", Blunt(virtual_time)), budget=2)
    assert nothing.options == {}
    assert nothing.speedup == 1


def test_the_printed_settings_paste_into_osqp(register, virtual_time):
    class SlowUnlessTold(type(qc.get_backend("osqp"))):
        tunable = {"rho": [0.25]}

        def solve(self, problem, settings, start):
            virtual_time.sleep(0 if "rho" in settings.options else 0.02)
            return super().solve(problem, settings, start)

    problems = [known_qp(seed).problem for seed in range(8)]
    text = str(qc.tune(problems, register("slow-osqp", SlowUnlessTold), tol=1e-6, budget=4))
    for_us = re.search(r"For qpcorrect: (.*)", text)[1]
    for_osqp = re.search(r"itself: (.*)", text)[1]
    names = {"qc": qc, "osqp": osqp, "problem": problems[0], "one": sparse.csc_matrix([[1.0]])}
    names |= {"np": np, "solver": osqp.OSQP()}
    exec(f"ours = qc.solve(problem, 'osqp', tol=1e-6, {for_us})", names)
    exec(f"solver.setup(one, np.ones(1), one, np.zeros(1), np.ones(1), {for_osqp})", names)
    assert names["ours"].attempts[0].options["rho"] == 0.25
    assert names["solver"].settings.rho == 0.25
    assert abs(names["solver"].solve(raise_error=True).x[0]) < 1e-6


def timings(seed, factors, machine=1.0):
    """Ten problems on some solvers, with a noise of 10 % on every time."""
    one = qc.load_results(Path(__file__).parents[1] / "formats/v1/results").iloc[0].to_dict()
    noise = np.exp(np.random.default_rng(seed).normal(0, 0.1, (10, len(factors))))
    return pd.DataFrame(
        one
        | {
            "problem": str(p),
            "solver": str(k),
            "seconds": machine * factors[k] * value,
            "reference_seconds": machine,
        }
        for (p, k), value in np.ndenumerate(noise)
    )


@pytest.mark.slow
@pytest.mark.parametrize("solvers", [1, 2, 3, 6])
@pytest.mark.parametrize("machine", [1, 2])
def test_diff_sees_a_slower_solver_through_noise_and_a_slower_machine(solvers, machine):
    for seed in range(0, 10, 2):
        old = timings(seed, [1] * solvers)
        same = [1] * (solvers - 1)
        assert set(qc.diff(old, timings(seed + 1, [1, *same], machine)).change) == {"same"}
        assert qc.diff(old, timings(seed + 1, [1.5, *same], machine)).change.tolist() == [
            "slower"
        ] + ["same"] * len(same)


def test_the_command_fails_on_a_lost_answer_and_names_what_changed(cli):
    old = timings(0, [1, 1])
    new = old.assign(version="9.9")
    new.loc[0, "status"] = "inaccurate"
    old.to_csv("old.csv")
    new.to_csv("new.csv")
    status, output, errors = cli("diff", "old.csv", "new.csv")
    assert status == 1
    assert "→ 9.9" in output
    assert "0 is worse" in errors
    assert cli("diff", "new.csv", "old.csv")[0] == 0
    assert qc.diff("new.csv", "old.csv").change.tolist() == ["better", "same"]


def test_diff_does_not_blame_the_machine_for_what_all_solvers_share():
    changes = qc.diff(timings(0, [1, 1, 1]), timings(1, [2, 2, 2]))
    assert set(changes.change) == {"slower"}
    assert (changes.low < changes.time_ratio).all()
    assert (changes.time_ratio < changes.high).all()


def test_diff_keeps_the_starts_apart():
    def both_starts(seed, cold, update):
        updates = timings(seed + 1, [update, 1, 1]).assign(start="update")
        return pd.concat([timings(seed, [cold, 1, 1]), updates])

    changes = qc.diff(both_starts(0, 1, 1), both_starts(2, 0.5, 2)).query("solver == '0'")
    assert changes.set_index("start").change.to_dict() == {"cold": "faster", "update": "slower"}


def test_advice_goes_by_the_whole_call_if_every_row_has_it():
    table = timings(0, [1, 2]).assign(call_seconds=lambda rows: np.where(rows.solver == "0", 9, 3))
    assert " use 1: " in qc.recommend(table)[0]
    assert qc.diff(table, table.assign(call_seconds=2 * table.call_seconds)).change[0] == "slower"
    table.loc[0, "call_seconds"] = np.nan
    assert " use 0: " in qc.recommend(table)[0]


def test_an_update_follows_matrices_that_change():
    steps = [qc.QP((k + 1) * np.eye(2), [-1, k], lb=0) for k in range(4)]
    table = qc.compare(steps, ["auto", "osqp"], starts="update", tol=1e-6, repeats=1)
    assert table.warm_started.tolist() == [False] * 2 + [True] * 6
    assert table.objective.tolist() == pytest.approx(np.repeat([-1 / 2, -1 / 4, -1 / 6, -1 / 8], 2))
    assert (table.call_seconds >= table.seconds).all()
