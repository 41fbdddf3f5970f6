# Each target installs what it needs into a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q --dist worksteal

# Under a sourced ROS, its own rclpy is used: the wheels must never be installed over it.
ROS ?= ros
MORE ?= ,sumo,irsim
ifdef ROS_DISTRO
EXTRAS := dev$(MORE)
else
EXTRAS := dev,$(ROS)$(MORE)
endif

# The ROS wheels set this for their own environment, and another one must not inherit it.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# The tests start hundreds of processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-long test-nodes test-offline test-jazzy lint reference benchmark

install: $(VENV)/installed

$(VENV)/installed: setup.py
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[$(EXTRAS)]' $(PINS)
	touch $@

demo: install
	$(BIN)/platoon-guard demo -o out/demo.png

# The node tests run in real time and often wait. The others fill the gaps, at a low priority.
BOTH := $(MAKE) --no-print-directory --keep-going --jobs 2 --output-sync test-nodes test-offline
SELECT ?= not long
NODE_WORKERS ?= 3
COVERAGE ?= --cov

test: install
ifdef TESTS
	$(PYTEST) -n 2 -m '$(SELECT)' $(TESTS)
else
	+$(BOTH)
endif

# Whole rigs must keep real time, so they do not share the machine with the other node tests.
test-long: install
	+$(BOTH) SELECT=long NODE_WORKERS=2 COVERAGE=

test-nodes: install
	$(PYTEST) -n $(NODE_WORKERS) -m '$(SELECT)' test/nodes

test-offline: install
	nice -n 19 $(PYTEST) -n 2 -m '$(SELECT)' --ignore test/nodes $(COVERAGE)

test-jazzy:
	$(MAKE) test VENV=.venv-jazzy ROS=ros-jazzy MORE= PINS='numpy==1.26.4'

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: install
	PYTHONPATH=test $(BIN)/python -m support.reference

benchmark: install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[benchmark]'
	$(BIN)/python benchmarks/run.py
