# bpy has wheels for Python 3.11 and 3.13 only.
PYTHON ?= $(shell for name in python3.11 python3.13 python; do \
  $$name --version 2>/dev/null | grep -qE ' 3\.1[13]\.' && echo $$name && break; done)
VENV ?= .venv
BIN = $(abspath $(VENV))/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
# Further pins for the environment, such as "bpy==4.5.*".
PINS ?=
# Arguments for `make zip`, such as "linux_x64-py311 --no-kernels".
ZIPS ?=

.PHONY: demo test test-slow lint zip bench train pictures clean

demo: $(VENV)/.base
	$(BIN)/detail-layers demo --overwrite

test: $(VENV)/.test
	$(BIN)/pytest -m "not slow" $(TESTS)

test-slow: $(VENV)/.test
	$(BIN)/pytest -m slow $(TESTS)

# mypy takes a package's name from its folder, so it gets the source under the right one.
lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint
	$(BIN)/python -c "from tools.build_zips import *; copy_source(ROOT / 'build/lint/detail_layers')"
	cd build/lint && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p detail_layers

zip: $(VENV)/.zip
	$(BIN)/python -m tools.build_zips $(ZIPS)

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.commands window largest
	$(BIN)/python -m benchmarks.first_run
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.quality
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.printing
	$(BIN)/python -m benchmarks.embossing
	$(BIN)/python -m benchmarks.baking
	$(BIN)/python -m benchmarks.denoising
	$(BIN)/python -m benchmarks.files

train: $(VENV)/.train
	$(BIN)/python -m tools.training.train

pictures: $(VENV)/.test
	$(BIN)/python -m tools.pictures

clean:
	rm -rf .venv* build demo dist

$(VENV)/.base: pyproject.toml
	@test -n "$(PYTHON)" || { echo "Install Python 3.11 or 3.13, or pass PYTHON=path."; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable . $(PINS)
	touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[$*]" $(PINS)
	touch $@
