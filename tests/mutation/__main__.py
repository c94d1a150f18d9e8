"""How many deliberate faults do the tests catch? Fails below 90 %."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.mutation.mutants import mutants_of
from tests.mutation.runner import TARGET, MutantRunner
from tests.mutation.scope import SOURCES, TESTS

ROOT = Path(__file__).resolve().parents[2]


def arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.mutation", description=__doc__)
    parser.add_argument("--sample", type=int, default=400, help="how many mutants to draw")
    parser.add_argument("--all", action="store_true", help="try every mutant")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--skip", type=int, default=0, help="pass over the seed's first, for a fresh sample")
    parser.add_argument("--seconds", type=float, default=20, help="of CPU, after which a mutant has survived")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="end the sample after so many")
    parser.add_argument("--only", default="", help="a part of the path of the sources to change")
    parser.add_argument("--tests", nargs="+", default=TESTS, help="instead of those in scope.py")
    parser.add_argument("--in-place", action="store_true", help=argparse.SUPPRESS)
    return parser, parser.parse_args()


def in_a_copy():
    """So that work on the tree can go on. The compiled kernels are copied with it."""
    with tempfile.TemporaryDirectory(prefix="mutants-") as copy:
        for name in ("shm_agent", "tests", "config"):
            shutil.copytree(ROOT / name, Path(copy, name))
        shutil.copy(ROOT / "pyproject.toml", copy)
        command = [sys.executable, "-m", "tests.mutation", "--in-place", *sys.argv[1:]]
        fixed = {"PYTHONPATH": copy, "PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
        return subprocess.run(command, cwd=copy, env=os.environ | fixed).returncode


def main():
    parser, asked = arguments()
    if not asked.in_place:
        return in_a_copy()
    every = [mutant for path in SOURCES if asked.only in path for mutant in mutants_of(path)]
    every.sort(key=lambda mutant: mutant.rank(asked.seed))
    drawn = every[asked.skip :][: asked.sample]
    if not (mutants := every if asked.all else drawn):
        parser.error(f"that leaves none of {len(every)} mutants to try")
    print(f"Trying {len(mutants)} of {len(every)} mutants.", flush=True)
    runner = MutantRunner(mutants, asked.seconds, asked.minutes)
    options = ["-qq", "--capture=sys", "-p", "no:cacheprovider", "--basetemp=scratch"]
    return pytest.main([*options, *asked.tests], [runner]) or int(runner.score < TARGET)


sys.exit(main())
