"""`assess` on a clean 10-million-row CSV, beside pandas and pyLife. Run with `python -m benchmarks.files`."""

import json
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.figures import Figure, show

ROWS = 10_000_000
RATE = 200
YIELD_LENGTH_MM = 3800
ROUNDS = 9
SHAPES = {"time and value": "%.3f,%.4f\n", "value alone": "%.4f\n", "all digits": "%r,%r\n"}

CONFIG = f"""
site = "bench"

[[members]]
id = "brace"
topic = "sensors/brace"
unit = "mm"
model = "brb-saxey"
yield_length = "{YIELD_LENGTH_MM} mm"
yield_strain = 0.0015
gate = "0 mm"
"""

PEER = """
import json, sys
import numpy, pandas
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder

values = pandas.read_csv(sys.argv[1])["disp_mm"].to_numpy()
loops = LoopValueRecorder()
detector = FourPointDetector(recorder=loops).process(values)
result = {"samples": len(values), "max_range": float(numpy.abs(numpy.diff(detector.residuals)).max())}
if sys.argv[2:]:
    from shm_agent import curve

    def damage(ranges):
        strains = ranges[ranges > 0] / float(sys.argv[2])
        return float((1 / curve("brb-saxey").cycles_to_failure(strains)).sum())

    closed = numpy.abs(loops.values_to - loops.values_from)
    result["damage"] = damage(closed) + damage(numpy.abs(numpy.diff(detector.residuals))) / 2
print(json.dumps(result))
"""

# A child's peak memory starts from its parent's, so a small process stands between this one and it.
LAUNCHER = """
import os, subprocess, sys, time

began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(time.perf_counter() - began, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    result: dict[str, Any]


def write_recording(path: Path, rows: int, row_format: str) -> None:
    """A sway of a few millimetres near 1 Hz that swells and fades, with sensor noise."""
    with_time = "," in row_format
    generator = np.random.default_rng(7)
    with path.open("w") as file:
        file.write("time,disp_mm\n" if with_time else "disp_mm\n")
        for start in range(0, rows, 100_000):
            times = np.arange(start, min(rows, start + 100_000)) / RATE
            sway = (3 + 2 * np.sin(0.05 * times)) * np.sin(6.1 * times) + np.sin(13.3 * times)
            values = sway + generator.normal(0, 0.02, len(times))
            cells = np.column_stack([times, values]).ravel() if with_time else values
            file.write(row_format * len(times) % tuple(cells.tolist()))


def run(folder: Path, *arguments: object) -> Run:
    # Both sides keep their bytecode, as an installed package does.
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
    }
    command = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        raise RuntimeError(f"{arguments} failed: {done.stderr}")
    output, _, usage = done.stdout.rstrip().rpartition("\n")
    seconds, megabytes = map(float, usage.split())
    return Run(seconds, megabytes, json.loads(output))


def assess(path: Path) -> Run:
    config = path.with_name("agent.toml")
    return run(
        path.parent, "-m", "shm_agent", "assess", path, "--config", config, "--member", "brace", "--json"
    )


def check_agreement(path: Path) -> None:
    """This also fills both sides' caches before anything is timed."""
    ours, theirs = assess(path).result, run(path.parent, "-c", PEER, path, YIELD_LENGTH_MM).result
    theirs["max_range"] /= YIELD_LENGTH_MM
    for key, expected in theirs.items():
        if not math.isclose(ours[key], expected, rel_tol=0 if key == "samples" else 1e-4):
            raise RuntimeError(f"assess gives {key} = {ours[key]}, but pandas and pyLife give {expected}")


def measure() -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as name:
        large, small = Path(name) / "large.csv", Path(name) / "small.csv"
        large.with_name("agent.toml").write_text(CONFIG)
        for shape, row_format in SHAPES.items():
            write_recording(large, ROWS, row_format)
            write_recording(small, ROWS // 10, row_format)
            check_agreement(large)
            rounds = [(assess(large), run(large.parent, "-c", PEER, large)) for _ in range(ROUNDS)]
            ours, theirs = (min(runs, key=lambda each: each.seconds) for runs in zip(*rounds, strict=True))
            tenth = assess(small)
            figures += [
                Figure(
                    f"assess, 10 million rows, {shape}",
                    theirs.seconds / ours.seconds,
                    "×",
                    target=1.0,
                    detail=f"{ours.seconds:.2f} s; pandas and pyLife {theirs.seconds:.2f} s",
                ),
                Figure(
                    f"memory, 10 million rows to 1 million, {shape}",
                    ours.megabytes / tenth.megabytes,
                    "×",
                    target=1.2,
                    higher_is_better=False,
                    detail=f"{ours.megabytes:.0f} and {tenth.megabytes:.0f} MB; "
                    f"pandas and pyLife {theirs.megabytes:.0f} MB",
                ),
            ]
    return figures


if __name__ == "__main__":
    show(measure())
