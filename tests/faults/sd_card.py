"""What the agent writes in a day for 16 quiet members, from its I/O counters over minutes of real time."""

import time
from contextlib import ExitStack
from pathlib import Path

from tests.agents import Agent, Client, brace, native, write_config
from tests.servers import InfluxDB, Mosquitto, free_port
from tests.signals import quiet

TARGET_MB = 300
MEMBERS = [f"L{number}-north" for number in range(1, 17)]
# A member's state grows with its first hours of samples, so each gets a past before the clock starts.
PAST_SECONDS = 3600
SETTLE_SECONDS = 35


def written(process):
    fields = dict(line.split(": ") for line in Path(f"/proc/{process.pid}/io").read_text().splitlines())
    return {name: int(fields[name]) for name in ("write_bytes", "wchar")}


def measure(folder, seconds):
    """Megabytes a day for each case. All the cases listen to one broker at once."""
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        influxdb = stack.enter_context(InfluxDB(folder / "influxdb"))
        client = stack.enter_context(Client(broker.port, listen=None))

        def start(name, url=influxdb.url, mqtt=None, **keys):
            config = write_config(
                folder / name,
                [brace(member, **keys) for member in MEMBERS],
                site=name,
                mqtt={"port": broker.port, **(mqtt or {})},
                influx={"url": url, "api": "v1", "database": "shm"},
            )
            return stack.enter_context(Agent(config))

        agents = {
            "default": start("default"),
            "no gate": start("no-gate", gate="0 mm"),
            "InfluxDB unreachable": start("offline", url=f"http://127.0.0.1:{free_port()}"),
            "MQTT 3.1.1": start("old-broker", mqtt={"protocol": "3.1.1"}),
        }
        live = SETTLE_SECONDS + seconds
        first = round(time.time()) - PAST_SECONDS
        streams = {}
        for seed, member in enumerate(MEMBERS):
            values = quiet(PAST_SECONDS + live + 1, seed)
            client.publish(f"sensors/{member}", native(values[: PAST_SECONDS * 100], first, size=10_000))
            streams[member] = native(values[PAST_SECONDS * 100 :], first + PAST_SECONDS)

        began = time.monotonic()
        for second in range(live):
            if second == SETTLE_SECONDS:
                before = {case: written(agent.process) for case, agent in agents.items()}
            for place, member in enumerate(MEMBERS):
                time.sleep(max(0.0, began + second + place / len(MEMBERS) - time.monotonic()))
                client.publish(f"sensors/{member}", [streams[member][second]])
        after = {case: written(agent.process) for case, agent in agents.items()}
        for agent in agents.values():
            for member in MEMBERS:
                agent.wait_for(member, samples=(PAST_SECONDS + live) * 100, events=0)

    return {
        case: {name: (count - before[case][name]) / seconds * 86400 / 1e6 for name, count in counts.items()}
        for case, counts in after.items()
    }
