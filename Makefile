# Every target makes .venv first, if it is missing or older than the requirements.
PYTHON ?= python3
BIN := .venv/bin
# On Linux, PyTorch is the CPU build, from this index. TORCH=cuda gives the CUDA build.
# TORCH=none leaves it out: make lab then works, but for the cells that train a neural network.
TORCH ?= cpu
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu
INSTALL := $(BIN)/python scripts/install.py --torch $(TORCH) --torch-index "$(TORCH_INDEX)"
READY := .venv/.reader-$(TORCH)
TOOLS := .venv/.tools
# The versions of Python for which the pins have wheels.
SUPPORTED := import sys; assert (3, 11) <= sys.version_info[:2] <= (3, 14)

# The matrices are small: processes pay, and BLAS threads do not.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export MKL_NUM_THREADS := 1

.PHONY: book test lab lint browser launch bench studies

# From an empty _build, because Sphinx does not notice changes to ecb_lib.
book: $(READY)
	@$(BIN)/python -c 'import importlib.util as u; assert u.find_spec("torch")' 2> /dev/null || { \
		echo "make book needs PyTorch, for chapters 8 and 9. Without it, use make lab TORCH=none." >&2; exit 1; }
	rm -rf _build
	$(BIN)/jupyter-book build . --warningiserror --nitpick --keep-going
	@test -f _build/html/index.html

# The tests, the examples in docstrings, and with nbmake every notebook, hidden assertions included.
test: $(TOOLS)
	$(BIN)/pytest --numprocesses 2 --dist worksteal --nbmake

# The readers' notebooks, copied out of _build so that a rebuild cannot touch a reader's edits.
# If the book has not been built, they are made without running the chapters.
lab: $(READY)
	@built=_build; if [ ! -f $$built/notebooks/LICENSE ]; then \
		rm -rf _build/unexecuted; built=_build/unexecuted/_build; \
		echo "Making the notebooks without running them. make book adds their results."; \
		BOOK_UNEXECUTED=1 $(BIN)/jupyter-book build . -q --path-output _build/unexecuted \
			> /dev/null || exit; \
	fi; $(BIN)/python book/_ext/deliver.py $$built/notebooks notebooks
	$(BIN)/jupyter lab --notebook-dir notebooks notebooks/index.ipynb

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Checks the built book and its notebooks. Uses the Chromium on PATH, or the one CHROMIUM names.
browser: $(TOOLS) _build/html/notebooks.zip
	$(BIN)/pytest --numprocesses 2 -m browser tests/browser

# Rehearses the launch branch, Binder and Colab, each in a new environment. It needs the network,
# and a book that was built with GITHUB_REPOSITORY set.
launch: $(TOOLS)
	$(BIN)/pytest --numprocesses 2 -m launch tests/launch

bench: $(READY)
	$(BIN)/python benchmarks/run.py

studies: $(READY)
	$(BIN)/python book/studies/run.py
	$(BIN)/python book/findings.py

_build/html/notebooks.zip:
	$(MAKE) book

# A .venv from another Python, or one left half made, is replaced.
$(READY): requirements.txt pyproject.toml
	@$(BIN)/python -c '$(SUPPORTED); import pip' 2> /dev/null || { \
		$(PYTHON) -c '$(SUPPORTED)' 2> /dev/null || { \
			echo "Python 3.11 to 3.14 is needed, and $(PYTHON) is $$($(PYTHON) -V 2> /dev/null || echo missing)." >&2; \
			echo "Install one of those, and name it: make PYTHON=python3.14 $(MAKECMDGOALS)" >&2; exit 1; }; \
		$(PYTHON) -m venv --clear .venv; }
	$(INSTALL) requirements.txt
	touch $@

$(TOOLS): $(READY) requirements-dev.txt
	$(INSTALL) requirements-dev.txt
	touch $@
