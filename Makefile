PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS := speed convergence peers scale families calibration forecast rank

.PHONY: demo test lint bench

demo: .venv/has-core
	$(BIN)/python examples/demo.py

test: .venv/has-test
	$(BIN)/python -m pytest -n 2

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# About 70 minutes. One alone: make bench BENCHMARKS=speed
bench: .venv/has-bench
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
