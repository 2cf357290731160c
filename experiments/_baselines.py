"""What the speed experiment measures against: plain NumPy, and DAQP with nothing around it."""

import daqp
import numpy as np

SETTINGS = {"sing_tol": 1e-15, "primal_tol": 1e-10}
EQUALITY = 5  # in DAQP's `sense`


def daqp_batch(K, V, floor, tol):
    """PP-KL: unit rows, and one set-up for all the violated rows of F."""
    F = K @ V.T
    rows = np.flatnonzero(F.min(axis=1) < floor - tol)
    norms = np.sqrt(np.einsum("ij,ij->i", V, V))
    H = (F[rows] - floor) / norms
    depths = -H.min(axis=1)
    H /= depths[:, None]
    delta = np.zeros(K.shape)
    model = daqp.Model()
    model.setup(np.eye(V.shape[1]), np.zeros(V.shape[1]), V / -norms[:, None], H[0].copy())
    model.settings = SETTINGS
    for i, h, depth in zip(rows, H, depths, strict=True):
        model.update(bupper=h)
        delta[i] = depth * model.solve()[0]
    return delta


def daqp_kronecker(X, S, V, A, b, floor, tol):
    """MMC-PP-S: each round adds the 30 deepest violations, and a thin QR shrinks the QP."""
    X_norms, V_norms = (np.sqrt(np.einsum("ij,ij->i", M, M)) for M in (X, V))
    lengths = np.sqrt(np.einsum("ij,ij->i", A, A))
    kept = lengths > 1e-13
    rows = A[kept] / lengths[kept, None]
    sides = b[kept] / lengths[kept]
    equalities = len(sides)
    delta = np.zeros(S.shape)
    scale = None
    F = first = X @ S @ V.T
    while (violated := np.flatnonzero(F < floor - tol)).size or scale is None:
        i, j = np.divmod(violated, len(V))
        norms = X_norms[i] * V_norms[j]
        if violated.size > 30:
            deepest = np.argpartition((F[i, j] - floor) / norms, 30)[:30]
            i, j, norms = i[deepest], j[deepest], norms[deepest]
        new = (X[i] / -norms[:, None])[:, :, None] * V[j][:, None, :]
        rows = np.concatenate([rows, new.reshape(i.size, S.size)])
        sides = np.concatenate([sides, (first[i, j] - floor) / norms])
        scale = scale or max(np.abs(sides).max(), 1e-300)
        Q, R = np.linalg.qr(rows.T)
        sense = np.zeros(sides.size, np.intc)
        sense[:equalities] = EQUALITY
        lower = np.full(sides.size, -np.inf)
        lower[:equalities] = sides[:equalities] / scale
        n = len(R)
        x, _, flag, _ = daqp.solve(
            np.eye(n), np.zeros(n), R.T.copy(), sides / scale, lower, sense, **SETTINGS
        )
        if flag != 1 or len(rows) > 3000:
            return np.full(S.shape, np.nan)
        delta = scale * (Q @ x).reshape(S.shape)
        F = X @ (S + delta) @ V.T
    return delta


def daqp_general(P, q, G, h):
    """An inequality-constrained QP, with unit rows, since DAQP takes a tiny row for zero."""
    norms = np.sqrt(np.einsum("ij,ij->i", G, G))
    norms[norms == 0] = 1
    return daqp_raw(P, q, G / norms[:, None], h / norms)


def daqp_raw(P, q, G, h):
    return daqp.solve(P, q, G, h, **SETTINGS)[0]


def numpy_step(X, S, V, v, dx, dt, rank):
    """One BUG step of 1D1V Vlasov–Poisson, with FFT derivatives and NumPy's QR and SVD."""
    dv = v[1] - v[0]
    ikx, ikv = (2j * np.pi * np.fft.rfftfreq(n, h) for n, h in ((len(X), dx), (len(V), dv)))
    inverse = np.r_[0, 1 / ikx[1:-1], 0]
    ikx[-1] = ikv[-1] = 0

    def derivative(M, ik):
        return np.fft.irfft(ik[:, None] * np.fft.rfft(M, axis=0), axis=0)

    def field(density):
        return np.fft.irfft(inverse * np.fft.rfft(density))[:, None]

    def rk4(rate, y):
        k1 = rate(y)
        k2 = rate(y + dt / 2 * k1)
        k3 = rate(y + dt / 2 * k2)
        return y + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rate(y + dt * k3))

    def coefficients(X, V):
        c1 = V.T @ (v[:, None] * V)
        c2 = V.T @ derivative(V, ikv)
        d2 = X.T @ derivative(X, ikx)
        return c1, c2, d2, dv * V.sum(axis=0)

    c1, c2, d2, weights = coefficients(X, V)
    K = rk4(lambda K: -derivative(K, ikx) @ c1.T - field(K @ weights) * K @ c2.T, X @ S)

    def L_rate(L):
        d1 = X.T @ (field(X @ (dv * L.sum(axis=0))) * X)
        return -derivative(L, ikv) @ d1.T - v[:, None] * L @ d2.T

    L = rk4(L_rate, V @ S.T)
    X_new, _ = np.linalg.qr(np.hstack([K, X]))
    V_new, _ = np.linalg.qr(np.hstack([L, V]))
    c1, c2, d2, weights = coefficients(X_new, V_new)

    def S_rate(S):
        d1 = X_new.T @ (field(X_new @ (S @ weights)) * X_new)
        return -d2 @ S @ c1.T - d1 @ S @ c2.T

    P, values, Qt = np.linalg.svd(rk4(S_rate, (X_new.T @ X) @ S @ (V_new.T @ V).T))
    return X_new @ P[:, :rank], np.diag(values[:rank]), V_new @ Qt[:rank].T
