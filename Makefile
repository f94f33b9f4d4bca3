PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test quick lint bench schemas docs

demo: .venv/installed
	$(BIN)/hrir demo demo --force

# One worker runs on each core, so more threads in each would only compete.
test quick: export OMP_NUM_THREADS = 1
test quick: export OPENBLAS_NUM_THREADS = 1
test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --dist worksteal

quick: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --dist worksteal -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

schemas: .venv/installed
	$(BIN)/python -m hrir.schemas schemas

docs: schemas
	$(BIN)/python docs/generate.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
