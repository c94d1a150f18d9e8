"""InfluxDB is down, slow or refusing, while counting and the other channels go on."""

import numpy as np
import pytest

from tests.agents import native
from tests.faults.rig import Rig
from tests.faults.streams import Stream, shaking
from tests.servers import Reply
from tests.signals import START, quiet, saxey_damage

DAY = 86_400


def assert_all_arrives(rig):
    rig.send()
    rig.wait_for_stored()
    rig.wait(lambda: rig.query("SELECT count(*) FROM outbox") == [(0,)], "an empty outbox")
    rig.assert_undisturbed()
    assert any(line.startswith("shm_event,") for line in rig.influx.lines)


def test_down_through_an_earthquake_and_a_kill(tmp_path, influxdb):
    with Rig(tmp_path, influx={"database": "outage"}) as rig:
        rig.influx.stop()
        rig.agent.start()
        rig.send()
        statuses = rig.wait_for_stored()
        rig.wait(lambda: len(rig.alerts("damage")) == 6, "the alerts over MQTT")
        rig.agent.wait_for_log("cannot reach")
        rig.agent.kill()
        influxdb.create_database("outage")
        rig.influx.forward = influxdb.url
        rig.influx.start()
        rig.agent.start()
        assert_all_arrives(rig)
    assert len(influxdb.query("outage", "SELECT * FROM shm_alert WHERE kind = 'damage'")) == 6
    for member in ("timed", "whole_seconds"):
        (event,) = influxdb.query("outage", f"SELECT * FROM shm_event WHERE member = '{member}'")
        # The point has the damage at the event's end, and the noise after it still moves the open cycle.
        assert event["damage"] == pytest.approx(statuses[member]["damage"], rel=1e-6)


def test_a_server_that_does_not_answer_holds_nothing_else_up(tmp_path):
    with Rig(tmp_path, influx={"timeout": 600}) as rig:
        rig.influx.judge = lambda lines: Reply(delay=600)
        rig.agent.start()
        rig.send()
        rig.wait_for_stored()
        rig.wait(lambda: len(rig.alerts("damage")) == 6, "the alerts over MQTT")
        assert (len(rig.influx.requests), rig.influx.lines) == (1, [])
        assert rig.agent.stop() == 0
        rig.influx.judge = lambda lines: Reply(delay=0.2)
        rig.agent.start()
        assert_all_arrives(rig)


def test_statuses_that_pass_by_themselves(tmp_path):
    # An accepted request between two failures ends the back-off, which would otherwise take minutes.
    failures = [Reply(429, headers={"Retry-After": "1"}), 408, 500, 502, 503, Reply(0), Reply(delay=2)]
    with Rig(tmp_path, influx={"timeout": 1}) as rig:
        rig.agent.start()
        for place, failure in enumerate(failures):
            rig.influx.script.append(failure)
            rig.send(0.1 * (place + 1))
            rig.wait(lambda: not rig.influx.script, "a request")
            rig.wait(lambda: rig.query("SELECT count(*) FROM outbox") == [(0,)], "an empty outbox")
        for cause in ("429", "408", "500", "502", "503", "without a readable answer", "no answer within"):
            rig.agent.wait_for_log(cause)
        assert_all_arrives(rig)


def test_statuses_that_need_a_person_keep_the_data_and_name_the_cause(tmp_path):
    with Rig(tmp_path) as rig:
        for status, remedy in ((401, "check influx.username"), (403, "right to write"), (404, "create data")):
            rig.influx.judge = lambda lines, status=status: status
            rig.agent.start()
            rig.send(rig.sent + 0.3)
            rig.wait(lambda remedy=remedy: remedy in " ".join(rig.health()["problems"]), remedy)
            rig.agent.kill()
        rig.influx.judge = None
        rig.agent.start()
        assert_all_arrives(rig)
        assert rig.health()["outbox_set_aside"] == 0


def test_refused_lines_are_set_aside_and_large_batches_halved(tmp_path):
    refusals = {
        "bare": Reply(400, '{"error": "unable to parse"}'),
        "timed": Reply(422, '{"message": "field type conflict"}'),
        "whole_seconds": Reply(500, '{"error": "partial write"}'),
    }

    def judge(lines):
        bad = [
            name for name in refusals if any(line.startswith(f"shm_member,member={name}") for line in lines)
        ]
        return 413 if len(lines) > 4 else refusals[bad[0]] if bad else None

    with Rig(tmp_path) as rig:
        rig.influx.judge = judge
        rig.agent.start()
        assert_all_arrives(rig)
        set_aside = rig.query("SELECT body, reason FROM outbox_set_aside")
    assert all(body.startswith("shm_member,") for body, _ in set_aside)
    assert {reason.partition("answered ")[2][:3] for _, reason in set_aside} == {"400", "422", "500"}


def month_with_earthquakes(days):
    """A reading every half hour, and 42 s at 100 Hz after midnight on each of `days`."""
    values, payloads = [], []
    for step, reading in enumerate(quiet(14.4).round(3)):
        day, part = divmod(step, 48)
        burst = shaking(day) if day in days and part == 0 else [reading]
        values += list(burst)
        payloads += native(burst, START + step * 1800, size=len(burst))
    return Stream(np.array(values), payloads)


def test_a_month_offline_stays_under_the_cap_and_keeps_every_event_and_alert(tmp_path):
    cap, stream = 60_000, month_with_earthquakes(days=(2, 14, 27))
    # A batch of messages gives one point, so a window of 2 makes each message a batch or nearly.
    one_by_one = {"proxy": {"window": 2}, "mqtt": {"window": 2}}
    with Rig(tmp_path, {"slow": stream}, influx={"outbox_cap": "60 kB"}, **one_by_one) as rig:
        rig.members[0]["max_gap"] = 7200
        rig.write_config()
        rig.influx.stop()
        rig.agent.start()
        rig.send()

        def within_cap_to_the_end():
            assert rig.query("SELECT total(size) FROM outbox WHERE id >> 56 > 1")[0][0] <= cap
            return rig.agent.status("slow")["samples"] == len(stream.values)

        rig.wait(within_cap_to_the_end, "the month")
        rig.agent.kill()
        rig.influx.start()
        rig.agent.start()
        rig.wait(lambda: rig.query("SELECT count(*) FROM outbox") == [(0,)], "an empty outbox")
        rig.wait_for_alerts({alert["id"] for alert in rig.alerts()} | {"lab/slow/1/damage/critical"})
        assert rig.health()["outbox_thinned"] > 300
        assert rig.agent.status("slow")["damage"] == pytest.approx(saxey_damage(stream.values), rel=1e-5)

    def days_of(measurement):
        times = (int(line.rpartition(" ")[2]) for line in rig.influx.lines if line.startswith(measurement))
        return {int((time / 1e9 - START) // DAY) for time in times}

    assert days_of("shm_event,") == {2, 14, 27}
    assert days_of("shm_member,") == set(range(30))
