"""A whole site as real processes, and the checks that every fault scenario ends with."""

import re
import signal
import sqlite3
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest

from shm_agent.agent.overview import overview
from shm_agent.store.store import Store
from tests.agents import Agent, Client, brace, write_config
from tests.faults.proxy import Proxy
from tests.faults.streams import LEVELS, all_kinds, interleaved
from tests.servers import Mosquitto, ScriptedInflux, free_port, wait_until
from tests.signals import START, saxey_damage

PATIENCE = 60
"""Seconds to wait for what must happen. Only a failing test waits that long."""


class Rig(ExitStack):
    """Mosquitto, a scripted InfluxDB, a client that plays the sensors and hears alerts, and the agent.

    The agent is not started. `proxy` holds the options of a Proxy for it to connect through, `queue` is the
    broker's limit for one client, and `top` goes into the config. Commits are frequent, to save waiting.
    `broker` is one that already runs, in Mosquitto's place.
    """

    def __init__(
        self, folder, streams=None, *, seed=1, proxy=None, queue=0, persistence=False, broker=None, **top
    ):
        super().__init__()
        self.folder, self.seed = Path(folder), seed
        self.streams = all_kinds(seed) if streams is None else streams
        self.members = [brace(member, **LEVELS) for member in self.streams]
        if len(self.streams) > 1 and "bare" in self.streams:
            # Its event would be dated today, and the others would be in doubt for having missed it.
            self.members[list(self.streams).index("bare")]["event_trigger"] = "1 m"
        self.sent = 0.0
        self.proxy, self.broker = None, broker
        self._clients, self._login = [], broker and broker.login
        self.influx = self.enter_context(ScriptedInflux())
        self.port = agent_port = broker.port if broker else free_port()
        if broker:
            self.connect_client()
        elif not top.get("mqtt", {}).get("embedded"):
            options = {"persistence": persistence, "extra": f"max_queued_messages {queue}", "port": self.port}
            self.broker = self.enter_context(Mosquitto(self.folder / "broker", **options))
            self.connect_client()
        if proxy is not None:
            self.proxy = self.enter_context(Proxy(self.port, **proxy))
            agent_port = self.proxy.port
        self._top = {"commit_interval": 0.2} | top
        self._top["mqtt"] = {"port": agent_port} | top.get("mqtt", {})
        self._top["mqtt"] |= dict(zip(("username", "password"), self._login or (), strict=False))
        self._top["influx"] = {"url": self.influx.url, "database": "shm"} | top.get("influx", {})
        self.write_config()
        self.callback(lambda: self.agent.process and self.agent.kill())

    def write_config(self):
        """Again after `members` has changed, while the agent is not running."""
        self.agent = Agent(write_config(self.folder, self.members, **self._top))

    def connect_client(self):
        """Again after the broker has restarted."""
        if self._clients:
            self.client.__exit__()
        self.client = self.enter_context(Client(self.port, prepare=self._log_in))
        self._clients.append(self.client)

    def _log_in(self, client):
        if self._login:
            client.username_pw_set(*self._login)

    def send(self, until=1.0, seconds=0.0):
        """Publish on to this share of every stream, spread over `seconds`. Returns how many messages."""
        messages = interleaved(self.streams, self.sent, until)
        self.sent, deliveries = until, []
        for topic, payload in messages:
            deliveries.append(self.client.paho.publish(topic, payload, 1))
            if seconds:
                time.sleep(seconds / len(messages))
        for delivery in deliveries:
            delivery.wait_for_publish(PATIENCE)
        return len(messages)

    @contextmanager
    def agent_frozen(self):
        self.agent.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.agent.process.send_signal(signal.SIGCONT)

    def wait(self, predicate, what, timeout=PATIENCE):
        try:
            return wait_until(predicate, timeout, what)
        except TimeoutError as error:
            raise AssertionError(f"{error}\n{self.agent.log}") from None

    def wait_for_stored(self, lost=(0.0, 0.0), timeout=PATIENCE):
        """Each member's status, once it holds all that was sent but for the `lost` shares."""
        statuses = {}
        for member, stream in self.streams.items():
            sent, missing = (len(interleaved({member: stream}, *span)) for span in ((0, self.sent), lost))
            samples = (sent - missing) * len(stream.values) // len(stream.payloads)
            statuses[member] = self.agent.wait_for(member, timeout, samples=samples)
        return statuses

    def health(self):
        return overview(self.agent.settings)["agent"]

    def query(self, sql):
        path = self.agent.settings.state_dir / "state.db"
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as connection:
            return connection.execute(sql).fetchall()

    def alerts(self, kind=None):
        return [alert for client in self._clients for alert in client.alerts(kind)]

    def alerts_in_influx(self):
        lines = [line for line in self.influx.lines if line.startswith("shm_alert,")]
        return {re.search(r'[ ,]id="([^"]+)"', line)[1] for line in lines}

    def wait_for_alerts(self, identities):
        self.wait(lambda: identities <= {alert["id"] for alert in self.alerts()}, f"{identities} over MQTT")
        self.wait(lambda: identities <= self.alerts_in_influx(), f"{identities} in InfluxDB")

    def outcome(self):
        """Send the rest, and check the count against the peer and the alerts against the levels."""
        self.send()
        self.wait_for_stored()
        levels = {f"lab/{member}/1/damage/{level}" for member in self.streams for level in LEVELS}
        events = {f"lab/{member}/1/event/1-inspect" for member in self.streams if member != "bare"}
        self.wait_for_alerts(levels | events)
        assert self.agent.stop() == 0, self.agent.log
        assert "Traceback" not in self.agent.log
        assert {alert["id"] for alert in self.alerts("damage")} == levels
        assert len({(alert["id"], alert["damage"]) for alert in self.alerts("damage")}) == len(levels)
        outcomes = {member: self._outcome_of(member) for member in self.streams}
        for member, stream in self.streams.items():
            assert outcomes[member].samples == len(stream.values)
            assert outcomes[member].damage == pytest.approx(saxey_damage(stream.values), rel=1e-5)
        return outcomes

    def assert_undisturbed(self):
        for member, outcome in self.outcome().items():
            expected = undisturbed(self.seed)[member]
            assert outcome.damage == pytest.approx(expected.damage, rel=1e-12)
            assert outcome.event == pytest.approx(expected.event, rel=1e-6), member
            assert outcome.waveform == expected.waveform, (member, len(outcome.waveform))
            assert (outcome.verdict, outcome.faults) == (expected.verdict, expected.faults), member

    def assert_loss_is_flagged(self, lost):
        """The shares `lost` of every stream never came, and they lay within the shaking."""
        self.send()
        for member, status in self.wait_for_stored(lost).items():
            assert status["faults"].get("gap"), (member, status["faults"])
            assert (status["verdict"], status["lower_bound"]) == ("insufficient-data", True), member
            assert "a gap in the data" in " ".join(status["reasons"]), member
            assert 0 < status["damage"] <= saxey_damage(self.streams[member].values)
        timed = [member for member in self.streams if member != "bare"]
        self.wait_for_alerts({f"lab/{member}/1/event/1-insufficient-data" for member in timed})

    def _outcome_of(self, member):
        status = self.agent.status(member)
        outcome = Outcome(status["samples"], status["damage"], status["faults"])
        if member == "bare":
            return outcome
        with Store.for_reading(self.agent.settings.state_dir) as store:
            event, *later = store.journal.events(member)
            waveform = store.waveforms.load(member, event.number)
        times = event.start - START, event.end - START
        return outcome._replace(
            verdict=status["verdict"],
            event=(len(later), *times, event.damage_added, event.highest, event.lowest),
            # The quiet lead before an event is kept in memory only.
            waveform=waveform.deformation[waveform.times > event.start].tolist(),
        )


class Outcome(NamedTuple):
    samples: int
    damage: float
    faults: dict
    verdict: str | None = None
    event: tuple = ()
    waveform: list | None = None


@cache
def undisturbed(seed):
    with tempfile.TemporaryDirectory() as folder, Rig(folder, seed=seed) as rig:
        rig.agent.start()
        return rig.outcome()


def memory_mb(process, kind="VmRSS"):
    """Resident memory now, or with "VmHWM" at its peak."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(rf"{kind}:\s+(\d+)", status)[1]) * 1024 / 1e6
