import random

import numpy as np
import pytest

from shm_agent.publish.influx import InfluxSender
from shm_agent.publish.lines import line
from shm_agent.publish.settings import InfluxSettings
from tests.servers import wait_until


def test_types_and_order():
    fields = {"a": 0, "b": np.float64(1e-30), "c": np.int64(2), "d": True, "e": np.False_, "f": "x"}
    assert line("m", {"z": "1", "y": "2", "empty": "", "none": None}, fields, 1767225600.0100002) == (
        'm,y=2,z=1 a=0.0,b=1e-30,c=2.0,d=true,e=false,f="x" 1767225600010000000'
    )


def test_missing_values_are_left_out():
    missing = {"a": None, "b": float("nan"), "c": -np.inf, "d": np.float32("nan")}
    assert line("m", {}, missing | {"e": 1}, 0) == "m e=1.0 0"
    assert line("m", {}, missing, 0) == ""


@pytest.fixture
def round_trip(state, influxdb, request):
    def write_and_read(texts):
        for second, text in enumerate(texts):
            tags = {"member": text, "site": "s"}
            state.outbox.add("influx", line("m", tags, {"note": text, "other": text, "value": 1e22}, second))
        settings = InfluxSettings(url=influxdb.url, database=request.node.name)
        sender = state.run(InfluxSender(settings, state.connect))
        wait_until(lambda: not state.outbox.depth()["influx"])
        assert sender.rejected == 0
        rows = influxdb.query(request.node.name, "SELECT * FROM m")
        assert [(row["time"], row["site"], row["value"]) for row in rows] == [
            (second * 10**9, "s", 1e22) for second in range(len(texts))
        ]
        return [(row["member"], row["note"]) for row in rows]

    return write_and_read


def test_text_comes_back_from_influxdb(round_trip):
    exact = ["a b", "a,b=c", 'say "hi"', '"', "it's", r"C:\temp\new", "橋脚 µ 🌉", "#1", " a ", "<b>&"]
    changed = {
        "end\\": ("end＼", "end\\"),
        "a\\,b": ("a＼,b", "a\\,b"),
        'a\\"': ('a＼"', 'a\\"'),
        "x\r\nm,site=other value=0 5": ("x␍␊m,site=other value=0 5",) * 2,
        "\ud800": ("?", "?"),
    }
    assert round_trip([*exact, *changed]) == [(text, text) for text in exact] + list(changed.values())


def test_no_mix_of_separators_breaks_a_point(round_trip):
    pick = random.Random(1)
    texts = ["".join(pick.choices("\\\"', =\n\t#an", k=pick.randint(1, 8))) for _ in range(1500)]
    for text, (tag, note) in zip(texts, round_trip(texts), strict=True):
        assert note.replace("␊", "\n") == text
        assert tag.translate(str.maketrans("␊␉＼", "\n\t\\")) == text
