"""The kernel cache, in real processes. Each costs a numba import, so one process meets many faults."""

import json
import os
import subprocess
import sys

import pytest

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
