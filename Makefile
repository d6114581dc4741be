PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, and each would otherwise compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint

demo: .venv/.installed
	$(BIN)/flexadr demo

test: .venv/.installed-test
	-sh tests/support/make_peers.sh  # without them, the tests that need them skip
	$(BIN)/pytest -n auto --maxprocesses 4

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	$(BIN)/python -m compileall -q flexadr
	touch $@

.venv/.installed-test: .venv/.installed
	$(BIN)/python -m pip install --no-compile --editable ".[test]"
	touch $@
