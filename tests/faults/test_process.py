"""The agent's own process is killed, stopped, doubled, hung, or given a bad cache or clock."""

import os
import random
import shutil
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import shm_agent
from tests.agents import command
from tests.faults.kills import kill_repeatedly
from tests.faults.rig import PATIENCE, Rig
from tests.servers import Webhook, free_port


def test_kills_at_random_moments(tmp_path):
    assert kill_repeatedly(tmp_path, seed=1, kills=6).total() == 6


def test_a_kill_in_an_event_between_the_commit_and_the_acknowledgement(tmp_path):
    hook = Webhook()
    with Rig(tmp_path, proxy={}, notify={"urls": [hook.apprise_url]}) as rig:
        rig.agent.start()
        rig.proxy.loses_acknowledgements = True
        count = rig.send(0.4)
        assert rig.wait_for_stored()["timed"]["in_event"]
        rig.wait(lambda: rig.proxy.acknowledged == count, "the acknowledgements that get lost")
        rig.agent.kill()
        rig.proxy.cut()
        rig.proxy.loses_acknowledgements = False
        with hook:
            rig.agent.start()
            total = count + rig.send()
            rig.wait(
                lambda: "".join(m["message"] for m in hook.messages).count("critical level") >= 3, "news"
            )
        rig.assert_undisturbed()
        assert rig.proxy.delivered == total + count


def test_sigterm_stores_and_acknowledges_what_was_counted(tmp_path):
    with Rig(tmp_path, proxy={}, commit_interval=30) as rig:
        rig.agent.start()
        count = rig.send(0.3)
        rig.wait(lambda: rig.proxy.delivered == count, "delivery")
        assert rig.agent.stop() == 0
        rig.wait(lambda: rig.proxy.acknowledged == rig.health()["messages"] > 0, "acknowledgements")
        rig.wait(lambda: dict(rig.client.heard).get("shm/lab/agent") == "offline", "the farewell")
        rig.send(0.6)
        rig.agent.start()
        rig.assert_undisturbed()


def test_a_second_agent_is_refused_and_the_first_goes_on(tmp_path):
    with Rig(tmp_path) as rig:
        rig.agent.start()
        rig.send(0.3)
        second = command("run", "--config", rig.agent.config)
        assert second.returncode != 0
        assert "already running" in second.stderr
        assert "Traceback" not in second.stderr
        rig.assert_undisturbed()
        assert "offline" not in rig.agent.log


def copy_kernel_cache(target):
    """Laid out as numba does under NUMBA_CACHE_DIR."""
    from numba.core.caching import UserProvidedCacheLocator

    for package in Path(shm_agent.__file__).parent.glob("*/__init__.py"):
        name = UserProvidedCacheLocator.get_suitable_cache_subpath(str(package))
        moved = os.environ.get("NUMBA_CACHE_DIR")
        (target / name).mkdir(parents=True)
        for entry in (Path(moved, name) if moved else package.parent / "__pycache__").glob("*.nbc"):
            shutil.copy(entry, target / name)
    return target


def test_a_cut_short_kernel_cache_is_compiled_again(tmp_path):
    with Rig(tmp_path) as rig:
        rig.agent.start()
        rig.send(0.3)
        rig.agent.kill()
        # Only a copy is damaged, and only in part, since compiling every kernel takes long.
        cache, chance, sizes = copy_kernel_cache(tmp_path / "kernels"), random.Random(1), {}
        for entry in sorted(cache.rglob("shm_agent.monitor.*.nbc")):
            sizes[entry] = chance.randrange(entry.stat().st_size // 2)
            os.truncate(entry, sizes[entry])
        rig.agent.env = {"NUMBA_CACHE_DIR": str(cache)}
        rig.agent.start()
        rig.assert_undisturbed()
    assert any(entry.stat().st_size > size for entry, size in sizes.items())


def test_the_system_clock_jumps_either_way(tmp_path):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        pytest.skip("needs libfaketime: sudo apt-get install libfaketime")
    clock = tmp_path / "clock"

    def set_clock(offset):
        draft = tmp_path / "clock.new"
        draft.write_text(f"{offset:+}d\n")
        draft.replace(clock)

    with Rig(tmp_path) as rig:
        set_clock(0)
        rig.agent.env = {
            "LD_PRELOAD": str(library),
            "FAKETIME_TIMESTAMP_FILE": str(clock),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "NO_FAKE_STAT": "1",
        }
        rig.agent.start()
        for offset, share in ((0, 0.05), (-9000, 0.25), (400, 0.4), (0, 0.5)):
            set_clock(offset)
            rig.wait(
                lambda offset=offset: round((rig.health()["time"] - time.time()) / 86400) == offset,
                "the agent to see the jump",
            )
            rig.send(share)
            rig.wait_for_stored()
        rig.assert_undisturbed()


# Runs the agent with a short patience, and with a paho that hangs once the file in argv[1] exists.
HANGING = """
import os, runpy, sys, time
from paho.mqtt.client import Client
from shm_agent.agent import network

network._HUNG_AFTER = 2.0
trigger, loop_misc = sys.argv[1], Client.loop_misc

def hanging(client):
    while client.receive and os.path.exists(trigger):
        time.sleep(0.05)
    return loop_misc(client)

Client.loop_misc, sys.argv = hanging, sys.argv[4:]
runpy.run_module("shm_agent", run_name="__main__")
"""


def test_a_hung_mqtt_thread_stops_the_watchdog(tmp_path):
    trigger, name = tmp_path / "hang", f"shm-faults-{free_port()}"
    with Rig(tmp_path) as rig, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")

        def is_fed(within):
            """Whether a new sign of life comes."""
            systemd.setblocking(False)
            with suppress(BlockingIOError):
                while systemd.recv(99):
                    pass
            systemd.settimeout(within)
            with suppress(TimeoutError):
                while systemd.recv(99) != b"WATCHDOG=1":
                    pass
                return True
            return False

        rig.agent.env = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}
        rig.agent.prefix = [sys.executable, "-c", HANGING, str(trigger)]
        rig.agent.start()
        assert is_fed(PATIENCE)
        trigger.touch()
        rig.send(0.3)
        rig.wait(lambda: "the agent has stopped working" in rig.health()["problems"], "the hang to show")
        assert not is_fed(1.0)
        rig.agent.kill()
        trigger.unlink()
        rig.agent.start()
        rig.assert_undisturbed()
