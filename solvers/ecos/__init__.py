"""ECOS, an interior-point method for cone programs. It is reached through the wrappers."""

from qpcorrect.qp.libraries.library import Library, Options


class _Ecos(Library):
    name = "ecos"
    max_iter_options = ("max_iters",)
    accuracy_options = "feastol", "abstol", "reltol"
    tighter = 1e-10, 1e-12

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        return dict.fromkeys(self.accuracy_options, min(primal_tol, dual_tol) / 10)


ECOS = _Ecos()
