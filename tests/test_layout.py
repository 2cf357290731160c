import ast
import graphlib
import tomllib
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = [p.parent for top in ("qpcorrect", "solvers") for p in (ROOT / top).rglob("__init__.py")]


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    names = [".".join(folder.relative_to(ROOT).parts) for folder in PACKAGES]
    assert sorted(name.replace("qpcorrect_solvers", "solvers") for name in listed) == sorted(names)


def test_no_import_cycle_even_inside_a_function():
    grimp = pytest.importorskip("grimp")
    graph = grimp.build_graph("qpcorrect", "qpcorrect_solvers", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("qpcorrect.errors") < order.index("qpcorrect.qp.dispatch")


@cache
def code_of(path):
    """The file without its comments and docstrings, in lower case."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return ast.unparse(tree).lower()


@pytest.mark.parametrize("library", ["osqp", "daqp", "piqp"])
def test_few_files_name_a_library_outside_its_folder(library):
    elsewhere = [
        path for folder in PACKAGES if folder.name != library for path in folder.glob("*.py")
    ]
    naming = [path.name for path in elsewhere if library in code_of(path)]
    assert 0 < len(naming) <= 5, naming
