PYTHON ?= python3
BIN := .venv/bin
LAYERS := api algebra cost_model engines physical_ops planner stats storage
# The editable install links each file, so it is made again when one is added or removed.
FILES := $(shell find $(LAYERS) -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
INSTALLED := .venv/installed-$(FILES)
OLDEST := .venv/oldest
# Each of the two workers takes whole files, and one takes all that runs on Spark.
WORKERS := -n 2 --dist loadgroup
TWO_AT_A_TIME := -j 2 --output-sync --no-print-directory
export NUMBA_CACHE_DIR ?= $(CURDIR)/.venv/kernels

.PHONY: demo test test-quick test-main test-long test-sweeps test-spark-sweeps test-interpreted test-cluster test-connect
.PHONY: test-oldest test-oldest-local test-oldest-cluster test-oldest-connect oldest-libraries lint harness bench model clean

demo: $(INSTALLED)
	$(BIN)/python examples/use_cases.py

test: $(INSTALLED)
	$(MAKE) -j 2 --no-print-directory lint test-main

test-main: $(INSTALLED)
	$(BIN)/pytest -q $(WORKERS) -m 'not sweep' $(ARGS)

test-quick: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/pytest -q $(WORKERS) -m 'not sweep and not spark' tests/algebra tests/planner tests/storage $(ARGS)

# All that `test` leaves out. Each job is one process, so it starts Spark and compiles a kernel once. The longest go first.
test-long: $(INSTALLED) $(OLDEST)/installed-$(FILES)
	$(MAKE) $(TWO_AT_A_TIME) --keep-going test-oldest-local test-sweeps test-cluster test-spark-sweeps test-connect \
		test-interpreted test-oldest-connect test-oldest-cluster

test-sweeps: $(INSTALLED)
	$(BIN)/pytest -q -m 'sweep and not spark' $(ARGS)

test-spark-sweeps: $(INSTALLED)
	$(BIN)/pytest -q -m 'sweep and spark' $(ARGS)

# Every small input runs its kernels as Python.
test-interpreted: $(INSTALLED)
	$(BIN)/pytest -q --interpreted tests/physical_ops/test_contract.py -k test_each_method

# A process can hold only one kind of Spark session.
test-cluster test-connect: test-%: $(INSTALLED)
	$(BIN)/pytest -q --spark $* $(ARGS)

test-oldest: $(OLDEST)/installed-$(FILES)
	$(MAKE) $(TWO_AT_A_TIME) test-oldest-local test-oldest-connect test-oldest-cluster

# Two versions of Numba would overwrite each other's code in one folder.
test-oldest-local test-oldest-cluster test-oldest-connect: test-oldest-%: $(OLDEST)/installed-$(FILES)
	NUMBA_CACHE_DIR=$(CURDIR)/$(OLDEST)/kernels $(OLDEST)/bin/pytest -q --spark $* -m oldest $(ARGS)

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

# After the other install, since both make their links in build/.
$(OLDEST)/installed-$(FILES): $(OLDEST)/constraints.txt | $(INSTALLED)
	$(OLDEST)/bin/pip install -q -c $< -e '.[test]' --config-settings editable_mode=strict
	rm -f $(OLDEST)/installed-*
	touch $@
