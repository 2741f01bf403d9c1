PYTHON ?= python3
VENV ?= .venv
TESTS ?= tests
BIN = $(abspath $(VENV))/bin

.PHONY: demo test lint benchmark

demo: $(VENV)/.installed
	$(BIN)/jaxstock fit wcvi-124 --out results/wcvi-124

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist loadfile $(TESTS)

# mypy and import-linter must see models/ where it installs, so they check a built copy.
lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/python -m pip install --quiet --no-deps --target build/typed .
	cd build/typed && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p jaxstock
	cp pyproject.toml build/typed && cd build/typed && $(BIN)/lint-imports --no-cache
	rm -rf build

benchmark: $(VENV)/.installed
	$(BIN)/python benchmarks/run.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$(subst .,,$(@F))]"
	touch $@
