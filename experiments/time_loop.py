"""What does each correction cost in the time loop of another equation?

Every step is RK4 on the dense matrix, and is then cut to the rank. The reference is never cut.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from _common import Experiment

import qpcorrect as qc
from qpcorrect.comparison.timing import timed

BOUNDS = {"floor": 0, "tol": 1e-14}


class Equation(NamedTuple):
    """A linear equation dP/dt = rate(P) for a matrix of probabilities."""

    rate: Callable
    initial: np.ndarray
    dt: float
    steps: int
    ranks: list


def toggle_switch():
    """A chemical master equation, in which each of two counts represses the other's growth."""
    count = np.arange(51)

    def rate(P):
        change = np.zeros_like(P)
        for p, out in (P, change), (P.T, change.T):
            flux = (0.4 / (0.4 + count) * p)[:-1] - (0.05 * count[:, None] * p)[1:]
            out[1:] += flux
            out[:-1] -= flux
        return change

    initial = np.exp(-((count[:, None] - 30) ** 2 + (count - 5) ** 2) / 4)
    return Equation(rate, initial / initial.sum(), 0.2, 1000, [5, 8, 12, 16])


def van_der_pol():
    """Fokker–Planck's equation for that oscillator with noise, by upwind fluxes."""
    x, spacing = np.linspace(-4, 4, 64, retstep=True)
    faces = (x[1:] + x[:-1])[:, None] / 2
    drifts = np.broadcast_to(x, (63, 64)), (1 - x**2) * faces - x

    def rate(P):
        change = np.zeros_like(P)
        for p, out, drift, diffusion in (P, change, drifts[0], 0), (P.T, change.T, drifts[1], 0.2):
            carried = drift * np.where(drift > 0, p[:-1], p[1:])
            flux = (carried - diffusion * np.diff(p, axis=0) / spacing) / spacing
            out[1:] += flux
            out[:-1] -= flux
        return change

    initial = np.exp(-4 * ((x[:, None] - 1) ** 2 + x**2))
    return Equation(rate, initial / initial.sum(), 0.003, 1000, [6, 10, 16])


def final_state(equation, after_step):
    P = equation.initial
    for _ in range(equation.steps):
        stage = P
        for share in 4, 3, 2, 1:
            stage = P + equation.dt / share * equation.rate(stage)
        P = after_step(stage)
    return P


def uncorrected(equation, rank):
    return final_state(equation, lambda P: qc.LowRank.from_matrix(P, rank, tol=0).full())


def corrected_at_the_end(equation, rank):
    state = qc.LowRank.from_matrix(uncorrected(equation, rank), rank, tol=0)
    return qc.correct(state, max_rank=rank, move_bases=True, **BOUNDS).state.full()


def corrected(equation, rank, **choice):
    corrector = qc.Corrector(rank=rank, max_rank=rank, **BOUNDS, **choice)
    return final_state(equation, lambda P: corrector(qc.LowRank.from_matrix(P, tol=0)).state.full())


CHOICES = {
    "none": uncorrected,
    "sqrt": partial(corrected, method="sqrt"),
    "once, at the end": corrected_at_the_end,
    "mmc-pp-s": corrected,
    "mmc-pp-s, moved bases": partial(corrected, move_bases=True),
}


def rows_of(name, equation):
    exact = final_state(equation, lambda P: P)
    for solve in CHOICES.values():
        solve(equation._replace(steps=5), equation.ranks[0])  # it loads the kernels
    for rank, (choice, solve) in product(equation.ranks, CHOICES.items()):
        P, seconds = timed(partial(solve, equation, rank))
        error = np.linalg.norm(P - exact) / np.linalg.norm(exact)
        labels = {"equation": name, "rank": rank, "choice": choice}
        yield labels | {"error": error, "min_f": P.min(), "seconds": seconds}


def main():
    experiment = Experiment(__doc__)
    equations = {"toggle switch": toggle_switch(), "van der Pol": van_der_pol()}
    if experiment.quick:
        equations = {name: one._replace(steps=5, ranks=[5]) for name, one in equations.items()}
    with qc.threads(1):
        rows = [row for name, equation in equations.items() for row in rows_of(name, equation)]
    experiment.table("errors", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
