PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable

.PHONY: run test test-all lint bench clean

run: .venv/installed
	$(BIN)/evenflow demo --out out

test: .venv/installed-test
	$(BIN)/pytest --ignore tests/evenflow/test_dashboard.py --ignore tests/test_docs.py --numprocesses 2 --dist loadfile -m quick

test-all: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not quick"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	$(INSTALL) '.[bench]'
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[test]'
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev]'
	touch $@ .venv/installed-test .venv/installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("evenflow needs Python 3.11 or later; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
