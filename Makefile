# Needs Python 3.11 or later and a C compiler. Each target installs what it needs into .venv.
PYTHON ?= python3
BIN = .venv/bin
FIELDSIM = $(BIN)/fieldsim
# Idle BLAS threads would spin on the cores that the other workers need.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: alpha test test-long docs lint wheel lowest reproduce paper benchmark

alpha: .venv/core
	$(FIELDSIM) run runs/alpha.toml -o out/alpha.zarr --overwrite
	$(FIELDSIM) dispersion out/alpha.zarr --theory --plot out/alpha.png

test: .venv/dev
	$(PYTEST) -m "not long"

test-long: .venv/dev
	$(PYTEST) -m long

docs: .venv/docs
	$(BIN)/python docs/generate.py
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs docs/_build/html
	@echo "Open docs/_build/html/index.html."

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(BIN)/uv
	rm -rf dist
	$(BIN)/uv build --quiet --python $(BIN)/python
	PATH="$(CURDIR)/$(BIN):$$PATH" tests/release/installed.sh dist/*.whl

lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable '.[cortex,eeg,movie,mpi]'
	$(BIN)/uv pip freeze --python .venv-lowest --exclude-editable > .venv-lowest/pinned.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest --constraint .venv-lowest/pinned.txt --editable '.[dev]'
	.venv-lowest/bin/python -m pytest -q -n auto --maxprocesses 4 -W ignore::DeprecationWarning

reproduce: .venv/core
	$(BIN)/python benchmarks/reproduce.py

paper: .venv/core
	$(BIN)/python benchmarks/paper.py

benchmark: .venv/benchmark
	$(BIN)/python benchmarks/alpha.py
	$(BIN)/python benchmarks/against_devito.py
	$(BIN)/python benchmarks/models.py
	$(BIN)/python benchmarks/ranks.py
	$(BIN)/python benchmarks/sweep.py
	$(BIN)/python benchmarks/ensembles.py
	$(BIN)/python benchmarks/amari.py
	$(BIN)/python benchmarks/cortex.py
	$(BIN)/python benchmarks/nftsim.py
	$(BIN)/python benchmarks/eeg_speed.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fieldsim needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/core .venv/docs

.venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ .venv/core
