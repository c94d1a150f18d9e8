"""Units, "no reading", and numbers and times as devices write them."""

import pytest

from shm_agent.common.samples import Block
from shm_agent.ingest.payloads.message import PayloadNotice
from tests.ingest.payloads.helpers import NEW_YEAR as T
from tests.ingest.payloads.helpers import block_of, error_of, gaps_as_none, readings, router_for, send, stream


@pytest.mark.parametrize(
    "payload",
    [
        "8 cm",
        {"disp": "8cm", "unit": "mm"},
        {"disp": "8,0 cm"},
        {"disp": 8, "UOM": "cm"},
        {"disp": 8, "disp_unit": "cm", "unit": "V"},
        {"disp": 8, "units": {"disp": "cm", "load": "kN"}},
        {"disp": "8", "attributes": {"unit_of_measurement": "cm"}},
        {"disp": 8, "EngineeringUnits": {"DisplayName": "cm"}},
        {"unit": "cm", "a": {"disp": 8}, "b": {"unit": "V"}},
        {"units": "cm", "a": {"rows": [{"ts": T, "disp": 8}]}},
        "j,units=cm disp=8",
        {"name": "j", "fields": {"disp": 8, "uom": "cm"}},
    ],
)
def test_a_stated_unit_counts_wherever_it_stands(payload):
    block = block_of(payload)
    assert (block.values, block.unit) == ([8], "cm")


def test_the_unit_of_another_field_does_not_count():
    assert (
        block_of({"disp": 8, "u": "1.5", "TempUnit": "C", "battery": {"unit": "V"}}, field="disp").unit
        is None
    )


def test_units_that_change_are_converted_or_reported():
    rows = [{"ts": T + n, "x": x, "u": unit} for n, (x, unit) in enumerate([(900, "um"), (1.1, "mm")])]
    for payload in (rows, {"t": T, "dt": 1, "values": ["900 um", "1.1 mm"]}):
        block = block_of(payload)
        assert (block.values, block.unit) == (pytest.approx([900, 1100]), "um")
    blocks, errors = stream(
        [{"t": T + n, "value": 1, "unit": u} for n, u in enumerate(["mm", "cm", "kN", "cm"])]
    )
    assert [block.unit for block in blocks] == ["mm", "cm", "cm"]
    assert "'unit=cm', and 'value' 'unit=kN' would mix" in errors[0]
    assert "'8 cubits'" in error_of({"value": "8 cubits"})


@pytest.mark.parametrize(
    ("good", "bad", "settings"),
    [
        ({"q": True}, {"q": False}, {}),
        ({"quality": 192}, {"quality": 0}, {}),
        ({}, {"StatusCode": {"Code": 0x80310000, "Symbol": "BadNoCommunication"}}, {}),
        ({"disp_status": "ok"}, {"disp_status": "error", "disp": "---"}, {}),
        ({"zustand": "gut"}, {"zustand": "defekt", "disp": "defekt"}, {"quality_field": "zustand"}),
        ({"q": False}, {"disp": None}, {"quality_field": "none"}),
        ({"load_status": "error"}, {"disp": -9999}, {}),
        ({}, {"disp": 4095}, {"missing_values": [4095]}),
        ({}, {"disp": "E-07"}, {"missing_values": ["E-07"]}),
    ],
)
def test_no_reading(good, bad, settings):
    inner = [{"disp": 25.5} | good, {"disp": 0} | bad, {"disp": 25.5} | good]
    for payloads in (
        [{"ts": T + n, "a": each} for n, each in enumerate(inner)],
        [{"rows": [{"ts": T + n} | each for n, each in enumerate(inner)]}],
    ):
        blocks, errors = stream(payloads, field="disp", **settings)
        assert gaps_as_none([value for block in blocks for value in block.values]) == [25.5, None, 25.5]
        assert errors == []


def test_no_reading_in_other_shapes():
    assert readings(stream(["j,quality=good d=1", "j,quality=bad d=0"])[0]) == [1]
    assert stream(["j,quality=good d=1", "j,quality=bad d=0"])[1] == []
    assert readings([block_of({"t": T, "dt": 1, "values": [1, 0], "valid": [1, 0]})]) == [1]
    assert readings(stream(["1", "E-07", "2"], missing_values="E-07")[0]) == [1, 2]
    pack = [{"n": name, "t": T + n, "v": v} for n in (0, 1) for name, v in [("d", 5 + n), ("ok", 1 - n)]]
    assert readings([block_of(pack, field="d", quality_field="ok")]) == [5]


@pytest.mark.parametrize("level", [25, 125, -5000])
def test_the_fast_path_blanks_placeholders_but_not_a_signal_that_passes_one(level):
    blocks = [[level] * 3, [level] * 3, [level, -7999, level], [level, 12, 1e38], [level] * 3]
    payloads = [{"t": T + n, "dt": 0.25, "values": values} for n, values in enumerate(blocks)]
    assert readings(stream(payloads, missing_values=[12])[0]) == [level] * 12
    assert readings(stream(["997", "998", "999", "1000"])[0]) == [997, 998, 999, 1000]


def test_a_quality_field_that_is_not_there_is_reported_once():
    router = router_for(field="x", quality_field="qualty")
    assert [type(result) for n in (1, 2) for result in send(router, {"x": n})] == [
        Block,
        PayloadNotice,
        Block,
    ]


def test_hexadecimal_text():
    assert readings(stream(["0310", "03E4", "0x10", "FF00"], number_format="hex")[0]) == [784, 996, 16, 65280]
    assert readings(
        stream(["0010", "FFFE", "7FF8"], number_format="signed-hex", missing_values="7ff8")[0]
    ) == [16, -2]
    blocks, errors = stream(["0025", "03E4", "0310", "25", "1e3"])
    assert readings(blocks) == [25, 25, 1000]
    assert ['set number_format = "hex"' in error for error in errors] == [True, True]


def test_rows_of_a_time_and_readings():
    assert block_of([[T, 1], [T + 1, 2]]) == Block([1, 2], times=[T, T + 1])
    assert block_of({"a": {"d": [[1, "2026-01-01T00:00:00Z"]]}}, field="d") == Block([1], T)
    wide = {"data": [[T, 0.1, 5], [T + 1, 0.2, 6]]}
    assert "one of 'data.1', 'data.2'" in error_of(wide, field="data")
    assert block_of(wide, field="data.2") == Block([5, 6], times=[T, T + 1])
    assert block_of({"data": [[T, 1]]}, field="data.0.1", time_field="data.0.0") == Block([1], T)


@pytest.mark.parametrize(
    "unset", [0, -1, "1970-01-01T00:00:00Z", "0001-01-01T00:00:00", "0000-00-00 00:00:00"]
)
def test_a_time_that_stands_for_unset_is_no_time(unset):
    blocks, _ = stream([{"t": t, "value": n} for n, t in enumerate([T, T + 1, unset, unset, T + 4])])
    assert [block.start for block in blocks] == [T, T + 1, None, None, T + 4]
    assert block_of([{"ts": T + 1, "x": 1}, {"ts": unset, "x": 2}]) == Block([1, 2], times=[T + 1, T + 1])


def test_zero_is_a_time_only_for_a_clock_that_counts_from_it():
    def starts(*messages):
        return [block.start for block in stream([{"t": t, "value": x} for t, x in messages])[0]]

    assert starts((0, 5), (0, 5), (1, 6), (0, 5)) == [0, 0, 1, 0]
    assert starts((0, 5), (0, 6), (0, 6), (0, 5)) == [0, None, None, None]


@pytest.mark.parametrize(
    ("temperatures", "apart"), [([21.5] * 9, 0), ([21.5, 21.4, 21.4, 21.6, 21.5] * 2, 0), ([21] * 9, 60)]
)
def test_a_temperature_in_t_is_no_time(temperatures, apart):
    payloads = [{"t": t, "disp": n} for n, t in enumerate(temperatures)]
    blocks, errors = stream(payloads, apart=apart)
    assert [block.start for block in blocks[5:]] == [None] * len(blocks[5:])
    assert ["'t' does not run like a clock" in error for error in errors] == [True]
    assert block_of({"t": 21.5, "ts": T, "disp": 1}) == Block([1], T)


def test_an_uptime_in_t_is_a_time():
    times = [n / 20 for n in [*range(40), *range(30, 60), *range(20)]]
    blocks, errors = stream([{"t": t, "disp": n} for n, t in enumerate(times)], apart=0.05)
    assert ([block.start for block in blocks], errors) == (times, [])


def test_campbell_seconds_count_from_1990():
    message = {"SECONDS": T - 631152000 + 3600, "x": 1}
    assert block_of(message, time_field="SECONDS", timezone="+01:00") == Block([1], T)
