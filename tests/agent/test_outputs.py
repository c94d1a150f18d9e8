"""Alerts, the retained status and InfluxDB come to agree with `status`, whatever has changed it."""

import json
import urllib.request
import uuid

import pytest

from shm_agent.agent.restore import restore_backup
from shm_agent.store.backup import back_up
from shm_agent.store.store import Store
from tests.agent.test_crossings import DOUBT, A, site
from tests.agents import Agent, Client, brace, command, write_config
from tests.monitor.rig import blocks
from tests.servers import wait_until
from tests.signals import START, earthquake

STREAM = blocks(A[:20_000])
DESTROYING = blocks(earthquake(peak=150), START + 200)


class Watched:
    """A site whose outbox is delivered to a real InfluxDB when the test looks."""

    def __init__(self, folder, influxdb):
        self.server, self.database, self.alerts = influxdb, f"d{uuid.uuid4().hex}", []
        influxdb.query("", f"CREATE DATABASE {self.database}")
        self.bench = site(
            folder, brace("a"), brace("b"), influx={"url": influxdb.url, "database": self.database}
        )
        self.bench.play(205, a=STREAM, b=STREAM)

    def deliver(self):
        bench = self.bench
        for _ in range(3):
            bench.settle()
            points = bench.store.outbox.peek("influx", 100_000)
            body = "\n".join(entry.body for entry in points).encode()
            if points:
                urllib.request.urlopen(f"{self.server.url}/write?db={self.database}", body).close()
            self.alerts += bench.sent("mqtt")
            bench.store.outbox.remove(
                [entry.id for entry in points + bench.store.outbox.peek("mqtt", 10_000)]
            )

    def newest(self, field, member="a"):
        query = f"SELECT last({field}) FROM shm_member WHERE member = '{member}'"
        return self.server.query(self.database, query)[0]["last"]

    def agrees_on(self, verdict):
        self.deliver()
        status = self.bench.status()
        told = [
            alert["verdict"] for alert in self.alerts if alert.get("member") == "a" and "verdict" in alert
        ]
        assert (status["verdict"], self.newest("verdict"), told[-1]) == (verdict,) * 3
        assert self.newest("damage") == pytest.approx(status["damage"], abs=1e-9)
        assert self.newest("lower_bound") == status["lower_bound"]
        named = {alert["id"]: alert for alert in self.alerts}
        assert all(named[alert["id"]] == alert for alert in self.alerts)


def test_after_the_newest_samples_are_struck_and_damage_is_assumed(tmp_path, influxdb):
    watched = Watched(tmp_path, influxdb)
    watched.agrees_on("reuse")
    watched.bench.do("strike", "a", start=START + 106, end=START + 999)
    watched.agrees_on(DOUBT)
    watched.bench.do("inspect", "a", running=False, assumed_damage=0.5)
    watched.agrees_on("replace")
    watched.bench.do("undo", statement=2)
    watched.agrees_on(DOUBT)
    watched.bench.do("unstrike", "a")
    watched.agrees_on("reuse")


def test_after_a_replacement_and_its_undoing(tmp_path, influxdb):
    watched = Watched(tmp_path, influxdb)
    watched.bench.play(60, a=DESTROYING, b=DESTROYING)
    watched.agrees_on("replace")
    watched.bench.do("replace", "a")
    watched.agrees_on(DOUBT)
    watched.bench.play(a=blocks(A[:500], START + 250))
    watched.agrees_on("reuse")
    watched.bench.do("undo", statement=1)
    watched.agrees_on("replace")


@pytest.mark.parametrize("lost", [False, True])
def test_after_a_restore(tmp_path, influxdb, lost):
    watched, bench = (each := Watched(tmp_path, influxdb)), each.bench
    bench.play(60, a=DESTROYING, b=DESTROYING)
    watched.deliver()
    back_up(bench.settings.state_dir, tmp_path / "copy.db")
    bench.do("replace", "a")
    bench.play(a=blocks(A[:3000], START + 250))
    watched.agrees_on("reuse")
    bench.store.connection.close()
    if lost:
        (bench.settings.state_dir / "state.db").unlink()
    restore_backup(bench.settings, tmp_path / "copy.db", accept_loss=True)
    bench.store = Store.for_counting(bench.settings.state_dir)
    bench.restart()
    watched.agrees_on("replace")
    bench.do("replace", "a")
    bench.play(a=blocks(A[:500], START + 250))
    watched.agrees_on("reuse")


def test_a_member_that_leaves_and_returns(tmp_path, influxdb):
    watched = Watched(tmp_path, influxdb)
    watched.bench.restart([brace("b")])
    watched.deliver()
    assert (watched.newest("verdict"), watched.newest("urgency")) == ("left", -1)
    assert "a has left the config" in command("status", "-c", watched.bench.config).stdout
    left = json.loads(command("status", "--json", "-c", watched.bench.config).stdout)["left"]
    assert [status["id"] for status in left] == ["a"]
    watched.bench.restart([brace("a"), brace("b")])
    watched.agrees_on("reuse")


def test_the_retained_status_of_a_member_that_has_left_goes(tmp_path, mosquitto):
    def retained():
        """The broker sends what it retains before anything newer."""
        with Client(mosquitto.port, "shm/lab/+/status") as client:
            client.publish("shm/lab/end/status", ["end"])
            wait_until(lambda: ("shm/lab/end/status", "end") in client.heard)
            return {topic.split("/")[2] for topic, text in client.heard if text} - {"end"}

    for members in (["a", "b"], ["b"]):
        config = write_config(tmp_path, list(map(brace, members)), mqtt={"port": mosquitto.port})
        with Agent(config):
            wait_until(lambda members=members: retained() == set(members))
