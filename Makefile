# Needs only Python 3.11 or later. To choose one: make test PYTHON=python3.13
PYTHON ?= python3
# One test process a core, from 2 to 8.
WORKERS ?= $(shell $(BIN)/python -c "import os; print(min(max(os.cpu_count() or 2, 2), 8))")

# Packages are installed without bytecode, so Python must keep what it compiles on import.
unexport PYTHONDONTWRITEBYTECODE

VENV := .venv
PINS := constraints.txt
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check -c $(PINS)
# Each is touched when its install has finished, so an interrupted one is done again.
RUNTIME := $(VENV)/.runtime-installed
DEVELOPMENT := $(VENV)/.development-installed
# For `lowest`: the readers, reports and compiler, which lean most on libraries, and each command.
LIBRARY_TESTS := $(addprefix tests/,cli feeds formats jit logs model report test_versions.py \
	fitting/test_command.py studies/test_reader.py vehicle/test_ground.py)

.PHONY: demo install test lowest lint installs scorecard bench

demo: $(RUNTIME)
	@mkdir -p build
	$(BIN)/python examples/quadcopter.py build/crash.log
	$(BIN)/trimtab diagnose build/crash.log --report build/demo.html

install: $(DEVELOPMENT)

test: $(DEVELOPMENT)
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder $(TESTS)

# With the lowest versions that pyproject.toml allows. For every test: make lowest TESTS=tests
lowest: TESTS := $(LIBRARY_TESTS)
lowest:
	NUMBA_CACHE_DIR="$(CURDIR)/.venv/lowest/kernels" \
		$(MAKE) test VENV=.venv/lowest PINS=constraints-lowest.txt TESTS="$(TESTS)"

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
	$(PYTHON) -m venv $(VENV)

$(RUNTIME): pyproject.toml $(PINS) | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

$(DEVELOPMENT): pyproject.toml $(PINS) | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	@touch $(RUNTIME) $@
