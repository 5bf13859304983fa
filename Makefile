PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q
QUICK := not slow and not containers and not kubernetes and not browser and not extras and not release

.PHONY: run test test-slow test-containers test-browser test-release lint compose-up compose-down

run: .venv/.run  ## A swarm of 30 peers; pass options as ARGS="--peers 100"
	@$(BIN)/sectrust swarm $(ARGS)

# The tests start hundreds of interpreters. Under PYTHONDONTWRITEBYTECODE, each would compile anew.
.PHONY: bytecode
bytecode: .venv/.dev
	@$(BIN)/python -m compileall -q sectrust_node

# More workers than two cores, because many tests wait on a time-out or on another process.
test: bytecode
	$(PYTEST) -n 4 --dist worksteal -m "$(QUICK) and not versions"
	@echo "Not run: make test-slow test-containers test-kubernetes test-browser test-extras test-release test-lowest test-newest"

# These mostly compute, so two can run at once. The others have fixed ports or real deadlines.
SIDE_BY_SIDE := tests/faults tests/lab

test-slow: bytecode
	$(PYTEST) -n 2 --dist worksteal -m slow $(SIDE_BY_SIDE)
	$(PYTEST) -m slow $(SIDE_BY_SIDE:%=--ignore=%)

test-containers test-browser test-release: test-%: .venv/.dev
	$(PYTEST) -m $*

# CONTEXT counts only on the command line, so that no cluster is used by accident.
.PHONY: test-kubernetes
test-kubernetes: .venv/.dev  ## CONTEXT=kind-kind, with LOAD="kind load docker-image" or REGISTRY=host/team
	$(if $(and $(CONTEXT),$(filter command line,$(origin CONTEXT))),,$(error \
		Name a context of kubectl: make test-kubernetes CONTEXT=kind-kind LOAD="kind load docker-image"))
	$(PYTEST) -m kubernetes tests/kubernetes
test-kubernetes: export SECTRUST_TEST_CONTEXT = $(CONTEXT)
test-kubernetes: export SECTRUST_TEST_LOAD = $(LOAD)
test-kubernetes: export SECTRUST_TEST_REGISTRY = $(REGISTRY)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

ACTIONLINT ?= $(or $(shell command -v actionlint),.venv/actionlint/bin/actionlint)

.PHONY: lint-workflow
lint-workflow: $(filter .venv/%,$(ACTIONLINT))
	$(ACTIONLINT) .github/workflows/*.yml

.venv/actionlint/bin/actionlint:
	@command -v micromamba >/dev/null || { echo "Install actionlint, or micromamba" >&2; exit 1; }
	micromamba create -qy -p $(CURDIR)/.venv/actionlint -c conda-forge actionlint=1.7.12

.PHONY: docs
docs: .venv/.dev  ## The manual as a site, in site/; any warning fails it
	$(BIN)/mkdocs build --strict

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

.PHONY: faults soak
faults: .venv/.dev  ## A simulated week of faults for each main model; ARGS="--seed 7" draws another
	$(BIN)/python -m tests.faults --hours 168 --episodes 168 $(ARGS)

soak: .venv/.dev  ## 100 peers for 30 minutes
	$(BIN)/python -m tests.soak $(ARGS)

# py-libp2p and the fuzzers are large and need a C compiler and GMP, so they get their own environment.
EXTRAS := .venv/extras/bin
FUZZ_S ?= 60

.PHONY: test-extras fuzz
test-extras: .venv/.extras  ## The libp2p example, libtorrent's clients, and schemathesis on the local API
	$(EXTRAS)/pytest -q -m extras tests/test_examples.py tests/bittorrent tests/fuzz

fuzz: .venv/.extras  ## atheris on the decoder, the server, the client and the state loader, FUZZ_S seconds each
	$(EXTRAS)/python -m tests.fuzz.run messages -max_total_time=$(FUZZ_S)
	$(EXTRAS)/python -m tests.fuzz.run requests -max_total_time=$(FUZZ_S)
	$(EXTRAS)/python -m tests.fuzz.run replies -max_total_time=$(FUZZ_S)
	$(EXTRAS)/python -m tests.fuzz.run state -max_total_time=$(FUZZ_S)
	$(EXTRAS)/pytest -q -m extras tests/fuzz

.venv/.extras: pyproject.toml requirements-dev.txt requirements-extras.txt | $(BIN)/pip
	$(PYTHON) -m venv .venv/extras
	$(EXTRAS)/pip install -q -c requirements-dev.txt -r requirements-extras.txt -e '.[bittorrent,libp2p]' \
		pytest pytest-asyncio pytest-timeout
	@touch $@

# Both ends of the versions that pyproject.toml allows. Each run makes its environment afresh, to
# get what a user would get today, and runs the tests that lean most on libraries.
# The newest Python also runs tests/peer, which leans on asyncio.
LOWEST := .venv/lowest
NEWEST := .venv/newest
CONDA_PYTHON := .venv/conda/bin/python
NEWEST_PYTHON ?= $(CONDA_PYTHON)
TEST_TOOLS = $(shell grep -E '^(hypothesis|jsonschema|psutil|pytest(-asyncio|-timeout)?)==' requirements-dev.txt)
VERSION_TESTS ?= tests/versions tests/wire tests/sidecar tests/cli

.PHONY: test-lowest test-newest $(CONDA_PYTHON)
test-lowest:  ## Every dependency at its lower bound; PYTHON should be the oldest allowed too
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/versions/lowest.py >$(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install -q --no-compile -r $(LOWEST)/pins.txt $(TEST_TOOLS)
	$(LOWEST)/bin/pip install -q --no-index --no-build-isolation '.[attack,dask,plots]'
	$(LOWEST)/bin/pytest -q -m "$(QUICK)" $(VERSION_TESTS)
	$(LOWEST)/bin/pytest -q tests/lab/test_cluster.py -k same_bytes

test-newest: $(filter $(CONDA_PYTHON),$(NEWEST_PYTHON))  ## The newest Python and dependencies
	$(NEWEST_PYTHON) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/python --version
	$(NEWEST)/bin/pip install -q --no-compile '.[attack,plots]' $(TEST_TOOLS)
	$(NEWEST)/bin/pytest -q -m "$(QUICK)" $(VERSION_TESTS) tests/peer

$(CONDA_PYTHON):
	@command -v micromamba >/dev/null || { \
		echo "Install micromamba, or name an interpreter: make test-newest NEWEST_PYTHON=python3.15" >&2; exit 1; }
	micromamba create -qy -p $(CURDIR)/.venv/conda -c conda-forge python
