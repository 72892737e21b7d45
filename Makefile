PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs

demo: .venv/.installed
	$(BIN)/arrayrqmc compare ou --seed 1
	$(BIN)/arrayrqmc compare tandem --seed 1

test: .venv/.installed-test
	$(BIN)/pytest -q -n 2 --dist loadfile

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
