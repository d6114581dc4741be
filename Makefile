PYTHON ?= python3
BIN := .venv/bin
# Whole files go to a worker, so that each server and browser is started once. One worker more than
# there are cores fills the time that tests spend waiting.
WORKERS ?= $(shell $(PYTHON) -c "import os; print(min(6, (os.cpu_count() or 1) + 1))")
# With UV set to that program, it installs in place of pip, in a tenth of the time.
INSTALL = $(if $(UV),$(UV) pip install --python $(BIN)/python,$(BIN)/python -m pip install --no-compile)
# The tests start many processes, and each would otherwise compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint test-setup peers

demo: .venv/.installed
	$(BIN)/flexadr demo

test: test-setup
	$(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-setup: | $(BIN)/python
	$(MAKE) --no-print-directory --jobs 2 .venv/.installed-test peers

peers:
	-sh tests/support/make_peers.sh  # without them, the tests that need them skip

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[test]"
	touch $@ .venv/.installed
