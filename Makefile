# Each target sets up what it needs in .venv. Pass options in ARGS:
#   make demo ARGS="--duration 10"
#   make test ARGS="-k spring"

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
BUILD_INPUTS := pyproject.toml setup.py \
	$(wildcard $(addprefix driftline/estimators/core/*.,c h pyx pxd pxi))

.PHONY: demo test lint bench sanitize

demo: $(INSTALLED)
	$(BIN)/driftline demo $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest -n 2 $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs Mosquitto, and a machine that is doing nothing else.
bench: $(INSTALLED)
	$(BIN)/python -m pip install -e '.[dev,bench]'
	$(BIN)/python -m benchmarks.library
	$(BIN)/python -m benchmarks.service

# The kernels' tests under the address and undefined-behaviour sanitizers (Linux, GCC), in a copy
# that leaves the usual build alone. Python's flags define signed overflow, which would hide it; its
# allocator would hide overruns; and it frees little at exit, so leaks are not reported.
SANITIZED := build/sanitize/checkout
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all

sanitize: $(INSTALLED)
	rm -rf $(SANITIZED) && mkdir -p $(SANITIZED)
	cp -R driftline benchmarks tests examples docs pyproject.toml setup.py README.md LICENSE $(SANITIZED)
	rm -f $(SANITIZED)/driftline/estimators/core/*.so
	ln -sfn $(abspath ../shared) $(dir $(SANITIZED))shared
	cd $(SANITIZED) && CC=gcc LDFLAGS="$(SANITIZERS)" \
		CFLAGS="$(SANITIZERS) -fno-wrapv -fno-omit-frame-pointer" \
		$(abspath $(BIN))/python setup.py -q build_ext --inplace
	cd $(SANITIZED) && PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		UBSAN_OPTIONS=print_stacktrace=1 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		$(abspath $(BIN))/python -m pytest --capture=sys tests/estimators tests/models $(ARGS)

# The install is editable, so only the compiled kernels and the dependencies can go out of date.
$(INSTALLED): $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/python -m pip install -e '.[dev]'
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Driftline needs Python 3.11 or later. Name one: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
