PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
TYPING := build/typing/midcourse
C_FILES = $(wildcard c_kernels/*/*.[ch] tests/*/*.[ch] benchmarks/*.[ch])

.PHONY: demo test test-slow quick lint format bench validation gallery wheel-check lowest-versions portability typing clean

demo: $(VENV)/.run
	$(BIN)/midcourse run station-keeping

test: $(VENV)/.test
	$(BIN)/pytest -n auto -m 'not slow' --ignore tests/c_kernels/test_warnings.py

test-slow: $(VENV)/.test
	$(BIN)/pytest -n auto -m slow

# For the inner loop: the tests of each room that compile little and solve no hard problem.
QUICK_TESTS := tests/ground/{numerics,inputs,trajectories,models,orbits,references} tests/ground/expansions/test_flow.py \
  tests/ground/riccati/test_robust_gains.py tests/flight/test_{table,saved_state,polynomial,export_folder}.py \
  tests/sim/test_statistics.py tests/app/test_{overrides,stored,testing,report_replay_and_sweep}.py
quick: SHELL := bash
quick: $(VENV)/.test
	$(BIN)/pytest -q -n auto $(QUICK_TESTS)

lint: $(VENV)/.lint typing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=build/typing $(BIN)/mypy -p midcourse
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)
	$(BIN)/pytest -q -n auto tests/c_kernels/test_warnings.py

format: $(VENV)/.lint
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(C_FILES)

bench: $(VENV)/.test
	$(PIP) qoco qocogen ecos openturns
	@export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1; \
	for script in benchmarks/bench_*.py; do echo "== $$script"; $(BIN)/python $$script || exit 1; done

wheel-check: $(VENV)/.lint
	.ci/wheel-check $(BIN)/python

lowest-versions: $(VENV)/.lint
	.ci/lowest-versions $(BIN)/python

validation: $(VENV)/.run
	$(BIN)/python benchmarks/validation.py docs/reference/validation.md

gallery: $(VENV)/.test
	$(PIP) matplotlib
	$(BIN)/python benchmarks/gallery.py docs/gallery

# The tests of the C, optimised as it is for users: with cc, with Clang and, on x86-64, with narrower vectors.
C_TESTS := tests/c_kernels/test_build.py tests/flight/test_module.py tests/sim/test_simulator.py \
  tests/sim/test_flow_maps.py tests/ground/numerics/test_polynomials.py tests/ground/expansions/test_flow.py
portability: $(VENV)/.test
	CC=cc $(BIN)/pytest -q -n auto $(C_TESTS) tests/flight/test_export.py
	CC=clang $(BIN)/pytest -q -n auto $(C_TESTS)
ifeq ($(shell uname -m),x86_64)
	! gcc -march=native -dM -E -x c /dev/null | grep -q __AVX512F__ || CC="gcc -mno-avx512f" $(BIN)/pytest -q -n auto $(C_TESTS)
	CC="gcc -mno-avx" $(BIN)/pytest -q -n auto $(C_TESTS)
endif

# mypy and import-linter do not follow setuptools' folder mapping, so give them the installed layout.
typing:
	@mkdir -p $(TYPING)
	@find $(TYPING) -maxdepth 1 -xtype l -delete 2>/dev/null || true
	@for path in app/* c_kernels flight ground sim examples; do \
	  [ -e $(TYPING)/$${path##*/} ] || ln -s "$(CURDIR)/$$path" $(TYPING)/ ; done

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "midcourse needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(PIP) -e .
	@$(BIN)/python -m compileall -q app c_kernels flight ground sim
	@touch $@

# The peers have no wheels for some platforms. The tests that compare with them then skip, and say so.
$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(PIP) -e '.[test]'
	-$(PIP) --only-binary :all: daceypy
	-$(PIP) --only-binary :all: heyoka
	@touch $@

$(VENV)/.lint: $(VENV)/.test
	$(PIP) -e '.[lint]'
	@touch $@
