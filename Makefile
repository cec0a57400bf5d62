PYTHON ?= python3
BASE := .venv/.base
FULL := .venv/.full
# Python compiles a module when it is first used, and most of torch never is.
INSTALL := .venv/bin/pip install -q --no-compile
unexport PYTHONDONTWRITEBYTECODE
PYTEST := .venv/bin/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow lint bench hunt reference site wheel

demo: $(BASE)
	.venv/bin/ftis estimate models/cooling.dft --time 8760 --points 10

test: $(FULL)
	$(PYTEST) -m 'not slow'

# Studies over many seeds or trees, training and refining, and the manual's examples.
test-slow: $(FULL)
	$(PYTEST) -m slow

# make bench FOLDER=path compares the methods on your own trees.
bench: $(BASE)
	.venv/bin/python benchmarks/run.py $(FOLDER)

# make hunt HUNT='--minutes 5 --seed 2 --families blocker array' narrows the search for wrong answers.
hunt: $(BASE)
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m ftis.hunt.search $(HUNT)

# A wheel with the kernels inside, in dist. On other processors than x86-64 they are for that of this machine.
LEVELS ?= $(if $(filter x86_64,$(shell uname -m)),x86-64-v2 x86-64-v3,host)
wheel: $(FULL)
	rm -rf build/kernels
	for level in $(LEVELS); do \
	  env $$([ $$level = host ] || echo NUMBA_CPU_NAME=$$level NUMBA_CPU_FEATURES=) FTIS_CACHE=build/kernels \
	    .venv/bin/ftis compile || exit; \
	done
	FTIS_KERNELS=build/kernels .venv/bin/python -m build --wheel --outdir dist .

site: $(FULL)
	.venv/bin/mkdocs build --strict

reference: $(FULL)
	.venv/bin/python docs/reference.py

lint: $(FULL)
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

# A recent pip takes half as long over the extras.
.venv/bin/pip:
	$(PYTHON) -m venv .venv
	$(INSTALL) --upgrade pip

$(BASE): pyproject.toml | .venv/bin/pip
	$(INSTALL) -e .
	touch $@

$(FULL): pyproject.toml constraints.txt | .venv/bin/pip
	$(INSTALL) -c constraints.txt -e '.[learn,cluster,dev]'
	touch $@ $(BASE)
