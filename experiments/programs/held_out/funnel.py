"""polytope: the states from which a chain of three integrators can be steered into a box."""

import numpy as np
import polytope

STEPS = 6
DT = 0.4


def step_back(target):
    """The states from which some input within ±1 leads into the target."""
    A = np.array([[1, DT, DT**2 / 2], [0, 1, DT], [0, 0, 1]])
    B = np.array([[DT**3 / 6], [DT**2 / 2], [DT]])
    limits = np.vstack([np.eye(4), -np.eye(4)])
    rows = np.vstack([target.A @ np.hstack([A, B]), limits])
    sides = np.r_[target.b, np.tile([5, 3, 2, 1], 2)]
    return polytope.reduce(polytope.Polytope(rows, sides).project([1, 2, 3], solver="fm"))


def main():
    """Return the radius of the largest ball in the set, for each number of steps."""
    polytope.solvers.default_solver = "scipy"
    region = polytope.box2poly([[-0.5, 0.5]] * 3)
    radii = []
    for _ in range(STEPS):
        region = step_back(region)
        radii.append(polytope.cheby_ball(region)[0])
    return np.array(radii)
