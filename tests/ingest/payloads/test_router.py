import msgspec
import pytest
from paho.mqtt.client import topic_matches_sub
from pydantic import ValidationError

from shm_agent.common.errors import StateError
from shm_agent.common.samples import Block
from shm_agent.ingest import router as router_module
from shm_agent.ingest.payloads import limits
from shm_agent.ingest.router import Router
from shm_agent.ingest.topic_settings import ChannelSettings
from tests.ingest.payloads.helpers import (
    NEW_YEAR,
    NOW,
    block_of,
    error_of,
    only_block,
    only_error,
    router_for,
    send,
)

T = NEW_YEAR


def members(**settings):
    return Router({member: ChannelSettings(**{"topic": "s", **keys}) for member, keys in settings.items()})


@pytest.mark.parametrize(
    "settings",
    [
        *(
            {"topic": topic}
            for topic in [
                "",
                "a/#/b",
                "a+",
                "a\0",
                " a",
                "$share/g/a",
                "spBv1.0/g/DBIRTH/n/d",
                "spBv1.0/g/DDATA/n",
            ]
        ),
        *({"timezone": zone} for zone in ["Mars/Olympus", "+25:00", "Europe", ""]),
        *({"sample_rate": rate} for rate in [0, -1, True, float("inf"), "fast"]),
        {"field": ""},
        {"time_unit": "h"},
        {"tags": "id=j1"},
    ],
)
def test_bad_settings_are_refused_by_key(settings):
    with pytest.raises(ValidationError) as caught:
        ChannelSettings(**{"topic": "s", **settings})
    assert caught.value.errors()[0]["loc"] == tuple(settings)


def test_one_decoding_serves_every_member(monkeypatch):
    calls = []
    decode = router_module.decode
    monkeypatch.setattr(router_module, "decode", lambda payload: calls.append(payload) or decode(payload))
    router = members(a={"field": "a"}, lost={"field": "c"}, b={"field": "b", "force_field": "force"})
    first, lost, second = send(router, {"t": T, "dt": 1, "a": [1, 2], "b": [3, 4], "force": [5, 6]})
    assert (first, second) == (Block([1, 2], T, 1), Block([3, 4], T, 1, force=[5, 6]))
    assert "no field 'c'; set field to one of 'a', 'b'" in str(lost)
    assert len(calls) == 1
    assert send(router, "1", topic="other") == []


@pytest.mark.parametrize(
    ("payload", "tag"),
    [
        ("j,id=j1 d=1\nj,id=j2 d=2", "id"),
        ("j1 d=1\nj2 d=2", "measurement"),
        ({"metrics": [{"name": "j", "tags": {"id": f"j{n}"}, "fields": {"d": n}} for n in (1, 2)]}, "id"),
        ([{"bn": "j1", "n": "d", "v": 1}, {"bn": "j2", "n": "d", "v": 2}], "bn"),
        ([{"id": "j1", "d": 1}, {"id": "j2", "d": 2}], "id"),
    ],
)
def test_series_are_never_merged(payload, tag):
    assert f"'d' '{tag}=j1', 'd' '{tag}=j2'; set tags" in error_of(payload, field="d")
    assert block_of(payload, field="d", tags={tag: "j2"}).values == [2]
    assert send(router_for(tags={tag: "j3"}), payload) == []
    assert "no tag 'typo'" in error_of(payload, tags={"typo": "j1"})


def test_an_unclear_field_lists_the_candidates():
    assert "'disp', 'volts'; set field" in error_of({"disp": None, "volts": 3.3, "ok": True, "seq": 1})
    assert "'a.d', 'b.d'; set field" in error_of({"a": {"d": 1}, "b": {"d": 2}}, field="d")
    assert block_of({"a": {"d": 1}, "d": 2}, field="d").values == [2]


def test_chirpstack_devices_under_a_wildcard():
    router = router_for(topic="app/+/up", tags={"deviceName": "north"})
    for name, expected in [("south", []), ("north", [Block([1])])]:
        assert (
            send(router, {"deviceInfo": {"deviceName": name}, "object": {"d": 1}}, f"app/{name}/up")
            == expected
        )
    assert send(router, {"deviceInfo": {"deviceName": "north"}, "margin": 7}, "app/north/up") == []


@pytest.mark.parametrize(
    ("settings", "first", "second", "remedy"),
    [
        ({"topic": "s/+"}, ("1", "s/a"), ("2", "s/b"), "write the exact topic"),
        ({"field": "d"}, ("j,id=a d=1", "s"), ("j,id=b d=2", "s"), "set tags"),
        ({}, ({"disp": 1}, "s"), ({"volts": 2}, "s"), "set field"),
        ({}, ("1", "s"), ({"volts": 2}, "s"), "set field"),
    ],
)
def test_a_second_series_in_its_own_messages_is_refused_even_after_a_restart(settings, first, second, remedy):
    router = router_for(**settings)
    only_block(send(router, *first))
    assert router.changed
    state = msgspec.msgpack.decode(msgspec.msgpack.encode(router.state()))
    only_block(send(router, *first))
    assert not router.changed
    restarted = router_for(**settings)
    restarted.restore(state)
    for each in (router, restarted):
        assert remedy in only_error(send(each, *second))
        assert only_block(send(each, *first)).values == [1]
    reconfigured = router_for(**{**settings, "topic": "#"})
    reconfigured.restore(state)
    assert only_block(send(reconfigured, *second)).values == [2]


def test_a_stray_first_message_does_not_lock_out_native_ones():
    router = router_for()
    send(router, {"uptime": 1})
    assert only_block(send(router, {"t": T, "value": 2})).values == [2]


def test_other_traffic_is_no_fault_once_the_member_is_heard():
    router = router_for(topic="tele/#", field="d")
    only_block(send(router, "j d=1", "tele/SENSOR"))
    assert send(router, "cpu load=1", "tele/SENSOR") == []
    assert send(router, "Online", "tele/LWT") == send(router, {"Heap": 2}, "tele/STATE") == []


def test_damaged_state_is_refused():
    with pytest.raises(StateError):
        router_for().restore({"births": {"g/n": 3}})


@pytest.mark.parametrize(
    ("wanted", "filters"),
    [
        (["a/b", "a/b", "a/c"], ["a/b", "a/c"]),
        (["a/b", "a/+", "a/b/c"], ["a/b/c", "a/+"]),
        (["a/+/c", "a/b/+"], ["a/+/+"]),
        (["a", "a/#"], ["a/#"]),
        (["$SYS/a", "#"], ["$SYS/a", "#"]),
    ],
)
def test_no_topic_is_subscribed_twice(wanted, filters):
    settings = {f"m{index}": {"topic": topic} for index, topic in enumerate(wanted)}
    assert members(**settings).filters == filters
    for topic in ["a", "a/b", "a/", "a/b/c", "a/x/y", "$SYS/a", "b"]:
        expected = [member for member, keys in settings.items() if topic_matches_sub(keys["topic"], topic)]
        assert sorted(member for member, _ in members(**settings).route(topic, b"1", NOW)) == expected


def test_the_topic_cache_is_bounded():
    router = router_for(topic="s/#")
    for index in range(5000):
        send(router, "1", f"s/{index}")
    assert len(router._by_topic) + len(router._native) <= 4097


OVER_LIMIT = {
    "bytes": b" " * limits.MAX_PAYLOAD_BYTES + b"1",
    "100,000 samples": b'{"t":1,"dt":1,"values":[' + b"1," * limits.MAX_SAMPLES + b"1]}",
    "250,000 values": b"[" + b"1," * (limits.MAX_VALUES + 1) + b"1]",
    "50,000 lines": b"j d=1\n" * (limits.MAX_RECORDS + 1),
    "objects and arrays": b"[" * (limits.MAX_RECORDS + 1),
    "nested more than 32": b'{"a":' * 33 + b"1" + b"}" * 33,
    "levels deep": b"[" * 20_000,
    "256 characters": b'{"' + b"a" * 257 + b'":1}',
    "50,000 fields": b"{" + b",".join(b'"%d":1' % index for index in range(limits.MAX_RECORDS + 1)) + b"}",
    "64 tags": b"j" + b"".join(b",t%d=1" % index for index in range(65)) + b" d=1",
}


@pytest.mark.parametrize("cause", OVER_LIMIT)
def test_limits(cause):
    assert cause in error_of(OVER_LIMIT[cause])


def test_messages_at_the_limits_are_read():
    assert len(block_of({"t": T, "dt": 1, "values": [1.5] * limits.MAX_SAMPLES}).values) == limits.MAX_SAMPLES
    assert block_of(b'{"b":[],' + b'"a":{' * 31 + b'"x":1' + b"}" * 32).values == [1]


def test_errors_quote_little_and_escape_it():
    text = error_of("\x1b[2J\n" + "x" * 10_000)
    assert "\\x1b[2J\\n" in text
    assert len(text) < 150
