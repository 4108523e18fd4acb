PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv-lowest
NEWEST ?= .venv-newest

ifneq ($(wildcard ../shared/data),)
export TORCHSPHERE_DATA ?= $(abspath ../shared/data)
endif

ifneq ($(wildcard ../shared/emulator),)
export TORCHSPHERE_EMULATOR ?= $(abspath ../shared/emulator)
endif

# One thread for each worker: threads that wait by spinning would starve the others.
pytest = OMP_NUM_THREADS=1 $(1)/bin/pytest -q -n auto --dist worksteal $(ARGS)

.PHONY: demo docs lint pytest test test-slow test-kernels test-lowest test-newest benchmark-tools

demo: .venv/.installed
	$(BIN)/torchsphere train starter output=runs/demo overwrite=true

test: .venv/.installed-test
	$(MAKE) --no-print-directory -j2 lint pytest

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: .venv/.installed-test
	$(call pytest,.venv)

test-lowest: $(LOWEST)/.installed
	$(call pytest,$(LOWEST))

# Pip is asked at every run, because what is newest changes while pyproject.toml does not.
test-newest:
	test -x $(NEWEST)/bin/pip || $(PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/pip install --quiet --upgrade --upgrade-strategy eager -e ".[test,benchmark]"
	$(call pytest,$(NEWEST))

test-slow: .venv/.installed-test .venv/.installed-benchmark
	$(call pytest,.venv) --slow -m slow

test-kernels: .venv/.installed-test
	$(call pytest,.venv) --all-kernels tests/fused/test_compiled.py

docs: .venv/.installed-docs
	$(BIN)/sphinx-build -q -W -E -d build/doctrees docs build/docs

benchmark-tools: .venv/.installed-benchmark

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/pip install --quiet -c constraints.txt -e ".[$*]"
	touch $@

# Building without isolation puts the build backend's lower bound to the test too.
# The benchmark extra is left out, because wordllama needs numpy 2.
$(LOWEST)/.installed: pyproject.toml tests/lowest_versions.py
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/python tests/lowest_versions.py > $(@D)/pins.txt
	$(@D)/bin/pip install --quiet -c $(@D)/pins.txt hatchling editables
	$(@D)/bin/pip install --quiet -c $(@D)/pins.txt --no-build-isolation -e ".[test]"
	touch $@
