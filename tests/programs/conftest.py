import sys

import pytest


@pytest.fixture(autouse=True)
def _without_modelling_tools(monkeypatch):
    """Other tests load these, and a capture in the same process would then warn of them."""
    for name in "pyomo", "pulp":
        monkeypatch.delitem(sys.modules, name, raising=False)
