"""The cases and the numbered streams through a real broker and the whole agent."""

import json

import pytest

from shm_agent.ingest.payloads.sparkplug_schema import Payload
from tests.agents import Agent, Client, brace, write_config
from tests.ingest.payloads.test_cases import RIGHT, lines
from tests.signals import START, earthquake, saxey_damage

QUAKE = earthquake(peak=60)
SECONDS = [QUAKE[first : first + 100].tolist() for first in range(0, len(QUAKE), 100)]


def test_every_case_has_its_right_value(tmp_path, mosquitto):
    cases = [*RIGHT, ("two_ids_one_topic", {"field": "disp"}, 40, 0.2)]
    members = [brace(f"m{n}", gate="0 mm", **keys) for n, (_, keys, *_) in enumerate(cases)]
    config = write_config(tmp_path, members, mqtt={"port": mosquitto.port}, commit_interval=0.2)
    with Agent(config) as agent, Client(mosquitto.port) as client:
        for n, (case, *_) in enumerate(cases):
            client.publish(f"sensors/m{n}", lines(case))
        for n, (case, _, samples, span) in enumerate(cases):
            status = agent.wait_for(f"m{n}", samples=samples)
            found = abs(status["peak_tension_mm"]) + abs(status["peak_compression_mm"])
            assert found == pytest.approx(span, abs=2e-3), case


def sparkplug(seq, at, values, measured=None):
    payload = Payload(seq=seq % 256, timestamp=round((START + at) * 1000))
    for index, value in enumerate(values):
        stamp = round((START + (measured or at)) * 1000) + 10 * index
        history = measured is not None
        payload.metrics.add(
            name=b"d", datatype=10, double_value=value, timestamp=stamp, is_historical=history
        )
    return payload.SerializeToString()


def test_lost_messages_are_a_gap_whatever_max_gap_says(tmp_path, mosquitto):
    def native(n, **keys):
        return json.dumps({"seq": n, "dt": 0.01, "values": SECONDS[n], **keys})

    def timed(n):
        return native(n, t=START + n)

    whole, holed = range(len(SECONDS)), [n for n in range(len(SECONDS)) if not 12 <= n < 29]
    hole = sorted(set(whole) - set(holed))
    between = [n for pair in zip(hole, whole[29:], strict=False) for n in pair] + list(whole[46:])
    streams = {
        "spBv1.0/g/NDATA/lossy": [sparkplug(n, n, SECONDS[n]) for n in holed],
        "spBv1.0/g/NDATA/refilled": [sparkplug(n, n, SECONDS[n]) for n in holed]
        + [sparkplug(50 + k, 50, SECONDS[n], measured=n) for k, n in enumerate(hole)],
        "s/lossy": [timed(n) for n in holed],
        "s/backlog": [timed(n) for n in [*whole[:12], *between]],
        "s/untimed-lossy": [native(n) for n in holed],
        "s/untimed-again": [native(n) for n in [*whole[:20], *whole]],
    }
    members = [brace(f"m{n}", topic=topic, max_gap=3600) for n, topic in enumerate(streams)]
    config = write_config(tmp_path, members, mqtt={"port": mosquitto.port}, commit_interval=0.2)
    with Agent(config) as agent, Client(mosquitto.port) as client:
        for topic, payloads in streams.items():
            client.publish(topic, payloads[:12])
        for n in range(len(streams)):
            agent.wait_for(f"m{n}", samples=1200)
        agent.kill()  # the losses begin while we are away
        for topic, payloads in streams.items():
            client.publish(topic, payloads[12:])
        agent.start()
        for n, topic in enumerate(streams):
            if topic.endswith("lossy"):
                status = agent.wait_for(f"m{n}", samples=100 * len(holed), verdict="insufficient-data")
                assert status["faults"]["gap"] == 1, topic
            else:
                status = agent.wait_for(f"m{n}", samples=len(QUAKE))
                assert status["damage"] == pytest.approx(saxey_damage(QUAKE), rel=0.01), topic
                assert not status["faults"].get("gap"), topic
