import sys

import pytest


@pytest.fixture(autouse=True)
def _without_modelling_tools(monkeypatch):
    """Other tests load PuLP, and a capture in the same process would then warn of it."""
    monkeypatch.delitem(sys.modules, "pulp", raising=False)
