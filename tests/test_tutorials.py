"""The README and the tutorials run, and print what they say that they print."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
TUTORIALS = [pytest.param(page, marks=pytest.mark.slow) for page in DOCS.glob("tutorial-*.md")]
PAGES = [DOCS.parent / "README.md", *sorted(TUTORIALS)]
STEP = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_tutorial(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for code, shown in STEP.findall(text):
        exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()
    made = {path.name for path in tmp_path.glob("*.png")}
    assert made == set(re.findall(r"\(pictures/(.*)\)", text))
