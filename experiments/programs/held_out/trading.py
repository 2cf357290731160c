"""cvxportfolio: back-test a policy that weighs return, risk and the cost of trading."""

import tempfile

import cvxportfolio as cvx
import numpy as np
import pandas as pd

STOCKS = 80
DAYS = 360


def main():
    """Return the weights on each day."""
    rng = np.random.default_rng(0)
    factors = 0.005 * rng.normal(size=(DAYS, 4)) @ rng.uniform(0, 1, (4, STOCKS))
    own = rng.normal(4e-4, 0.01, (DAYS, STOCKS))
    days = pd.bdate_range("2020-01-01", periods=DAYS)
    returns = pd.DataFrame(factors + own, days).add_prefix("stock ").assign(cash=0.0)
    cost = cvx.StocksTransactionCost(a=5e-4, b=None, pershare_cost=None)
    objective = cvx.ReturnsForecast() - 5 * cvx.FullCovariance() - cost
    limits = [cvx.LongOnly(applies_to_cash=True), cvx.MaxWeights(0.1)]
    policy = cvx.MultiPeriodOptimization(objective, limits, planning_horizon=2)
    with tempfile.TemporaryDirectory() as folder:
        market = cvx.UserProvidedMarketData(
            returns, cash_key="cash", min_history=pd.Timedelta(days=200), base_location=folder
        )
        simulator = cvx.MarketSimulator(market_data=market, base_location=folder)
        return simulator.backtest(policy, start_time=days[260]).w.to_numpy()
