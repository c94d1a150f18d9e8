"""No way of wrapping two series in JSON merges them silently, and no harmless label splits one."""

import json
import math
import random

import pytest

from shm_agent.common.samples import Block
from tests.ingest.payloads.helpers import NEW_YEAR as T
from tests.ingest.payloads.helpers import NOW, block_of, error_of, readings, router_for, send, stream

KEYS = ["id", "name", "tagname", "sensorName", "where", "k", "Messstelle", "port", "src", "addr"]
NAMES = [
    ("a", "b", "c", "d"),
    ("Plc.North", "Plc.South", "Plc.East", "Plc.West"),
    (5, 6, 7, 8),
    (17, 3, 40, 9),
]
WORDS = ["data", "payload", "rows", "d", "values", "body", "items"]


def wrapped(chance, sensors):
    """Messages with 30 readings of each sensor, which lie near 25, 125, 225 ..., and a member's keys."""
    key, names = chance.choice(KEYS), chance.choice(NAMES)
    field, time_key = chance.choice(["disp", "v", "value"]), chance.choice(["t", "ts", "time", None])
    outer, inner = chance.sample(WORDS, chance.randrange(3)), chance.choice([None, None, "m"])
    apart, per_message = chance.choice([0, 0.001, 0.3]), chance.choice([1, 1, 3])
    label_at = chance.choice([None, "meta"])

    def value(n, sensor):
        return round(25 + 100 * sensor + 0.1 * math.sin(n / 3), 3)

    def stamp(n, sensor=0):
        return {time_key: T + n + apart * sensor} if time_key else {}

    def label(sensor):
        return {label_at: {key: names[sensor]}} if label_at else {key: names[sensor]}

    def record(n, sensor):
        reading = {field: value(n, sensor)}
        return stamp(n, sensor) | ({inner: reading} if inner else reading)

    def wrap(body, n):
        for word in outer:
            body = {word: body}
        return stamp(n) | body if outer else body

    each = range(sensors)
    layouts = {
        "in turn": lambda ns: [record(n, s) | label(s) for s in each for n in ns],
        "one list": lambda ns: [[record(n, s) | label(s) for n in ns for s in each]],
        "no labels": lambda ns: [[record(n, s) | stamp(n) for n in ns for s in each]],
        "by key": lambda ns: [{str(names[s]): record(n, s) for s in each} for n in ns],
        "by key in turn": lambda ns: [{str(names[s]): record(n, s)} for n in ns for s in each],
        "lists by key": lambda ns: [{str(names[s]): [record(n, s) for n in ns] for s in each}],
        "lists in turn": lambda ns: [{str(names[s]): [record(n, s) for n in ns]} for s in each],
        "labelled lists": lambda ns: [label(s) | {"r": [record(n, s) for n in ns]} for s in each],
        "nested lists": lambda ns: [[label(s) | {"r": [record(n, s) for n in ns]} for s in each]],
        "registers": lambda ns: [stamp(n) | {field: [value(n, s) for s in each]} for n in ns],
        "rows": lambda ns: [{field: [[T + n, *(value(n, s) for s in each)] for n in ns]}],
        "pairs by key": lambda ns: [
            {str(names[s]): {field: [[T + n, value(n, s)] for n in ns]}} for s in each
        ],
        "columns": lambda ns: [
            {
                "time": [T + n + apart * s for n in ns for s in each],
                "id": [names[s] for _ in ns for s in each],
                field: [value(n, s) for n in ns for s in each],
            }
        ],
    }
    layout = chance.choice(list(layouts))
    starts = range(0, 30, per_message)
    payloads = [wrap(body, n) for n in starts for body in layouts[layout](range(n, n + per_message))]
    return layout, payloads, {"field": field}


@pytest.mark.parametrize("seed", range(8))
def test_several_series_never_merge(seed):
    chance = random.Random(seed)
    for _ in range(60):
        layout, payloads, keys = wrapped(chance, chance.choice([2, 2, 3, 4]))
        blocks, errors = stream(payloads, restart_every=chance.choice([0, 0, 1, 5]), **keys)
        levels = {value // 100 for value in readings(blocks)}
        assert len(levels) <= 1, (layout, json.dumps(payloads[:3]))
        assert errors, (layout, json.dumps(payloads[:3]))
        assert all("; set " in error for error in errors), errors[0]


HARMLESS = {
    "id": lambda n, x, chance: n + 5,
    "meta.id": lambda n, x, chance: n % 16,
    "header.id": lambda n, x, chance: n % 47,
    "uuid": lambda n, x, chance: f"{chance.getrandbits(64):x}",
    "rssi": lambda n, x, chance: chance.choice([-70, -71]),
    "gateway.id": lambda n, x, chance: "ab"[n // 3 % 2],
    "raw": lambda n, x, chance: round(x * 100),
    "state": lambda n, x, chance: "tension" if x > 0 else "compression",
    "mode": lambda n, x, chance: "moving" if abs(x) > 5 else "idle",
}


@pytest.mark.parametrize("seed", range(4))
def test_labels_that_count_or_describe_messages_split_nothing(seed):
    chance = random.Random(seed)
    for _ in range(25):
        rest, size, period = chance.choice([0, 20]), chance.choice([0, 40]), chance.uniform(5, 30)
        level, noise = chance.choice([0, 25]), chance.choice([0, 0.01])
        wave = [size * math.sin(2 * math.pi * max(n - rest, 0) / period) for n in range(90)]
        values = [round(level + x + chance.gauss(0, noise), 2) for x in wave]
        keys = chance.sample(list(HARMLESS), 3)
        payloads = [
            {"ts": T + n // 2, "disp": x} | {key: HARMLESS[key](n, x, chance) for key in keys}
            for n, x in enumerate(values)
        ]
        blocks, errors = stream(payloads, field="disp", restart_every=chance.choice([0, 7]))
        assert (errors, readings(blocks)) == ([], values), keys


def test_samples_wait_only_at_first_and_not_for_long():
    router = router_for(field="x")
    counts = [len(send(router, {"id": n, "x": n})) for n in range(16)]
    assert counts == [1, *[0] * 12, 13, 1, 1]
    router = router_for(field="x")
    assert [len(send(router, {"id": n, "x": n})) for n in range(3)] == [1, 0, 0]
    assert router.overdue(NOW + 1) == []
    assert router.overdue(NOW + 3) == [("m", Block([1])), ("m", Block([2]))]
    assert router.overdue(NOW + 7) == []


@pytest.mark.parametrize("restart_every", [0, 1])
def test_a_second_id_that_comes_later_is_refused_from_its_first_message(restart_every):
    payloads = [{"ts": T + n, "id": 5 + (n >= 30), "x": 25 + 100 * (n >= 30)} for n in range(40)]
    blocks, errors = stream(payloads, restart_every=restart_every)
    assert (readings(blocks), len(errors)) == ([25] * 30, 10)
    assert readings(stream(payloads, tags={"id": 6})[0]) == [125] * 10


def test_a_new_kind_of_message_or_a_repeated_first_one_is_no_second_sensor():
    kinds = [{"ts": T + n, "name": "event" if n > 20 else "heartbeat", "x": 9 * (n > 20)} for n in range(30)]
    counted = [{"ts": T + n, "id": n, "x": n} for n in (0, 0, 0, 0, 1, 2, 3)]
    assert [stream(payloads)[1] for payloads in (kinds, counted)] == [[], []]


@pytest.mark.parametrize(
    ("key", "values"), [("id", (5.0, 6.0)), ("position", "NS"), ("unit", (1, 2)), ("at", (["N"], ["S"]))]
)
def test_labels_that_look_like_something_else(key, values):
    payloads = [{key: values[n % 2], "object": {"x": 25 + n / 100 + 100 * (n % 2)}} for n in range(20)]
    assert readings(stream(payloads, field="x")[0]) == [25 + n / 100 for n in range(0, 20, 2)]
    tag = {"id": 6, "position": "S", "unit": 2, "at": "S"}[key]
    assert min(readings(stream(payloads, field="x", tags={key: tag})[0])) > 100


def test_a_label_that_only_the_second_series_has():
    payloads = [{"x": 125 + n / 100, "aux": "b"} if n % 2 else {"x": 25 + n / 100} for n in range(20)]
    assert readings(stream(payloads)[0]) == [25 + n / 100 for n in range(0, 20, 2)]


def test_a_timed_list_apart_from_the_reading_changes_nothing():
    message = {"value": 1, "force": 2, "up": {"rx": [{"time": T, "gw": "a", "value": 3}]}}
    keys = {"field": "value", "time_field": "up.rx.0.time", "tags": {"up.rx.0.gw": "a"}}
    assert block_of(message, **keys) == Block([1], T, force=[2])


def test_a_replay_may_come_between_a_sensors_lists():
    live, replayed = {"rows": [{"ts": T, "x": 1}]}, {"t": [T, T], "dt": 1, "rows.x": [2, 3]}
    assert readings(stream([live, replayed, replayed, live], field="rows.x")[0]) == [1, 2, 3, 2, 3, 1]


def test_a_run_of_samples_needs_its_rate():
    rows = [{"ts": T, "x": 1}, {"ts": T, "x": 2}]
    assert "set sample_rate" in error_of(rows)
    assert block_of(rows, sample_rate=2).values == [1, 2]
    assert block_of(rows, field="1.x").values == [2]
    assert block_of([rows[0], rows[0]]).values == [1, 1]
    assert block_of({"a": {"rows": [{"ts": T, "x": 1}, {"ts": T + 1, "x": 2}]}}, field="x").values == [1, 2]
    assert block_of([{"ts": T + n, "id": n, "x": 1} for n in range(3)]).values == [1, 1, 1]


@pytest.mark.parametrize(
    ("payload", "field", "name"),
    [
        ({"rows": [{"ts": T, "x": 1}]}, None, "x"),
        ({"a": {"rows": [{"ts": T, "x": 1}]}}, "x", "a.rows.0.x"),
        ({"a": {"rows": [{"ts": T, "x": 1}]}}, "a.rows.0.x", "a.rows.0.x"),
        ({"data": [[T, 1]]}, "data.0.1", "data.0"),
    ],
)
def test_a_series_stored_in_format_1_goes_on(payload, field, name):
    source = {"topic": "s", "shape": "json", "name": name, "tags": {}}
    router = router_for(field=field)
    router.restore(
        {"sources": {"m": {"choice": {"topic": "s", "field": field, "tags": {}}, "source": source}}}
    )
    assert [block.values for block in send(router, payload)] == [[1]]
