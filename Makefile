PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
BENCHMARKS := $(basename $(notdir $(shell grep -l '^if __name__' benchmarks/*.py)))

.PHONY: demo test test-all test-lowest lint docs bench

demo: .venv/has-core
	$(BIN)/python examples/demo.py

test: .venv/has-test
	$(BIN)/python -m pytest -n 2 -m "not slow"

# Also the tests marked slow: long exactness tests, and long fits of real data.
test-all: .venv/has-test
	$(BIN)/python -m pytest -n 2

# The quick tests with every dependency at its declared lower bound.
test-lowest: $(LOWEST)/has-test
	$(LOWEST)/bin/python -m pytest -n 2 -m "not slow"

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a web site, in site/.
docs: .venv/has-docs
	rm -rf build/manual && mkdir -p build/manual
	cp -R README.md CHANGELOG.md CITATION.cff LICENSE docs examples benchmarks build/manual
	printf '::: %s\n\n' dame_nx dame_nx.plot dame_nx.datasets > build/manual/api.md
	$(BIN)/mkdocs build --strict

# The tables of docs/performance.md and docs/sparse.md, in hours. One alone: make bench BENCHMARKS=peers
bench: .venv/has-bench
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || exit 1; done

$(BIN)/python $(LOWEST)/bin/python:
	$(PYTHON) -m venv $(@:/bin/python=)

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(LOWEST)/has-test: pyproject.toml | $(LOWEST)/bin/python
	sed -nE 's/^ +"([a-z0-9-]+)>=([0-9.]+)",$$/\1==\2/p' $< > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt --editable ".[test]"
	touch $@
