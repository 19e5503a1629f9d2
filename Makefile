PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint benchmark

demo: .venv/installed
	$(BIN)/natality intervals examples/simulated_sightings.csv --out results/demo

test: .venv/test-tools
	$(BIN)/python -m pytest -n 2

lint: .venv/lint-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/benchmark-tools .venv/test-tools
	$(BIN)/python -m pytest -n 2 -m long
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%-tools: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
