PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs tutorials release-check benchmarks tightness validity

demo: .venv/.installed
	$(BIN)/posthoc demo

test: .venv/.installed-dev
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs site

tutorials: .venv/.installed-dev
	$(BIN)/python -m tests.tutorials

release-check: .venv/.installed-dev
	bash .ci/check-install wheel
	bash .ci/check-install git

# The peer is GPL and pins its own dependencies, so it is installed apart and only ever run.
benchmarks: .venv/.installed-dev
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target .venv/peer sanssouci==0.1.5
	PYTHONPATH=.venv/peer $(BIN)/python -m benchmarks.speed

tightness: .venv/.installed
	$(BIN)/python -m benchmarks.tightness
	$(BIN)/python -m benchmarks.published
	$(BIN)/python -m benchmarks.pathways

validity: .venv/.installed-dev
	$(BIN)/python -m benchmarks.unequal
	$(BIN)/python -m benchmarks.designs
	$(BIN)/python -m benchmarks.small
	$(BIN)/python -m benchmarks.subjects
	$(BIN)/python -m benchmarks.programs
	$(BIN)/python -m benchmarks.routes
	$(BIN)/python -m benchmarks.corrected
	$(BIN)/python -m benchmarks.regions
	$(BIN)/python -m benchmarks.own_tests
	$(BIN)/python -m benchmarks.spreads
	$(BIN)/python -m benchmarks.effects
	$(BIN)/python -m benchmarks.samples
	$(BIN)/python -m benchmarks.causes
	$(BIN)/python -m benchmarks.alarms
	$(BIN)/python -m benchmarks.prefitted
	$(BIN)/python -m benchmarks.validity
	$(BIN)/python -m benchmarks.caveats
	$(BIN)/python -m benchmarks.counts

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed
