"""SciPy's lsq_linear: sharpen the rows of a blurred picture, whose shades lie within [0, 1]."""

import numpy as np
from scipy.optimize import lsq_linear

ROWS = 250
WIDTH = 80


def main():
    """Return the sharpened picture."""
    rng = np.random.default_rng(1)
    pixels = np.arange(WIDTH)
    blur = np.exp(-((pixels[:, None] - pixels) ** 2) / 6)
    blur /= blur.sum(axis=1, keepdims=True)
    A = np.vstack([blur, 0.05 * np.diff(np.eye(WIDTH), axis=0)])
    bounds = 0.0, 1.0

    results = []
    for row in range(ROWS):
        sharp = np.sin(pixels / 5 + row / 40) * np.cos(row / 25) > 0.2
        b = np.r_[blur @ sharp + 0.02 * rng.normal(size=WIDTH), np.zeros(WIDTH - 1)]
        x = lsq_linear(A, b, bounds).x
        results.append(x)
    return np.array(results)
