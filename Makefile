PYTHON ?= python3
BIN := .venv/bin

.PHONY: compare test test-all lint docs

compare: .venv/.installed
	$(BIN)/qpcorrect compare two-stream

test: .venv/.installed-dev
	$(BIN)/qpcorrect compile
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-all: test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . site

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
