ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

# The lock file is given as constraints, so each target installs only the packages that it needs, at the locked versions.
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable

.PHONY: demo test lint bench docs install lock

demo: install
	$(BIN)/simcore run scenarios/paper.yaml
	$(BIN)/simcore report runs/paper.zarr

test: .venv/installed-test
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: TARGETS := benchmarks/bench_targets.py
bench: .venv/installed-test
	@failed=0; for benchmark in $(TARGETS) $(filter-out $(TARGETS),$(sort $(wildcard benchmarks/bench_*.py))); do \
		echo "== $$benchmark"; $(BIN)/python $$benchmark || failed=1; done; exit $$failed

docs: .venv/installed-docs
	$(BIN)/python docs/write_scenario_reference.py
	$(BIN)/python docs/write_result_reference.py
	$(BIN)/python docs/write_api_reference.py
	$(BIN)/python -m sphinx --quiet --fresh-env --nitpicky --fail-on-warning --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

install: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	test -x $(BIN)/pip || test -x $(BIN)/pip.exe || $(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

# The part after the hyphen names an extra of pyproject.toml.
.venv/installed-%: .venv/installed
	$(INSTALL) ".[$*]"
	touch $@

# Needs uv. The markers in the result cover every supported Python and platform.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header --no-annotate \
		--output-file requirements.lock pyproject.toml
