"""The disk fills up or turns read-only under the running agent."""

import resource
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.agents import native
from tests.faults.rig import Rig, memory_mb
from tests.faults.streams import Stream
from tests.signals import quiet

PRIVATE_MOUNTS = ["unshare", "--user", "--map-root-user", "--mount"]


def may_mount(folder):
    with suppress(OSError):
        trial = [*PRIVATE_MOUNTS, "mount", "-t", "tmpfs", "none", folder]
        return subprocess.run(trial, capture_output=True, check=False).returncode == 0
    return False


def mount_for(agent, *words):
    """Mount in the agent's own namespace, which ends with it."""
    enter = ["nsenter", "--target", str(agent.process.pid), "--user", "--mount", "--preserve-credentials"]
    subprocess.run([*enter, "mount", *words], check=True)


@contextmanager
def writes_refused(agent):
    """Every write to a file fails, also where the file is open already."""
    before = resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (0, before[1]))
    yield
    if agent.process.poll() is None:
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, before)


def send_into_the_fault(rig, until):
    """Nothing more is acknowledged, the agent says why, and alerts still go out."""
    acknowledged = rig.proxy.acknowledged
    rig.send(until)
    rig.wait(lambda: len(rig.alerts("damage")) >= 2 * len(rig.streams), "the alerts that cannot be stored")
    (alert,) = rig.alerts("storage")
    assert alert["level"] == "critical"
    assert "full or read-only disk" in alert["message"]
    assert alert["message"] in rig.agent.log
    assert rig.proxy.acknowledged == acknowledged


def begin(rig):
    rig.agent.start()
    count = rig.send(0.05)
    rig.wait(lambda: rig.proxy.acknowledged == count, "acknowledgements")


def assert_recovers(rig):
    rig.wait(lambda: any(alert["level"] == "info" for alert in rig.alerts("storage")), "recovery")
    rig.wait_for_alerts({alert["id"] for alert in rig.alerts("storage")})
    rig.assert_undisturbed()


def test_a_full_disk(tmp_path):
    with Rig(tmp_path, proxy={}) as rig:
        if not may_mount(tmp_path):
            begin(rig)
            with writes_refused(rig.agent):
                send_into_the_fault(rig, 0.5)
            assert_recovers(rig)
            return
        state = rig.agent.settings.state_dir
        state.mkdir()
        script = 'mount -t tmpfs -o size=16m none "$0" && exec "$@"'
        rig.agent.prefix = [*PRIVATE_MOUNTS, "sh", "-c", script, state]
        begin(rig)
        disk = Path(f"/proc/{rig.agent.process.pid}/root{state}")
        with pytest.raises(OSError, match="No space left"):
            (disk / "ballast").write_bytes(bytes(17_000_000))
        send_into_the_fault(rig, 0.5)
        (disk / "ballast").unlink()
        rig.send()
        total = sum(len(stream.payloads) for stream in rig.streams.values())
        rig.wait(lambda: rig.proxy.acknowledged == total, "acknowledgements")
        rig.wait(lambda: len({alert["id"] for alert in rig.alerts("storage")}) == 2, "recovery")
        rig.wait_for_alerts({alert["id"] for alert in rig.alerts()})
        # The small disk ends with the agent, so the checks get a copy.
        with rig.agent_frozen():
            for name in ("state.db", "state.db-wal"):
                (state / name).write_bytes((disk / name).read_bytes())
        rig.assert_undisturbed()


def test_a_read_only_disk(tmp_path):
    with Rig(tmp_path, proxy={}) as rig:
        state, mounts = rig.agent.settings.state_dir, may_mount(tmp_path)
        rig.agent.prefix = PRIVATE_MOUNTS if mounts else []
        begin(rig)
        # A mount cannot take write access from an open file, as a failing card does, so it takes both.
        with writes_refused(rig.agent):
            if mounts:
                mount_for(rig.agent, "--bind", "-o", "ro", state, state)
            send_into_the_fault(rig, 0.5)
        if mounts:
            mount_for(rig.agent, "-o", "remount,bind,rw", state)
        assert_recovers(rig)


def test_a_kill_while_nothing_can_be_stored_loses_nothing(tmp_path):
    with Rig(tmp_path, proxy={}) as rig:
        begin(rig)
        with writes_refused(rig.agent):
            send_into_the_fault(rig, 0.5)
            rig.agent.kill()
        unstored = {alert["id"] for alert in rig.alerts("damage")}
        rig.client.heard.clear()
        rig.agent.start()
        rig.wait_for_alerts(unstored)
        rig.assert_undisturbed()


def test_a_start_on_a_disk_that_takes_nothing_names_the_cause(tmp_path):
    with Rig(tmp_path) as rig:
        rig.agent.prefix = ["prlimit", "--fsize=0"]
        rig.agent.start(wait=False).wait_for_log("full or read-only disk")
        assert rig.agent.process.wait(30) != 0
        rig.agent.prefix = []
        rig.agent.start()
        rig.assert_undisturbed()


def test_a_long_fault_holds_the_broker_back_and_keeps_mqtt_5(tmp_path):
    """More comes than the agent may hold, and for longer than its keep-alive."""
    values = quiet(150)
    streams = {"calm": Stream(values, [payload.ljust(500_000) for payload in native(values)])}
    with Rig(tmp_path, streams, mqtt={"keepalive": 2}) as rig:
        rig.agent.start()
        before = memory_mb(rig.agent.process)
        with writes_refused(rig.agent):
            rig.send()
            rig.agent.wait_for_log("connected again")
        assert rig.wait_for_stored()["calm"]["faults"] == {}
        assert memory_mb(rig.agent.process, "VmHWM") < before + 50
        assert "hung up" not in rig.agent.log
