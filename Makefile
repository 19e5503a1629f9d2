PYTHON ?= python3
BIN = .venv/bin
FLOORS = build/floors

.PHONY: demo test test-slow lint docs floors benchmark

demo: .venv/installed
	$(BIN)/natality intervals examples/simulated_sightings.csv --out results/demo

test: .venv/test-tools
	$(BIN)/python -m pytest -n 2

test-slow: .venv/test-tools
	$(BIN)/python -m pytest -n 2 -m "slow or long"

lint: .venv/lint-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs-tools
	$(BIN)/python scripts/reference.py build/reference

# The package is built and installed, so this tests what a wheel holds as well.
floors:
	$(PYTHON) -m venv $(FLOORS)
	$(PYTHON) scripts/floors.py > $(FLOORS)/pins.txt
	$(FLOORS)/bin/pip install --quiet --no-compile --constraint $(FLOORS)/pins.txt ".[test]"
	$(FLOORS)/bin/pytest -n 2 -m "not long" --disable-warnings tests/test_floors.py \
		$(patsubst %,tests/tables/test_%.py,encodings r_and_parquet workbooks)

benchmark: .venv/benchmark-tools
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%-tools: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
