"""Errors against a run on a full grid that is fine enough to stand for the truth."""

import numpy as np

import qpcorrect as qc


def resampled(values, points, axis):
    """The trigonometric interpolant of periodic values, at another number of points."""
    n = values.shape[axis]
    waves = np.exp(2j * np.pi * np.outer(np.arange(points) / points, np.fft.fftfreq(n, 1 / n)))
    matrix = (waves @ np.fft.fft(np.eye(n)) / n).real
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


class Resolved:
    """A reference run. Errors are relative, in the Euclidean norm."""

    def __init__(self, case, nx, nv, **keywords):
        self.dim = keywords.get("dim", 1)
        run = qc.simulate_full_grid(case, nx=nx, nv=nv, **keywords)
        self.f = run.F.reshape([nx] * self.dim + [nv] * self.dim)
        self.history = run.history

    def f_error(self, F):
        """At the end, on the points of the run's own grid."""
        exact = self.f
        for axis in range(2 * self.dim):
            points = round(F.shape[axis // self.dim] ** (1 / self.dim))
            exact = resampled(exact, points, axis)
        return np.linalg.norm(F.ravel() - exact.ravel()) / np.linalg.norm(exact)

    def field_error(self, history):
        """Of the field's amplitude, over the whole run."""
        exact = np.sqrt(self.history.electric_energy)
        found = np.sqrt(np.interp(self.history.t, history.t, history.electric_energy))
        return np.linalg.norm(found - exact) / np.linalg.norm(exact)

    def errors(self, run):
        F = run.state.full() if isinstance(run, qc.Run) else run.F
        return {"error": self.f_error(F), "field_error": self.field_error(run.history)}
