PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TEST_WHEEL := $(VENV)/wheel

.PHONY: demo test test-wheel lint engine

demo: $(VENV)/has-package
	$(BIN)/python -m nordsieck

# The workers have the cores, so BLAS must not compete for them.
test: $(VENV)/has-tests
	$(MAKE) --no-print-directory --jobs 2 lint test-wheel
	BUILT_WHEEL=$(TEST_WHEEL) OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# The engine is compiled once, beside the lint, and not by each worker.
test-wheel: $(VENV)/has-tests
	rm -rf $(TEST_WHEEL)
	$(BIN)/python tests/wheels.py $(TEST_WHEEL)

engine: $(VENV)/has-tests
	$(BIN)/python -m nordsieck._native.loading.in_advance cache

lint: $(VENV)/has-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/has-package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-tests: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@

BENCH_VENV ?= .venv-bench
BENCH_PYTHON := $(BENCH_VENV)/bin/python
BENCH_INSTALL := $(BENCH_PYTHON) -m pip install --quiet --editable ".[bench]"
BENCH_CONDA ?= $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool))))

.PHONY: bench bench-regress bench-sundials bench-tune

bench: $(BENCH_VENV)/has-peers bench-sundials
	$(BENCH_PYTHON) -m benchmarks $(ARGS)

bench-regress: $(BENCH_VENV)/has-package
	$(BENCH_PYTHON) -m pytest benchmarks/regress --benchmark-columns=min,median,iqr,rounds $(ARGS)

bench-tune: $(BENCH_VENV)/has-package
	$(BENCH_PYTHON) -m benchmarks.tune $(ARGS)

$(BENCH_VENV)/has-package: pyproject.toml
	$(PYTHON) -m venv $(BENCH_VENV)
	$(BENCH_INSTALL)
	touch $@

# A peer that does not install stops nothing: the report says that it is missing.
$(BENCH_VENV)/has-peers: $(BENCH_VENV)/has-package
	-$(BENCH_INSTALL) numbalsoda
	-$(BENCH_INSTALL) CyRK
	-$(BENCH_INSTALL) pydiffsol
	-$(BENCH_INSTALL) scikit-sundae
	touch $@

bench-sundials: $(if $(SUNDIALS_LIBDIR),,$(if $(BENCH_CONDA),$(BENCH_VENV)/sundials/lib))

$(BENCH_VENV)/sundials/lib: | $(BENCH_VENV)/has-package
	-$(BENCH_CONDA) create --quiet --yes --prefix "$(abspath $(BENCH_VENV))/sundials" \
		--override-channels --channel conda-forge sundials
