"""The kernel cache, in real processes. Each costs a numba import, so one process meets many faults."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import shm_agent

FAULTS = {
    "intact": lambda content: content,
    "empty": lambda content: b"",
    "cut_short": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "one_bit": lambda content: content[:2000] + bytes([content[2000] ^ 1]) + content[2001:],
}
CALLEE = """
from shm_agent.common.jit import inlined
STEP = {step}
@inlined
def add(value):
    return value {sign} STEP
"""
CALLER = """
import json
import callee
from callee import add
from shm_agent.common.jit import kernel
{kernels}
print(json.dumps({{one.__name__: [one(10), bool(one.stats.cache_hits)] for one in [{names}]}}))
"""


@pytest.fixture
def run(tmp_path):
    def run(calls, step=1, sign="+", prelude="", cache=tmp_path / "cache"):
        """{kernel: [its result, whether it came from the cache]}"""
        kernels = "".join(f"@kernel\ndef {name}(value):\n    return {call}\n" for name, call in calls.items())
        (tmp_path / "callee.py").write_text(CALLEE.format(step=step, sign=sign))
        (tmp_path / "caller.py").write_text(CALLER.format(kernels=kernels, names=", ".join(calls)))
        finished = subprocess.run(
            [sys.executable, "-B", "-c", f"{prelude}\nimport caller"],
            cwd=tmp_path,
            env=os.environ
            | {"NUMBA_CACHE_DIR": str(cache), "HOME": str(cache), "XDG_CACHE_HOME": str(cache)},
            capture_output=True,
            text=True,
        )
        assert (finished.returncode, finished.stderr) == (0, "")
        return json.loads(finished.stdout)

    return run


def test_a_harmed_file_is_compiled_again_and_mended(run, tmp_path):
    calls = dict.fromkeys(FAULTS, "value + 1")
    assert run(calls) == {name: [11, False] for name in FAULTS}
    for name, harm in FAULTS.items():
        (path,) = tmp_path.rglob(f"caller.{name}-*")
        path.write_bytes(harm(path.read_bytes()))
    assert run(calls) == {name: [11, name == "intact"] for name in FAULTS}
    assert run(calls) == {name: [11, True] for name in FAULTS}


def test_a_change_in_another_file_reaches_the_kernels_that_use_it(run):
    calls = {"by_name": "add(value)", "by_module": "callee.add(value)", "apart": "value"}
    run(calls)
    assert run(calls, step=2) == {"by_name": [12, False], "by_module": [12, False], "apart": [10, True]}
    assert run(calls, step=2, sign="-") == {
        "by_name": [8, False],
        "by_module": [8, False],
        "apart": [10, True],
    }


def test_a_warm_start_does_not_load_the_compiler(run):
    calls = {"with_a_set": "len({value, value + 1, value})"}
    run(calls)
    prelude = "import sys; sys.modules['numba.np.linalg'] = None"  # Importing it is now an error.
    assert run(calls, prelude=prelude) == {"with_a_set": [2, True]}


def test_no_folder_can_be_written(run, tmp_path):
    # A file in the folder's place stops root too, which permissions would not.
    (tmp_path / "__pycache__").touch()
    assert run({"plain": "add(value)"}, cache=tmp_path / "__pycache__") == {"plain": [11, False]}
    assert not list(tmp_path.rglob("*.nbc"))


def test_writes_fail_part_of_the_way_as_on_a_full_disk(run, tmp_path):
    prelude = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert run({"plain": "add(value)"}, prelude=prelude) == {"plain": [11, False]}
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


CHANGED_NUMBA = {
    "as it is": "",
    "moved": "del numba.core.caching.FunctionCache, numba.core.cpu.CPUTargetOptions.__base__._nrt",
    "renamed": "numba.core.caching.FunctionCache.__init__ = lambda self, function: None",
}
PRIVATE_PARTS = """
import numba.core.caching, numba.core.cpu, numpy
from numba.core.caching import FunctionCache
{change}
from shm_agent.common.jit import choose, in_place, inlined, newly_cached, trailing_zeros
@inlined
def lowest_bit(value):
    return choose(value > 0, trailing_zeros(value), -1)
@in_place
def fill(values):
    for index in range(len(values)):
        values[index] = lowest_bit(values[index])
numba.core.caching.FunctionCache = FunctionCache  # numba's compiler needs it too
fill(values := numpy.array([0, 1, 12, 2**40]))
print(values.tolist(), newly_cached, "_nrt" in fill.targetoptions)
"""


@pytest.mark.parametrize("change", CHANGED_NUMBA)
def test_numbas_public_interface_gives_the_same_when_its_private_parts_change(change, tmp_path):
    (script := tmp_path / "kernels.py").write_text(PRIVATE_PARTS.format(change=CHANGED_NUMBA[change]))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    finished = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    cached = [] if CHANGED_NUMBA[change] else ["lowest_bit", "fill"]
    assert finished.stdout == f"[-1, 0, 2, 40] {cached} {change != 'moved'}\n", finished.stderr
    assert finished.stderr.count("every start is slow") == (not cached)
    assert len(list(tmp_path.rglob("*.nb?"))) == len(cached)


def test_no_other_file_imports_numbas_private_parts():
    package = Path(shm_agent.__file__).parent
    private = re.compile(r"^\s*(from|import) numba\.(?!extending|types|typed)", re.MULTILINE)
    users = {path.name for path in package.rglob("*.py") if private.search(path.read_text())}
    assert users == {"jit.py", "kernel_cache.py"}
