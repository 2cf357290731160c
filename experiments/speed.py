"""How fast are the solver, the corrections and the step, beside the best that others do?

Every figure is a ratio of times from this one run. The two sides take turns, after a warm-up, and
the median counts. BLAS has one thread, except in the row that asks what the default costs.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import perf_counter

import _baselines
import _calls
import numpy as np
import pandas as pd
import psutil
from _common import Experiment
from matplotlib import pyplot as plt
from scipy.signal import resample
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import qpcorrect as qc
from qpcorrect.correction.files import load_factors

experiment = Experiment(__doc__, data="the folder that holds mpc/ and corrections-hard/")
QUICK = experiment.quick
TURNS, SAMPLES, LARGE = (2, 2, 640) if QUICK else (9, 20, 2048)
SMALL = {"nx": 32, "nv": 48, "t_end": 4, "alpha": 0.5} if QUICK else {}
CASES = ["strong-landau"] if QUICK else ["two-stream", "strong-landau", "bump-on-tail"]
PEERS = ["daqp", "quadprog", "osqp", "piqp"]
RIVALS = (*PEERS, "bare daqp", "lazy daqp")


def clocked(function, *arguments):
    def timed():
        began = perf_counter()
        function(*arguments)
        return perf_counter() - began

    return timed


def race(contestants, turns=TURNS):
    """The median of the seconds that each returns. An untimed call comes before each timed one."""
    seconds = [{name: (run(), run())[1] for name, run in contestants.items()} for _ in range(turns)]
    return pd.DataFrame(seconds).median().to_dict()


def through(problem, solver, start=None, strategy=None, limit=None):
    solution = qc.solve(problem, solver, start=start, strategy=strategy, time_limit=limit)
    return solution.seconds if solution.status == "solved" else np.inf


def bare_daqp(problem):
    """The script, as a contestant. If its answer is not ours, it has failed."""
    if isinstance(problem, qc.QP):
        script = partial(_baselines.daqp_general, problem.P, problem.q, problem.G, problem.h)
    elif isinstance(problem, qc.BatchQP):
        script = partial(_baselines.daqp_batch, problem.K, problem.V, problem.floor, problem.tol)
    else:
        parts = problem.X, problem.S, problem.V, problem.A, problem.b, problem.floor, problem.tol
        script = partial(_baselines.daqp_kronecker, *parts)
    ours = np.linalg.norm(qc.solve(problem, "active-set").x)
    return clocked(script) if abs(np.linalg.norm(script()) - ours) <= 0.1 * ours else lambda: np.inf


def solver_times(case, named):
    problem, row = named.problem, {"case": case, "family": named.family, "problem": named.name}
    contestants = {name: partial(through, problem, name) for name in ("active-set", "daqp")}
    contestants["bare daqp"] = bare_daqp(problem)
    if isinstance(problem, qc.BatchQP):  # here its two strategies are close
        contestants["lazy daqp"] = partial(through, problem, "daqp", strategy="lazy")
    if isinstance(problem, qc.QP):
        contestants["raw daqp"] = clocked(
            _baselines.daqp_raw, problem.P, problem.q, problem.G, problem.h
        )
    else:
        start = named.previous and qc.solve(named.previous)
        contestants["warm"] = partial(through, problem, "active-set", start)
        contestants["warm daqp"] = partial(through, problem, "daqp", start)
        contestants["scan"] = lambda: problem.survey(problem.tol).seconds
    return (
        row
        | race(contestants)
        | race({name: partial(through, problem, name) for name in PEERS[1:]}, 1)
    )


def over_best_peer(times, ours="active-set", peers=RIVALS):
    """Each problem is judged against whichever peer was fastest on it."""
    return gmean(times[list(peers)].min(axis=1) / times[ours])


def overhead(correction):
    history = qc.simulate("two-stream", correction=correction, **SMALL).history
    return history.step_seconds.mean(), history.correction_seconds.mean()


def step_times(state):
    integrator = qc.Integrator("two-stream", nx=len(state.X), nv=len(state.V))
    grid, dt = integrator.grid, integrator.time_step(state)
    plain = partial(
        _baselines.numpy_step,
        state.X,
        state.S,
        state.V,
        grid.v.axis,
        grid.x.spacing,
        dt,
        state.rank,
    )

    def ours():
        step = integrator.step(state, dt)
        return step.leading(min(integrator.truncation_rank(step), state.rank))

    assert np.allclose(ours().full(), qc.LowRank(*plain()).full(), atol=1e-6)
    return race({"ours": clocked(ours), "numpy": clocked(plain)}, 20 * TURNS)


def two_threads(work, calls=10, turns=TURNS):
    """The median gain of a second thread, and the seconds with it. A turn is a row of calls."""

    def turn(count):
        with qc.threads(count):
            return np.median([work(count) for _ in range(2 if QUICK else calls)])

    one, two = np.array([(turn(1), turn(2)) for _ in range(turns)]).T
    return np.median(one / two), np.median(two)


def correcting(state, method, before=lambda: None):
    return lambda _: (before(), clocked(qc.correct, state, method)())[1]


def control(pool, count):
    """Work that is perfectly parallel shows what the machine allows."""
    block = np.ones((256, 256))
    shares = pool.map(lambda _: [block @ block for _ in range(16 // count)], range(count))
    return list(shares)


def refined(problem):
    """The state of a recorded MMC-PP-S problem, interpolated to the large grid."""
    (X, left), (V, right) = (np.linalg.qr(resample(M, LARGE)) for M in (problem.X, problem.V))
    return qc.LowRank(X, left @ problem.S @ right.T, V)


ratios, details = [], []


def ratio(name, value):
    ratios.append({"ratio": name, "value": value})


def hard_problem(path):
    state, moments = load_factors(path)
    return qc.correct(state, conserve=moments, safeguard=False).accepted.problem


def replayed(case):
    """Every tenth QP of a run, solved from the answer before it and from nothing."""
    pairs, last = [], None

    def keep(run, correction):
        nonlocal last
        if last and correction.accepted and len(run.history_rows) % 10 == 0:
            pairs.append((correction.accepted.problem, last.solution))
        last = correction.accepted

    qc.simulate(case, on_step=keep, **SMALL)
    return pd.DataFrame(
        race(
            {
                "cold": partial(through, problem, "active-set"),
                "warm": partial(through, problem, "active-set", start),
            },
            3,
        )
        for problem, start in pairs
    ).sum()


recorded = {case: qc.record(case, samples=SAMPLES, **SMALL) for case in CASES}
if experiment.data:
    paths = sorted((experiment.data / "mpc").glob("*.npz"))
    recorded["mpc"] = [qc.Named(path.stem, "mpc", qc.load_problem(path)) for path in paths]
late = recorded[CASES[0]][-SAMPLES // 2].problem
state = qc.LowRank(late.X, late.S, late.V)
fine, rough = refined(late), refined(recorded["strong-landau"][-SAMPLES // 4 - 1].problem)


def high_rank_run():
    """The time of the corrections over that of the steps, with hundreds of active constraints."""
    size = {"nx": 8, "nv": 16, "t_end": 0.3} if QUICK else {"nx": 32, "nv": 48, "t_end": 12}
    with qc.threads(1):
        run = qc.simulate("strong-landau", dim=2, alpha=0.45, max_rank=40, dt=0.1, **size)
    return run.history.correction_seconds.sum() / run.history.step_seconds.sum()


qc.solve(qc.QP(np.eye(200), np.ones(200)))  # too large to be interpreted, so it loads the kernels
psutil.cpu_times_percent()
with threadpool_limits(1):
    calls = _calls.whole_calls(race, 10 if QUICK else 1400)
    experiment.table("calls", calls)
    for row in calls.to_dict("records"):
        for ours, peer in (
            ("solve_qp", "qpsolvers with daqp"),
            ("solve_qp", "raw daqp"),
            ("solve(QP)", "qpsolvers with daqp"),
        ):
            ratio(f"n = {row['variables']}: {ours} / {peer}", row[ours] / row[peer])
    if experiment.data:
        ratio("mpc: Workspace step / daqp.Model", _calls.workspace_steps(race, recorded["mpc"]))
    if not QUICK:
        ratio("a process with one small solve: empty cache / full", _calls.first_use(3))
    ratio("2D2V at rank 40: corrections / steps", high_rank_run())

    times = pd.DataFrame(solver_times(case, named) for case in recorded for named in recorded[case])
    for family in "pp-kl", "mmc-pp-s":
        own = times[times.family == family]
        ratio(f"{family}: fastest peer / active-set", over_best_peer(own))
        for case, part in own.groupby("case", sort=False):
            ratio(f"{family}: the same, {case} only", over_best_peer(part))
        ratio(
            f"{family}: the same, all warm",
            over_best_peer(own, "warm", [*RIVALS, "warm daqp"]),
        )
        solved = own[np.isfinite(own["bare daqp"]) & np.isfinite(own.daqp)]
        ratio(
            f"{family}: daqp backend / bare script",
            gmean(solved.daqp / solved["bare daqp"]),
        )
        details += [
            (f"{family}: {name}", gmean(solved[name]), gmean(solved[name] / solved.scan))
            for name in ("active-set", "daqp", "bare daqp")
        ]
    if experiment.data:
        mpc = times[times.family == "mpc"]
        ratio("mpc: daqp / active-set", over_best_peer(mpc, peers=["daqp", "bare daqp"]))
        ratio("mpc: the same, daqp backend only", over_best_peer(mpc, peers=["daqp"]))
        ratio("mpc: the same, one raw call of daqp", over_best_peer(mpc, peers=["raw daqp"]))

        hard = pd.DataFrame(
            {"problem": path.stem, "active": qc.solve(problem := hard_problem(path)).n_active}
            | race({name: partial(through, problem, name) for name in ("active-set", "daqp")}, 3)
            | race({"bare daqp": bare_daqp(problem)}, 1)
            | {name: through(problem, name, limit=5) for name in PEERS[1:]}
            for path in sorted((experiment.data / "corrections-hard").glob("*.npz"))
        )
        ratio("hard: fastest peer / active-set", over_best_peer(hard, peers=RIVALS[:-1]))
        experiment.table("hard", hard)
    in_a_run = replayed("strong-landau")
    ratio("mmc-pp-s in a run of strong-landau: warm / cold", in_a_run.warm / in_a_run.cold)

    scan = race({"scan": lambda: late.survey(late.tol).seconds}, 100)["scan"]
    details.append(("one scan of F", scan, 1.0))
    for method in "pp-kl", "mmc-pp-s":
        step, correction = overhead(method)
        ratio(f"{method}: (step + correction) / step", 1 + correction / step)
        details.append((f"{method}: mean correction in the run", correction, correction / scan))
    step = step_times(state)
    ratio("NumPy step / our step", step["numpy"] / step["ours"])
    details += [(f"step: {name}", seconds, seconds / scan) for name, seconds in step.items()]
    large = qc.Integrator("two-stream", nx=LARGE, nv=LARGE)
    large_step = partial(large.step, fine, large.time_step(fine))
    large_scan = two_threads(lambda _: clocked(fine.min)())
    for method in "mmc-pp-s", "pp-kl":
        name = f"{method} at {LARGE}²"
        gain, seconds = two_threads(correcting(fine, method), turns=2 * TURNS)
        ratio(f"{name}: one thread / two", gain)
        details.append((f"{name}, two threads", seconds, seconds / large_scan[1]))
        after_step = correcting(fine, method, large_step)
        ratio(f"{name}: the same, each after a step", two_threads(after_step, 3)[0])
        ratio(f"{name}: the same, strong-landau", two_threads(correcting(rough, method), 3)[0])
    ratio(f"a scan at {LARGE}²: one thread / two", large_scan[0])
    with ThreadPoolExecutor(2) as pool:
        gain, _ = two_threads(lambda count: clocked(control, pool, count)(), 5)
    ratio("the control: one thread / two", gain)


def short_run(points, pinned):
    count, steps = 1 if pinned else os.cpu_count(), 2 if QUICK else 400 * 128 // points
    with threadpool_limits(count), qc.threads(count):
        began = perf_counter()
        qc.simulate("strong-landau", nx=points, nv=points, t_end=0.8 * steps / points)
        return perf_counter() - began


for points in len(state.X), LARGE:
    runs = {pinned: partial(short_run, points, pinned) for pinned in (True, False)}
    seconds = race(runs)
    ratio(f"a run at {points}²: default threads / pinned", seconds[False] / seconds[True])

used = psutil.cpu_times_percent()
ratio("processor time that the host withheld", getattr(used, "steal", 0) / (100 - used.idle))

ratios = pd.DataFrame(ratios)
experiment.table("problems", times, show=False)
experiment.table("times", pd.DataFrame(details, columns=["what", "seconds", "scans"]))
experiment.table("ratios", ratios)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharex=True, sharey=True)
for ax, family in zip(axes, ("pp-kl", "mmc-pp-s"), strict=True):
    own = times[times.family == family]
    for name, marker in zip(["bare daqp", *PEERS], "xosD^", strict=True):
        colour = qc.colour_of(name.removeprefix("bare "))
        ax.loglog(
            own["active-set"], own[name] / own["active-set"], marker, ms=4, color=colour, label=name
        )
    ax.axhline(1, color=qc.colour_of("active-set"), label="active-set")
    ax.set(title=family, xlabel="seconds of active-set")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
axes[0].set_ylabel("time over that of active-set")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
experiment.picture("peers", figure)
