"""How fast is `solve_many`, beside the loops and the batch call that a user would run instead?

The QPs share P and G, and differ in q and h. Each contestant starts from the arrays and ends with
all x in one array. The contestants take turns, after a warm-up, and the median counts.
"""

import tracemalloc
from functools import partial

import daqp
import numpy as np
import pandas as pd
import qpsolvers
from _calls import workspace_step
from _common import Experiment, in_turns, seconds_of
from proxsuite import proxqp
from scipy.stats import gmean

import qpcorrect as qc

SIZES = 5, 10, 20, 30
OURS = "solve_many"
PROXQP = "proxqp batch, two threads"
SPREADS = {"unrelated": 1.0, "similar": 0.02}  # of q and h, about those of one QP


def shared_matrices(n, count, spread):
    """QPs with 2.5 n inequalities, of which about 0.7 n bind."""
    rng = np.random.default_rng(n)
    factor = rng.normal(size=(n, n))
    m = int(2.5 * n)
    G = rng.normal(size=(m, n))
    q = 3 * n**0.5 * rng.normal(size=(count, n))
    h = rng.uniform(0.5, 1.5, (count, m))
    q = q[0] + spread * (q - q[0])
    h = h[0] + spread * (h - h[0])
    return factor @ factor.T + np.eye(n), q, G, h


def ours(threads, *parts):
    with qc.threads(threads):
        return qc.solve_many(*parts).x


def daqp_model(P, q, G, h):
    """One set-up, and each solve starts from the last working set."""
    model = daqp.Model()
    model.setup(P, q[0].copy(), G, h[0].copy())
    x = np.empty(q.shape)
    for k in range(len(q)):
        model.update(f=q[k], bupper=h[k])
        x[k] = model.solve()[0]
    return x


def qpsolvers_daqp(P, q, G, h):
    return np.array([qpsolvers.solve_qp(P, q[k], G, h[k], solver="daqp") for k in range(len(q))])


def proxqp_batch(P, q, G, h):
    """On two threads, to its default accuracy of 1e-5. Its QPs are set up in a Python loop."""
    m, n = G.shape
    no_lower_sides = np.full(m, -np.inf)
    batch = proxqp.dense.BatchQP(len(q))
    for k in range(len(q)):
        problem = batch.init_qp_in_place(n, 0, m)
        problem.settings.check_duality_gap = True  # without it, a few x are far off
        problem.init(P, q[k], None, None, G, no_lower_sides, h[k])
    proxqp.dense.solve_in_parallel(batch, num_threads=2)
    return np.array([batch.get(k).results.x for k in range(len(q))])


CONTESTANTS = {
    OURS: partial(ours, 1),
    "solve_many, two threads": partial(ours, 2),
    "daqp Model": daqp_model,
    "qpsolvers with daqp": qpsolvers_daqp,
    PROXQP: proxqp_batch,
}


def race(kind, n, count, turns):
    """For each contestant, the seconds of one QP, ours over that, and its x's distance from DAQP's.

    ProxQP has a race of its own. It takes and frees so much memory that it slows the next threads.
    """
    parts = shared_matrices(n, count, SPREADS[kind])
    reference = qpsolvers_daqp(*parts)
    rows = {}
    for names in [name for name in CONTESTANTS if name != PROXQP], [OURS, PROXQP]:
        timed = {name: partial(seconds_of, CONTESTANTS[name], *parts) for name in names}
        seconds = in_turns(timed, turns)
        for name in (name for name in names if name not in rows):
            rows[name] = {
                "problems": kind,
                "variables": n,
                "contestant": name,
                "seconds": seconds[name] / count,
                "ratio": seconds[OURS] / seconds[name],
                "error": np.abs(CONTESTANTS[name](*parts) - reference).max(),
            }
    return list(rows.values())


def workspace_ratio(kind, n, count, turns):
    """The time of a `Workspace` step over that of DAQP's `Model`, on the first of the same QPs."""
    P, q, G, h = shared_matrices(n, count, SPREADS[kind])
    problems = [qc.QP(P, q[k], G, h[k]) for k in range(min(count, 100))]
    ratio = workspace_step(partial(in_turns, turns=turns), problems)
    return {"problems": kind, "variables": n, "workspace_over_daqp_model": ratio}


def ratios(times):
    """The time of `solve_many` on one thread over each other's, as a mean over the sizes."""
    others = times[times.contestant != OURS]
    return others.pivot_table("ratio", "problems", "contestant", aggfunc=gmean).reset_index()


def memory(count):
    """The bytes of the input and of the result's arrays, and the peak of both with all else."""
    parts = shared_matrices(10, count, spread=1.0)
    tracemalloc.start()
    many = qc.solve_many(*parts)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    given = sum(part.nbytes for part in parts)
    arrays = many.x, many.z, many.y, many.z_box, many.objective, many.status
    row = {
        "problems": count,
        "solved": np.count_nonzero(many.status == "solved"),
        "input": given,
        "result": sum(array.nbytes for array in arrays),
        "peak": given + peak,
    }
    return pd.DataFrame([row])


def main():
    experiment = Experiment(__doc__)
    count, turns = (10, 1) if experiment.quick else (2000, 5)
    rows = [row for kind in SPREADS for n in SIZES for row in race(kind, n, count, turns)]
    times = pd.DataFrame(rows)
    experiment.table("times", times)
    experiment.table("ratios", ratios(times))
    steps = [workspace_ratio(kind, n, count, turns) for kind in SPREADS for n in SIZES]
    experiment.table("workspace", pd.DataFrame(steps))
    experiment.table("memory", memory(1000 if experiment.quick else 10**6))


if __name__ == "__main__":
    main()
