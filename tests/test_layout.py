import graphlib
import tomllib
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]
PACKAGES = [p.parent for top in ("qpcorrect", "solvers") for p in (ROOT / top).rglob("__init__.py")]


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    names = [".".join(folder.relative_to(ROOT).parts) for folder in PACKAGES]
    assert sorted(name.replace("qpcorrect_solvers", "solvers") for name in listed) == sorted(names)


def test_no_import_cycle_even_inside_a_function():
    graph = grimp.build_graph("qpcorrect", "qpcorrect_solvers", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("qpcorrect.errors") < order.index("qpcorrect.qp.dispatch")
