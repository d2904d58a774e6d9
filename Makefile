PYTHON ?= python3
BIN := .venv/bin
PYTEST := -m pytest -n 4 --maxschedchunk 1

.PHONY: demo test test-slow test-lowest lint wheels docs bench compiled

demo: .venv/installed
	$(BIN)/p300flow demo

test: compiled
	sh tests/isolated.sh $(BIN)/python $(PYTEST) -m "not slow"

# Many of these wait in real time, so more run at once. The neural model has a low priority, and would starve among them.
test-slow: compiled examples/node_modules .venv/installed-neural
	sh tests/isolated.sh $(BIN)/python $(PYTEST) -n 6 -m slow --durations 40 --ignore tests/decoding/test_neural.py
	sh tests/isolated.sh $(BIN)/python $(PYTEST) -n 2 tests/decoding/test_neural.py

# Between them these use the file readers, stored models, the wire, LSL, keys and the page.
test-lowest: .venv/lowest/installed
	sh tests/isolated.sh .venv/lowest/bin/python $(PYTEST) tests/io/test_formats.py tests/test_stored.py tests/test_windows.py
	sh tests/isolated.sh .venv/lowest/bin/python $(PYTEST) -m "not slow" tests/decoding/test_onnx.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint docker/Dockerfile

wheels: .venv/installed-dev
	$(BIN)/python tests/wheels.py

docs: .venv/installed-dev
	$(BIN)/python docs/generate.py

bench: compiled .venv/ezmsg/installed
	sh tests/isolated.sh $(BIN)/python benchmarks/runtimes.py .venv/ezmsg/bin/python
	sh tests/isolated.sh $(BIN)/python benchmarks/alpha_power.py .venv/ezmsg/bin/python
	sh tests/isolated.sh $(BIN)/python benchmarks/speller.py

# As an installed copy is, even where Python is told to write no bytecode: every node would compile it anew.
compiled: .venv/installed-dev
	$(BIN)/python -m compileall -q nodes

# Without npm, the test of the JavaScript example is skipped.
examples/node_modules: examples/package.json
	if command -v npm >/dev/null; then npm install --prefix examples --no-package-lock --silent && touch $@; fi

.venv/ezmsg/installed: | .venv/installed
	$(PYTHON) -m venv .venv/ezmsg
	.venv/ezmsg/bin/python -m pip install --quiet ezmsg ezmsg-sigproc dora-rs dora-rs-cli
	touch $@

.venv/lowest/installed: pyproject.toml | .venv/installed
	$(PYTHON) -m venv .venv/lowest
	$(BIN)/python tests/lowest_versions.py > .venv/lowest/constraints.txt
	.venv/lowest/bin/python -m pip install --quiet -c .venv/lowest/constraints.txt -e ".[all]" \
		hypothesis onnx psutil pytest pytest-timeout pytest-xdist
	touch $@

# The tests have no network, so the language model is downloaded here. One version of PyTorch keeps the download the same.
# PyTorch exports the manual's network with onnxscript.
.venv/installed-neural: .venv/installed-dev
	$(BIN)/python -m pip install --quiet -e ".[neural]" onnxscript torch==2.13.0
	$(BIN)/python -c "from p300flow.decoding.language import model, neural_model; neural_model.load(model.DEFAULT_MODEL)"
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@
