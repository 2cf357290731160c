from itertools import combinations

import numpy as np
from matplotlib.colors import to_rgb

import qpcorrect as qc
from qpcorrect.comparison.compare import DEFAULT_SOLVERS

TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colour):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = TO_XYZ @ linear / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_the_solvers_colours_can_be_told_apart():
    for pair in combinations([*DEFAULT_SOLVERS, "highs", "scs", "baseline"], 2):
        first, second = (cielab(qc.colour_of(name)) for name in pair)
        assert np.linalg.norm(first - second) > 25, pair
