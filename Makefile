PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/has-package
	$(BIN)/python -m nordsieck

test: lint
	$(BIN)/python -m pytest

lint: $(VENV)/has-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/has-package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-tests: $(VENV)/has-package
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@
