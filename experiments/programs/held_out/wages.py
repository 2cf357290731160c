"""scikit-learn: quantile regressions of wages, on resamples of a survey, for their error bars."""

import numpy as np
from sklearn.linear_model import QuantileRegressor

PEOPLE = 601
RESAMPLES = 16
QUANTILES = 0.1, 0.3, 0.5, 0.7, 0.9


def main():
    """Return the coefficients, for each resample and quantile."""
    rng = np.random.default_rng(0)
    traits = rng.uniform(0, 1, (PEOPLE, 8))
    wages = traits @ np.arange(1, 9) + (1 + traits[:, 0]) * rng.standard_t(4, PEOPLE)
    coefficients = []
    for _ in range(RESAMPLES):
        weights = rng.exponential(size=PEOPLE)
        for quantile in QUANTILES:
            fit = QuantileRegressor(quantile=quantile, alpha=1e-3).fit(traits, wages, weights)
            coefficients.append(fit.coef_)
    return np.array(coefficients)
