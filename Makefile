PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
BIN := $(VENV)/bin
PYTEST := pytest -q --numprocesses $(WORKERS) --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-versions test-lowest check bench docs tutorial notebooks clean

demo: $(VENV)/.base
	$(BIN)/jaxpricer price
	$(BIN)/jaxpricer calibrate --options calibration/data/synthetic_chain.csv --regimes 2

test: $(VENV)/.test
	$(BIN)/$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test
	XLA_FLAGS="$$($(BIN)/python tests/quick_flags.py)" $(BIN)/$(PYTEST) -m slow

test-versions: $(VENV)/.test
	$(BIN)/$(PYTEST) -m "versions and not slow"

# The same with every dependency at its lower bound, in an environment of its own.
LOWEST ?= $(VENV)/lowest
test-lowest: | $(BIN)/pip
	$(BIN)/python -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --editable '.[test]' \
		$$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)
	$(LOWEST)/bin/$(PYTEST) -m "versions and not slow"

check: $(VENV)/.check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.test
	$(BIN)/python benchmarks/run.py $(SECTIONS)

# Built afresh, as Sphinx would neither repeat an old warning nor drop the page of a removed name.
docs: $(VENV)/.docs
	rm -rf build/site docs/reference
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html in a browser."

tutorial: $(VENV)/.test
	MPLBACKEND=Agg $(BIN)/python tests/tutorial.py

notebooks: $(VENV)/.notebooks
	$(BIN)/jupyter lab notebooks

clean:
	rm -rf $(VENV) build docs/reference .pytest_cache .mypy_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jaxpricer needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# One stamp for each extra in pyproject.toml.
$(VENV)/.test $(VENV)/.check $(VENV)/.docs $(VENV)/.notebooks: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
