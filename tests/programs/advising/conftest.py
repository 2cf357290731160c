import pytest
from qpsolvers.solvers import solve_function


@pytest.fixture
def slow(monkeypatch, virtual_time):
    """The name of a solver that gives DAQP's answers, 0.3 s late."""
    daqp = solve_function["daqp"]

    def solve(problem, **keywords):
        virtual_time.sleep(0.3)
        return daqp(problem)

    monkeypatch.setitem(solve_function, "slow", solve)
    return "slow"


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Makes a library of some source, in a folder such as pip installs into."""
    folder = tmp_path / "site-packages"
    folder.mkdir()

    def install(name, source):
        path = folder / f"{name}.py"
        path.write_text(source)
        module = type(pytest)(name)
        exec(compile(source, str(path), "exec"), vars(module))
        return module

    return install
