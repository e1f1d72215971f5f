PYTHON ?= python3
BIN := .venv/bin
PYTEST_FLAGS := -q -n auto --dist loadfile -m "not notebook"

.PHONY: demo test lint bench docs notebooks test-oldest test-wheel clean-kernels

demo: .venv/has-base
	$(BIN)/resolvex demo -o out/demo --force

test: .venv/has-dev
	$(BIN)/pytest $(PYTEST_FLAGS)

# One more compilation covers both the oldest libraries and a CPU with no wide vectors.
test-oldest:
	$(PYTHON) -m venv build/oldest
	build/oldest/bin/python -m pip install --quiet --constraint .ci/oldest.txt --editable ".[test]"
	NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=build/numba-oldest build/oldest/bin/pytest $(PYTEST_FLAGS)

test-wheel: .venv/has-dev
	.ci/check-install

notebooks: .venv/has-dev
	$(BIN)/pytest -q -n auto -m notebook

docs: .venv/has-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py $(TOPICS)

clean-kernels:
	find resolvex_ops -name '*.nb[ic]' -delete
	rm -rf build/numba-*

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
