"""Independent answers: nothing here uses the package's numerics."""

import numpy as np
from scipy.optimize import nnls, root
from scipy.special import wofz


def least_distance(G, h):
    """min ‖x‖ subject to Gx ≤ h, by Lawson and Hanson's reduction to NNLS."""
    norms = np.linalg.norm(G, axis=1)
    G, h = G / norms[:, None], h / norms
    unit = -h.min()
    if unit <= 0:
        return np.zeros(G.shape[1])
    E = np.vstack([-G.T, -h / unit])
    target = np.eye(len(E))[-1]
    residual = E @ nnls(E, target, maxiter=100 * h.size)[0] - target
    return -unit * residual[:-1] / residual[-1]


def plasma_root(k, beams, guess):
    """The root ω of the dielectric function that is near `guess`."""

    def dielectric(parts):
        total = 1.0
        for density, drift, thermal in beams:
            zeta = (complex(*parts) / k - drift) / (np.sqrt(2) * thermal)
            total += density * (1 + zeta * 1j * np.sqrt(np.pi) * wofz(zeta)) / (k * thermal) ** 2
        return total.real, total.imag

    return complex(*root(dielectric, (guess.real, guess.imag), tol=1e-12).x)


def bgk_root(k, nu, modes=400):
    """The least damped wave of linearised Vlasov–BGK, from its matrix in Hermite functions."""
    coupling = np.diag(np.sqrt(np.arange(1.0, modes)), 1)
    matrix = -1j * k * (coupling + coupling.T)
    matrix[1, 0] -= 1j / k
    order = np.arange(modes)
    matrix -= np.diag(nu * (order > 2) + 20 * (order / modes) ** 8)  # the last absorbs filaments
    values = np.linalg.eigvals(matrix)
    values = values[(values.imag > 1) & (values.imag < 2)]
    return 1j * values[values.real.argmax()].conjugate()


def axes(case):
    nx, nv = case.points
    return 2 * np.pi / case.k * np.arange(nx) / nx, case.v_max * (2 * np.arange(nv) / nv - 1)


def _wavenumbers(axis):
    k = 2 * np.pi * np.fft.fftfreq(axis.size, axis[1] - axis[0])
    return np.where(2 * np.arange(axis.size) == axis.size, 0.0, k)


def field(F, x, v):
    k = _wavenumbers(x)
    modes = np.fft.fft(F.sum(axis=1) * (v[1] - v[0]))
    return np.fft.ifft(np.where(k == 0, 0, modes / (1j * np.where(k == 0, 1, k)))).real


def sums(F, x, v):
    """Mass, momentum and total energy of a 1D1V f."""
    dx, dv = x[1] - x[0], v[1] - v[0]
    profile = F.sum(axis=0) * dx * dv
    return profile.sum(), profile @ v, (profile @ v**2 + dx * (field(F, x, v) ** 2).sum()) / 2


def initial_f(case):
    x, v = axes(case)
    beams = sum(n * np.exp(-((v - u) ** 2) / (2 * s**2)) / s for n, u, s in case.beams)
    return np.outer(1 + case.alpha * np.cos(case.k * x), beams / np.sqrt(2 * np.pi))


def full_grid(case, steps):
    """1D1V Vlasov–Poisson by RK4 on every entry."""
    x, v = axes(case)
    F, dt = initial_f(case), case.t_end / steps

    def rate(F):
        along_x = np.fft.ifft(1j * _wavenumbers(x)[:, None] * np.fft.fft(F, axis=0), axis=0).real
        along_v = np.fft.ifft(1j * _wavenumbers(v) * np.fft.fft(F)).real
        return -v * along_x - field(F, x, v)[:, None] * along_v

    for _ in range(steps):
        a = rate(F)
        b = rate(F + dt / 2 * a)
        c = rate(F + dt / 2 * b)
        F = F + dt / 6 * (a + 2 * b + 2 * c + rate(F + dt * c))
    return F
