PYTHON ?= python3
CORES ?= 8
RUN := .venv/bin/python -m
# An environment does not survive a move, so its stamp names the folder it was made in.
VENV := .venv/.made-in-$(shell pwd -P | cksum | cut -d ' ' -f 1)

.PHONY: paper install test lint docs pictures benchmark

paper: install
	$(RUN) snakemake --cores $(CORES)

install: .venv/.installed

test: .venv/.installed-test
	$(RUN) pytest -n auto

lint: .venv/.installed-lint
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	.venv/bin/lint-imports
	PATH="$$PWD/.venv/bin:$$PATH" snakefmt --check Snakefile workflow
	$(RUN) snakemake --lint

docs: .venv/.installed-docs
	$(RUN) sphinx --quiet --fresh-env --fail-on-warning docs build/docs

pictures: .venv/.installed-test
	$(RUN) snakemake --cores $(CORES) build/downscale/figures/downscale-bias.png --config method=downscale results=build/downscale
	cp build/downscale/figures/downscale-bias.png docs/images
	$(RUN) pytest -n auto -m slow --update-pictures tests/study/test_examples.py tests/study/test_tutorial.py

# BirDePy comes without its dependencies: it asks for another mpmath than the tests have.
benchmark: .venv/.installed-benchmark
	$(RUN) pip install --quiet --no-deps birdepy==2.0.0 gwr-inversion==2.0.0
	$(RUN) benchmarks

$(VENV):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(if $(wildcard .venv/.made-in-*),--clear) .venv
	@touch $@

.venv/.installed: $(VENV) pyproject.toml constraints.txt
	$(RUN) pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.installed-%: .venv/.installed
	$(RUN) pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@
