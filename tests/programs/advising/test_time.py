"""Where a program's time goes: whose code a stack runs, and what counts beside the main thread."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import qpsolvers

import qpcorrect as qc
from qpcorrect.programs.advising.estimates import Pair, added_seconds
from qpcorrect.programs.advising.facts import time_rows
from qpcorrect.programs.advising.observation import observe
from qpcorrect.programs.capturing.profiler import Profiler
from qpcorrect.programs.capturing.records import (
    SOLVE_CALL,
    Activity,
    Call,
    CallSite,
    Details,
    Kind,
    Sampling,
    Tally,
    Timing,
    Totals,
)
from qpcorrect.programs.capturing.scripts import Traced
from qpcorrect.programs.capturing.trace import Trace

SITE = CallSite("program.py", 3, "osqp", "osqp")


def test_a_stack_counts_for_the_library_that_the_program_called(installed, tmp_path, monkeypatch):
    profiler = Profiler(sys._getframe(), {"qpsolvers"}, {"cvxpy"})
    parts = []
    source = (
        "import sys\ndef look(profiler, parts): parts.append(profiler._activity(sys._getframe()))"
    )
    inner = installed("inner", source)
    outer = installed("outer", "def call(function, *arguments): function(*arguments)")

    def own_code():
        parts.append(profiler._activity(sys._getframe()))

    own_code()
    inner.look(profiler, parts)
    outer.call(inner.look, profiler, parts)
    outer.call(own_code)
    cp.CallbackParam(lambda: own_code() or 1).value  # noqa: B018
    (tmp_path / "site-packages" / "heavy.py").write_text("import hook; hook.look()")
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    hook = installed("hook", "def look(): inner.look(*arguments)")
    vars(hook).update(inner=inner, arguments=(profiler, parts))
    monkeypatch.setitem(sys.modules, "hook", hook)
    __import__("heavy")
    del sys.modules["heavy"]
    expected = ["own code", "inner", "outer", "own code", "building the model", "imports"]
    assert [activity.part for activity in parts] == expected


def test_the_sampler_sees_the_program_and_leaves_no_trace(installed):
    library = installed("napper", "import time\ndef nap(): time.sleep(0.1)")
    before = sys.getswitchinterval(), threading.active_count()
    seen = []

    def program():
        seen.append(threading.active_count())
        library.nap()
        qpsolvers.solve_qp(np.eye(1), np.ones(1), solver="daqp")

    advice = qc.advise(program, budget=0.01)
    assert advice.time.set_index("part").seconds["napper"] > 0
    assert advice.time.share.sum() == pytest.approx(1)
    assert (sys.getswitchinterval(), *seen) == before


def test_a_call_in_a_librarys_own_thread_belongs_to_the_line_that_waits(installed):
    library = installed(
        "threaded",
        "import threading, numpy as np, daqp\n"
        "def solve(): daqp.solve(np.eye(1), np.ones(1), np.ones((1, 1)), np.ones(1))\n"
        "def optimize(): thread = threading.Thread(target=solve); thread.start(); thread.join()",
    )

    def work():
        library.optimize()

    with qc.capture() as problems, ThreadPoolExecutor(1) as pool:
        pool.submit(work).result()
    (problem,) = problems.values()
    assert problem.baseline.place.endswith(f"test_time.py:{work.__code__.co_firstlineno + 1}")


def observed(seconds, tallies, profile):
    """A run of process 1. `tallies` go by process, and by whether the thread is the main one."""
    trace = Trace(Sampling(10, for_replay=True), main=1)
    for (process, is_main), tally in tallies.items():
        trace.totals[process] = Totals({(is_main, SITE): tally}, {}, 0.0, [], {})
    trace.add(1, Call(SITE, 1, 0, Kind.FRESH, 1.0, Details(None, None, "osqp")))
    return observe(Traced(trace, seconds, 0, profile))


def tally(seconds, worked, solver=None, span=(0, 8)):
    return Tally(100, [0, seconds, 0], [0, solver or seconds, 0], worked, 0.0, *span)


def seconds_of(observation):
    rows = time_rows(observation, observation.seconds)
    return {row.part: round(row.seconds, 1) for row in rows if row.seconds > 0.05}


WAITED_CALLS = Activity(SOLVE_CALL, is_waited_for=True)
WAITED_CODE = Activity("own code", is_waited_for=True)


def test_threads_that_queue_for_pythons_lock_count_only_their_work():
    profile = {Activity("own code"): 2, WAITED_CALLS: 7.5, WAITED_CODE: 0.5}
    observation = observed(10, {(1, False): tally(60, worked=3)}, profile)
    assert seconds_of(observation) == {"own code": 7, "solver": 3}


def test_a_solver_that_runs_on_two_cores_is_not_replaced_as_if_any_did(monkeypatch):
    monkeypatch.setattr("qpcorrect.programs.advising.observation.available_cores", lambda: 2)
    observation = observed(10, {(1, False): tally(16, 16)}, {WAITED_CALLS: 8, WAITED_CODE: 2})
    assert seconds_of(observation) == {"own code": 2, "solver": 8}
    twice_as_fast = {0: Pair(Timing(2, 2), Timing(1, 1))}
    assert added_seconds(observation.families[0], [twice_as_fast]) == pytest.approx(0, abs=0.1)


def test_calls_for_which_the_main_thread_does_not_wait_save_nothing():
    observation = observed(10, {(1, False): tally(9, worked=9)}, {Activity("own code"): 10})
    assert seconds_of(observation) == {"own code": 10}
    assert observation.background_seconds > 8


def test_processes_share_their_time_and_each_pays_a_start_up(monkeypatch):
    monkeypatch.setattr("qpcorrect.programs.advising.observation.available_cores", lambda: 2)
    tallies = {(process, True): tally(6, worked=3) for process in range(2, 6)}
    observation = observed(10, tallies, {Activity("imports"): 2, WAITED_CODE: 8})
    assert seconds_of(observation) == {"imports": 2, "own code": 2, "solver": 6}
    assert observation.families[0].start_ups == 2


def test_no_more_is_promised_than_the_solvers_share():
    observation = observed(10, {(1, True): tally(8, 8, solver=1)}, {Activity("own code"): 2})
    assert seconds_of(observation) == {"own code": 2, "wrapper": 7, "solver": 1}
    lucky = {0: Pair(Timing(8, 1), Timing(4, 0.25))}
    assert added_seconds(observation.families[0], [lucky]) == pytest.approx(-0.75)
