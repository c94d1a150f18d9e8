import gzip
import zlib

import msgspec
import pytest

from shm_agent.common.samples import Block
from shm_agent.ingest.router import Router
from shm_agent.ingest.topic_settings import ChannelSettings
from tests.ingest.payloads.helpers import (
    NEW_YEAR,
    NOW,
    gaps_as_none,
    only_block,
    only_error,
    restarted,
    router_for,
    send,
)

spb = pytest.importorskip("pysparkplug", reason="needs: pip install --no-deps pysparkplug")
Type = spb.DataType
T = NEW_YEAR
MS = T * 1000
DATA = "spBv1.0/g/DDATA/n/d"


def metric(name, value, alias=None, datatype=Type.DOUBLE, at=MS, **flags):
    return spb.Metric(timestamp=at, name=name, datatype=datatype, value=value, alias=alias, **flags)


def birth(*metrics):
    return spb.DBirth(timestamp=MS, seq=1, metrics=metrics).encode()


def data(*metrics, types=False):
    return spb.DData(timestamp=MS + 500, seq=2, metrics=metrics).encode(include_dtypes=types)


def session(number):
    return metric("bdSeq", number, datatype=Type.INT64)


def born(*metrics, **settings):
    router = router_for(topic=DATA, **settings)
    assert send(router, birth(session(4)), "spBv1.0/g/NBIRTH/n") == []
    send(router, birth(*metrics), "spBv1.0/g/DBIRTH/n/d")
    return router


def test_births_deaths_and_all_that_shares_the_seq_are_subscribed():
    device = {f"spBv1.0/g/{kind}/n/d" for kind in ("DDATA", "DBIRTH", "DDEATH")}
    node = {f"spBv1.0/g/{kind}/n" for kind in ("NBIRTH", "NDEATH")}
    whole = node | {"spBv1.0/g/NDATA/n"} | {name.replace("/d", "/+") for name in device}
    for topic in (DATA, "spBv1.0/g/+/n/d"):
        assert set(router_for(topic=topic, sequence_field="none").filters) == device | node
        assert set(router_for(topic=topic).filters) == whole
    assert set(router_for(topic="spBv1.0/g/NDATA/n").filters) == whole
    assert router_for(topic="spBv1.0/g/#").filters == ["spBv1.0/g/#"]
    assert router_for(topic=DATA).claims("spBv1.0/g/DDATA/n/other")
    assert not router_for(topic=DATA).claims("spBv1.0/g/DDATA/other/d")


def test_node_and_devices_each_get_their_own_metrics():
    topics = {"n": "spBv1.0/g/NDATA/n", "d": DATA, "e": "spBv1.0/g/DDATA/n/e"}
    router = Router({member: ChannelSettings(topic=topic) for member, topic in topics.items()})
    control = metric("Node Control/Rebirth", False, 9, Type.BOOLEAN)
    for alias, (member, topic) in enumerate(topics.items()):
        payload = birth(session(0), control, metric("Disp", 0.5, alias))
        assert router.route(topic.replace("DATA", "BIRTH"), payload, NOW) == [(member, Block([0.5], T))]
    for alias, (member, topic) in enumerate(topics.items()):
        assert router.route(topic, data(metric(None, 1.5, alias, at=None)), NOW) == [
            (member, Block([1.5], T + 0.5))
        ]
    assert router.shape("d") == "sparkplug"


@pytest.mark.parametrize(
    ("datatype", "value"),
    [
        (Type.INT8, -128), (Type.INT16, -2), (Type.INT32, 2 - 2**31), (Type.INT64, -5), (Type.INT16, 32766),
        (Type.UINT16, 65534), (Type.UINT32, 2**32 - 2), (Type.UINT64, 2**63), (Type.FLOAT, -1.25),
        (Type.INT16_ARRAY, (-1, 2)), (Type.UINT32_ARRAY, (2**32 - 2, 0)), (Type.INT64_ARRAY, (-1, 2)),
        (Type.FLOAT_ARRAY, (1.5, -2)), (Type.DOUBLE_ARRAY, (0.1, 0.2)),
    ],
)  # fmt: skip
def test_data_types(datatype, value):
    router = born(metric("Disp", value, 1, datatype), sample_rate=10)
    block = only_block(send(router, data(metric(None, value, 1, datatype)), DATA))
    assert block == (Block(list(value), T, 0.1) if isinstance(value, tuple) else Block([value], T))


def test_a_short_integer_whose_sign_was_extended():
    router = born(metric("Disp", 0, 1, Type.INT16))
    assert only_block(send(router, data(metric(None, -2, 1, Type.INT32)), DATA)).values == [-2]


def test_report_by_exception_history_nulls_and_force():
    router = born(metric("In/Disp", 0, 1), metric("Load", 0, 2), field="Disp", force_field="Load")
    assert send(router, data(metric(None, 7, 2)), DATA) == []
    payload = data(
        metric(None, 3, 1, at=MS + 2000),
        metric(None, 8, 2, at=MS + 2000),
        metric(None, None, 1, at=MS + 1000, is_null=True, is_historical=True),
    )
    block = only_block(send(router, payload, DATA))
    assert block.times == [T + 1, T + 2]
    assert (gaps_as_none(block.values), gaps_as_none(block.force)) == ([None, 3], [None, 8])


@pytest.mark.parametrize("field", [None, "Typo"])
def test_the_field_is_chosen_among_all_that_the_birth_declares(field):
    router = born(metric("Disp", 0, 1), metric("Volts", 0, 2), field=field)
    assert "one of 'Disp', 'Volts'" in only_error(send(router, data(metric(None, 3, 2)), DATA))


def test_aliases_and_units_survive_a_restart():
    declared = spb._protobuf.Payload.FromString(birth(metric("Disp", 0, 1)))
    declared.metrics[0].properties.keys.append("engUnit")
    declared.metrics[0].properties.values.add(type=Type.STRING, string_value="in")
    router = router_for(topic=DATA)
    send(router, declared.SerializeToString(), "spBv1.0/g/DBIRTH/n/d")
    assert router.changed
    second = router_for(topic=DATA)
    second.restore(msgspec.msgpack.decode(msgspec.msgpack.encode(router.state())))
    assert only_block(send(second, data(metric(None, 2, 1)), DATA)) == Block([2], T, unit="in")
    assert not router.changed
    assert not second.changed


def test_a_rebirth_replaces_the_aliases():
    router = born(metric("Disp", 0, 1), metric("Volts", 0, 2), field="Disp")
    send(router, birth(metric("Disp", 0, 2), metric("Volts", 0, 1)), "spBv1.0/g/DBIRTH/n/d")
    assert only_block(send(router, data(metric(None, 24, 1), metric(None, 3, 2)), DATA)).values == [3]


@pytest.mark.parametrize(
    ("topic", "number", "voids"),
    [
        ("NDEATH/n", 4, True),
        ("NDEATH/n", 3, False),
        ("NBIRTH/n", 5, True),
        ("DDEATH/n/d", 0, True),
        ("NDEATH/x", 4, False),
    ],
)
def test_what_voids_the_aliases(topic, number, voids):
    router = born(metric("Disp", 0, 1))
    payload = (
        birth(session(number))
        if "BIRTH" in topic
        else spb.NDeath(MS, session(number)).encode(include_dtypes=True)
    )
    assert send(router, payload, f"spBv1.0/g/{topic}") == []
    results = send(router, data(metric(None, 2, 1)), DATA)
    assert "alias 1" in only_error(results) if voids else only_block(results).values == [2]
    assert router.rebirth_requests() == []


def test_without_a_birth_only_self_describing_metrics_are_read():
    router = router_for(topic=DATA, field="Disp")
    assert send(router, data(metric("Volts", 24.0)), DATA) == []
    signed = metric("Disp", -2, datatype=Type.INT16)
    assert "the type of metric 'Disp'" in only_error(send(router, data(signed), DATA))
    assert only_block(send(router, data(signed, types=True), DATA)).values == [-2]
    assert "no Sparkplug B payload" in only_error(send(router, b'{"value":1}', DATA))


def test_a_rebirth_is_asked_for_sparingly():
    router = router_for(topic=DATA, sparkplug_rebirth=True)
    for delay, expected in [(0, 1), (10, 0), (31, 1)]:
        only_error(send(router, data(metric(None, 2, 1)), DATA, NOW + delay))
        requests = router.rebirth_requests()
        assert len(requests) == expected
    topic, payload = requests[0]
    (command,) = spb.NCmd.decode(payload).metrics
    assert (topic, command.name, command.value) == ("spBv1.0/g/NCMD/n", "Node Control/Rebirth", True)


@pytest.mark.parametrize(("count", "cause"), [(50_001, "50,000 metrics"), (600_000, "bytes of Sparkplug")])
def test_limits(count, cause):
    empty_metric = b"\x12\x00"
    assert cause in only_error(send(router_for(topic=DATA), empty_metric * count, DATA))


def numbered(seq, at, value=1.0, quality=None, **flags):
    """A message with one value of Disp, `at` seconds into the year."""
    payload = spb._protobuf.Payload(timestamp=MS + int(at * 1000), seq=seq)
    added = payload.metrics.add(name="Disp", datatype=Type.DOUBLE, double_value=value, **flags)
    if quality is not None:
        added.properties.keys.append("Quality")
        added.properties.values.add(type=Type.INT32, int_value=quality)
    return payload.SerializeToString()


def node_birth(number, at=0):
    return spb.NBirth(timestamp=MS + at * 1000, seq=0, metrics=[session(number)]).encode()


def counting(**settings):
    router = router_for(topic=DATA, **settings)
    send(router, node_birth(4), "spBv1.0/g/NBIRTH/n")
    send(router, numbered(1, 1), "spBv1.0/g/DBIRTH/n/d")
    return router


def losses(router, numbers):
    return {n: lost for n in numbers if (lost := only_block(send(router, numbered(n % 256, n), DATA)).lost)}


def test_a_break_in_seq_is_a_loss_also_across_the_wrap_and_our_restart():
    router = counting()
    assert losses(router, [*range(2, 20), *range(37, 250), *range(260, 600)]) == {37: 17, 260: 10}
    assert losses(restarted(router, topic=DATA), [603, 604]) == {603: 3}
    assert losses(counting(sequence_field="none"), [2, 9]) == {}


def test_repeats_and_swapped_messages_are_no_new_loss():
    assert losses(counting(), [2, 3, 4, 3, 4, 5, 7, 6, 8]) == {7: 1}


def test_seq_counts_the_messages_of_all_devices_of_a_node():
    router = counting()
    other = "spBv1.0/g/DDATA/n/other"
    assert send(router, numbered(2, 2), other) == []
    assert losses(router, [3]) == {}
    send(router, numbered(6, 6), other)
    send(router, numbered(9, 7), "spBv1.0/g/DDATA/elsewhere/d")
    assert losses(restarted(router, topic=DATA), [7, 8]) == {7: 2}


def test_a_loss_is_not_ours_if_our_samples_go_on_seamlessly():
    router = counting(sample_rate=1)
    assert [only_block(send(router, numbered(seq, at), DATA)).lost for seq, at in [(5, 2), (7, 4)]] == [0, 1]


@pytest.mark.parametrize(("number", "at", "lost"), [(5, 60, 1), (5, 4, 0), (4, 60, 0)])
def test_a_rebirth_is_a_loss_if_the_node_was_away(number, at, lost):
    router = counting()
    losses(router, [2, 3])
    send(router, node_birth(number, at), "spBv1.0/g/NBIRTH/n")
    assert only_block(send(router, numbered(1, at), "spBv1.0/g/DBIRTH/n/d")).lost == lost
    history = numbered(2, at + 1, 7.0, timestamp=MS + 3500, is_historical=True)
    assert only_block(send(router, history, DATA)) == Block([7.0], T + 3.5)
    assert only_block(send(router, numbered(3, at + 2), DATA)).lost == 0


def test_a_historical_value_needs_its_own_time():
    assert "no time of its own" in only_error(send(counting(), numbered(2, 2, is_historical=True), DATA))


def test_a_repeat_without_a_time_is_dropped():
    router = counting(time_field="none")
    assert [len(send(router, numbered(n, n), DATA)) for n in (2, 3, 2, 3, 4)] == [1, 1, 0, 0, 1]


@pytest.mark.parametrize(("quality", "value"), [(192, 1), (0, None), (500, None), (0x80000200, None)])
def test_quality(quality, value):
    assert gaps_as_none(only_block(send(counting(), numbered(2, 2, quality=quality), DATA)).values) == [value]


def packed(body):
    outer = spb._protobuf.Payload(uuid="SPBV1.0_COMPRESSED", body=body)
    outer.metrics.add(name="algorithm", datatype=Type.STRING, string_value="GZIP")
    return outer.SerializeToString()


@pytest.mark.parametrize(
    "compress", [gzip.compress, zlib.compress, lambda raw: zlib.compress(raw, wbits=-15)]
)
def test_compressed_payloads(compress):
    router = counting()
    assert only_block(send(router, packed(compress(numbered(4, 4, 2.5))), DATA)) == Block(
        [2.5], T + 4, lost=2
    )
    assert "cut short" in only_error(send(router, packed(compress(numbered(5, 5))[:-9]), DATA))
    assert "bytes of Sparkplug" in only_error(send(router, packed(compress(bytes(20_000_000))), DATA))
    assert "twice" in only_error(send(router, packed(compress(packed(compress(b"")))), DATA))
