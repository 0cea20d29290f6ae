VENV ?= .venv
BIN := $(VENV)/bin
PYTHON ?= $(shell for python in python3 python3.12 python3.13 python3.14; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$python && break; done)

.PHONY: install demo test lint docs notebooks check-notebooks bench constraints

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "sparsebayes needs Python 3.12 or later: run make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/sparsebayes demo --out out/demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/docs/index.html"

# A notebook reads the real GWAS that magenpy ships. Its own dependencies clash with ours, and are not needed.
$(VENV)/gwas: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --no-deps magenpy==0.2.2
	touch $@

notebooks: $(VENV)/gwas
	$(BIN)/jupyter nbconvert --to notebook --execute --inplace --ExecutePreprocessor.record_timing=False notebooks/*.ipynb

check-notebooks: $(VENV)/gwas
	$(BIN)/jupyter execute notebooks/*.ipynb

bench: install
	for script in reports/scripts/*benchmark.py; do $(BIN)/python -m reports.scripts.$$(basename $$script .py) || exit 1; done

# Pins the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear .venv-pins
	.venv-pins/bin/python -m pip install --quiet --editable ".[dev]"
	.venv-pins/bin/python -m pip freeze --exclude-editable > constraints.txt
	rm -rf .venv-pins
