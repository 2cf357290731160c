"""Small problems and misbehaving backends that several tests use."""

import time

import numpy as np
import psutil

import qpcorrect as qc

FIVE = ["active-set", "daqp", "quadprog", "osqp", "cvxpy"]
TINY_RUN = {"nx": 16, "nv": 32}


def corner():
    """The nearest point of x + y ≥ 1 is (½, ½)."""
    return qc.QP(np.eye(2), [0, 0], [[-1, -1]], [-1])


def dented(seed=0, rows=24, columns=31, rank=5, depth=0.05):
    """Smooth, non-orthonormal factors whose product dips to −depth."""
    rng = np.random.default_rng(seed)
    X, V = (np.cos(np.outer(np.linspace(0, np.pi, n), np.arange(rank))) for n in (rows, columns))
    S = rng.normal(size=(rank, rank)) / rank
    S[0, 0] -= (X @ S @ V.T).min() + depth
    return qc.LowRank(X, S, V)


class Hangs(qc.Backend):
    def solve(self, problem, settings, start):
        time.sleep(1000)


class Dies(qc.Backend):
    def solve(self, problem, settings, start):
        psutil.Process().kill()


class Lies(qc.Backend):
    def solve(self, problem, settings, start):
        return qc.Answer(qc.Status.SOLVED, np.zeros(problem.q.size), message="<b>trust me</b>")


class Denies(qc.Backend):
    def solve(self, problem, settings, start):
        return qc.Answer(qc.Status.INFEASIBLE, z=np.ones(problem.h.size))


class Raises(qc.Backend):
    def solve(self, problem, settings, start):
        raise MemoryError("no room")


class Slow(qc.Backend):
    def solve(self, problem, settings, start):
        time.sleep(0.1)
        return qc.get_backend("daqp").solve(problem, settings, start)
