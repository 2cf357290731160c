"""hierarchicalforecast: make the sales forecasts of shops, regions and the whole firm add up."""

import numpy as np
from hierarchicalforecast.methods import MinTraceSparse
from scipy import sparse

REGIONS = 20
SHOPS = 25  # in each region
DAYS = 600


def main():
    """Return the forecasts, none of which is negative."""
    rng = np.random.default_rng(0)
    shops = REGIONS * SHOPS
    sums = np.vstack([np.ones(shops), np.kron(np.eye(REGIONS), np.ones(SHOPS)), np.eye(shops)])
    sales = sums @ rng.gamma(0.5, 2, (shops, DAYS))
    forecasts = sales + np.sqrt(sums.sum(axis=1, keepdims=True)) * rng.normal(size=sales.shape)
    reconciler = MinTraceSparse("wls_struct", nonnegative=True)
    return reconciler.fit_predict(S=sparse.csr_matrix(sums), y_hat=forecasts)["mean"]
