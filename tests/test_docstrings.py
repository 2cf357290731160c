import doctest
import importlib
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
