"""How fast are the solver, the corrections and the step, beside the best that others do?

Every figure is a ratio of times from this one run. The two sides take turns, after a warm-up, and
the median counts. BLAS has one thread, except in the row that asks what the default costs.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import _baselines
import _calls
import numpy as np
import pandas as pd
import psutil
from _common import Experiment, in_turns, label_one_two_five, seconds_of
from matplotlib import pyplot as plt
from scipy.signal import resample
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import qpcorrect as qc
from qpcorrect.correction.files import load_factors

PEERS = ["daqp", "quadprog", "osqp", "piqp"]
SLOW_PEERS = PEERS[1:]  # they get one turn
RIVALS = [*PEERS, "bare daqp", "lazy daqp"]
METHODS = "pp-kl", "mmc-pp-s"


class Size(NamedTuple):
    """How much is measured."""

    cases: list[str]
    case_settings: dict
    samples: int  # QPs of each case and family
    turns: int
    calls: int  # in a turn on one or two threads
    small_qps: int  # variables, over all small QPs of one size
    large: int  # points along each side of a large grid
    high_rank_settings: dict


FULL = Size(
    cases=["two-stream", "strong-landau", "bump-on-tail"],
    case_settings={},
    samples=20,
    turns=9,
    calls=10,
    small_qps=1400,
    large=2048,
    high_rank_settings={"nx": 32, "nv": 48, "t_end": 12},
)
QUICK = Size(
    cases=["strong-landau"],
    case_settings={"nx": 32, "nv": 48, "t_end": 4, "alpha": 0.5},
    samples=2,
    turns=2,
    calls=2,
    small_qps=10,
    large=640,
    high_rank_settings={"nx": 8, "nv": 16, "t_end": 0.3},
)


def through(problem, solver, **keywords):
    """A contestant: a function that gives the `seconds` of a solve, or ∞ if that fails."""

    def seconds():
        solution = qc.solve(problem, solver, **keywords)
        return solution.seconds if solution.status == "solved" else np.inf

    return seconds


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
    if abs(np.linalg.norm(script()) - ours) <= 0.1 * ours:
        return partial(seconds_of, script)
    return lambda: np.inf


def scanning(problem):
    return lambda: problem.survey(problem.tol).seconds


def solver_times(case, named, turns):
    problem = named.problem
    contestants = {name: through(problem, name) for name in ("active-set", "daqp")}
    contestants["bare daqp"] = bare_daqp(problem)
    if isinstance(problem, qc.BatchQP):  # here its two strategies are close
        contestants["lazy daqp"] = through(problem, "daqp", strategy="lazy")
    if isinstance(problem, qc.QP):
        parts = problem.P, problem.q, problem.G, problem.h
        contestants["raw daqp"] = partial(seconds_of, _baselines.daqp_raw, *parts)
    else:
        start = named.previous and qc.solve(named.previous)
        contestants["warm"] = through(problem, "active-set", start=start)
        contestants["warm daqp"] = through(problem, "daqp", start=start)
        contestants["scan"] = scanning(problem)
    row = {"case": case, "family": named.family, "problem": named.name}
    row |= in_turns(contestants, turns)
    return row | in_turns({name: through(problem, name) for name in SLOW_PEERS}, 1)


def hard_times(path):
    state, moments = load_factors(path)
    problem = qc.correct(state, conserve=moments, safeguard=False).accepted.problem
    row = {"problem": path.stem, "active": qc.solve(problem).n_active}
    row |= in_turns({name: through(problem, name) for name in ("active-set", "daqp")}, 3)
    row |= in_turns({"bare daqp": bare_daqp(problem)}, 1)
    return row | {name: through(problem, name, time_limit=5)() for name in SLOW_PEERS}


def over_best_peer(times, ours="active-set", peers=RIVALS):
    """Each problem is judged against whichever peer was fastest on it."""
    return gmean(times[peers].min(axis=1) / times[ours])


def two_threads(work, calls, turns):
    """The median gain of a second thread, and the seconds with it. A turn is a row of calls."""

    def turn(count):
        with qc.threads(count):
            return np.median([work(count) for _ in range(calls)])

    one, two = np.array([(turn(1), turn(2)) for _ in range(turns)]).T
    return np.median(one / two), np.median(two)


def correcting(state, method, before=None):
    """Work for `two_threads`: a correction, perhaps after something that is not timed."""

    def seconds(count):
        if before is not None:
            before()
        return seconds_of(qc.correct, state, method)

    return seconds


def perfectly_parallel(pool, count):
    block = np.ones((256, 256))
    shares = pool.map(lambda _: [block @ block for _ in range(16 // count)], range(count))
    return list(shares)


def interpolated(problem, points):
    """The state of a recorded MMC-PP-S problem, on a finer grid."""
    X, left = np.linalg.qr(resample(problem.X, points))
    V, right = np.linalg.qr(resample(problem.V, points))
    return qc.LowRank(X, left @ problem.S @ right.T, V)


def short_run(points, steps, threads):
    with threadpool_limits(threads), qc.threads(threads):
        t_end = 0.8 * steps / points
        return seconds_of(qc.simulate, "strong-landau", nx=points, nv=points, t_end=t_end)


class Speed:
    """The measurements. Each method adds to `ratios`, and perhaps to `times`."""

    def __init__(self, experiment):
        size = QUICK if experiment.quick else FULL
        self.experiment = experiment
        self.size = size
        self.ratios = {}
        self.times = []  # what, its seconds, and those in scans of F
        self.recorded = {
            case: qc.record(case, samples=size.samples, **size.case_settings) for case in size.cases
        }
        if experiment.data:
            paths = sorted((experiment.data / "mpc").glob("*.npz"))
            self.recorded["mpc"] = [qc.Named(p.stem, "mpc", qc.load_problem(p)) for p in paths]
        self.late = self.recorded[size.cases[0]][-size.samples // 2].problem

    def whole_calls(self):
        race = partial(in_turns, turns=self.size.turns)
        calls = _calls.whole_calls(race, self.size.small_qps)
        self.experiment.table("calls", calls)
        pairs = [
            ("solve_qp", "qpsolvers with daqp"),
            ("solve_qp", "raw daqp"),
            ("solve(QP)", "qpsolvers with daqp"),
        ]
        for row in calls.to_dict("records"):
            for ours, peer in pairs:
                self.ratios[f"n = {row['variables']}: {ours} / {peer}"] = row[ours] / row[peer]
        if self.experiment.data:
            steps = _calls.workspace_steps(race, self.recorded["mpc"])
            self.ratios["mpc: Workspace step / daqp.Model"] = steps
        if not self.experiment.quick:
            self.ratios["a process with one small solve: empty cache / full"] = _calls.first_use(3)

    def high_rank_run(self):
        """Its corrections have hundreds of active constraints."""
        settings = {"dim": 2, "alpha": 0.45, "max_rank": 40, "dt": 0.1}
        with qc.threads(1):
            run = qc.simulate("strong-landau", **settings, **self.size.high_rank_settings)
        seconds = run.history[["correction_seconds", "step_seconds"]].sum()
        ratio = seconds.correction_seconds / seconds.step_seconds
        self.ratios["2D2V at rank 40: corrections / steps"] = ratio

    def recorded_problems(self):
        times = pd.DataFrame(
            solver_times(case, named, self.size.turns)
            for case, problems in self.recorded.items()
            for named in problems
        )
        self.experiment.table("problems", times, show=False)
        self.experiment.picture("peers", picture(times))
        for family in METHODS:
            self._sum_up(family, times[times.family == family])
        if self.experiment.data:
            lead = partial(over_best_peer, times[times.family == "mpc"])
            self.ratios["mpc: daqp / active-set"] = lead(peers=["daqp", "bare daqp"])
            self.ratios["mpc: the same, daqp backend only"] = lead(peers=["daqp"])
            self.ratios["mpc: the same, one raw call of daqp"] = lead(peers=["raw daqp"])

    def _sum_up(self, family, times):
        self.ratios[f"{family}: fastest peer / active-set"] = over_best_peer(times)
        for case, part in times.groupby("case", sort=False):
            self.ratios[f"{family}: the same, {case} only"] = over_best_peer(part)
        all_warm = over_best_peer(times, "warm", [*RIVALS, "warm daqp"])
        self.ratios[f"{family}: the same, all warm"] = all_warm
        solved = times[np.isfinite(times["bare daqp"]) & np.isfinite(times.daqp)]
        adapter = gmean(solved.daqp / solved["bare daqp"])
        self.ratios[f"{family}: daqp backend / bare script"] = adapter
        for name in "active-set", "daqp", "bare daqp":
            scans = gmean(solved[name] / solved.scan)
            self.times.append((f"{family}: {name}", gmean(solved[name]), scans))

    def hard_problems(self):
        paths = sorted((self.experiment.data / "corrections-hard").glob("*.npz"))
        hard = pd.DataFrame(map(hard_times, paths))
        self.experiment.table("hard", hard)
        lead = over_best_peer(hard, peers=[*PEERS, "bare daqp"])
        self.ratios["hard: fastest peer / active-set"] = lead

    def warm_starts(self):
        """Every tenth QP of a run, solved from the answer before it and from nothing."""
        contests = []
        last = None

        def keep(run, correction):
            nonlocal last
            accepted = correction.accepted
            if last and accepted and len(run.history_rows) % 10 == 0:
                cold = through(accepted.problem, "active-set")
                warm = through(accepted.problem, "active-set", start=last.solution)
                contests.append({"cold": cold, "warm": warm})
            last = accepted

        qc.simulate("strong-landau", on_step=keep, **self.size.case_settings)
        seconds = pd.DataFrame(in_turns(contest, 3) for contest in contests).sum()
        ratio = seconds.warm / seconds.cold
        self.ratios["mmc-pp-s in a run of strong-landau: warm / cold"] = ratio

    def steps(self):
        """What a correction adds to a step, and our step beside one in plain NumPy."""
        scan = in_turns({"scan": scanning(self.late)}, 100)["scan"]
        self.times.append(("one scan of F", scan, 1.0))
        for method in METHODS:
            run = qc.simulate("two-stream", correction=method, **self.size.case_settings)
            step = run.history.step_seconds.mean()
            correction = run.history.correction_seconds.mean()
            self.ratios[f"{method}: (step + correction) / step"] = 1 + correction / step
            what = f"{method}: mean correction in the run"
            self.times.append((what, correction, correction / scan))

        X, S, V = self.late.X, self.late.S, self.late.V
        state = qc.LowRank(X, S, V)
        integrator = qc.Integrator("two-stream", nx=len(X), nv=len(V))
        grid = integrator.grid
        dt = integrator.time_step(state)
        plain = partial(_baselines.numpy_step, X, S, V, grid.v.axis, grid.x.spacing, dt, state.rank)

        def ours():
            step = integrator.step(state, dt)
            return step.leading(min(integrator.truncation_rank(step), state.rank))

        assert np.allclose(ours().full(), qc.LowRank(*plain()).full(), atol=1e-6)
        contestants = {"ours": partial(seconds_of, ours), "numpy": partial(seconds_of, plain)}
        seconds = in_turns(contestants, 20 * self.size.turns)
        self.ratios["NumPy step / our step"] = seconds["numpy"] / seconds["ours"]
        self.times += [(f"step: {name}", own, own / scan) for name, own in seconds.items()]

    def second_thread(self):
        size = self.size
        gain_of = partial(two_threads, calls=size.calls, turns=size.turns)
        few = min(size.calls, 3)
        smooth = interpolated(self.late, size.large)
        rough_problem = self.recorded["strong-landau"][-size.samples // 4 - 1].problem
        rough = interpolated(rough_problem, size.large)
        integrator = qc.Integrator("two-stream", nx=size.large, nv=size.large)
        step = partial(integrator.step, smooth, integrator.time_step(smooth))
        scan_gain, scan = gain_of(lambda count: seconds_of(smooth.min))
        for method in reversed(METHODS):
            name = f"{method} at {size.large}²"
            gain, seconds = gain_of(correcting(smooth, method), turns=2 * size.turns)
            self.ratios[f"{name}: one thread / two"] = gain
            self.times.append((f"{name}, two threads", seconds, seconds / scan))
            gain, _ = gain_of(correcting(smooth, method, before=step), calls=few)
            self.ratios[f"{name}: the same, each after a step"] = gain
            gain, _ = gain_of(correcting(rough, method), calls=few)
            self.ratios[f"{name}: the same, strong-landau"] = gain
        self.ratios[f"a scan at {size.large}²: one thread / two"] = scan_gain
        with ThreadPoolExecutor(2) as pool:  # it shows what the machine allows
            gain, _ = gain_of(
                partial(seconds_of, perfectly_parallel, pool), calls=min(size.calls, 5)
            )
        self.ratios["the control: one thread / two"] = gain

    def default_threads(self):
        for points in len(self.late.X), self.size.large:
            steps = 2 if self.experiment.quick else 400 * 128 // points
            pinned = partial(short_run, points, steps, 1)
            default = partial(short_run, points, steps, os.cpu_count())
            seconds = in_turns({"pinned": pinned, "default": default}, self.size.turns)
            ratio = seconds["default"] / seconds["pinned"]
            self.ratios[f"a run at {points}²: default threads / pinned"] = ratio


def picture(times):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharex=True, sharey=True)
    for ax, family in zip(axes, METHODS, strict=True):
        own = times[times.family == family]
        ours = own["active-set"]
        for name, marker in zip(["bare daqp", *PEERS], "xosD^", strict=True):
            colour = qc.colour_of(name.removeprefix("bare "))
            ax.loglog(ours, own[name] / ours, marker, ms=4, color=colour, label=name)
        ax.axhline(1, color=qc.colour_of("active-set"), label="active-set")
        ax.set(title=family, xlabel="seconds of active-set")
    label_one_two_five(axes[0].xaxis)
    axes[0].set_ylabel("time over that of active-set")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def main():
    experiment = Experiment(__doc__, data="the folder that holds mpc/ and corrections-hard/")
    speed = Speed(experiment)
    qc.solve(qc.QP(np.eye(200), np.ones(200)))  # so large a QP loads the kernels
    psutil.cpu_times_percent()
    with threadpool_limits(1):
        speed.whole_calls()
        speed.high_rank_run()
        speed.recorded_problems()
        if experiment.data:
            speed.hard_problems()
        speed.warm_starts()
        speed.steps()
        speed.second_thread()
    speed.default_threads()
    used = psutil.cpu_times_percent()
    withheld = getattr(used, "steal", 0) / (100 - used.idle)
    speed.ratios["processor time that the host withheld"] = withheld
    experiment.table("times", pd.DataFrame(speed.times, columns=["what", "seconds", "scans"]))
    experiment.table("ratios", pd.DataFrame(speed.ratios.items(), columns=["ratio", "value"]))


if __name__ == "__main__":
    main()
