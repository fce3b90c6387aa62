PYTHON ?= python3
BIN := .venv/bin
FOLDERS := pipeline models datasets training serving cli

export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: setup check test all-tests lower-bounds lint compile compile-simulator demo bench model
.PHONY: system-packages

setup: .venv/compiled

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PREINSTALL)
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	@# mypy and editors cannot follow the package-dir mapping, so give them a tree of links.
	mkdir -p build/src/faultcause
	for folder in $(FOLDERS); do ln -sfn ../../../$$folder build/src/faultcause/$$folder; done
	touch $@

# pip would compile on one core, and the libraries' own tests too. A few files are for a newer Python.
.venv/compiled: .venv/installed
	$(BIN)/python -m compileall -qq -j0 -x '/tests/' .venv/lib || true
	touch $@

system-packages:
	@.ci/system-packages

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# The tests that start no service and train no model.
QUICK_TESTS := tests/pipeline tests/models tests/serving/test_score_incidents.py tests/test_faces.py

check: lint compile
	$(BIN)/pytest --quiet --numprocesses auto --dist loadfile $(QUICK_TESTS)

# One worker more than there are cores, since many tests wait for a service.
ALL_TESTS = --numprocesses $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --dist loadfile --no-loadscope-reorder

# Python compiles what the tests import, which is far less than is installed, and may keep it.
test:
	PYTHONDONTWRITEBYTECODE= $(MAKE) --jobs 3 all-tests lint

all-tests: system-packages compile-simulator
	$(BIN)/pytest $(ALL_TESTS) --durations 20

# Numba keeps its machine code. Without this, each worker would compile it at the same time.
compile-simulator: .venv/installed
	$(BIN)/python -P -c 'import faultcause.datasets as d; d.simulate_event(0, d.SimulationSettings())'

lower-bounds: system-packages
	tests/lower-bounds $(ALL_TESTS)

# An installed package comes compiled. A checkout does not, where Python may not write bytecode.
compile: setup
	$(BIN)/python -m compileall -q $(FOLDERS)

DEMO_SCORE := $(BIN)/faultcause score --line examples/line.toml

# The small model that `dvc repro` trains goes to the relay. The bundled one scores the examples.
demo: compile
	$(BIN)/dvc repro
	deploy/try-relay runs/model.fcps examples/line.toml examples/theft/north.cfg examples/theft/north-test.cfg
	@echo
	$(DEMO_SCORE) examples/lightning/*.cfg --strokes examples/strokes.csv
	@echo
	$(DEMO_SCORE) examples/vegetation/*.cfg
	@echo
	$(DEMO_SCORE) $(addprefix examples/theft/,north.cfg south.cfg north-test.cfg) --report runs/theft.html
	@echo
	@echo "The theft's report:  runs/theft.html"
	@echo "The MLflow runs:     MLFLOW_DISABLE_TELEMETRY=true $(BIN)/mlflow ui --backend-store-uri sqlite:///runs/mlflow.db"
	@echo "Your own records:    $(BIN)/faultcause score YOUR.cfg, then docs/tutorial-first-record.md"

# Rebuilds models/default.fcps.
model: compile
	$(BIN)/python -P -m faultcause.training.bundle

# The relay's benchmark measures only memory and size, so it runs beside the hub's.
bench: system-packages compile
	@failed=0; run() { for name; do $(BIN)/python benchmarks/$$name.py || failed=1; done; }; \
		run scoring reading scan simulator; \
		$(BIN)/python benchmarks/relay.py & relay=$$!; \
		run hub hub_import; \
		wait $$relay || failed=1; exit $$failed
