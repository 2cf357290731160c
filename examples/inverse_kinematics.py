"""Inverse kinematics in qpsolvers: the tip of a flat arm with 7 joints follows a circle."""

import numpy as np
from qpsolvers import solve_qp

angles, dt, optima = np.full(7, 0.3), 0.05, []
for step in range(40):
    headings = np.cumsum(angles)
    links = np.array([np.cos(headings), np.sin(headings)]) / 7
    jacobian = np.array([[0, -1], [1, 0]]) @ np.cumsum(links[:, ::-1], axis=1)[:, ::-1]
    error = (
        np.array([0.4, 0.4])
        + 0.2 * np.array([np.cos(step / 6), np.sin(step / 6)])
        - links.sum(axis=1)
    )

    # The joint speeds that best close the gap, within the limits of speed and of angle.
    P, q = jacobian.T @ jacobian + 1e-3 * np.eye(7), -jacobian.T @ error / dt
    lb, ub = np.maximum(-1.5, (-0.8 - angles) / dt), np.minimum(1.5, (0.8 - angles) / dt)
    speeds = solve_qp(P, q, lb=lb, ub=ub, solver="daqp")
    optima.append(speeds @ P @ speeds / 2 + q @ speeds)
    angles = angles + dt * speeds
print(f"The tip ends {np.linalg.norm(error):.3f} from its target.")
