"""A pytest plugin: runs the tests once, to warm the kernels and learn their lines, and forks per mutant."""

import gc
import os
import re
import signal
import time
from collections import Counter
from dataclasses import replace
from multiprocessing import RawValue
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol
from coverage import Coverage
from numba.core.errors import NumbaError
from scipy.stats import binomtest

from tests.mutation.scope import SOURCES, can_catch

TARGET = 0.9
_FAILED = 3
_CAUGHT = ("caught", "hung", "crashed")
_ENDS = {0: "survived", _FAILED: "caught", -signal.SIGPROF: "hung", -signal.SIGSEGV: "crashed"}


class MutantRunner:
    """Each mutant meets the tests that run its statement, until one fails or `seconds` of CPU are spent.

    After `minutes` no further mutant is begun. They come in random order, so those tried are still a sample.
    """

    def __init__(self, mutants, seconds, minutes):
        self._deadline = time.monotonic() + 60 * minutes
        self._mutants, self._seconds = mutants, seconds
        self._costs, self._lines = {}, {}
        self._forked, self._confirmed = False, set()
        self._running = RawValue("i")
        """Which of its tests the forked process has reached."""
        self.score = 0.0

    def pytest_runtestloop(self, session):
        if session.testsfailed:
            pytest.exit("The tests cannot be collected.", 2)
        self._survey([item for item in session.items if can_catch(item)])
        gc.freeze()
        results = Counter()
        for mutant in self._mutants:
            if results and time.monotonic() > self._deadline:
                break
            tests = self._tests_for(mutant)
            outcome = self._try(mutant, tests) if tests else "not reached"
            if outcome in _CAUGHT:
                self._confirm(mutant, tests[self._running.value])
            results[mutant.path, outcome] += 1
            if outcome != "caught":
                print(f"{outcome}: {mutant.path}:{mutant.line}: {mutant.change()}", flush=True)
        self._report(results)
        return True

    def pytest_runtest_makereport(self, call):
        if self._forked and call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(_FAILED)

    def _survey(self, items):
        coverage = Coverage(data_file=None, include=SOURCES, config_file=False)
        coverage.start()
        for item in items:
            coverage.switch_context(item.nodeid)
            began = time.process_time()
            for report in runtestprotocol(item, log=False):
                if report.failed:
                    pytest.exit(f"{item.nodeid} fails without a mutant:\n{report.longreprtext}", 2)
            self._costs[item] = time.process_time() - began
        coverage.stop()
        data, by_name = coverage.get_data(), {item.nodeid: item for item in items}
        for path in SOURCES:
            for line, names in data.contexts_by_lineno(str(Path(path).resolve())).items():
                self._lines[path, line] = {by_name[name] for name in names if name in by_name}
        print(f"{len(items)} tests pass in {sum(self._costs.values()):.0f} s of CPU.", flush=True)

    def _tests_for(self, mutant):
        """The source's own tests first, and then the quickest."""
        places = _calls_of(mutant.kernels) or [(mutant.path, line) for line in mutant.statement]
        tests, source = set().union(*(self._lines.get(place, ()) for place in places)), Path(mutant.path)
        return sorted(
            tests, key=lambda item: (not item.path.name.startswith(f"test_{source.stem}"), self._costs[item])
        )

    def _confirm(self, mutant, test):
        """A test that cannot run twice, or in a fork, would seem to catch everything."""
        key = test, mutant.path if mutant.kernels else mutant.function
        if key not in self._confirmed:
            if self._try(replace(mutant, replacement=mutant.node), [test]) != "survived":
                pytest.exit(f"{test.nodeid} fails in a fork without a mutant.", 2)
            self._confirmed.add(key)

    def _try(self, mutant, tests):
        if child := os.fork():
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            return _ENDS.get(code, "not tried")
        code = 1
        try:
            self._forked = True
            try:
                mutant.install()
            except NumbaError:  # No test that calls the kernel could pass.
                os._exit(_FAILED)
            until = time.process_time() + self._seconds
            for index, item in enumerate(tests):
                self._running.value = index
                if time.process_time() > until:
                    break
                signal.setitimer(signal.ITIMER_PROF, 2 + 5 * self._costs[item])
                runtestprotocol(item, log=False)
            code = 0
        finally:
            os._exit(code)

    def _report(self, results):
        def share(paths):
            caught = sum(results[path, outcome] for path in paths for outcome in _CAUGHT)
            return caught, sum(count for (path, _), count in results.items() if path in paths)

        for path in SOURCES:
            print("{}: {} of {}".format(path, *share([path])))
        caught, tried = share(SOURCES)
        low, high = binomtest(caught, tried).proportion_ci(method="wilson")
        self.score = caught / tried
        print(f"Caught {caught} of {tried}: {self.score:.1%} (95 % Wilson interval {low:.1%} to {high:.1%}).")


def _calls_of(kernels):
    """Coverage cannot see into a kernel, so the lines that call it stand for its own."""
    calls = [re.compile(rf"\b{kernel.__name__}\(") for kernel in kernels]
    return [
        (path, number)
        for path in (SOURCES if calls else ())
        for number, line in enumerate(Path(path).read_text().splitlines(), 1)
        if any(call.search(line) for call in calls)
    ]
