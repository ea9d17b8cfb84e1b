PYTHON ?= python3
BIN := .venv/bin
LAYERS := api algebra cost_model engines physical_ops planner stats storage
# The editable install links each file, so it is made again when one is added or removed.
FILES := $(shell find $(LAYERS) -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
INSTALLED := .venv/installed-$(FILES)
OLDEST := .venv/oldest
export NUMBA_CACHE_DIR ?= $(CURDIR)/.venv/kernels

.PHONY: demo test test-quick test-interpreted test-cluster test-connect test-oldest oldest-libraries lint harness bench model clean

demo: $(INSTALLED)
	$(BIN)/python examples/use_cases.py

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal $(ARGS)
	$(MAKE) -j 2 --output-sync --no-print-directory test-cluster test-connect test-interpreted

test-quick: lint
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not spark' $(ARGS)

# Every small input runs its kernels as Python.
test-interpreted: $(INSTALLED)
	$(BIN)/pytest -q --interpreted tests/physical_ops/test_contract.py -k test_each_method

# A process can hold only one kind of Spark session.
test-cluster test-connect: test-%: $(INSTALLED)
	$(BIN)/pytest -q --spark $* $(ARGS)

test-oldest: $(OLDEST)/installed-$(FILES)
	$(OLDEST)/bin/pytest -q -n 2 --dist worksteal $(ARGS)
	$(MAKE) -j 2 --output-sync --no-print-directory test-cluster test-connect BIN=$(OLDEST)/bin

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p evograph

harness: $(INSTALLED)
	$(BIN)/python -m experiments.harness --out out/harness $(ARGS)

bench: $(INSTALLED)
	$(BIN)/pip install -q 'raphtory>=0.17,<0.18' 'igraph>=1,<2' 'networkit>=11,<12' 'reticula>=0.10,<0.11'
	$(BIN)/pytest -q experiments/benchmarks --benchmark-quiet $(ARGS)

model: $(INSTALLED)
	$(BIN)/python -m evograph.cost_model.train cost_model/data

clean:
	rm -rf build .venv/kernels .venv/installed-* $(OLDEST) *.egg-info

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e '.[dev]' --config-settings editable_mode=strict
	rm -f .venv/installed-*
	touch $@

oldest-libraries: $(OLDEST)/constraints.txt

$(OLDEST)/constraints.txt: pyproject.toml
	test -x $(OLDEST)/bin/pip || $(PYTHON) -m venv $(OLDEST)
	$(PYTHON) -m tests.oldest > $@.new
	$(OLDEST)/bin/pip install -q -r $@.new
	mv $@.new $@

$(OLDEST)/installed-$(FILES): $(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install -q -c $< -e '.[test]' --config-settings editable_mode=strict
	rm -f $(OLDEST)/installed-*
	touch $@
