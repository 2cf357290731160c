"""Inverse kinematics in qpsolvers: the tip of a flat arm with 7 joints follows a circle."""

import numpy as np
from qpsolvers import solve_qp

JOINTS = 7
DT = 0.05
TOP_SPEED = 1.5
WIDEST_ANGLE = 0.8
QUARTER_TURN = np.array([[0, -1], [1, 0]])

angles = np.full(JOINTS, 0.3)
optima = []
for step in range(40):
    headings = np.cumsum(angles)
    links = np.array([np.cos(headings), np.sin(headings)]) / JOINTS
    joints_to_tip = np.cumsum(links[:, ::-1], axis=1)[:, ::-1]
    jacobian = QUARTER_TURN @ joints_to_tip
    target = 0.4 + 0.2 * np.array([np.cos(step / 6), np.sin(step / 6)])
    error = target - links.sum(axis=1)

    # The joint speeds that best close the gap, within the limits of speed and of angle.
    P = jacobian.T @ jacobian + 1e-3 * np.eye(JOINTS)
    q = -jacobian.T @ error / DT
    lb = np.maximum(-TOP_SPEED, (-WIDEST_ANGLE - angles) / DT)
    ub = np.minimum(TOP_SPEED, (WIDEST_ANGLE - angles) / DT)
    speeds = solve_qp(P, q, lb=lb, ub=ub, solver="daqp")
    optima.append(speeds @ P @ speeds / 2 + q @ speeds)
    angles = angles + DT * speeds
print(f"The tip ends {np.linalg.norm(error):.3f} from its target.")
