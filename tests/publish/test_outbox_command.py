import json

from tests.agents import command
from tests.faults.rig import Rig
from tests.faults.streams import timed
from tests.servers import Reply

CONFLICT = Reply(400, '{"error": "partial write: field type conflict"}')


def test_what_a_server_refused_is_a_problem_until_it_is_sent_again_or_discarded(tmp_path):
    def outbox(*words):
        return command("outbox", *words, "--config", rig.agent.config)

    def refuse(measurement):
        rig.influx.judge = lambda lines: any(text.startswith(measurement) for text in lines) and CONFLICT

    def is_troubled():
        return "outbox resend" in " ".join(rig.health()["problems"])

    with Rig(tmp_path, {"timed": timed(1)}, influx={"interval": 0.2}) as rig:
        assert "no state yet" in outbox("resend").stderr
        refuse("shm_event")
        rig.agent.start()
        rig.send()
        rig.wait(is_troubled, "a problem")
        assert not rig.health()["ok"]
        assert "1  InfluxDB: " in outbox("list").stdout
        [refused] = json.loads(outbox("list", "--json").stdout)
        assert "field type conflict" in refused["reason"]

        rig.influx.judge = None
        assert outbox("resend").stdout == "Queued 1 again.\n"
        rig.wait(lambda: refused["body"] in rig.influx.lines, "the event")
        rig.wait(lambda: rig.health()["ok"] and not is_troubled(), "good health")

        refuse("shm_agent")
        rig.wait(is_troubled, "a problem")
        rig.agent.stop()
        assert outbox("discard").stdout.startswith("Discarded ")
        assert outbox("list").stdout == "Nothing is set aside.\n"
