"""CVXOPT in a pool of threads: efficient portfolios of several markets, for many target returns."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from cvxopt import matrix, solvers

ASSETS = 60
MARKETS = 8
TARGETS = 150


def frontier(market):
    rng = np.random.default_rng(market)
    factors = rng.normal(size=(ASSETS, 5))
    risk = factors @ factors.T + np.diag(rng.uniform(1, 3, ASSETS))
    returns = rng.uniform(0, 1, ASSETS)
    zeros = np.zeros(ASSETS)
    weights = []
    for target in np.linspace(0.3, 0.85, TARGETS):
        parts = risk, zeros, -np.eye(ASSETS), zeros, np.array([returns**0, returns]), [1.0, target]
        answer = solvers.qp(*map(matrix, parts), options={"show_progress": False})
        weights.append(np.ravel(answer["x"]))
    return weights


def main():
    """Return the weights, for each market and target."""
    with ThreadPoolExecutor(4) as pool:
        return np.array(list(pool.map(frontier, range(MARKETS))))
