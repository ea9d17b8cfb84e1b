PYTHON ?= python3
BIN := .venv/bin
LAYERS := api algebra cost_model engines physical_ops planner stats storage
# The editable install links each file, so it is made again when one is added or removed.
FILES := $(shell find $(LAYERS) -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
INSTALLED := .venv/installed-$(FILES)
export NUMBA_CACHE_DIR ?= $(CURDIR)/.venv/kernels

.PHONY: demo test lint harness bench model clean

demo: $(INSTALLED)
	$(BIN)/python examples/use_cases.py

test: lint
	$(BIN)/pytest -q -n 2 --dist loadgroup $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p evograph

harness: $(INSTALLED)
	$(BIN)/python -m experiments.harness --out out/harness $(ARGS)

bench: $(INSTALLED)
	$(BIN)/pip install -q 'raphtory>=0.17,<0.18'
	$(BIN)/pytest -q experiments/benchmarks --benchmark-quiet $(ARGS)

model: $(INSTALLED)
	$(BIN)/python -m evograph.cost_model.train cost_model/data

clean:
	rm -rf build .venv/kernels .venv/installed-* *.egg-info

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e '.[dev]' --config-settings editable_mode=strict
	rm -f .venv/installed-*
	touch $@
