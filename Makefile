PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q

.PHONY: run test test-slow test-containers test-browser lint

run: .venv/.run  ## A swarm of 30 peers; pass options as ARGS="--peers 100"
	@$(BIN)/sectrust swarm $(ARGS)

test: .venv/.dev
	$(PYTEST) -n 2 -m "not slow and not containers and not browser"
	@echo "Not run: the slow, container and browser suites (make test-slow test-containers test-browser)."

test-slow test-containers test-browser: test-%: .venv/.dev
	$(PYTEST) -m $*

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml requirements-dev.txt | $(BIN)/pip
	$(BIN)/pip install -q -c requirements-dev.txt -e .
	@touch $@

.venv/.dev: .venv/.run
	$(BIN)/pip install -q -r requirements-dev.txt
	@touch $@
