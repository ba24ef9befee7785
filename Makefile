# Needs Python 3.11 or later and a C compiler. Each target installs what it needs into .venv.
PYTHON ?= python3
BIN = .venv/bin
FIELDSIM = $(BIN)/fieldsim

.PHONY: alpha test lint reproduce benchmark

alpha: .venv/core
	$(FIELDSIM) run runs/alpha.toml -o out/alpha.zarr --overwrite
	$(FIELDSIM) dispersion out/alpha.zarr --plot out/alpha.png

test: .venv/dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reproduce: .venv/core
	$(BIN)/python benchmarks/reproduce.py

benchmark: .venv/benchmark
	$(BIN)/python benchmarks/against_devito.py
	$(BIN)/python benchmarks/models.py
	$(BIN)/python benchmarks/ranks.py
	$(BIN)/python benchmarks/memory.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fieldsim needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ .venv/core
