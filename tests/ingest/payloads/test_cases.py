"""Messages after those of real devices, each of which was once misread. They go through a monitor too."""

from pathlib import Path

import pytest

from tests.ingest.payloads.helpers import readings, stream

CASES = Path(__file__).parent / "cases"


def lines(case):
    return (CASES / f"{case}.jsonl").read_text().splitlines()


@pytest.mark.parametrize("restart_every", [0, 1])
@pytest.mark.parametrize(
    ("case", "keys", "named", "counted"),
    [
        ("thingsboard_gateway", {"field": "disp"}, "'North.values.disp', 'South.values.disp'; set field", 0),
        ("tagname_list", {}, "'value' 'tagname=Plc.Disp', 'value' 'tagname=Plc.Load'; set tags", 0),
        ("two_ids_one_topic", {"field": "disp"}, "'disp' 'id=5', 'disp' 'id=6'; set tags", 40),
        ("register_array", {"field": "data"}, "set sample_rate if they are a run of one sensor's", 0),
    ],
)
def test_two_series_are_refused(case, keys, named, counted, restart_every):
    blocks, errors = stream(lines(case), restart_every=restart_every, **keys)
    assert [named in error for error in errors] == [True] * 40
    assert [value < 26 for value in readings(blocks)] == [True] * counted


def test_a_status_code_of_the_devices_own_is_bad_once_it_is_named():
    messages = [
        f'{{"status": {status}, "value": {value}}}' for status, value in ((0, 200.5), (3, 0), (0, 201))
    ]
    assert readings(stream(messages, quality_field="status")[0]) == [200.5, 201]


def test_hexadecimal_is_refused_from_where_it_shows():
    blocks, errors = stream(lines("iolink_hex"), field="pdin.data")
    assert len(blocks) == 8
    assert ["number_format" in error for error in errors] == [True] * 4


RIGHT = [
    ("thingsboard_gateway", {"field": "North.values.disp"}, 40, 0.2),
    ("thingsboard_gateway", {"field": "South.disp"}, 40, 0.2),
    ("tagname_list", {"tags": {"tagname": "Plc.Disp"}}, 40, 0.2),
    ("two_ids_one_topic", {"field": "disp", "tags": {"id": 6}}, 40, 0.2),
    ("register_array", {"field": "data.0"}, 40, 0.2),
    ("campbell_7999", {"field": "Disp"}, 11, 0.15),
    ("kepware_bad_quality", {"field": "v", "tags": {"id": "Plc.Disp"}}, 11, 0.15),
    ("bare_8190", {"sample_rate": 20}, 11, 0.15),
    ("units_key", {"field": "value"}, 60, 80),
    ("iolink_hex", {"field": "pdin.data", "scale": 0.1, "number_format": "hex"}, 12, 21.2),
    ("whole_seconds_at_rest", {"field": "Distance"}, 30, 0),
    ("teltonika_brackets", {"field": "data", "scale": 0.01}, 12, 0.15),
    ("time_value_pairs", {"field": "data"}, 12, 0.15),
]


@pytest.mark.parametrize(("case", "keys", "samples", "span"), RIGHT)
def test_right_values(case, keys, samples, span):
    blocks, errors = stream(lines(case), **{key: value for key, value in keys.items() if key != "scale"})
    values = readings(blocks)
    millimetres = keys.get("scale", 1) * {None: 1, "mm": 1, "cm": 10}[blocks[0].unit]
    assert (errors, len(values)) == ([], samples)
    assert (max(values) - min(values)) * millimetres == pytest.approx(span, abs=1e-3)


def test_every_case_is_tested():
    assert {case for case, *_ in RIGHT} == {path.stem for path in CASES.iterdir()}
