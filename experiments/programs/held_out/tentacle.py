"""mink, on MuJoCo and qpsolvers: the tip of an arm with 24 joints follows a helix."""

import warnings

import mink
import mujoco
import numpy as np

JOINTS = 24
STEPS = 3000
DT = 0.005


def arm():
    body = '<site name="tip" pos="0 0 0.05"/>'
    for k in range(JOINTS):
        joint = f'<joint name="j{k}" axis="{k % 2} {1 - k % 2} 0" range="-25 25"/>'
        body = f'<body pos="0 0 0.05">{joint}<geom size="0.01"/>{body}</body>'
    return mujoco.MjModel.from_xml_string(f"<mujoco><worldbody>{body}</worldbody></mujoco>")


def main():
    """Return the joint angles, one row a step."""
    warnings.simplefilter("ignore")  # qpsolvers tells of each conversion to a sparse matrix
    model = arm()
    pose = mink.Configuration(model, np.full(JOINTS, 0.1))
    reach = mink.FrameTask("tip", "site", position_cost=1.0, orientation_cost=0.0, lm_damping=1.0)
    rest = mink.PostureTask(model, cost=0.05)
    rest.set_target_from_configuration(pose)
    speeds = {f"j{k}": 0.5 for k in range(JOINTS)}
    limits = [mink.ConfigurationLimit(model), mink.VelocityLimit(model, speeds)]
    angles = []
    for step in range(STEPS):
        t = step * DT
        point = np.array([0.5 * np.cos(t), 0.5 * np.sin(t), 0.8 + 0.2 * np.sin(t / 5)])
        reach.set_target(mink.SE3.from_translation(point))
        velocity = mink.solve_ik(pose, [reach, rest], DT, solver="clarabel", limits=limits)
        pose.integrate_inplace(velocity, DT)
        angles.append(pose.q.copy())
    return np.array(angles)
