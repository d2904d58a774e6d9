PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench compiled

demo: .venv/installed
	$(BIN)/p300flow demo

test: compiled
	sh tests/isolated.sh $(BIN)/python -m pytest -n 4 --maxschedchunk 1

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint docker/Dockerfile

docs: .venv/installed-dev
	$(BIN)/python docs/generate.py

bench: compiled .venv/ezmsg/installed
	sh tests/isolated.sh $(BIN)/python benchmarks/runtimes.py .venv/ezmsg/bin/python
	sh tests/isolated.sh $(BIN)/python benchmarks/speller.py

# As an installed copy is, even where Python is told to write no bytecode: every node would compile it anew.
compiled: .venv/installed-dev
	$(BIN)/python -m compileall -q nodes

.venv/ezmsg/installed: | .venv/installed
	$(PYTHON) -m venv .venv/ezmsg
	.venv/ezmsg/bin/python -m pip install --quiet ezmsg ezmsg-sigproc
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@
