# Each target makes the environment that it needs, in .venv. It takes Python 3.11 or newer and nothing else.
PYTHON ?= python3
BIN := .venv/bin
QUICK := --numprocesses 2 -m 'not (broker or slow or long or browser or deploy_tools or postgres)'
# GrowthBook's statistics, for the tests. It asks for NumPy 1 and pandas 1, but the parts that they use need neither.
GBSTATS := --no-deps gbstats==0.8.0

.PHONY: demo test test-quick test-long test-lowest lint test-browser test-deploy test-postgres benchmark soak
.DELETE_ON_ERROR:

demo: .venv/product
	$(BIN)/layerfdr demo $(ARGS)

# The tests start hundreds of processes, and spend half of their time waiting for them.
test: .venv/gbstats
	$(BIN)/python -m compileall -q processor
	$(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

test-quick: .venv/gbstats
	$(BIN)/pytest $(QUICK) $(ARGS)

test-long: .venv/gbstats
	$(BIN)/pytest --numprocesses 3 --dist loadfile -m long $(ARGS)

test-lowest: .venv-lowest/gbstats
	.venv-lowest/bin/pytest $(QUICK) --disable-warnings $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These three need programs that pip cannot give. docs/development.md names them, and .ci/run installs them.
test-browser: .venv/gbstats
	$(BIN)/pytest -m browser $(ARGS)

test-deploy: .venv/gbstats
	$(BIN)/pytest -m deploy_tools $(ARGS)

test-postgres: .venv/gbstats
	$(BIN)/pytest -m postgres $(ARGS)

benchmark: .venv/dev
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/dev
	$(BIN)/python -m tests.soak $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("layerfdr needs Python 3.11 or newer: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

.venv/gbstats: .venv/dev
	$(BIN)/pip install --quiet --disable-pip-version-check $(GBSTATS)
	@touch $@

# Each dependency at its lower bound. Some of those have no wheels for a Python newer than 3.12.
.venv-lowest/gbstats: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -n '/^dependencies/,/^]/s/^ *"\([^[>]*\)[^>]*>=\([^,"]*\).*/\1==\2/p' $< >$(@D)/constraints.txt
	$(@D)/bin/pip install --quiet --disable-pip-version-check --constraint $(@D)/constraints.txt --editable '.[dev]'
	$(@D)/bin/pip install --quiet --disable-pip-version-check $(GBSTATS)
	@touch $@
