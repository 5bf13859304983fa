# The make targets of .ci/run, side by side. tests/test_ci.py keeps the two lists the same.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  make:
    name: ${{ matrix.targets }}
    runs-on: ubuntu-24.04 # which brings Chromium, Docker, kind, nginx and Node.js
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        targets:
          - lint lint-workflow docs
          - test test-release test-browser
          - test-slow
          - test-containers
          - test-extras
          - test-lowest test-newest
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # test-release builds each release from the history
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11" # the oldest allowed; test-newest fetches its own
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Install system packages
        run: |
          sudo apt-get update -qq
          sudo apt-get install -qq --no-install-recommends libgmp-dev nftables
      # As root, because tests make network namespaces and cut their containers' networks.
      - name: make ${{ matrix.targets }}
        run: sudo env "PATH=$PATH" CI=true make ${{ matrix.targets }}

  kubernetes:
    name: test-kubernetes
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: kind create cluster --wait 5m
      - run: make test-kubernetes CONTEXT=kind-kind LOAD="kind load docker-image"
