PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadfile

.PHONY: demo test test-product lint benchmark

demo: $(VENV)/.package
	$(BIN)/bayes-degrade fit examples/simulated_poles.csv --model examples/poles.toml --seed 1 --out out

test: $(VENV)/.tools
	$(PYTEST) -m "not whole_product"

test-product: $(VENV)/.tools
	$(PYTEST) -m whole_product

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.package
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/systems.py

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.package
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
