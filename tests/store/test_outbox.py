import json
import sqlite3
from contextlib import closing
from itertools import pairwise

import pytest

from shm_agent.store.outbox import ROUTINE_ALERTS_CAP, SCHEMA, SET_ASIDE_LIMIT, Outbox

START = 1_767_225_600


@pytest.fixture
def connection(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db", isolation_level=None)) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;" + SCHEMA)
        yield connection


@pytest.fixture
def outbox(connection):
    return Outbox(connection)


def point(member, second):
    return f'shm_member,member={member} damage=0.25,note="{"x" * 200}" {second * 10**9}'


def bodies(entries):
    return [entry.body for entry in entries]


def seconds(outbox, member):
    return [int(entry.body.split()[-1]) // 10**9 for entry in outbox.peek("influx", 10**6, key=member)]


def test_channels_and_keys_are_apart_and_in_order(outbox):
    for channel, body, key in [
        ("mqtt", "1", "a"),
        ("notify", "2", "a"),
        ("mqtt", "3", "b"),
        ("mqtt", "", "a"),
    ]:
        outbox.add(channel, body, key=key)
    first, *_ = entries = outbox.peek("mqtt", 10)
    assert bodies(entries) == ["1", "3", ""]
    assert bodies(outbox.peek("mqtt", 10, key="b")) == ["3"]
    assert bodies(outbox.peek("mqtt", 1, past={first.lane: first.id})) == ["3"]
    assert outbox.depth() == {"mqtt": 3, "notify": 1, "influx": 0}


def test_alerts_go_before_older_routine_points(outbox):
    outbox.add("influx", "routine", key="a", routine=True)
    outbox.add("influx", "alert")
    assert bodies(outbox.peek("influx", 10)) == ["alert", "routine"]


def test_a_notice_cannot_be_routine_and_an_empty_point_is_left_out(outbox):
    with pytest.raises(ValueError, match="routine"):
        outbox.add("notify", "alert", routine=True)
    outbox.add("influx", "")
    assert outbox.totals().size == 0


def test_an_id_is_not_used_again_after_the_outbox_was_empty(outbox):
    outbox.add("mqtt", "old")
    [old] = outbox.peek("mqtt", 1)
    outbox.remove([old.id])
    assert outbox.totals().size == 0
    outbox.add("mqtt", "new")
    outbox.remove([old.id])
    assert bodies(outbox.peek("mqtt", 1, past={old.lane: old.id})) == ["new"]


def test_changes_roll_back_with_the_callers_transaction(connection, outbox):
    for second in range(10):
        outbox.add("influx", point("a", second), key="a", routine=True)
    before = outbox.peek("influx", 99), outbox.depth(), outbox.totals()
    connection.execute("BEGIN IMMEDIATE")
    outbox.add("mqtt", "alert")
    outbox.set_aside([before[0][0].id], "bad")
    assert outbox.thin(1) == 8
    connection.execute("ROLLBACK")
    assert (outbox.peek("influx", 99), outbox.depth(), outbox.totals()) == before


def ids(outbox, channel):
    return [entry.id for entry in outbox.peek(channel, 10**6)]


def test_only_routine_points_are_ever_pushed_out_of_what_is_set_aside(outbox):
    numbers = [str(number) for number in range(SET_ASIDE_LIMIT + 5)]
    with outbox.transaction():
        for number in numbers:
            outbox.add("influx", number)
            outbox.add("influx", number, key="a", routine=True)
    outbox.set_aside(ids(outbox, "influx"), "refused")
    assert [each.entry.body for each in outbox.refused()] == numbers + numbers[5:]
    assert outbox.totals() == (0, 5, 2 * SET_ASIDE_LIMIT + 5)


def test_what_is_set_aside_is_a_problem_until_it_is_back_in_its_place(outbox):
    channels = ("mqtt", "notify", "influx")
    for body in "ab":
        for channel in channels:
            outbox.add(channel, body, key="key", routine=channel != "notify" and body == "a")
    before = [outbox.peek(channel, 9) for channel in channels], outbox.totals()
    for _ in range(2):
        for channel in channels:
            outbox.set_aside(ids(outbox, channel)[:1], "too large")
        assert outbox.set_aside_problem().startswith("3 messages are set aside undelivered (too large)")
        assert [each.entry.body for each in outbox.refused("mqtt")] == ["a"]
        assert outbox.resend() == 3
        assert outbox.set_aside_problem() is None
        assert ([outbox.peek(channel, 9) for channel in channels], outbox.totals()) == before


def test_what_format_1_set_aside_finds_its_channel(connection, outbox):
    outbox.add("mqtt", "has id 1")
    rows = [("a", point("a", 1)), ("", "shm_alert id=1 2"), ("00ff00ff00ff00ff", '{"title": "t"}')]
    connection.executemany("INSERT INTO outbox_set_aside (key, body, reason) VALUES (?, ?, 'no')", rows)
    outbox.amend(outbox.refused("influx")[0].entry.id, rows[0][1])
    outbox.set_aside(ids(outbox, "mqtt"), "no")
    assert outbox.resend() == 4
    assert [entry[1:] for entry in outbox.peek("influx", 9)] == [rows[1], rows[0]]
    assert [entry[1:] for entry in outbox.peek("notify", 9)] == [rows[2]]
    assert bodies(outbox.peek("mqtt", 9)) == ["has id 1"]


def test_withdrawn_points_cannot_overwrite_their_corrections(outbox):
    for second in range(START, START + 4):
        for member in "ab":
            outbox.add("influx", point(member, second), key=member, routine=True)
    outbox.set_aside([outbox.peek("influx", 9, key="a")[-1].id], "no")
    outbox.withdraw("a", START + 2)
    outbox.withdraw("b", START + 1, START + 1)
    outbox.resend()
    assert seconds(outbox, "a") == [START, START + 1]
    assert seconds(outbox, "b") == [START, START + 2, START + 3]


def test_routine_alerts_are_thinned_evenly_without_influxdb_and_keep_their_order(outbox):
    hours = range(2000)
    with outbox.transaction():
        for hour in hours:
            alert = {"time": START + 3600.5 * hour, "hour": hour, "message": "x" * 4000}
            outbox.add("mqtt", json.dumps(alert), key="shm/lab/a/alert", routine=hour % 100 != 7)
            outbox.thin()
    kept = [json.loads(body)["hour"] for body in bodies(outbox.peek("mqtt", 10**6))]
    assert kept == sorted(kept)
    assert {*hours[7::100], hours[-1]} <= set(kept)
    assert 0.8 * ROUTINE_ALERTS_CAP < outbox.totals().size < ROUTINE_ALERTS_CAP + 20 * 4200
    assert max(later - earlier for earlier, later in pairwise(kept)) < 2.5 * len(hours) / len(kept)
    assert outbox.totals().thinned == len(hours) - len(kept)
    assert [json.loads(body)["hour"] for body in bodies(outbox.peek("mqtt", 3))] == kept[:3]


def test_thinning_both_routine_lanes_spares_all_else(outbox):
    for second in range(300):
        for channel in ("mqtt", "influx"):
            outbox.add(channel, point("a", second), key="routine", routine=True)
    for channel in ("mqtt", "influx", "notify"):
        outbox.add(channel, "grave", key="grave")
    outbox.thin(20_000)
    assert 15_000 < outbox.totals().size <= 20_000
    for channel in ("mqtt", "influx", "notify"):
        assert bodies(outbox.peek(channel, 9, key="grave")) == ["grave"]
    assert all(len(outbox.peek(channel, 999, key="routine")) > 20 for channel in ("mqtt", "influx"))


def test_a_month_offline_is_thinned_evenly_and_loses_no_alert(connection, outbox):
    cap, month, step = 300_000, 30 * 86400, 300
    for second in range(START, START + month, step):
        with outbox.transaction():
            for member in "ab":
                outbox.add("influx", point(member, second), key=member, routine=True)
            if second == START:
                outbox.add("influx", point("retired", second), key="retired", routine=True)
            if second % 86400 == 0:
                for channel in ("influx", "mqtt", "notify"):
                    outbox.add(channel, f"alert {second}", key="alert")
            outbox.thin(cap)
        assert outbox.totals().size <= cap

    for channel in ("influx", "mqtt", "notify"):
        assert len(outbox.peek(channel, 99, key="alert")) == 30
    assert seconds(outbox, "retired") == [START]
    for member in "ab":
        kept = seconds(outbox, member)
        assert kept[-1] == START + month - step
        assert len(kept) > 400
        assert max(later - earlier for earlier, later in pairwise([START, *kept])) < 2.5 * month / len(kept)
    assert outbox.totals().thinned + outbox.depth()["influx"] == 2 * month // step + 1 + 30
    assert connection.execute("PRAGMA page_count").fetchone()[0] * 4096 < 1.5 * cap


def test_thinning_goes_by_time_even_across_a_clock_jump(outbox):
    sparse = list(range(0, 50 * 600, 600))
    for second in [*sparse, *range(START, START + 500)]:
        outbox.add("influx", point("a", second), key="a", routine=True)
    assert outbox.thin(outbox.totals().size / 4) > 400
    assert seconds(outbox, "a")[:50] == sparse


def test_lines_without_a_time_are_thinned_by_their_order(outbox):
    for number in range(100, 200):
        outbox.add("influx", f"m n={number}", key="a", routine=True)
    outbox.thin(outbox.totals().size / 2)
    kept = [int(body[4:]) for body in bodies(outbox.peek("influx", 100))]
    assert len(kept) <= 50
    assert max(later - earlier for earlier, later in pairwise([100, *kept, 199])) <= 4


def test_nothing_to_do_writes_nothing_even_when_alerts_alone_pass_the_cap(tmp_path, outbox):
    outbox.add("influx", "alert" * 100)
    outbox.add("influx", point("a", 1), key="a", routine=True)
    before = (tmp_path / "state.db-wal").read_bytes()
    assert outbox.thin(10**6) == outbox.thin(10) == 0
    outbox.remove([])
    outbox.set_aside([], "none")
    assert outbox.depth()["influx"] == 2
    assert (tmp_path / "state.db-wal").read_bytes() == before


def test_a_commit_and_its_removal_write_few_pages(connection, outbox):
    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with outbox.transaction():
        for second in range(50):
            outbox.add("influx", point("a", START + second), key="a", routine=True)
    outbox.remove(entry.id for entry in outbox.peek("influx", 50))
    # 14 kB are 4 leaves. With the header, the root and the counters that is at most 7 pages each way.
    assert connection.execute("PRAGMA wal_checkpoint").fetchone()[1] <= 14
