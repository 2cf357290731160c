"""qpmpc, which calls qpsolvers: a cart balances a pendulum, while it is told where to go."""

import warnings

import numpy as np
from qpmpc import MPCQP, MPCProblem
from qpsolvers import solve_problem
from scipy.linalg import expm

STEPS = 3000
HORIZON = 30
DT = 0.05


def main():
    """Return the planned inputs at each step."""
    warnings.simplefilter("ignore")  # qpsolvers tells of each conversion to a sparse matrix
    rates = np.zeros((5, 5))  # of the position, the angle and their speeds; the input is the last
    rates[0, 2] = rates[1, 3] = rates[2, 4] = 1.0
    rates[3, 1] = 9.81 / 2
    rates[3, 4] = -1 / 2
    step = expm(DT * rates)
    state = np.zeros(4)
    problem = MPCProblem(
        transition_state_matrix=step[:4, :4],
        transition_input_matrix=step[:4, 4:],
        ineq_state_matrix=None,
        ineq_input_matrix=np.array([[1.0], [-1.0]]),
        ineq_vector=np.array([1.5, 1.5]),
        nb_timesteps=HORIZON,
        terminal_cost_weight=10.0,
        stage_state_cost_weight=1.0,
        stage_input_cost_weight=1e-2,
        initial_state=state,
        goal_state=state,
    )
    problem.update_target_states(np.zeros(4 * HORIZON))
    mpc = MPCQP(problem)

    results = []
    for k in range(STEPS):
        goal = np.array([np.sign(np.sin(k / 60)), 0, 0, 0])
        problem.update_initial_state(state)
        problem.update_goal_state(goal)
        problem.update_target_states(np.tile(goal, HORIZON))
        mpc.update_cost_vector(problem)
        inputs = solve_problem(mpc.problem, solver="scs").x
        state = step[:4] @ np.r_[state, inputs[0]]
        results.append(inputs)
    return np.array(results)
