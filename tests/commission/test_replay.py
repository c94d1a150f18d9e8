"""What `replay` puts on a real broker, read back through the agent's own decoder."""

import json
import time
from contextlib import contextmanager

import numpy as np
import pytest

from shm_agent.commission import replay as replaying
from shm_agent.commission import replay_timing
from shm_agent.commission.encoder import MessageSamples, check_topic, encode_message, rehearse
from shm_agent.common.errors import ShmError
from shm_agent.common.samples import Block
from shm_agent.ingest.router import Router
from shm_agent.ingest.topic_settings import ChannelSettings
from shm_agent.ingest.zones import parse_time
from shm_agent.record.timed import samples_of
from shm_agent.settings import load_settings
from tests.agents import Agent, Client, brace, command, write_config
from tests.servers import Mosquitto, free_port, wait_until
from tests.signals import START, earthquake, saxey_damage

VALUES, FORCE = np.array([1.25, np.nan, -0.1]), np.array([10.0, 20.0, np.nan])
PIECE = MessageSamples(START + np.arange(3) / 100, 0.01, VALUES, FORCE, "in", "kip")


@pytest.mark.parametrize("piece", [PIECE, PIECE._replace(times=START + np.array([0, 0.5, 7]), step=None)])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"field": "VL53L0X.Distance"},
        {"field": "data[2]", "force_field": "data[3]"},
        {"field": "0"},
        {"time_unit": "ms"},
        {"time_field": "meta.stamp", "time_unit": "ns"},
        {"field": "x", "force_field": "load.kip", "time_field": "at", "tags": {"id": 7, "a.b": "j1"}},
    ],
)
def test_the_agent_reads_what_was_meant(keys, piece):
    channel = ChannelSettings(topic="a", **keys)
    router = Router({"m": channel})
    for _ in range(2):  # the second message may take the fast path
        ((_, block),) = router.route("a", encode_message(channel, piece), START)
        times, values, force = samples_of([block])
        np.testing.assert_allclose(times, piece.times, rtol=0, atol=1e-6)
        np.testing.assert_array_equal([values, force], [VALUES, FORCE])
        assert (block.unit, block.force_unit) == ("in", "kip")
    assert b"null" in encode_message(channel, piece)


def test_samples_that_share_a_time_are_replayed_as_one_series():
    channel = ChannelSettings(topic="a", field="x")
    piece = MessageSamples(
        np.array([START, START, START + 1]), None, np.array([1.0, 2.0, 3.0]), None, None, None
    )
    ((_, block),) = Router({"m": channel}).route("a", encode_message(channel, piece), START)
    assert (block.values, block.times) == ([1, 2, 3], [START, START, START + 1])


@pytest.mark.parametrize("topic", ["a/+", "a/#", "spBv1.0/plant/NDATA/node", "$SYS/x"])
def test_topics_that_cannot_be_replayed_to(topic):
    with pytest.raises(ShmError, match="replay to a member with a plain topic"):
        check_topic("m", ChannelSettings(topic=topic))


def test_nothing_is_lost_or_misplaced_silently():
    with pytest.raises(ShmError, match="would not read"):
        rehearse("m", {"m": ChannelSettings(topic="a", field="x", force_field="x")}, PIECE)
    with pytest.raises(ShmError, match="set force_field"):
        rehearse("m", {"m": ChannelSettings(topic="a", field="x", time_field="at")}, PIECE)
    channels = {name: ChannelSettings(topic="a", field=field) for name, field in ("mx", "nx", "oy")}
    counts, rejects = rehearse("m", channels, PIECE)
    assert '"n" has the same topic, and will count' in counts
    assert '"o" has the same topic, and will reject' in rejects


@pytest.mark.parametrize(
    ("rate", "speed", "size", "end"),
    [(100, 1, 100, 341), (10, 5, 50, 682), (1000, 1, 200, 34.1), (1, 0, 200, 0)],
)
def test_message_size_and_pace(rate, speed, size, end):
    due, pieces = zip(
        *replay_timing.pieces([Block(np.arange(34_100.0))], START, 1 / rate, speed), strict=True
    )
    assert max(len(piece.values) for piece in pieces) == size
    assert len(pieces) < 1000
    assert due[-1] == pytest.approx(end, rel=1e-4)
    times = np.concatenate([piece.times for piece in pieces])
    np.testing.assert_allclose(times, START + np.arange(34_100) / rate, rtol=0, atol=1e-6)


def test_a_time_that_steps_back_is_kept_and_takes_no_time():
    blocks = [Block([1.0, 2.0], times=[START, START + 2]), Block([3.0, 4.0], times=[START - 9, START - 7])]
    sent = [(due, piece.times[0] - START) for due, piece in replay_timing.pieces(blocks, None, 0.01, 1)]
    assert sent == [(0, 0), (2, 2), (2, -9), (4, -7)]


def test_start_times():
    for text in ("1767225600", "2026-01-01T00:00:00Z", "2026-01-01 09:00"):
        assert parse_time(text, "Asia/Tokyo", "--start") == START
    for text in ("yesterday", "nan", "12"):
        with pytest.raises(ShmError, match="--start"):
            parse_time(text, "UTC", "--start")


def send(folder, port, blocks, start="now", speed=0, mqtt=None, **keys):
    settings = load_settings(write_config(folder, [brace("a", **keys)], mqtt={"port": port, **(mqtt or {})}))
    notices = []
    sent = replaying.replay(
        settings, settings.members[0], blocks, start=start, speed=speed, notice=notices.append
    )
    return sent, " ".join(notices)


def test_replays_go_on_in_time_while_the_agent_is_down(tmp_path, mosquitto):
    values = earthquake(peak=80)
    with Agent(write_config(tmp_path, [brace("a")], mqtt={"port": mosquitto.port})) as agent:
        agent.stop()
        first, _ = send(tmp_path, mosquitto.port, [Block(values)])
        second, _ = send(tmp_path, mosquitto.port, [Block(values)])
        assert second.first == pytest.approx(first.last + 0.01, abs=1e-5)
        status = agent.start().wait_for("a", samples=2 * len(values))
    assert status["damage"] == pytest.approx(saxey_damage(np.tile(values, 2)), rel=1e-4)
    assert (status["faults"], status["repeats"]) == ({}, 0)
    with Mosquitto(tmp_path / "other") as other:  # which retains nothing, so only the state can tell
        third, notices = send(tmp_path, other.port, [Block([0.0, 0.0])], sample_rate=50)
    assert third.first == pytest.approx(second.last + 0.02, abs=1e-5)
    assert "50 Hz" in notices
    assert "nobody was subscribed" in notices


def test_the_retained_status_tells_where_to_go_on(tmp_path, mosquitto):
    newest = time.time() + 1000
    with Client(mosquitto.port) as client:
        client.publish("shm/lab/a/status", [json.dumps({"id": "a", "time": newest})], retain=True)
    assert send(tmp_path, mosquitto.port, [Block([1.0, 2.0], 0.0, 0.5)])[0].first == newest + 0.5
    kept, notices = send(tmp_path, mosquitto.port, [Block([1.0, 2.0], START, 0.5)], start=None)
    assert kept.first == START
    assert "--start now" in notices


def test_no_sample_leaves_before_its_time(tmp_path, mosquitto):
    began = time.monotonic()
    send(tmp_path, mosquitto.port, [Block([1.0, 2.0], 0.0, 8.0)], speed=10)
    assert time.monotonic() - began >= 0.8


@pytest.mark.parametrize(("start", "first"), [([], START), (["--start", "2026-01-02"], START + 23 * 3600)])
def test_the_command_with_dated_files(tmp_path, mosquitto, start, first):
    config = write_config(tmp_path, [brace("a", timezone="+01:00")], mqtt={"port": mosquitto.port})
    files = [tmp_path / "one.csv", tmp_path / "two.csv"]
    for minute, file in enumerate(files):
        rows = [
            f"2026-01-01 01:0{minute}:{second:02},{value}" for second, value in ((0, 1), (20, ""), (40, 3))
        ]
        file.write_text("\n".join(["time,disp (cm)", *rows]))
    with Client(mosquitto.port, "sensors/#") as client:
        result = command("replay", *files, "--config", config, "--speed", 0, *start)
        assert "Sent 6 samples" in result.stdout, result.stderr
        wait_until(lambda: sum(len(json.loads(text)["values"]) for _, text in client.heard) == 6)
    messages = [json.loads(text) for _, text in client.heard]
    samples = [
        (message["t"] + index * message.get("dt", 0) - first, value, message["unit"])
        for message in messages
        for index, value in enumerate(message["values"])
    ]
    assert samples == [(20 * row, value, "cm") for row, value in enumerate([1, None, 3] * 2)]


@contextmanager
def refusal(words):
    with pytest.raises(ShmError, match=rf"^MQTT 127\.0\.0\.1:\d+: .*{words}"):
        yield


def test_a_broker_that_is_absent_or_refuses(tmp_path):
    blocks = [Block([1.0, 2.0])]
    with refusal("cannot connect"):
        send(tmp_path, free_port(), blocks)
    (rules := tmp_path / "rules").write_text("user reader\ntopic read #\n")
    with Mosquitto(tmp_path / "broker", users={"reader": "right"}, extra=f"acl_file {rules}") as broker:
        with refusal("check username and password"):
            send(tmp_path, broker.port, blocks, mqtt={"username": "reader", "password": "wrong"})
        with refusal("refused a message on sensors/a .* 0 samples"):
            send(tmp_path, broker.port, blocks, mqtt={"username": "reader", "password": "right"})


def test_a_broker_that_goes_away(tmp_path, mosquitto, monkeypatch):
    def blocks(then):
        yield Block([1.0, 2.0])
        then()
        yield Block([3.0, 4.0])

    assert send(tmp_path, mosquitto.port, blocks(mosquitto.restart))[0].samples == 4
    monkeypatch.setattr(replaying, "PATIENCE", 0.3)
    with refusal("no acknowledgement"):
        send(tmp_path, mosquitto.port, blocks(mosquitto.kill))


def test_a_restart_of_the_clock_is_not_closed_up():
    blocks = [
        Block(np.zeros(2), times=np.array(times), restart=times[0] > 0) for times in ([0, 1.0], [2, 3.0])
    ]
    times = np.concatenate([piece.times for _, piece in replay_timing.pieces(blocks, START, 1, 0)])
    assert (times - START).tolist() == [0, 1, 62, 63]
