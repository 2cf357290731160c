import doctest
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import qpcorrect as qc

MODULES = sorted({getattr(qc, name).__module__ for name in qc.__all__})
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name))
    if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_docstring_example(example, tmp_path):
    example.globs = {"qc": qc, "np": np, "scratch": tmp_path}
    assert doctest.DocTestRunner().run(example).failed == 0


def test_type_checkers_see_every_public_name():
    stub = Path(qc.__file__).with_suffix(".pyi").read_text()
    assert sorted(re.findall(r" as (\w+)", stub)) == qc.__all__


def explained_in(item):
    """The words of its docstrings, but for the examples."""
    texts = [item.__doc__]
    if inspect.isclass(item):
        texts += [item.__init__.__doc__, *(base.__doc__ for base in item.__bases__)]
    parts = doctest.DocTestParser().parse("\n\n".join(filter(None, texts)))
    return set(re.findall(r"\w+", " ".join(part for part in parts if isinstance(part, str))))


def callables():
    """Each public function, and each public class that a user makes with arguments."""
    for name in qc.__all__:
        item = getattr(qc, name)
        if not (inspect.isclass(item) and issubclass(item, BaseException | qc.Status)):
            yield pytest.param(item, id=name)


@pytest.mark.parametrize("item", list(callables()))
def test_help_explains_every_keyword(item):
    parameters = inspect.signature(item).parameters.values()
    keywords = {p.name for p in parameters if p.default is not p.empty or p.kind is p.KEYWORD_ONLY}
    assert {name for name in keywords - explained_in(item) if not name.startswith("_")} == set()
