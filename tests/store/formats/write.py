"""Writes the fixture of a new format: `python -m tests.store.formats.write`. A released one stays."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from shm_agent.store.backup import back_up
from shm_agent.store.schema import FORMAT
from tests.agent.bench import Bench
from tests.agents import BRACE, brace
from tests.monitor.rig import blocks
from tests.signals import START

HERE = Path(__file__).parent
FIRST, SECOND, FORCE = (np.load(HERE / "1" / "series.npz")[name] for name in ("first", "second", "force"))

if __name__ == "__main__":
    members = [brace("gap", force_unit="kN"), brace("open"), brace("memory", model="a36-swt")]
    members += [brace("replaced"), brace("struck"), {"id": "estimated", "partner": "gap", **BRACE}]
    bench = Bench(Path(tempfile.mkdtemp()), members, influx={"url": "http://127.0.0.1:1", "database": "shm"})
    streams = dict.fromkeys(("open", "memory", "replaced", "struck"), blocks(FIRST))
    bench.play(
        gap=[None if at == 15 else block for at, block in enumerate(blocks(FIRST, force=FORCE))], **streams
    )
    bench.play(5)
    bench.do("replace", "replaced")
    bench.do("strike", "struck", start=START + 14.999, end=START + 15.991, note="a test")
    later = blocks(SECOND, START + 50)
    bench.play(open=later[:15], memory=later[:15], replaced=later[:5])
    (folder := HERE / str(FORMAT)).mkdir()
    back_up(bench.settings.state_dir, folder / "state.db")
    shutil.copy(bench.config, folder)
