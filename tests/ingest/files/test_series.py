"""One series to a member, however a table wraps several, and every member of a site from one table."""

import math
import random
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from shm_agent.common.errors import FileError
from shm_agent.ingest.files import ReadOptions, delimited, open_site_recording, source
from shm_agent.ingest.topic_settings import ChannelSettings

STAMPS = [
    lambda time: f"{time:.3f}",
    lambda time: str(round((1_767_225_600 + time) * 1000)),
    lambda time: datetime.fromtimestamp(1_767_225_600 + time, UTC).isoformat(timespec="milliseconds"),
]


def long_table(generator):
    """A table with several series: its text, the column that tells them apart, and the series."""
    pick = generator.choice
    key = pick(["sensor", "location", "entity_id", "_field", "Ort", "brace", "x7", "type", "phase", None])
    labels = pick(
        [["north", "south", "east"], ["1", "2", "3"], ["s.a", "s.b", "s.c"], ["Süd 1", "Süd 2", "Ost"]]
    )
    labels, count, offset = labels[: pick([2, 2, 3])], pick([12, 40, 150]), pick([0, 0.01, 100])
    stamp, lag, step = pick([*STAMPS, None]), pick([0, 0, 0.013]), pick([0.05, 1])
    if key is None or labels[0] == "1":
        # Numbers that could be a measurement, or no column at all: only the times can show the series.
        stamp, lag = stamp or STAMPS[0], 0
    series = {
        label: [round(25 + offset * at + math.sin(row / 9 + at * pick([1, 1.01])), 4) for row in range(count)]
        for at, label in enumerate(labels)
    }
    rows = [
        {"time": stamp and stamp(row * step + at * lag), key: label, "disp": value, "unit": "mm", "site": "A"}
        for at, label in enumerate(labels)
        for row, value in enumerate(series[label])
    ]
    burst = pick([1, 1, 4, count]) if key else pick([1, count])
    order = sorted(range(len(rows)), key=lambda index: index % count // burst)
    names = ["disp", *[key] * bool(key), *generator.sample(["unit", "site"], pick([0, 1, 2]))]
    generator.shuffle(names)
    names = ["time"] * bool(stamp) + names
    separator = pick(",;\t")
    cells = [names, *([rows[index][name] for name in names] for index in order)]
    return "".join(separator.join(map(str, row)) + "\n" for row in cells), key, series


@pytest.mark.parametrize("scanned_from", [0, 1 << 30])
def test_no_wrapping_merges_two_series_silently(read, monkeypatch, scanned_from):
    monkeypatch.setattr(delimited, "SCANNED_FROM_BYTES", scanned_from)
    refused = 0
    for seed in range(scanned_from % 997, scanned_from % 997 + 150):
        text, key, series = long_table(random.Random(seed))
        refusal = notices = ""
        try:
            notices = read(text, field="disp").notices
        except FileError as error:
            refusal = str(error)
        assert refusal or re.search("one series|steps back|starts again|runs backwards", notices), seed
        assert "--rate" not in refusal, seed
        if refusal and key and not re.search("in no order|runs backwards", refusal):
            advice = re.findall(r'--series "(.*)"', refusal)
            assert read(text, field="disp", series=advice).values == next(iter(series.values())), seed
        refused += bool(refusal)
    assert refused > 110


@pytest.mark.parametrize("name", ["ch", "nodeNo", "k7"])
def test_numbered_sensors_at_their_own_times(read, name):
    text = f"time,{name},disp\n" + "".join(
        f"{row / 100},{7 + row % 3},{row % 3 * 50 + row / 100}\n" for row in range(60)
    )
    with pytest.raises(FileError, match=f'--series "{name}=7"'):
        read(text)


def test_a_second_series_far_down_is_refused(read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 4096)
    rows = [f"sensor.{name},{row % 7},{row}\n" for name in ("north", "south") for row in range(2500)]
    text = "entity_id,state,time\n" + "".join(rows)
    with pytest.raises(FileError, match="entity_id"):
        read(text)
    assert read(text, series=["south"]).times == list(range(2500))
    with pytest.raises(FileError, match=r'no series "entity_id=west".*"sensor.north", "sensor.south"'):
        read(text, series=["entity_id=west"])
    assert len(read(text, series=["none"]).values) == 5000


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("direction", lambda row: "ab"[row % 2]),
        ("info", lambda row: "ab"[row // 30]),
        ("weather", lambda row: "abc"[row * row // 7 % 3] if row % 10 > 3 else "a"),
        ("cycle", lambda row: row // 10),
        ("other", lambda row: row % 2),
        ("id", lambda row: row),
    ],
)
def test_a_column_that_only_goes_along_marks_no_series(read, name, label):
    values = [round(math.sin(row / 3), 3) for row in range(60)]
    rows = (f"{row},{label(row)},{value}\n" for row, value in enumerate(values))
    assert read(f"time,{name},disp\n" + "".join(rows)).values == values


@pytest.mark.parametrize("header", ["time,a", "strain (%),cycles"])
def test_a_header_of_two_names_shows_two_columns_of_whole_numbers(read, header):
    assert read(f"{header}\n2,29\n3,4\n", column="2").values == [29, 4]


@pytest.fixture
def site(save):
    def site(files, members, **options):
        settings = {name: ChannelSettings(topic=name, **keys) for name, keys in members.items()}
        paths = [save(file) if isinstance(file, str) else file for file in files]
        recording = open_site_recording(paths, ReadOptions(**options), settings)
        stretches = list(recording)

        def joined(part):
            parts = {
                name: [getattr(each[name], part) for each in stretches if name in each]
                for name in recording.found
            }
            return {
                name: np.concatenate(arrays).tolist()
                for name, arrays in parts.items()
                if arrays[0] is not None
            }

        return recording, joined

    return site


def test_members_are_found_by_field_or_id(site):
    text = "time,B1-11 [cm],CH2,F2 [kN],B3.disp,disp\n0,1,2,3,4,5\n1,6,7,8,9,10\n"
    members = {
        "B1-11": {},
        "B11-1": {},
        "B2": {"field": "ch2", "force_field": "F2"},
        "B3": {"field": "disp"},
        "B4": {"field": "disp"},
        "B5": {"field": "disp"},
    }
    recording, joined = site([text], members)
    assert joined("values") == {"B1-11": [1, 6], "B2": [2, 7], "B3": [4, 9]}
    assert joined("force") == {"B2": [3, 8]}
    assert set(recording.summary.as_dict()["not_found"]) == {"B11-1", "B4", "B5"}
    assert '"B5" as well' in recording.not_found["B4"]


def test_members_are_found_in_a_long_table(site):
    series = ((0, "north,disp", 10), (0, "north,temp", 20), (1, "south,disp", 30))
    rows = [f"{t},{labels},{value + t}\n" for t in range(6) for first, labels, value in series if t >= first]
    members = {"north": {"field": "disp"}, "S": {"tags": {"location": "south"}}, "east": {"field": "disp"}}
    recording, joined = site(["time,location,_field,_value\n" + "".join(rows)], members)
    assert joined("values") == {"north": [10, 11, 12, 13, 14, 15], "S": [31, 32, 33, 34, 35]}
    assert joined("times")["S"] == [1, 2, 3, 4, 5]
    assert list(recording.not_found) == ["east"]


def test_each_file_may_hold_other_members(site):
    files = ["time,a\n1767225600,1\n1767225601,2\n", "time,b,a\n1767225602,5,3\n1767225603,6,4\n"]
    recording, joined = site(files, {"a": {}, "b": {"missing_values": [6]}})
    assert repr(joined("values")) == repr({"a": [1.0, 2.0, 3.0, 4.0], "b": [5.0, math.nan]})
    assert recording.absolute_time


def test_channels_may_end_apart(site, tmp_path):
    with TdmsWriter(tmp_path / "card.tdms") as writer:
        writer.write_segment(
            [ChannelObject("g", name, np.arange(n * 1.0)) for name, n in (("a", 2), ("b", 3))]
        )
    assert site([tmp_path / "card.tdms"], {"a": {}, "b": {}})[1]("values") == {"a": [0, 1], "b": [0, 1, 2]}


def test_a_wide_file_is_read_through_once(site, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 1 << 14)
    sizes, blocks = [], source.TextFile._blocks
    monkeypatch.setattr(
        source.TextFile, "_blocks", lambda self: (sizes.append(len(b)) or b for b in blocks(self))
    )
    names = [f"m{number}" for number in range(8)]
    text = f"time,{','.join(names)}\n" + "".join(f"{row}{f',{row % 9}.5' * 8}\n" for row in range(20_000))
    assert len(site([text], {name: {} for name in names})[1]("values")["m7"]) == 20_000
    assert sum(sizes) < 1.3 * len(text)


def test_a_file_without_any_member_lists_its_columns(site):
    with pytest.raises(FileError, match=r'field to one of: .*"CH1"'):
        site(["time,CH1\n0,1\n1,2\n"], {"a": {}})
