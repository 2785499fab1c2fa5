# Each target sets up what it needs in .venv. Pass options in ARGS:
#   make demo ARGS="--duration 10"
#   make test ARGS="-k spring"

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
BUILD_INPUTS := pyproject.toml setup.py \
	$(wildcard $(addprefix driftline/estimators/core/*.,c h pyx pxd pxi))

.PHONY: demo test lint

demo: $(INSTALLED)
	$(BIN)/driftline demo $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest -n 2 $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The install is editable, so only the compiled kernels and the dependencies can go out of date.
$(INSTALLED): $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/python -m pip install -e '.[dev]'
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Driftline needs Python 3.11 or later. Name one: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
