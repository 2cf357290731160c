"""HiGHS, which has a primal active-set method for QPs, and the simplex method for LPs."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from qpcorrect.qp.backend import Abilities, Answer, Settings, Span
from qpcorrect.qp.problem import StandardForm

from .common.advice import keywords_of
from .common.library import Library, csc
from .common.statuses import read_status


class Highs(Library):
    package, library = "highspy", "highs"
    abilities = Abilities(sparse=True, lazy=("batch", "kronecker"), probe_options=True)
    tunable = {"qp_regularization_value": Span(1e-13, 1e-7), "presolve": ["off", "on"]}

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        P, q, G, h, A, b, lb, ub = problem
        highs = with_options(keywords_of("highs", settings))
        C, P = sparse.vstack([csc(G), csc(A)], "csc"), sparse.tril(P, format="csc")
        sizes = q.size, C.shape[0], C.nnz, P.nnz
        by_column, triangular, minimise = 1, 1, 1
        vectors = q, lb, ub, np.r_[np.full(h.size, -np.inf), b], np.r_[h, b]
        matrices = C.indptr, C.indices, C.data, P.indptr, P.indices, P.data
        continuous = np.zeros(q.size, np.int32)
        highs.passModel(
            *sizes, by_column, triangular, minimise, 0.0, *vectors, *matrices, continuous
        )
        highs.run()
        words, found, info = highs.getModelStatus().name, highs.getSolution(), highs.getInfo()
        iterations = max(info.qp_iteration_count, info.simplex_iteration_count, 0)
        answer = Answer(
            read_status(words), iterations=iterations, message=words, seconds=highs.getRunTime()
        )
        if found.value_valid:
            answer.x = np.array(found.col_value)
        if found.dual_valid:
            answer.z, answer.y = np.split(-np.array(found.row_dual), [h.size])
            answer.z_box = -np.array(found.col_dual)
        return answer


def with_options(options: Mapping[str, Any]) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"highs takes no {name} = {value!r}")
    return highs
