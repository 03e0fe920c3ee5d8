PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml CMakeLists.txt $(shell find cpp python -type f ! -name '*.pyc' ! -name '*.so')
CPP := $(shell find cpp -name '*.?pp')
# The build folder is kept, so that only changed C++ is compiled again.
INSTALL := MSSO_REQUIRE_KERNELS=1 $(BIN)/pip install -q --no-build-isolation -Ccmake.define.MSSO_WERROR=$(if $(CI),ON,OFF)

.PHONY: demo test lint docs bench experiments sanitize check-install check-clang check-wide check-aarch64 check-windows check-oldest check-newest clean

demo: $(VENV)/demo
	mkdir -p out
	$(BIN)/msso spokes --spokes 3 -o out/pulse.npz --plot out/pulse.png

test: $(VENV)/extra-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/extra-test $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m tests.pages build/manual
	$(BIN)/mypy --config-file= --ignore-missing-imports --cache-dir build/mypy build/manual examples
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(CPP)

docs: $(VENV)/extra-docs
	$(BIN)/mkdocs build --strict

# `make bench QUICK=1` takes fewer rounds, and prints its tables without touching the docs.
bench: $(VENV)/extra-bench .venv-adelie/ready
	mkdir -p out
	QUICK=$(QUICK) ADELIE_PYTHON=.venv-adelie/bin/python $(BIN)/pytest -q bench --benchmark-json out/bench.json
	$(BIN)/python -m bench.report out/bench.json $(if $(QUICK),,--write)

experiments: $(VENV)/extra-test
	$(BIN)/python -m bench.experiments

sanitize: $(VENV)/extra-test
	.ci/variant $(BIN) sanitize

check-clang check-wide check-oldest: check-%: $(VENV)/extra-test
	.ci/variant $(BIN) $*

check-newest:
	.ci/newest

check-aarch64: $(VENV)/extra-test
	.ci/aarch64 $(BIN)

check-windows: $(VENV)/extra-test
	.ci/windows $(BIN)

check-install: $(VENV)/extra-release
	.ci/check-install $(BIN)

clean:
	rm -rf $(VENV) .venv-adelie build dist out site

$(VENV)/ready:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --upgrade pip setuptools wheel scikit-build-core pybind11 cmake ninja
	touch $@

$(VENV)/extra-%: $(SOURCES) $(VENV)/ready
	PATH="$(abspath $(BIN)):$$PATH" $(INSTALL) -Cbuild-dir=build/cmake ".[$*]"
	touch $@

# With the kernels for this machine alone, so the other targets install again.
$(VENV)/demo: $(SOURCES) $(VENV)/ready
	rm -f $(VENV)/extra-*
	PATH="$(abspath $(BIN)):$$PATH" $(INSTALL) -Cbuild-dir=build/cmake-host -Ccmake.define.MSSO_SETS=host ".[plot]"
	touch $@

# adelie pins NumPy 1, so it gets an environment of its own.
.venv-adelie/ready:
	$(PYTHON) -m venv .venv-adelie
	.venv-adelie/bin/pip install -q adelie
	touch $@
