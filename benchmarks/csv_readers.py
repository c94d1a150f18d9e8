"""`assess` with a CSV library in the scanner's place. Run with `python -m benchmarks.csv_readers`.

Each library gets the same chunks as the scanner, on one thread, and only clean rows: its best case.
Those that are not installed are left out.
"""

import json
import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from benchmarks.files import CONFIG, ROWS, SHAPES, write_recording

ROUNDS = 3
READERS = {
    "numpy": "numpy.loadtxt(io.BytesIO(chunk), delimiter=',').T[::-1].copy()",
    "pandas": "pandas.read_csv(io.BytesIO(chunk), header=None, dtype=float, float_precision='round_trip')"
    ".to_numpy().T[::-1].copy()",
    "polars": "polars.read_csv(chunk, has_header=False, schema=dict.fromkeys('ab', polars.Float64))"
    ".to_numpy().T[::-1].copy()",
    "pyarrow.csv": "numpy.array([numpy.frombuffer(each.combine_chunks().buffers()[1]) for each in "
    "pyarrow.csv.read_csv(pyarrow.py_buffer(chunk), pyarrow.csv.ReadOptions(column_names=['a', 'b'], "
    "use_threads=False, block_size=1 << 22)).columns[::-1]])",
}
STAND_IN = """
import io, numpy, {module}
from shm_agent.ingest.files.delimited import TextTable

def scan(chunk, count):
    return ({reader})[-count:], numpy.empty(0, int)

TextTable._scan_for = lambda self, fields: lambda chunk: scan(chunk, len(fields))
"""
ASSESS = """
import atexit, sys
from shm_agent.cli.app import main

status = open("/proc/self/status")
atexit.register(lambda: print(status.read().split("VmHWM:")[1].split()[0], file=sys.stderr))
main()
"""


def run(path: Path, stand_in: str) -> tuple[float, float, float]:
    """CPU seconds, peak megabytes and the damage."""
    words = ["assess", str(path), "--config", str(path.with_name("agent.toml")), "--json"]
    environment = os.environ | {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    before = os.times()
    done = subprocess.run(
        [sys.executable, "-c", stand_in + ASSESS, *words], capture_output=True, check=True, env=environment
    )
    seconds = sum(os.times()[2:4]) - sum(before[2:4])
    return seconds, int(done.stderr.split()[-1]) / 1024, json.loads(done.stdout)["damage"]


def main() -> None:
    stand_ins = {"scanner": ""} | {
        module: STAND_IN.format(module=module, reader=reader)
        for module, reader in READERS.items()
        if find_spec(module.partition(".")[0])
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.csv")
        path.with_name("agent.toml").write_text(CONFIG)
        for shape in ("time and value", "all digits"):
            write_recording(path, ROWS, SHAPES[shape])
            best = {name: min(run(path, code) for _ in range(ROUNDS)) for name, code in stand_ins.items()}
            for name, (seconds, megabytes, damage) in best.items():
                if damage != best["scanner"][2]:
                    raise RuntimeError(f"{name} gives another damage")
                print(f"{shape}, {name}: {seconds / best['scanner'][0]:.2f} times, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
