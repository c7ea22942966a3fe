PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt

.PHONY: run test lint setup

# Calibrate a model to real terrain, and write a run file, a plot and a report.
run: $(VENV)/core.stamp
	$(BIN)/bayeda run --objective experiments/calibration/variogram.py:loss \
		--space experiments/calibration/space.toml --budget 1500 --seed 0 \
		--out out/run.nc --plot out/convergence.png
	$(BIN)/python experiments/calibration/variogram.py
	$(BIN)/bayeda report out/run.nc --out out/report.html

test: setup
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: $(VENV)/dev.stamp

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/core.stamp
