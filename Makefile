PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: install sky130 demo test test-slow pytest lint benchmarks-install

install: .venv/.product

sky130: .venv/.product
	$(BIN)/python examples/sky130/get_kit.py
	$(BIN)/sigmaloop run examples/sky130/study.yaml
	$(BIN)/sigmaloop yield examples/sky130/study.yaml

demo: .venv/.product
	$(BIN)/sigmaloop run examples/filter/study.yaml --jobs 2

test: lint pytest

# Many tests wait for servers, so three processes keep two cores busy. tests/conftest.py sets the order of the files.
# The tests start hundreds of Pythons, and without cached bytecode each would compile the project again.
pytest: TIER := not slow
test-slow: TIER := slow
pytest test-slow: .venv/.dev
	$(BIN)/python examples/sky130/get_kit.py --download-only
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m '$(TIER)'

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks-install: .venv/.benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/.dev .venv/.benchmarks: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@ .venv/.product
