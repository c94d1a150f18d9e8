import copy
import json
import math
import random

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shm_agent.common.errors import PayloadError
from shm_agent.ingest.payloads.limits import EARLIEST_TIME, LATEST_TIME
from shm_agent.ingest.payloads.sparkplug_schema import Payload
from shm_agent.ingest.router import Router
from shm_agent.ingest.topic_settings import ChannelSettings
from tests.ingest.payloads.helpers import NEW_YEAR, binary_block, router_for, send

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)
T = NEW_YEAR
CHANNELS = {
    str(index): ChannelSettings(topic="#", **keys)
    for index, keys in enumerate(
        [
            {},
            {"field": "d", "force_field": "f", "timezone": "Europe/Berlin"},
            {"field": "values[1]", "time_field": "t", "time_unit": "ms"},
            {"field": "d", "tags": {"id": "a"}, "sample_rate": 10},
            {"field": "d", "quality_field": "f", "number_format": "hex", "sequence_field": "t"},
            {"time_field": "none", "sample_rate": 10, "sparkplug_rebirth": True},
        ]
    )
}
METRIC = {"name": "j", "tags": {"id": "a", "unit": "mm"}, "fields": {"d": 1, "f": 2}, "timestamp": T}
DOCUMENTS = [
    {"t": T, "dt": 0.1, "values": [1, 2], "force": [3, 4], "unit": "mm", "force_unit": "kN"},
    {"t": [T, T + 1], "d": [1, 2], "f": [3, 4], "sensor": "a"},
    {"d": [[T, 1], [T + 1, "2 cm"]], "units": "mm", "seq": 1, "q": [True, False]},
    {"a": {"rows": [{"ts": T, "d": "[1]", "q": {"Code": 0}, "n": "x"}, {"ts": 0, "d": 2, "n": "y"}]}},
    {"Time": "2026-10-25T02:30:00", "S": {"d": 1}},
    {"metrics": [METRIC, dict(METRIC)]},
    {"id": "a", "unit": "mm", "rows": [{"t": T, "d": 1}, {"t": T - 1, "d": 2, "f": 1}]},
    [
        {"bn": "j", "bt": T, "bv": 1, "bu": "m", "n": "d", "v": 1},
        {"n": "d", "t": -1, "v": 2},
        {"n": "f", "u": "N", "v": 2},
    ],
    {
        "head": {"environment": {"table_name": "x"}, "fields": [{"name": "d", "units": "mm"}]},
        "data": [{"time": "2026-01-01", "vals": [1]}],
    },
    {"properties": {"observationNames": ["d"], "observations": {"2026-01-02": [1], "2026-01-01": [2]}}},
    {"time": "2026-01-01T00:00:00Z", "deviceInfo": {"devEui": "e", "tags": {"id": "a"}}, "object": {"d": 1}},
]
ODD_VALUES = [
    None,
    True,
    0,
    -1,
    1e308,
    5e-324,
    10**400,
    math.nan,
    math.inf,
    "",
    "x",
    "\ud800",
    "0001-01-01",
    [],
    {},
    [[]],
    [None, 1],
    {"t": 1},
]


def sparkplug_birth():
    payload = Payload(timestamp=T * 1000)
    payload.metrics.add(name=b"d", alias=1, datatype=2, int_value=65535).properties.keys.append(b"engUnit")
    payload.metrics.add(alias=1, timestamp=T, int_value=3)
    payload.metrics.add(name=b"f", alias=2, datatype=30, bytes_value=bytes(8))
    return payload.SerializeToString()


def check(payload, topics=("s",)):
    """Only well-formed blocks and short, printable rejections come out, and the state can be stored."""
    router = Router(CHANNELS)
    for topic in topics:
        for result in send(router, payload, topic):
            if isinstance(result, PayloadError):
                text = str(result)
                assert "decoder failed" not in text, payload
                assert text.isascii()
                assert text.isprintable()
                assert len(text) < 2000
            else:
                check_block(result)
    router.rebirth_requests()
    state, progress = msgspec.msgpack.decode(msgspec.msgpack.encode([router.state(), router.progress()]))
    router.restore(state)
    router.resume(progress)


def check_block(block):
    assert block.values
    for series in (block.values, block.force, block.times):
        if series is not None:
            assert len(series) == len(block.values)
            assert all(type(value) is float and not math.isinf(value) for value in series)
    assert block.times is None or (block.start is None and block.step is None)
    assert block.start is None or block.step is not None or len(block.values) == 1
    assert block.step is None or 0 < block.step < math.inf
    assert all(EARLIEST_TIME <= time < LATEST_TIME for time in block.times or [block.start or 0])
    msgspec.msgpack.encode([block.unit, block.force_unit])


SPARKPLUG_TOPICS = [f"spBv1.0/g/{rest}" for rest in ("DDATA/n/d", "DBIRTH/n/d", "DDATA/n/d", "NDEATH/n")]


@seeded
@given(st.binary(max_size=120))
def test_arbitrary_bytes(payload):
    for prefix in (b"", b"\x89SHM\x01\x01", b"j d="):
        check(prefix + payload)
    check(payload, SPARKPLUG_TOPICS)


KEYS = st.sampled_from(
    [
        "t",
        "dt",
        "value",
        "values",
        "force",
        "d",
        "f",
        "id",
        "n",
        "v",
        "bn",
        "name",
        "fields",
        "metrics",
        "object",
        "Time",
        "unit",
    ]
) | st.text(max_size=3)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
JSON = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=10,
)


@seeded
@given(JSON)
def test_arbitrary_json(document):
    check(json.dumps(document))


def with_one_change(node):
    """Every copy of a document in which one value is odd or gone."""
    yield from ODD_VALUES
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            for replacement in with_one_change(node[key]):
                changed = copy.copy(node)
                changed[key] = replacement
                yield changed
            changed = copy.copy(node)
            del changed[key]
            yield changed


@pytest.mark.parametrize("document", DOCUMENTS)
def test_every_shape_with_each_value_spoilt(document):
    for changed in with_one_change(document):
        check(json.dumps(changed))


@pytest.mark.parametrize(
    ("payload", "topics"),
    [
        (b'j,id=a d=1i,f=2,s="a\\" b" 1767225600\nj,id=a d=-2.5 1767225599\n', ["s"]),
        (binary_block([(b"d", b"mm", 0.5), (b"f", b"kN", 2)], [1, 2, 3, 4], "f"), ["s"]),
        (json.dumps(DOCUMENTS[0]).encode(), ["s", "s"]),
        (sparkplug_birth(), SPARKPLUG_TOPICS),
    ],
    ids=["lines", "binary", "native", "sparkplug"],
)
def test_damaged_bytes(payload, topics):
    chance = random.Random(5)
    for position in range(len(payload)):
        check(payload[:position], topics)
        for _ in range(4):
            check(payload[:position] + chance.randbytes(1) + payload[position + 1 :], topics)


NUMBERS = st.floats() | st.integers() | st.sampled_from([T, T * 1000, 0.01, 1, 0, -9999, None])
READINGS = NUMBERS | st.lists(NUMBERS, max_size=2)
UNITS = st.sampled_from(["mm", "", None])
NATIVE = st.fixed_dictionaries(
    {"t": st.floats(0, 2e11) | NUMBERS},
    optional={"dt": st.floats(0, 2e6) | NUMBERS, "force": READINGS, "unit": UNITS, "force_unit": UNITS}
    | {"seq": NUMBERS},
)


@settings(seeded, max_examples=400)
@given(NATIVE, st.sampled_from(["value", "values", "bare"]), READINGS, st.sampled_from([None, 50]))
def test_the_fast_path_agrees_with_the_general_one(document, key, readings, rate):
    payload = json.dumps(readings if key == "bare" else {**document, key: readings})
    fast, general = router_for(sample_rate=rate), router_for(sample_rate=rate, sequence_field="seq")
    for router in (fast, general):  # a member's first message always takes the general path
        send(router, {"t": 0.5, "value": 1, "seq": 0, "unit": "mm"})
        send(router, {"t": 0.6, "value": 1, "seq": 1})
    assert (list(fast._native), list(general._native)) == (["s"], [])
    assert repr(send(fast, payload)) == repr(send(general, payload))
