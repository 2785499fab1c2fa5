# Each target sets up what it needs in .venv. Pass options in ARGS:
#   make demo ARGS="--duration 10"
#   make test ARGS="-k spring"

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
# Stamps: the libraries that Driftline runs on, its compiled kernels, and the development tools too.
LIBRARIES := $(VENV)/.libraries
COMPILED := $(VENV)/.compiled
INSTALLED := $(VENV)/.installed
PEERS := build/peers
AEDES := $(if $(shell command -v npm),$(PEERS)/node_modules/aedes)
BUILD_INPUTS := pyproject.toml setup.py \
	driftline/kernels/binding.pyx $(wildcard $(addprefix driftline/kernels/*/*.,c h pxi))

.PHONY: demo test lint bench sanitize test-flink test-flink-cluster bench-flink flink-env

demo: $(COMPILED)
	@echo "Starting the demo."
	@$(BIN)/driftline demo $(ARGS)

# The matrices are small, so BLAS's threads would only fight the two workers for the cores.
# Under PYTHONDONTWRITEBYTECODE, each command that a test starts would compile the package again.
test: $(INSTALLED) $(PEERS)/pysparkplug $(AEDES)
	$(BIN)/python -m compileall -q driftline
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal $(ARGS)

# The tests' independent Sparkplug encoder. It asks for an old paho, so it stays out of .venv.
$(PEERS)/pysparkplug: | $(INSTALLED)
	$(PIP) install --no-deps --target $(PEERS) pysparkplug==0.6.1

# A broker that redelivers out of order, for the crash test.
$(PEERS)/node_modules/aedes:
	npm install --prefix $(PEERS) --no-save --no-package-lock --no-audit --no-fund --ignore-scripts aedes@1.2.0

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs Mosquitto, and a machine that is doing nothing else.
bench: $(INSTALLED)
	@echo "Installing the libraries that Driftline is compared with."
	@$(call install,dev bench)
	$(BIN)/python -m benchmarks.library
	$(BIN)/python -m benchmarks.engine
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.rooms

# The kernels' tests under the address and undefined-behaviour sanitizers (Linux, GCC), in a copy
# that leaves the usual build alone. Python's flags define signed overflow, which would hide it; its
# allocator would hide overruns; and it frees little at exit, so leaks are not reported.
SANITIZED := build/sanitize/checkout
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all

sanitize: $(INSTALLED)
	rm -rf $(SANITIZED) && mkdir -p $(SANITIZED)
	cp -R driftline benchmarks tests examples docs pyproject.toml setup.py README.md LICENSE $(SANITIZED)
	rm -f $(SANITIZED)/driftline/kernels/*.so
	ln -sfn $(abspath ../shared) $(dir $(SANITIZED))shared
	cd $(SANITIZED) && CC=gcc LDFLAGS="$(SANITIZERS)" \
		CFLAGS="$(SANITIZERS) -fno-wrapv -fno-omit-frame-pointer" \
		$(abspath $(BIN))/python setup.py -q build_ext --inplace
	cd $(SANITIZED) && PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		UBSAN_OPTIONS=print_stacktrace=1 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		$(abspath $(BIN))/python -m pytest --capture=sys tests/estimators tests/models $(ARGS)

# PyFlink holds NumPy back, so it has an environment of its own. These need Java 17.
FLINK_VENV := .venv-flink
FLINK_CFLAGS ?= $(CFLAGS)
FLINK_SOURCE := $(FLINK_VENV)/source

test-flink: flink-env
	$(FLINK_VENV)/bin/pytest tests/flink -m "not cluster" $(ARGS)

test-flink-cluster: flink-env
	$(FLINK_VENV)/bin/pytest tests/flink -m cluster $(ARGS)

bench-flink: flink-env
	$(FLINK_VENV)/bin/python tests/flink/cost.py

flink-env: $(FLINK_VENV)/.installed

# Built from a copy, which leaves the kernels in the checkout alone.
$(FLINK_VENV)/.installed: $(BUILD_INPUTS) $(shell find driftline -name '*.py')
	test -x $(FLINK_VENV)/bin/pip || $(PYTHON) -m venv $(FLINK_VENV)
	rm -rf $(FLINK_SOURCE) && mkdir $(FLINK_SOURCE)
	cp -R driftline pyproject.toml setup.py MANIFEST.in README.md LICENSE $(FLINK_SOURCE)
	rm -f $(FLINK_SOURCE)/driftline/kernels/*.so
	CFLAGS="$(FLINK_CFLAGS)" $(FLINK_VENV)/bin/python -m pip install --no-compile './$(FLINK_SOURCE)[flink]' pytest
	touch $@

# Installs the dependencies and the extras $(1), with pip's options $(2), and leaves the kernels alone.
install = $(BIN)/python tools/requirements.py $(1) > $(VENV)/requirements.txt && \
	$(PIP) install --quiet --prefer-binary $(2) -r $(VENV)/requirements.txt

# The demo imports few of these modules, so it does not wait for the bytecode of all.
$(LIBRARIES): pyproject.toml | $(BIN)/pip
	@echo "Installing the libraries that Driftline runs on."
	@$(call install,,--no-compile)
	@touch $@

# The install is editable, so only the compiled kernels and the dependencies can go out of date.
$(COMPILED): $(BUILD_INPUTS) | $(LIBRARIES)
	@echo "Compiling the C kernels. This takes a minute or more, and is kept until they change."
	@$(PIP) install --quiet --no-deps -e .
	@touch $@

# The tests do need the bytecode. Some packages ship files that are not meant to compile.
$(INSTALLED): $(COMPILED)
	@echo "Installing the development tools."
	@$(call install,dev,--no-compile)
	@$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib >/dev/null 2>&1 || true
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Driftline needs Python 3.11 or later. Name one: make PYTHON=python3.12" >&2; exit 1; }
	@echo "Making a Python environment in $(VENV)."
	@$(PYTHON) -m venv $(VENV)
