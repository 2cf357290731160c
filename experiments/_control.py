"""Problems of model-predictive control, with states, inputs and outputs over a horizon.

The variables are all states, then all inputs, then all outputs. Only inputs and outputs cost
anything, so P is singular.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse


class Plant(NamedTuple):
    """x⁺ = Ax + Bu and y = Cx, with the limits of |u| and |y|, their weights, and the first x."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    input_limit: float
    output_limits: np.ndarray
    input_weight: float
    output_weights: np.ndarray
    first: np.ndarray


def sampled(rates, forcing, dt):
    """A and B of ẋ = rates·x + forcing·u, with u held over each step."""
    states, inputs = forcing.shape
    step = linalg.expm(dt * np.block([[rates, forcing], [np.zeros((inputs, states + inputs))]]))
    return step[:states, :states], step[:states, states:]


def masses(rng, count=3):
    """A chain of masses on springs, pushed apart in pairs. The outputs are their positions."""
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    rates = np.block([[np.zeros((count, count)), np.eye(count)], [springs, 0.02 * springs]])
    pushes = (np.eye(count) - np.eye(count, k=-1))[:, : count - 1]
    A, B = sampled(rates, np.vstack([np.zeros_like(pushes), pushes]), 0.5)
    first = np.r_[rng.uniform(-2, 2, count), np.zeros(count)]
    return Plant(A, B, np.eye(count, 2 * count), 0.5, np.full(count, 4), 1, np.ones(count), first)


def cart(rng):
    """A double integrator with a speed limit."""
    A, B = sampled(np.eye(2, k=1), np.array([[0.0], [1]]), 0.1)
    first = np.array([rng.uniform(2, 4), 0])
    return Plant(A, B, np.eye(2), 1, np.array([np.inf, 0.6]), 0.01, np.array([1.0, 0]), first)


def pendulum(rng):
    """An inverted pendulum on a cart, which is unstable. The outputs are position and angle."""
    rates = np.array([[0, 1, 0, 0], [0, -0.2, 2.7, 0], [0, 0, 0, 1], [0, -0.5, 31, 0]])
    A, B = sampled(rates, np.array([[0], [1.8], [0], [4.5]]), 0.05)
    first = np.array([rng.uniform(0.5, 1), 0, rng.uniform(0, 0.1), 0])
    limits = np.array([2, 0.15])
    return Plant(A, B, np.eye(4)[::2], 3, limits, 0.01, np.array([10.0, 1]), first)


def column(rng, states=11):
    """A slow, stable process with full matrices, whose outputs have very different units."""
    basis = linalg.qr(rng.normal(size=(states, states)))[0]
    A = basis * np.exp(-np.geomspace(0.005, 1, states)) @ basis.T
    units = np.array([0.01, 1, 100])
    C = units[:, None] * rng.normal(size=(3, states))
    B = 0.1 * rng.normal(size=(states, 3))
    first = rng.normal(size=states)
    return Plant(A, B, C, 0.5, 8 * units, 0.1, 1 / units**2, first)


def motor(rng):
    """A motor that turns a load through a shaft, whose torque is limited. Only the angle costs."""
    rates = np.array([[0, 1, 0, 0], [-51, -1, 2.6, 0], [0, 0, 0, 1], [128, 0, -6.4, -10]])
    A, B = sampled(rates, np.array([[0], [0], [0], [1.0]]), 0.1)
    C = np.array([[1, 0, 0, 0], [1280, 0, -64, 0]])
    angle = rng.uniform(1, 2)
    first = np.array([angle, 0, 20 * angle, 0])
    return Plant(A, B, C, 220, np.array([np.inf, 78]), 1e-4, np.array([1000.0, 0]), first)


def satellite(rng):
    """A chaser near its target in orbit, with weak thrusters. All six states are outputs."""
    rates = np.eye(6, k=3)
    rates[[3, 3, 4, 5], [0, 4, 3, 2]] = 3e-6, 2e-3, -2e-3, -1e-6
    A, B = sampled(rates, np.eye(6, 3, k=-3), 10)
    first = np.r_[rng.uniform(-100, 100, 3), np.zeros(3)]
    limits = np.repeat([np.inf, 0.5], 3)
    return Plant(A, B, np.eye(6), 0.01, limits, 1e4, np.repeat([1e-3, 1], 3), first)


def rooms(rng, count=12):
    """A ring of rooms that exchange heat. Every third has a heater, and every second a sensor."""
    ring = np.roll(np.eye(count), 1, axis=1)
    rates = 0.3 * (ring + ring.T) - 0.65 * np.eye(count)
    A = np.eye(count) + 0.5 * rates
    C = np.eye(count)[::2]
    first = rng.uniform(-5, 1, count)
    weights = rng.uniform(0.5, 2, len(C))
    return Plant(A, np.eye(count)[:, ::3], C, 0.4, np.full(len(C), 6), 0.1, weights, first)


def rod(rng, cells=16):
    """Heat in a rod that is warmed at both ends, and measured at three places."""
    rates = np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)
    A, B = sampled(rates, np.eye(cells)[:, [0, -1]], 1.0)
    C = np.eye(cells)[[1, cells // 2, -2]]
    return Plant(A, B, C, 1, np.full(3, 4), 0.01, np.ones(3), rng.uniform(0, 5, cells))


def control_problem(plant, steps, limits_as_rows=False):
    """The keywords of the QP. The limits are bounds, or else rows of G."""
    states, inputs = plant.B.shape
    outputs = len(plant.C)
    on_states = sparse.eye((steps + 1) * states) - sparse.kron(sparse.eye(steps + 1, k=-1), plant.A)
    on_inputs = -sparse.kron(sparse.eye(steps + 1, steps, k=-1), plant.B)
    observed = -sparse.kron(sparse.eye(steps, steps + 1, k=1), plant.C)
    A = sparse.bmat([[on_states, on_inputs, None], [observed, None, sparse.eye(steps * outputs)]])

    def for_each_variable(of_state, of_input, of_outputs):
        lengths = (steps + 1) * states, steps * inputs
        return np.r_[np.repeat([of_state, of_input], lengths), np.tile(of_outputs, steps)]

    costs = for_each_variable(0.0, plant.input_weight, plant.output_weights)
    limits = for_each_variable(np.inf, plant.input_limit, plant.output_limits)
    b = np.r_[plant.first, np.zeros(A.shape[0] - states)]
    parts = {"P": _stored(sparse.diags(costs)), "q": np.zeros(costs.size), "A": _stored(A), "b": b}
    if not limits_as_rows:
        return parts | {"lb": -limits, "ub": limits}
    is_limited = limits < np.inf
    rows = sparse.eye(costs.size, format="csr")[is_limited]
    return parts | {"G": _stored(sparse.vstack([rows, -rows])), "h": np.tile(limits[is_limited], 2)}


def _stored(matrix):
    matrix = sparse.csc_matrix(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
