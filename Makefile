# Each target makes the environment that it needs, in .venv. It takes Python 3.11 or newer and nothing else.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint test-browser test-deploy benchmark soak
.DELETE_ON_ERROR:

demo: .venv/product
	$(BIN)/layerfdr demo $(ARGS)

test: .venv/gbstats
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These two need programs that pip cannot give. docs/development.md names them, and .ci/run installs them.
test-browser: .venv/gbstats
	$(BIN)/pytest -m browser $(ARGS)

test-deploy: .venv/gbstats
	$(BIN)/pytest -m deploy_tools $(ARGS)

benchmark: .venv/benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/dev
	$(BIN)/python -m tests.soak $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("layerfdr needs Python 3.11 or newer: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/dev .venv/benchmarks: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$(@F)]'
	@touch $@

# GrowthBook's statistics, for the tests. It asks for NumPy 1 and pandas 1, but the parts that they use need neither.
.venv/gbstats: .venv/dev
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps gbstats==0.8.0
	@touch $@
