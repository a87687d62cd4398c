PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs pictures ecosystem libreoffice oldest benchmarks clean

demo: $(VENV)/base.stamp
	$(BIN)/kstarnn demo

test: $(VENV)/dev.stamp
	$(BIN)/python -m pytest -q -n auto --dist loadfile

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/docs.stamp
	$(BIN)/python -m docsite

pictures: $(VENV)/dev.stamp
	$(BIN)/python -m docsite.pictures
	$(BIN)/python -m docsite.comparables

# skops, MLflow, shap and MAPIE.
ecosystem: $(VENV)/dev.stamp
	$(BIN)/python -m pip install -q --group ecosystem
	$(BIN)/python -m pytest -q -m ecosystem tests/ecosystem

# Workbooks that LibreOffice saved, against openpyxl and its own CSV export. Needs `soffice`.
libreoffice: $(VENV)/dev.stamp
	$(BIN)/python -m pytest -q -m libreoffice tests/tables/test_libreoffice.py

# The tests under the oldest release of each dependency that pyproject.toml allows, with a pandas
# of the same age. To run only some: make oldest TESTS=tests/tables
OLDEST := build/oldest
oldest:
	$(PYTHON) -m venv $(OLDEST)
	sed -nE '/^dependencies/,/^\[project.scripts/ s/.*"([a-z-]+)(\[.*\])?>=([0-9.]+)".*/\1==\3/p' \
		pyproject.toml > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python -m pip install -q "pip>=25.1"
	$(OLDEST)/bin/python -m pip install -q -c $(OLDEST)/floors.txt -e ".[all]" "pandas<3" --group test
	NUMBA_CACHE_DIR=$(CURDIR)/$(OLDEST)/kernels \
		$(OLDEST)/bin/python -m pytest -q -n auto --dist loadfile $(TESTS)

# Installs the peers that the scripts in benchmarks/ run beside.
benchmarks: $(VENV)/dev.stamp
	$(BIN)/python -m pip install -q --group bench
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf $(VENV) build

$(VENV)/base.stamp: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q "pip>=25.1"
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/docs.stamp: $(VENV)/base.stamp
	$(BIN)/python -m pip install -q -e ".[plot,dask]" --group docs
	touch $@

$(VENV)/dev.stamp: $(VENV)/base.stamp
	$(BIN)/python -m pip install -q -e ".[all]" --group test --group lint
	touch $@
