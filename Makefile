PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs pictures ecosystem libreoffice benchmarks clean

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

# skops, MLflow, shap and MAPIE.
ecosystem: $(VENV)/dev.stamp
	$(BIN)/python -m pip install -q --group ecosystem
	$(BIN)/python -m pytest -q -m ecosystem tests/ecosystem

# Workbooks that LibreOffice saved, against openpyxl and its own CSV export. Needs `soffice`.
libreoffice: $(VENV)/dev.stamp
	$(BIN)/python -m pytest -q -m libreoffice tests/tables/test_libreoffice.py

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
