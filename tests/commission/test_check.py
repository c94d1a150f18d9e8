"""`shm-agent check` against real servers."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from shm_agent.agent.site_runner import SiteRunner
from shm_agent.commission.check import check
from shm_agent.commission.display import sighting_lines
from shm_agent.common.samples import Block
from shm_agent.settings import load_settings
from shm_agent.store.store import Store
from tests.agents import Agent, Client, brace, command, native, write_config
from tests.faults.proxy import Proxy
from tests.faults.quirks import Announces
from tests.servers import Mosquitto, free_port, wait_until
from tests.signals import START, earthquake, quiet


def findings(config):
    checked = check(load_settings(config), config, 0, lambda finding: None)
    return {finding.name: (finding.result, finding.message) for finding in checked.checks}


def test_beside_a_running_agent(tmp_path, mosquitto, influxdb):
    influx = {"url": influxdb.url, "database": "checked"}
    mqtt = {"port": mosquitto.port, "client_id": "the-agent"}
    config = write_config(tmp_path, [brace("a"), brace("silent")], mqtt=mqtt, influx=influx)
    with Client(mosquitto.port) as client, Agent(config) as agent, ThreadPoolExecutor(1) as pool:
        running = pool.submit(command, "check", "--config", config, "--listen", 1, "--json")
        wait_until(lambda: "shm-check-" in mosquitto.log.read_text(), 60)
        for message in native(12 + quiet(5), start=time.time()):
            time.sleep(0.1)
            client.publish("sensors/a", [message])
        result = running.result()
        assert agent.wait_for("a", samples=500)["repeats"] == 0
        assert [text for topic, text in client.heard if topic == "shm/lab/agent"] == ["online"]
        assert mosquitto.log.read_text().count(" as the-agent ") == 1

        # The session of an agent that is down keeps its queue, and the state file its bytes.
        agent.stop()
        stored = (tmp_path / "state/state.db").read_bytes()
        client.publish("sensors/silent", native(quiet(1)))
        assert findings(config)["state"][0] == "ok"
        assert (tmp_path / "state/state.db").read_bytes() == stored
        agent.start().wait_for("silent", samples=100)

    assert (result.returncode, result.stderr) == (0, "")
    report = json.loads(result.stdout)
    assert [each["result"] for each in report["checks"]] == ["ok", "ok", "skipped", "ok", "ok"]
    heard, silent = report["members"]
    assert (heard["shape"], heard["rate_hz"], heard["warnings"]) == ("native", 100, [])
    assert (heard["reading"], heard["noise"]) == pytest.approx((12, 0.02), rel=0.25)
    assert "Nothing" in silent["warnings"][0]
    assert influxdb.query("checked", "SELECT * FROM shm_check")[0]["site"] == "lab"


def test_every_failure_is_told(tmp_path):
    config = write_config(
        tmp_path,
        [brace("a")],
        mqtt={"port": free_port()},
        influx={"url": f"http://127.0.0.1:{free_port()}", "database": "shm"},
        notify={"urls": ["nonsense://hunter2"]},
    )
    result = command("check", "--config", config)
    assert (result.returncode, result.stderr) == (1, "")
    assert [line.split()[:2] for line in result.stdout.splitlines()[2:5]] == [
        ["failed", f"{name}:"] for name in ("notify", "influx", "mqtt")
    ]
    assert "hunter2" not in result.stdout
    assert not (tmp_path / "state").exists()


def test_a_sensors_text_stays_text(tmp_path, mosquitto):
    config = write_config(tmp_path, [brace("[red]a")], mqtt={"port": mosquitto.port})
    with Client(mosquitto.port) as client:
        client.publish("sensors/[red]a", ["[bold]\x1b[2J"], retain=True)
    (seen,) = check(load_settings(config), config, 0.3, lambda finding: None).members
    text = "".join(line.plain for line in sighting_lines(seen))
    assert "[red]a on" in text
    assert "Rejected 1" in text
    assert "\x1b" not in text


def test_an_embedded_broker_with_no_agent(tmp_path):
    config = write_config(tmp_path, [brace("a")], mqtt={"port": free_port(), "embedded": True})
    result, message = findings(config)["mqtt"]
    assert result == "warning"
    assert "not running; start `shm-agent run`" in message


def test_whether_the_state_takes_the_config(tmp_path):
    def state_with(member):
        return findings(write_config(tmp_path, [member], mqtt={"port": free_port()}))["state"]

    assert state_with(brace("a"))[0] == "ok"
    (folder := tmp_path / "state").mkdir()
    with Store.for_counting(folder) as store:
        runner = SiteRunner(load_settings(tmp_path / "agent.toml"), store)
        runner.feed("a", [Block(earthquake(), START, 0.01)], START + 50, 0.0)
        runner.commit_all(0.0)
    stored = (folder / "state.db").read_bytes()

    for member, result, words in (
        (brace("a"), "ok", "fits"),
        (brace("a", yield_length="3000 mm"), "warning", "scored again"),
        (brace("a", unit="in"), "failed", "member rescale"),
        (brace("b"), "warning", "also holds a"),
    ):
        found = state_with(member)
        assert found[0] == result
        assert words in found[1]
    assert (folder / "state.db").read_bytes() == stored
    (folder / "state.db").write_bytes(stored[:5000])
    assert state_with(brace("a"))[0] == "failed"


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_every_message_is_heard_and_a_stray_topic_is_named(tmp_path, mosquitto, protocol):
    members = [brace("a", topic="sensors/+/a"), brace("b", topic="sensors/b/+")]
    with (
        Proxy(mosquitto.port, window=20) as proxy,
        Client(mosquitto.port) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        config = write_config(tmp_path, members, mqtt={"port": proxy.port, "protocol": protocol})
        running = pool.submit(check, load_settings(config), config, 2, lambda finding: None)
        wait_until(lambda: "shm/lab/check" in dict(client.heard), 30)
        client.publish("sensors/a/a", map(str, quiet(2)))
        client.publish("sensors/c/d", ["1"])
        checked = running.result()
    assert checked.members[0].messages == 200
    assert (checked.checks[-1].result, checked.ok) == ("warning", True)
    assert "sensors/c/d, which no member" in checked.checks[-1].message


@pytest.mark.parametrize(
    ("extra", "protocol", "result", "words"),
    [
        ("retain_available false", "5", "warning", "retains no messages"),
        ("max_qos 0", "5", "warning", "takes only QoS 0"),
        ("max_packet_size 300", "5", "failed", "at most 300 bytes"),
        ("acl_file {rules}", "5", "failed", "access rules"),
        ("retain_available false", "3.1.1", "failed", "refuses our last will"),
        ("max_packet_size 300", "3.1.1", "failed", "hangs up on some"),
    ],
)
def test_the_publishers_connection_is_tried(tmp_path, extra, protocol, result, words):
    (rules := tmp_path / "rules").write_text("topic read sensors/#\n")
    with Mosquitto(tmp_path / "broker", extra=extra.format(rules=rules)) as broker:
        mqtt = {"port": broker.port, "protocol": protocol}
        found = findings(write_config(tmp_path, [brace("a")], mqtt=mqtt))["mqtt"]
    assert found[0] == result
    assert words in found[1]


def test_a_short_session_is_told_and_nothing_is_left_behind(tmp_path):
    with Mosquitto(tmp_path / "broker", persistence=True) as broker:
        with Proxy(broker.port, quirk=Announces(SessionExpiryInterval=300)) as proxy:
            for expiry, result in (("90 d", "warning"), (300, "ok")):
                mqtt = {"port": proxy.port, "session_expiry": expiry}
                assert findings(write_config(tmp_path, [brace("a")], mqtt=mqtt))["mqtt"][0] == result
        broker.stop()
    saved = (broker.folder / "mosquitto.db").read_bytes()
    assert b"shm-check" not in saved
    assert b"shm/lab" not in saved


def test_members_without_a_partner_or_a_sensor(tmp_path, mosquitto):
    unsensed = {key: value for key, value in brace("bare", partner="lone").items() if key != "topic"}
    members = [brace("left"), brace("right", partner="left"), brace("lone"), unsensed]
    config = write_config(tmp_path, members, mqtt={"port": mosquitto.port})
    report = json.loads(command("check", "--config", config, "--listen", 0.1, "--json").stdout)
    assert [each["id"] for each in report["members"]] == ["left", "right", "lone"]
    coverage = report["coverage"]
    assert (coverage["without_partner"], coverage["without_sensor"]) == (["lone"], {"bare": "lone"})
    text = command("check", "--config", config, "--listen", 0).stdout
    assert "lone has no partner, and so nothing to be compared with" in text
    assert "bare has no sensor; its damage is estimated from lone" in text

    (recording := tmp_path / "quake.csv").write_text("1\n2\n")
    result = command("replay", recording, "--config", config, "--member", "bare")
    assert result.returncode == 2
    assert (
        'has no sensor, and so no topic to publish to; replay its partner with --member "lone"'
        in result.stderr
    )


def test_two_sensors_on_one_topic_fail_the_check(tmp_path, mosquitto):
    config = write_config(tmp_path, [brace("a")], mqtt={"port": mosquitto.port})
    with Client(mosquitto.port) as client, ThreadPoolExecutor(1) as pool:
        running = pool.submit(check, load_settings(config), config, 1.5, lambda finding: None)
        wait_until(lambda: "shm/lab/check" in dict(client.heard), 30)
        client.publish("sensors/a", [str(value + place % 2 * 30) for place, value in enumerate(quiet(1))])
        checked = running.result()
    assert not checked.ok
    assert next(sighting_lines(checked.members[0])).plain.split()[0] == "failed"
