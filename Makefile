PYTHON ?= python3
BASE := .venv/.base
FULL := .venv/.full

.PHONY: demo test lint bench reference

demo: $(BASE)
	.venv/bin/ftis estimate models/cooling.dft --time 8760 --points 10

test: $(FULL)
	.venv/bin/pytest -q -n 2 --dist loadfile

# make bench FOLDER=path compares the methods on your own trees.
bench: $(BASE)
	.venv/bin/python benchmarks/run.py $(FOLDER)

reference: $(FULL)
	.venv/bin/python docs/reference.py

lint: $(FULL)
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

.venv/bin/pip:
	$(PYTHON) -m venv .venv

$(BASE): pyproject.toml | .venv/bin/pip
	.venv/bin/pip install -q -e .
	touch $@

$(FULL): pyproject.toml constraints.txt | .venv/bin/pip
	.venv/bin/pip install -q -c constraints.txt -e '.[learn,cluster,dev]'
	touch $@ $(BASE)
