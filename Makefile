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
	$(BIN)/python -m tests.helpers.tutorials

release-check: .venv/.installed-dev
	bash .ci/check-install wheel
	bash .ci/check-install git

# The peer is GPL and pins its own dependencies, so it is installed apart and only ever run.
benchmarks: .venv/.installed-dev
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target .venv/peer sanssouci==0.1.5
	PYTHONPATH=.venv/peer $(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.speed.corrected

tightness: .venv/.installed
	$(BIN)/python -m benchmarks.tightness.templates
	$(BIN)/python -m benchmarks.tightness.published
	$(BIN)/python -m benchmarks.tightness.pathways

validity: .venv/.installed-dev
	$(BIN)/python -m benchmarks.validity.unequal
	$(BIN)/python -m benchmarks.validity.noisy_hypotheses
	$(BIN)/python -m benchmarks.validity.designs
	$(BIN)/python -m benchmarks.validity.small
	$(BIN)/python -m benchmarks.validity.subjects
	$(BIN)/python -m benchmarks.validity.programs
	$(BIN)/python -m benchmarks.validity.routes
	$(BIN)/python -m benchmarks.validity.regions
	$(BIN)/python -m benchmarks.validity.own_tests
	$(BIN)/python -m benchmarks.validity.spreads
	$(BIN)/python -m benchmarks.validity.effects
	$(BIN)/python -m benchmarks.validity.samples
	$(BIN)/python -m benchmarks.validity.causes
	$(BIN)/python -m benchmarks.validity.alarms
	$(BIN)/python -m benchmarks.validity.prefitted
	$(BIN)/python -m benchmarks.validity.methods
	$(BIN)/python -m benchmarks.validity.caveats
	$(BIN)/python -m benchmarks.validity.counts

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed
