"""CVXPY with parameters: plan a battery's next two days, every hour, against a price forecast."""

import cvxpy as cp
import numpy as np

HOURS = 700
HORIZON = 48


def main():
    """Return the plan of each hour."""
    rng = np.random.default_rng(3)
    hours = np.arange(HOURS + HORIZON)
    prices = 1 + 0.5 * np.sin(2 * np.pi * hours / 24) + 0.2 * rng.normal(size=hours.size)

    power = cp.Variable(HORIZON)
    price = cp.Parameter(HORIZON)
    charge = cp.Parameter(value=2.0)
    level = charge + np.tri(HORIZON) @ power
    cost = price @ power + 0.1 * cp.sum_squares(power)
    model = cp.Problem(cp.Minimize(cost), [power >= -1, power <= 1, level >= 0, level <= 4])

    results = []
    for hour in range(HOURS):
        price.value = prices[hour : hour + HORIZON]
        model.solve(solver="CLARABEL")
        charge.value += power.value[0]
        results.append(power.value)
    return np.array(results)
