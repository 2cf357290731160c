"""The problems that several experiments use."""

import warnings

import numpy as np
from scipy import sparse

import qpcorrect as qc


def public(experiment):
    """The Maros–Meszaros problems by name or, for a quick run without them, two small ones."""
    if not experiment.data:
        if not experiment.quick:
            experiment.error("name the folder of problems with --data")
        return {f"control-{steps}": control(steps) for steps in (2, 3)}
    warnings.filterwarnings("ignore", "P is indefinite")  # VALUES is, by its rounding
    paths = sorted(experiment.data.glob("maros-meszaros*/*.mat"), key=lambda path: path.stem)
    return {path.stem: qc.load_problem(path) for path in paths}


def control(steps, states=8, inputs=2, seed=0):
    """Steer a linear system to rest with bounded inputs. x holds each step's input and state."""
    rng = np.random.default_rng(seed)
    dynamics = 0.99 * np.linalg.qr(rng.normal(size=(states, states)))[0]
    now = np.c_[-rng.normal(size=(states, inputs)), np.eye(states)]
    before = np.c_[np.zeros((states, inputs)), -dynamics]
    A = sparse.kron(sparse.eye(steps), now) + sparse.kron(sparse.eye(steps, k=-1), before)
    A.eliminate_zeros()
    b = 0.3 * rng.normal(size=steps * states)  # a known disturbance
    b[:states] *= 10
    limit = np.tile(np.r_[np.full(inputs, 0.2), np.full(states, np.inf)], steps)
    P = sparse.diags(np.tile(np.r_[np.full(inputs, 0.1), np.ones(states)], steps), format="csc")
    return qc.QP(P, np.zeros(limit.size), A=A.tocsc(), b=b, lb=-limit, ub=limit)
