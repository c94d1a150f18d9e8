PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test kernels lint lowest bench bench-quick soak brokers study histories mutants clean

# make demo RECORD=quake.AT2 shakes the frame with your own PEER record.
demo: $(VENV)/.product
	$(BIN)/shm-agent demo $(if $(RECORD),--record "$(RECORD)")

# The threads of numpy's BLAS would only spin in each of the many processes that the tests start.
test: $(VENV)/.tests
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 3 --dist loadfile

# Compiles the kernels once, which each of the test processes would otherwise do for itself.
kernels: $(VENV)/.tests
	$(BIN)/python -m pytest --quiet tests/study/test_study.py -k clean_results

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tests, with each library at the lowest version that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > build/lowest.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest.txt --editable ".[test]"
	build/lowest/bin/python -m pip install --quiet --no-deps pysparkplug
	build/lowest/bin/python -m pytest --numprocesses 3 --dist loadfile $(TESTS)

bench: $(VENV)/.peers
	$(BIN)/python -m benchmarks

bench-quick: $(VENV)/.peers
	$(BIN)/python -m benchmarks --quick

soak: $(VENV)/.tests
	$(BIN)/python -m tests.faults.long

# The fault scenarios on other brokers. Needs the packages rabbitmq-server, ejabberd and npm.
brokers: $(VENV)/.tests
	npm install --silent --ignore-scripts --prefix build/aedes aedes@0.51.3
	SHM_BROKERS="rabbitmq ejabberd aedes" NODE_PATH="$(CURDIR)/build/aedes/node_modules" \
		$(BIN)/python -m pytest tests/faults/test_other_brokers.py

# make study STUDY="--days 0 Sampled" runs a part of it.
study: $(VENV)/.tests
	$(BIN)/python -m tests.study $(STUDY)

# make histories HISTORIES="200 5000" runs 200 of them, from the seed 5000 on.
HISTORIES ?= 2000
histories: $(VENV)/.tests
	$(BIN)/python -m tests.site.histories $(HISTORIES)

# make mutants MUTANTS="--all" tries every one; "--help" lists the options.
mutants: $(VENV)/.mutants
	$(BIN)/python -m tests.mutation $(MUTANTS)

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/.product: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("shm-agent needs Python 3.11 or newer; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable ".[all]"
	@touch $@

# pysparkplug asks for paho-mqtt 1, but the tests use only its codec.
$(VENV)/.tests: $(VENV)/.product
	$(INSTALL) --editable ".[test]"
	$(INSTALL) --no-deps pysparkplug
	@touch $@

$(VENV)/.peers: $(VENV)/.tests
	$(INSTALL) --editable ".[bench]"
	@touch $@

$(VENV)/.mutants: $(VENV)/.tests
	$(INSTALL) --editable ".[mutants]"
	@touch $@
