PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench

demo: .venv/installed
	$(BIN)/p300flow demo

test: .venv/installed-dev
	sh tests/isolated.sh $(BIN)/python -m pytest -n 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint docker/Dockerfile

docs: .venv/installed-dev
	$(BIN)/python docs/generate.py

bench: .venv/installed-dev .venv/ezmsg/installed
	sh tests/isolated.sh $(BIN)/python benchmarks/runtimes.py .venv/ezmsg/bin/python
	sh tests/isolated.sh $(BIN)/python benchmarks/speller.py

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
