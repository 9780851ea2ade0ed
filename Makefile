ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

.PHONY: demo test lint bench docs install lock

demo: install
	$(BIN)/simcore run scenarios/paper.yaml
	$(BIN)/simcore report runs/paper.zarr

test: install
	$(BIN)/pytest -n 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: TARGETS := benchmarks/bench_targets.py
bench: install
	@failed=0; for benchmark in $(TARGETS) $(filter-out $(TARGETS),$(sort $(wildcard benchmarks/bench_*.py))); do \
		echo "== $$benchmark"; $(BIN)/python $$benchmark || failed=1; done; exit $$failed

docs: install
	$(BIN)/python docs/write_scenario_reference.py
	$(BIN)/python docs/write_result_reference.py
	$(BIN)/python docs/write_api_reference.py

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	test -x $(BIN)/pip || test -x $(BIN)/pip.exe || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

# Needs uv. The markers in the result cover every supported Python and platform.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header --no-annotate \
		--output-file requirements.lock pyproject.toml
