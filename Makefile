PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

LOWEST := $(VENV)/lowest
# Workers compile kernels side by side while the cache is cold, so more than four would gain little.
# Each takes whole files, so that a file's fixtures are built once.
PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: test test-lowest lint docs tutorial-figures reproduce

test: $(VENV)/.dev
	$(BIN)/python -m pytest $(PARALLEL)

# The tests, with each direct dependency at the lowest version that pyproject.toml allows.
test-lowest: $(VENV)/.dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/python -m pytest $(PARALLEL)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src

docs: $(VENV)/.dev
	$(BIN)/python docs/site/build.py

# Runs the tutorial's code in the folder of its figures.
tutorial-figures: $(VENV)/.base
	cd docs/figures && sed -n '/^```python/,/^```/{/^```/!p;}' ../tutorial.md \
		| MPLBACKEND=Agg $(abspath $(BIN))/python -

reproduce: $(VENV)/.base
	$(BIN)/drobas reproduce --out out/reproduce

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.base

-include benchmarks/targets.mk
