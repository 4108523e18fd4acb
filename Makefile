PYTHON ?= python3
BIN := .venv/bin

ifneq ($(wildcard ../shared/data),)
export TORCHSPHERE_DATA ?= $(abspath ../shared/data)
endif

ifneq ($(wildcard ../shared/emulator),)
export TORCHSPHERE_EMULATOR ?= $(abspath ../shared/emulator)
endif

.PHONY: demo test test-kernels benchmark-tools

demo: .venv/.installed
	$(BIN)/torchsphere train starter output=runs/demo overwrite=true

# One thread for each worker: threads that wait by spinning would starve the others.
test: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

test-kernels: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal --all-kernels tests/fused/test_compiled.py

benchmark-tools: .venv/.installed-benchmark

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/pip install --quiet -c constraints.txt -e ".[$*]"
	touch $@
