import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from shm_agent.common.samples import Block
from tests.ingest.payloads.helpers import (
    NEW_YEAR,
    binary_block,
    block_of,
    error_of,
    gaps_as_none,
    only_block,
    router_for,
    send,
)

T = NEW_YEAR
TELEGRAF = {"name": "joint", "tags": {"id": "j1"}, "fields": {"disp": 1.25}, "timestamp": T}
GEO = {"observationNames": ["Disp"], "observations": {"2026-01-01T00:00:00Z": [1.25]}}
CSI = {
    "head": {"fields": [{"name": "Disp"}]},
    "data": [{"time": "2026-01-01T00:00:00", "no": 41, "vals": [1.25]}],
}
ONE_SAMPLE = [
    ("native", {"t": T, "value": 1.25}, ["value"]),
    (
        "tasmota",
        {"Time": "2026-01-01T00:00:00", "VL53L0X": {"Distance": 1.25}},
        ["Distance", "VL53L0X.Distance"],
    ),
    ("telegraf", TELEGRAF, ["disp", "fields.disp", "joint.disp"]),
    ("telegraf", {"metrics": [TELEGRAF]}, ["disp", "fields.disp", "metrics.0.fields.disp"]),
    ("line-protocol", f"joint,id=j1 disp=1.25 {T}000000000", ["disp", "joint.disp"]),
    ("senml", [{"bn": "j1:", "bt": T, "n": "disp", "v": 1.25}], ["disp", "j1:disp"]),
    ("senml", [{"n": "urn:dev:j1:disp", "t": T, "v": 1.25}], ["disp"]),
    ("campbell-csijson", CSI, ["Disp"]),
    ("campbell-geojson", {"type": "Feature", "properties": GEO}, ["Disp"]),
    ("campbell-geojson", {"type": "Feature", "Properties": GEO}, ["Disp"]),
    (
        "chirpstack",
        {"time": "2026-01-01T00:00:00+00:00", "fCnt": 7, "object": {"disp": 1.25}},
        ["disp", "object.disp"],
    ),
    ("json", {"ts": T * 1000, "a.b": {"c": "1.25"}}, ["c", "a.b.c"]),
    ("json", {"samples": [{"t": T, "x": 1.25}]}, ["x", "samples.x", "samples[0].x"]),
    ("binary", binary_block([(b"disp", b"", 0.25)], [5], step=0), ["disp"]),
]


@pytest.mark.parametrize(("shape", "payload", "fields"), ONE_SAMPLE)
def test_each_shape_gives_its_sample_however_the_field_is_named(shape, payload, fields):
    for field in [None, *fields]:
        router = router_for(field=field)
        assert router.shape("m") is None
        assert only_block(send(router, payload)) == Block([1.25], start=T)
        assert router.shape("m") == shape


@pytest.mark.parametrize(
    "payload", [b"1.25", b" 1.25\r\n", b"\xef\xbb\xbf1.25", b'"1.25"', b"+1.25\0", "1.25".encode("utf-16")]
)
def test_bare_number(payload):
    assert block_of(payload) == Block([1.25])


@pytest.mark.parametrize("word", ["nan", "NAN", "None", "null", "NaN", "Infinity", "-inf", "-nan", "1e999"])
def test_a_missing_reading_is_nan(word):
    assert gaps_as_none(block_of(word).values) == [None]
    for spelt in (word, f'"{word}"'):
        block = block_of(f'{{"t":{T},"dt":1,"values":[1,{spelt},"3"],"unit":"nan"}}')
        assert (gaps_as_none(block.values), block.unit) == ([1, None, 3], "nan")


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ("", "empty"),
        ("true", "not a number"),
        ("1,25", "not a number"),
        ("1_0", "not a number"),
        ("[]", "empty list"),
        ("{}", "no numeric field"),
        ('{"t":1,', "not valid JSON"),
        ({"value": True}, "holds true"),
        ({"values": [1, False]}, "holds false"),
        ({"value": "ok", "rssi": 3}, "holds 'ok'"),
        ({"values": []}, "empty list"),
        ({"values": [1, [2]]}, "several series"),
        ({"values": [[7, 1.25]]}, "set field"),
        ({"value": 1, "values": [1]}, "several series"),
        ([T, 1.25], "bare list"),
        ({"t": T, "dt": 0, "values": [1]}, "dt is 0"),
        ('{"t":1,"dt":NaN,"values":[1]}', "dt is nan"),
        ({"t": [T], "values": [1, 2]}, "1 times for 2 values"),
        ([{"t": T, "x": 1}, {"x": 2}], "only some samples"),
        ({**CSI, "data": [{"vals": [1, 2]}]}, "one value for each"),
        ([{"n": "a", "u": "m", "v": 1}, {"n": "a", "u": "kN", "v": 1}], "several units"),
    ],
)
def test_a_rejection_names_its_cause(payload, cause):
    assert cause in error_of(payload)


def test_native_block_with_force_and_units():
    message = {"t": T, "dt": 0.01, "values": [1, 2], "force": [3, 4], "unit": "in", "force_unit": "kip"}
    assert block_of(message) == Block([1, 2], T, 0.01, force=[3, 4], unit="in", force_unit="kip")
    assert block_of({"t": T, "value": 1, "force": 3, "unit": "mm"}) == Block([1], T, force=[3], unit="mm")
    assert block_of({"t": T, "x": 1, "load": 3, "unit": "mm"}, force_field="load") == Block(
        [1], T, force=[3], unit="mm"
    )


@pytest.mark.parametrize(
    ("extra", "settings", "cause"),
    [
        ({"force": [3]}, {}, "1 forces for 2"),
        ({"force": "x"}, {}, "holds 'x'"),
        ({}, {"force_field": "load"}, "no field 'load'"),
    ],
)
def test_a_bad_force_is_reported_and_the_readings_still_count(extra, settings, cause):
    block, error = send(router_for(**settings), {"t": T, "dt": 1, "values": [1, 2], **extra})
    assert block == Block([1, 2], T, 1)
    assert cause in str(error)


def test_spacing_of_arrays():
    assert block_of({"t": T, "values": [1, 2]}, sample_rate=4) == Block([1, 2], T, 0.25)
    assert block_of({"t": T, "dt": 1, "values": [1, 2]}, sample_rate=4) == Block([1, 2], T, 1)
    assert block_of({"t": T, "values": [1, 2]}) == Block([1, 2], times=[T, T])
    assert block_of({"dt": 0.5, "values": [1, 2]}) == Block([1, 2], step=0.5)
    assert block_of([1, 2], sample_rate=4) == Block([1, 2], step=0.25)
    assert block_of({"t": [T + 1, T], "values": [1, 2]}) == Block([1, 2], times=[T + 1, T])
    blocks = [{"t": T + 1, "dt": 0.5, "values": [3, 4]}, {"t": T, "dt": 0.5, "values": [1, 2]}]
    assert block_of(blocks) == Block([1, 2, 3, 4], times=[T, T + 0.5, T + 1, T + 1.5])


def test_list_indexes():
    assert block_of({"a": {"b": [5, 6]}}, field="a.b.1").values == [6]
    assert block_of({"a": [{"x": 5}, {"x": 6}]}, field="a[1].x").values == [6]
    assert block_of([T, 1.25], field="1", time_field="0") == Block([1.25], T)


def test_lines_are_put_in_time_order_and_equal_stamps_keep_theirs():
    lines = f"# note\r\nj d=9i,f=1 {T + 1}\r\n\r\nj d=2u,f=2 {T}\r\nj d=-1e0,f=3 {T}\r\n"
    assert block_of(lines, field="d", force_field="f") == Block(
        [2, -1, 9], times=[T, T, T + 1], force=[2, 3, 1]
    )


def test_line_protocol_escapes():
    line = r'my\ joint,at=a\,b\=c note="x=1, \"y\" 2",open=t,d\ 1=1.5'
    assert block_of(line, tags={"at": "a,b=c", "measurement": "my joint"}) == Block([1.5])


def test_a_bad_line_spares_the_others():
    block, error = send(router_for(), f"j d=1 {T}\nj d=\nj d=3 {T + 2}")
    assert block.values == [1, 3]
    assert "line 2" in str(error)


def test_senml_base_fields_hold_until_replaced():
    pack = [
        {"bn": "j1:", "bt": T, "bu": "m", "bv": 10, "n": "disp", "v": 1},
        {"n": "load", "u": "kN", "t": 1, "v": 5},
        {"n": "state", "vs": "ok"},
        {"bv": 20, "n": "disp", "t": 1, "v": 2},
    ]
    block = block_of(pack, field="disp", force_field="load")
    assert (block.values, block.times, block.unit) == ([11, 22], [T, T + 1], "m")
    assert (gaps_as_none(block.force), block.force_unit) == ([None, 15], "kN")


@pytest.mark.parametrize(("offsets", "step"), [((0, -1, -0.5), 0.5), ((0, -3, -1), None)])
def test_senml_relative_times_give_only_order_and_step(offsets, step):
    pack = [{"n": "d", "t": offset, "v": value} for offset, value in zip(offsets, (3, 1, 2), strict=True)]
    assert block_of(pack) == Block([1, 2, 3], step=step)
    assert block_of([{"n": "d", "v": 1}]) == Block([1])


def test_campbell_rows_keep_the_logger_order_and_units():
    rows = [
        {"time": "2026-01-01T00:00:01", "vals": [12, 1]},
        {"time": "2026-01-01T00:00:00", "vals": [12, "NAN"]},
    ]
    table = {"head": {"fields": [{"name": "Batt"}, {"name": "Disp(1)", "units": "µm"}]}, "data": rows}
    block = block_of(json.dumps(table, ensure_ascii=False).encode("latin-1"), field="Disp(1)")
    assert (gaps_as_none(block.values), block.times, block.unit) == ([1, None], [T + 1, T], "µm")


@pytest.mark.parametrize(
    ("letter", "missing"), [("h", -32768), ("i", -(2**31)), ("f", float("nan")), ("d", float("inf"))]
)
def test_binary_sample_types(letter, missing):
    payload = binary_block([(b"disp", b"mm", 0.5), (b"force", b"kN", 2)], [-3, 1, missing, 2], letter)
    block = block_of(payload)
    assert (gaps_as_none(block.values), block.force) == ([-1.5, None], [2, 4])
    assert (block.start, block.step, block.unit, block.force_unit) == (T, 0.01, "mm", "kN")


def test_binary_without_a_clock_and_with_faults():
    channel = [(b"", b"", 1)]
    assert block_of(binary_block(channel, [1, 2], time_us=0), field="ch0") == Block([1, 2], step=0.01)
    assert "header describes" in error_of(binary_block(channel, [1, 2])[:-1])
    assert "version 2" in error_of(binary_block(channel, [1], version=2))
    assert "scale 0" in error_of(binary_block([(b"", b"", 0)], [1]))
    assert "dt is -1" in error_of(binary_block(channel, [1], step=-1))


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_documented_c_structs_make_a_block(tmp_path):
    page = (Path(__file__).parents[3] / "docs/reference/payloads.md").read_text()
    source = re.search(r"```c\n(.*?)```", page, re.DOTALL)[1]
    main = "#include <stdio.h>\nint main(void) { fwrite(&message, sizeof message, 1, stdout); }"
    (tmp_path / "block.c").write_text(source + main)
    subprocess.run(["cc", "block.c", "-o", "block"], cwd=tmp_path, check=True)
    payload = subprocess.run([tmp_path / "block"], capture_output=True, check=True).stdout
    assert block_of(payload) == Block(pytest.approx([1.25, 1.31, 1.28, 1.19]), T, 0.01, unit="mm")
