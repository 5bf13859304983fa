PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q

.PHONY: run test test-slow test-containers test-browser test-release lint compose-up compose-down

run: .venv/.run  ## A swarm of 30 peers; pass options as ARGS="--peers 100"
	@$(BIN)/sectrust swarm $(ARGS)

test: .venv/.dev
	$(PYTEST) -n 2 -m "not slow and not containers and not browser and not extras and not release"
	@echo "Not run: the slow, container, browser, extras and release suites (make test-slow test-containers test-browser test-extras test-release)."

test-slow test-containers test-browser test-release: test-%: .venv/.dev
	$(PYTEST) -m $*

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Compose 1.29 gives up on a request after a minute, which is too soon among hundreds.
COMPOSE ?= COMPOSE_HTTP_TIMEOUT=600 $(shell docker compose version >/dev/null 2>&1 \
	&& echo docker compose || echo docker-compose)

compose-up:  ## 200 peers in containers; pass options as ARGS="--scale liar=60"
	PYTHON=$(PYTHON) sh deploy/build-image.sh $(SECTRUST_IMAGE)
	$(COMPOSE) up --detach $(ARGS)
	@$(COMPOSE) logs observer | grep -o 'Dashboard: .*' | tail -n 1

compose-down:
	$(COMPOSE) -f docker-compose.yml -f docker-compose.addresses.yml down --volumes

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml requirements-dev.txt | $(BIN)/pip
	$(BIN)/pip install -q -c requirements-dev.txt -e .
	@touch $@

.venv/.dev: .venv/.run
	$(BIN)/pip install -q -r requirements-dev.txt
	@touch $@

.PHONY: soak
soak: .venv/.dev  ## 100 peers for 30 minutes
	$(BIN)/python -m tests.soak $(ARGS)

# py-libp2p and the fuzzers are large and need a C compiler and GMP, so they get their own environment.
EXTRAS := .venv/extras/bin
FUZZ_S ?= 60

.PHONY: test-extras fuzz
test-extras: .venv/.extras  ## The libp2p example, and schemathesis on the local API
	$(EXTRAS)/pytest -q -m extras tests/test_examples.py tests/fuzz

fuzz: .venv/.extras  ## atheris on the message decoder and the state loader, FUZZ_S seconds each
	$(EXTRAS)/python -m tests.fuzz.run messages -max_total_time=$(FUZZ_S)
	$(EXTRAS)/python -m tests.fuzz.run state -max_total_time=$(FUZZ_S)
	$(EXTRAS)/pytest -q -m extras tests/fuzz

.venv/.extras: pyproject.toml requirements-dev.txt requirements-extras.txt | $(BIN)/pip
	$(PYTHON) -m venv .venv/extras
	$(EXTRAS)/pip install -q -c requirements-dev.txt -r requirements-extras.txt -e '.[libp2p]' \
		pytest pytest-asyncio pytest-timeout
	@touch $@
