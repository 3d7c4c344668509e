PYTHON ?= python3
BIN := .venv/bin
# TORCH=cpu installs torch without its CUDA packages, from this index.
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu
# In place of pip's own pass, which uses one core and includes every package's tests.
BYTE_COMPILE := $(BIN)/python -m compileall -qq -j0 -x '/(tests|examples)/' .venv/lib raylens

.PHONY: install install-floors run model figures test test-slow test-long test-cluster test-floors test-tools lint docs

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
ifeq ($(TORCH),cpu)
	$(BIN)/pip install --quiet --no-compile --no-deps -c constraints.txt --index-url $(TORCH_INDEX) torch
endif
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e '.[dev,3gpp,onnx]'
	$(BYTE_COMPILE) & $(BIN)/python -m raylens.model.warm && wait
	touch $@

# For instance: make run ARGS='--quick --out runs/quick'
run: install
	$(BIN)/python studies/lr_sweep.py $(ARGS)

# Trains the model that comes with raylens again.
model: install
	$(BIN)/raylens sweep general
	$(BIN)/raylens sweep general_tracks
	$(BIN)/python -c "from raylens.model import SHIPPED, load; \
		load('runs/general').with_tracker_of(load('runs/general_tracks')).save(SHIPPED)"

# Writes the manual's tables. For instance: make figures TABLES='urban speed', or TABLES=list
figures: install
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/figures.py $(TABLES) $(ARGS)

test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

test-slow: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder -m 'slow and not long' $(ARGS)

test-long: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder -m long $(ARGS)

test-cluster: install
	$(BIN)/pytest -q -n 2 --dist loadfile -m cluster tests/cluster $(ARGS)

# The oldest versions that pyproject.toml allows, laid over .venv, which lends the tools and all else. It lends
# torch too, as an old one is a download of 4 GB. `make test-floors LENT=` tries that as well.
LENT ?= torch
FLOORS = $(filter-out $(LENT)==%,$(shell sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([^,]*\),.*/\1==\2/p' pyproject.toml))
FLOOR_TESTS := tests/study/test_sweep.py tests/model/test_model.py tests/schemes/test_classical.py \
	tests/channels/test_array_files.py tests/study/test_lock.py

.venv-floors/.installed$(LENT): .venv/.installed
	$(BIN)/python -m venv --clear .venv-floors
	echo "import site; site.addsitedir('$$(realpath .venv/lib/*/site-packages)')" \
		>"$$(echo .venv-floors/lib/*)/site-packages/tested.pth"
	.venv-floors/bin/pip install --quiet --no-warn-conflicts $(foreach floor,$(FLOORS),'$(floor)')
	touch $@

install-floors: .venv-floors/.installed$(LENT)

test-floors: install-floors
	OMP_NUM_THREADS=1 .venv-floors/bin/python -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder -m '' \
		$(or $(ARGS),$(FLOOR_TESTS))

# Sionna and DeepMIMO get an environment of their own, as DeepMIMO needs an older NumPy than the tested one.
.venv-tools/.installed: tests/channels/real_tools.txt
	$(PYTHON) -m venv .venv-tools
	.venv-tools/bin/pip install --quiet -r $<
	touch $@

test-tools: install .venv-tools/.installed
	@command -v octave >/dev/null || { echo 'These tests need Octave: apt-get install octave'; exit 1; }
	RAYLENS_TOOLS_PYTHON="$(CURDIR)/.venv-tools/bin/python" $(BIN)/pytest -q tests/channels/test_real_tools.py $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the manual; open site/index.html.
docs: install
	$(BIN)/mkdocs build --strict
