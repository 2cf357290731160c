"""`fit_rate` on fields whose modes are known."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import qpcorrect as qc

t = np.arange(0, 40, 0.05)


def run_with(field):
    return SimpleNamespace(history=pd.DataFrame({"t": t, "electric_energy": field**2 / 2}))


@pytest.mark.parametrize(
    ("other", "size"),
    [(-0.002, 0.0), (-0.002, 0.3), (-0.02, 3.0), (-0.08 + 0.7j, 0.5), (-0.1 + 2.9j, 1.0)],
)
def test_a_wave_is_found_beside_another_mode(other, size):
    field = np.exp((-0.01 + 1.3j) * t + 0.4j).real + size * np.exp(other * t).real
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = qc.fit_rate(run_with(field), 2, 40)
    assert fit.rate == pytest.approx(-0.01, rel=0.01)
    assert fit.frequency == pytest.approx(1.3, rel=1e-3)


def test_a_field_without_modes_gives_a_warning():
    chirp = np.cos(t + 0.05 * t**2) * (2 + np.tanh(t - 20))
    with pytest.warns(qc.RunWarning, match="unsure"):
        qc.fit_rate(run_with(chirp), 0, 40)
