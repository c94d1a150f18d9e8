"""What the agent has acknowledged is on the disk, and not only in the kernel's memory."""

import random

import pytest

from tests.faults.forked import ForkedAgent, ForkServer
from tests.faults.kills import kill_and_cut
from tests.faults.power import Disk
from tests.faults.rig import Rig

CARELESS = """
from shm_agent.store import database
def connect(*words, careful=database.connect, **options):
    connection = careful(*words, **options)
    connection.execute("PRAGMA synchronous = {}")
    return connection
database.connect = connect
"""


@pytest.fixture(scope="module")
def server():
    with ForkServer() as server:
        yield server


@pytest.mark.parametrize("synchronous", ["as released", "NORMAL", "OFF"])
def test_a_power_cut_takes_what_was_stored_only_without_full_syncs(server, tmp_path, synchronous):
    is_careful = synchronous == "as released"
    with Rig(tmp_path) as rig:
        disk = Disk(rig.agent.settings.state_dir)
        prelude = "" if is_careful else CARELESS.format(synchronous)
        rig.agent = ForkedAgent(server, rig.agent.config, disk.env, prelude).start()
        rig.send(0.4)
        stored = rig.wait_for_stored()["timed"]["samples"]
        rig.agent.kill()
        disk.cut(random.Random(1))
        kept = rig.query("SELECT count(*) FROM members")[0][0] and rig.agent.status("timed")["samples"]
        assert (kept == stored) == is_careful
        if is_careful:
            rig.agent.start()
            rig.assert_undisturbed()


def test_kills_and_power_cuts_around_the_syncs(server, tmp_path):
    moments = kill_and_cut(server, tmp_path, seed=1, kills=16)
    assert any(moment.startswith("power cut") for moment in moments)
