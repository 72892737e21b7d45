PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test statistics bounds lint docs

demo: .venv/.installed
	$(BIN)/arrayrqmc compare ou --seed 1
	$(BIN)/arrayrqmc compare tandem --seed 1

# Each worker has one core, so more threads for linear algebra would only wait on each other.
test: .venv/.installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder -m "not long"

statistics: .venv/.installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -o "pythonpath=tests tests/theory" experiments/test_*.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile -m long

bounds: .venv/.installed-test
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -n 2 --timeout 300 tests/bounds_checks.py

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.installed-docs
	$(BIN)/mkdocs build --strict

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@
