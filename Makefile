PYTHON ?= python3
VENV ?= .venv
TESTS ?= tests
BIN = $(abspath $(VENV))/bin
JAXSTOCK_TEST_CACHE ?= $(abspath $(VENV))/compiled
export JAXSTOCK_TEST_CACHE
# Most of an install is making bytecode, so the tests make only what they import.
unexport PYTHONDONTWRITEBYTECODE
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal
# Most tests run their code only a few times, so tuning it would cost far more than it saves.
QUICK_CODE = XLA_FLAGS="--xla_backend_optimization_level=0 $(XLA_FLAGS)"

.PHONY: demo test test-all lint benchmark

demo: $(VENV)/.bytecode
	$(BIN)/jaxstock fit wcvi-124 --out results/wcvi-124

test: $(VENV)/.test
	$(QUICK_CODE) $(PYTEST) -m "not slow and not tuned" $(TESTS)

# The TESTS that were named may all be of one kind, and pytest's status for no tests is 5.
test-all: $(VENV)/.test
	$(QUICK_CODE) $(PYTEST) -m "not tuned" $(TESTS); quick=$$?; \
	$(PYTEST) -m tuned $(TESTS); tuned=$$?; \
	case $$quick$$tuned in 00|05|50) ;; *) exit 1;; esac

# mypy and import-linter must see models/ where it installs, so they check a built copy.
lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --target build/typed .
	cd build/typed && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p jaxstock
	cp pyproject.toml build/typed && cd build/typed && $(BIN)/lint-imports --no-cache
	rm -rf build

benchmark: $(VENV)/.bytecode
	$(BIN)/python benchmarks/run.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.bytecode: $(VENV)/.installed
	-$(BIN)/python -m compileall -qq -j 0 $(VENV)
	touch $@

$(VENV)/.test $(VENV)/.lint: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(subst .,,$(@F))]"
	touch $@ $(VENV)/.installed
