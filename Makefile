# Every target sets up what it needs in .venv. PYTHON is the interpreter to build it from.
PYTHON ?= python3
VENV ?= .venv
DATA ?= simulated
# The interpreters that `make installs` tries, such as "python3.11 python3.13".
PYTHONS ?= $(PYTHON)
BIN := $(VENV)/bin
OLDEST := .venv-oldest

.PHONY: test lint acceptance demo docs notebooks installs lower-bounds benchmark study trial figures
.DELETE_ON_ERROR:

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 --dist loadfile --doctest-modules tests xr_changepoint

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

acceptance: $(VENV)/.has-test
	$(BIN)/python -m pytest -m slow

demo: $(VENV)/.has-tutorial
	$(BIN)/python -m xr_changepoint.demo $(DATA)

docs: $(VENV)/.has-docs $(VENV)/.has-test
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs docs/_build/html
	$(BIN)/python -m pytest -m examples tests/test_docs.py

figures: $(VENV)/.has-docs
	$(BIN)/python docs/figures.py

notebooks: $(VENV)/.has-docs
	$(BIN)/python .ci/run_notebooks.py $(if $(filter-out 0,$(SAVE)),--save)

installs: $(BIN)/pip
	$(BIN)/python .ci/check_installs.py $(PYTHONS)

# A part of the tests that reaches every dependency, with each at its declared minimum.
lower-bounds: $(VENV)/.has-test
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct \
		--requirements pyproject.toml --extra maps --extra pangeo --extra tutorial \
		--editable . "pytest>=8" "hypothesis>=6.100" "pint-xarray>=0.6" "h5netcdf[h5py]>=1.8" \
		"compliance-checker>=6"
	NUMBA_CACHE_DIR=$(CURDIR)/$(OLDEST)/numba $(OLDEST)/bin/python -m pytest \
		tests/labels tests/prepare tests/result tests/saved tests/plot tests/io \
		tests/analysis/test_papers_model.py tests/execution/test_schedulers.py

# OPTIONS="members daily" runs only those parts, and OPTIONS=help lists them.
benchmark: $(VENV)/.has-study
	$(BIN)/python -m benchmarks.speed $(OPTIONS)
	$(if $(OPTIONS),,$(BIN)/python -m benchmarks.calls)

# OPTIONS="--help" lists the ways to run a part of it.
trial: $(VENV)/.has-study
	$(BIN)/python -m benchmarks.trial $(OPTIONS)

study: $(VENV)/.has-study
	$(BIN)/python -m benchmarks.study run $(if $(filter-out 0,$(QUICK)),--quick)
	$(BIN)/python -m benchmarks.study report

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra, so nothing is installed again until pyproject.toml changes.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
