"""Thrust allocation in qpsolvers: six thrusters hold a ship in place, against wind and waves."""

import numpy as np
from qpsolvers import solve_qp
from scipy import sparse

STEPS = 6000
DT = 0.1  # seconds

places = np.array([[38, 0], [34, 0], [-30, 6], [-30, -6], [-36, 7], [-36, -7]])  # in metres
headings = np.radians([90, 90, 60, -60, 0, 0])
along = np.cos(headings)
across = np.sin(headings)
effect = np.array([along, across, (places[:, 0] * across - places[:, 1] * along) / 30])

# Give the demanded force and moment with little thrust, within the limits of thrust and its rate.
P = sparse.csc_matrix(100 * effect.T @ effect + np.eye(6))
rng = np.random.default_rng(0)
position = np.zeros(3)
speed = np.zeros(3)
weather = np.zeros(3)
thrust = np.zeros(6)
thrusts = []
for _ in range(STEPS):
    demand = -0.4 * position - 2.5 * speed
    lb = np.maximum(thrust - 0.05, -1.0)
    ub = np.minimum(thrust + 0.05, 1.0)
    thrust = solve_qp(P, -100 * effect.T @ demand, lb=lb, ub=ub, solver="clarabel")
    thrusts.append(thrust)
    weather += 0.01 * (np.array([0.6, 1.0, 0.2]) - weather) + 0.04 * rng.normal(size=3)
    speed += DT * (effect @ thrust + weather - 0.5 * speed) / 8
    position += DT * speed
print(f"The thrusters worked at {np.abs(thrusts).mean():.1%} of their limit, on average.")
