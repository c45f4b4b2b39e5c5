# Needs only Python 3.11 or later. To choose one: make test PYTHON=python3.13
PYTHON ?= python3
# One test process a core, from 2 to 8.
WORKERS ?= $(shell $(BIN)/python -c "import os; print(min(max(os.cpu_count() or 2, 2), 8))")

# Packages are installed without bytecode, so Python must keep what it compiles on import.
unexport PYTHONDONTWRITEBYTECODE

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check -c constraints.txt
# Each is touched when its install has finished, so an interrupted one is done again.
RUNTIME := .venv/.runtime-installed
DEVELOPMENT := .venv/.development-installed

.PHONY: demo install test lint installs scorecard bench

demo: $(RUNTIME)
	@mkdir -p build
	$(BIN)/python examples/quadcopter.py build/crash.log
	$(BIN)/trimtab diagnose build/crash.log --report build/demo.html

install: $(DEVELOPMENT)

test: $(DEVELOPMENT)
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder

lint: $(DEVELOPMENT)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

installs: $(DEVELOPMENT)
	@[ -x $(BIN)/uv ] || $(INSTALL) uv
	.ci/installs

scorecard: $(DEVELOPMENT)
	@status=0; for card in corpus scorecard live_scorecard history; do \
		$(BIN)/python -m benchmarks.$$card || status=1; \
	done; exit $$status

bench: $(DEVELOPMENT)
	$(INSTALL) -e '.[bench]'
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Trimtab needs Python 3.11 or later; name one, as in: make PYTHON=python3.13")'
	$(PYTHON) -m venv .venv

$(RUNTIME): pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

$(DEVELOPMENT): pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	@touch $(RUNTIME) $@
