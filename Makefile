PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable
# Only files with quick tests are imported, since the others may need the packages of the `dev` extra.
QUICK = -m 'quick and not large' $(sort $(shell grep -rl --include='test_*.py' mark.quick tests))
# A third worker uses the cores while the other two wait for Ray.
WORKERS := --numprocesses 3 --maxschedchunk 3
# The workers would otherwise each compile the same kernels.
KERNELS := $(BIN)/python -m evenflow.kernels
export OPENBLAS_NUM_THREADS := 1

.PHONY: run test test-all test-lowest test-large lint bench clean

run: .venv/installed
	$(BIN)/evenflow demo --out out

test: .venv/installed-test
	$(KERNELS)
	$(BIN)/pytest $(WORKERS) $(QUICK)

# The environment of the lowest versions has only the `test` extra, so it shows that a new user's `make test`
# can import its files.
test-all: .venv/installed-dev .venv/installed-lowest
	if [ -d $(LOWEST) ]; then $(LOWEST)/bin/pytest --collect-only -qq $(QUICK); fi
	$(KERNELS)
	$(BIN)/pytest $(WORKERS)

# The lowest versions have wheels only for the oldest Python, so the others skip this.
test-lowest: .venv/installed-lowest
	if [ -d $(LOWEST) ]; then $(LOWEST)/bin/pytest tests/test_dependencies.py; fi

test-large: .venv/installed-dev test-lowest
	$(BIN)/pytest $(WORKERS) -m large

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed $(if $(ONLY),,test-large)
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

.venv/installed-lowest: pyproject.toml | $(BIN)/pip
	rm -rf $(LOWEST)
	if $(BIN)/python -c 'import sys; sys.exit(sys.version_info >= (3, 12))'; then \
	  $(BIN)/python -m venv $(LOWEST) && $(BIN)/python tests/support/lowest.py > $(LOWEST)/pins && \
	  $(LOWEST)/bin/$(notdir $(INSTALL)) '.[test]' --requirement $(LOWEST)/pins; fi
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("evenflow needs Python 3.11 or later; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
