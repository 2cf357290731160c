"""Clarabel's own interface: a support vector machine for each resample of 120 labelled points."""

import clarabel
import numpy as np
from scipy import sparse

POINTS = 120
RESAMPLES = 300


def main():
    """Return the weights of the points, for each resample."""
    rng = np.random.default_rng(2)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2 * POINTS)]
    box = sparse.vstack([-sparse.eye(POINTS), sparse.eye(POINTS)])
    q = -np.ones(POINTS)
    b = np.r_[0, np.zeros(POINTS), np.full(POINTS, 5.0)]

    results = []
    for _ in range(RESAMPLES):
        points = rng.normal(size=(POINTS, 4))
        labels = np.sign(points[:, 0] * points[:, 1] + 0.3 * rng.normal(size=POINTS))
        kernel = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 2)
        P = sparse.csc_matrix(np.triu(np.outer(labels, labels) * kernel))
        A = sparse.vstack([sparse.csr_matrix(labels), box], "csc")
        x = clarabel.DefaultSolver(P, q, A, b, cones, settings).solve().x
        results.append(x)
    return np.array(results)
