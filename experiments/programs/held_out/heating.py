"""oemof.solph, on Pyomo and HiGHS: size a town's heat pump and store, at three prices of gas."""

import numpy as np
import pandas as pd
from oemof import solph

HOURS = 2000


def sizes(gas_price):
    rng = np.random.default_rng(0)
    hour = np.arange(HOURS)
    need = 6 + 3 * np.cos(hour / 700) + 2 * np.sin(hour * np.pi / 12) + rng.uniform(size=HOURS)
    price = 70 + 30 * np.sin(hour * np.pi / 12 + 1) + 15 * rng.normal(size=HOURS)
    times = pd.date_range("2025-01-01", periods=HOURS + 1, freq="h")
    system = solph.EnergySystem(timeindex=times, infer_last_interval=False)
    heat = solph.Bus("heat")
    parts = solph.components
    pumped = solph.Flow(variable_costs=price / 3, nominal_capacity=solph.Investment(ep_costs=3e4))
    pump = parts.Source("pump", outputs={heat: pumped})
    store = parts.GenericStorage(
        "store",
        inputs={heat: solph.Flow()},
        outputs={heat: solph.Flow()},
        loss_rate=0.005,
        nominal_capacity=solph.Investment(ep_costs=600),
    )
    boiler = parts.Source("boiler", outputs={heat: solph.Flow(variable_costs=gas_price)})
    town = parts.Sink("town", inputs={heat: solph.Flow(fix=need, nominal_capacity=1)})
    system.add(heat, pump, store, boiler, town)
    model = solph.Model(system)
    model.solve(solver="highs")
    pump_size = model.InvestmentFlowBlock.invest[pump, heat, 0].value
    return pump_size, model.GenericInvestmentStorageBlock.invest[store, 0].value


def main():
    """Return the sizes of the pump and of the store, at each price."""
    return np.array([sizes(price) for price in (40, 60, 80)])
