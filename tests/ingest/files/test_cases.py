"""Files made up after real ones, each with its right value, and others of their kinds."""

import math
from pathlib import Path

import pytest

from shm_agent.common.errors import FileError
from shm_agent.common.units import unit_size
from shm_agent.ingest.files import delimited, source
from shm_agent.ingest.topic_settings import ChannelSettings

CASES = Path(__file__).with_name("cases")
WAVE = [round(40 * math.sin(row / 8), 3) for row in range(400)]


def lines(header, rows):
    return "\n".join([header, *rows]) + "\n"


@pytest.fixture(params=["by rows", "scanned", "in small chunks"], autouse=True)
def _each_way(request, monkeypatch):
    if request.param != "by rows":
        monkeypatch.setattr(delimited, "SCANNED_FROM_BYTES", 0)
    if request.param == "in small chunks":
        monkeypatch.setattr(source, "CHUNK_BYTES", 700)


@pytest.mark.parametrize(
    ("name", "options", "samples", "millimetres", "rate"),
    [
        ("influx_two_locations.csv", {"series": ["location=north"]}, 40, 0.2, 1),
        ("influx_two_locations.csv", {"series": ["South"]}, 40, 0.2, 1),
        ("influx_two_locations.csv", {"member": ChannelSettings(tags={"location": "south"})}, 40, 0.2, 1),
        ("laser_placeholder.csv", {}, 28, 0.2, 20),
        ("serial_log_cm.txt", {}, 60, 80, 20),
        ("serial_log_cm.txt", {"column": "distance"}, 60, 80, 20),
        ("mts_second_table.dat", {}, 41, 10, 2),
        ("graphtec.csv", {"column": "CH1"}, 80, 16, 20),
        ("graphtec_ms_column.csv", {}, 80, 80, 20),
        ("key_value_header.asc", {}, 60, 80, 20),
        ("flux_one_series.csv", {}, 12, 0.15, 1),
        ("no_gap.csv", {}, 50, 4, 5),
    ],
)
def test_read_rightly(read, name, options, samples, millimetres, rate):
    result = read(CASES / name, **options)
    values = [value for value in result.values if value is not None]
    span = (max(values) - min(values)) * unit_size(result.unit or "mm", "length") * 1000
    assert (len(values), span) == (samples, pytest.approx(millimetres, abs=0.001))
    assert result.summary.rate == pytest.approx(rate, rel=1e-5)
    assert [time - result.times[0] for time in result.times] == pytest.approx(
        [row / rate for row in range(len(result.times))], abs=1e-5
    )
    assert ("second table" in result.notices) == name.startswith("mts")
    assert "USER5" not in result.summary.columns["reading"]


@pytest.mark.parametrize("options", [{}, {"rate": 100}, {"time_column": "none"}])
def test_two_locations_are_refused_by_name(read, options):
    with pytest.raises(FileError, match=r'"location".*"north", "south".*--series "location=north"'):
        read(CASES / "influx_two_locations.csv", **options)


@pytest.mark.parametrize("column", [None, "1"])
@pytest.mark.parametrize(
    "file",
    [
        CASES / "wrapped_record.v2",
        CASES / "wrapped_eight_a_line.txt",
        lines("t,a,b,c,d", (",".join(map(str, [at, *WAVE[at : at + 4]])) for at in range(0, 400, 4))),
        lines("Record 1", (" ".join(map(str, WAVE[at : at + 3])) for at in range(0, 400, 3))),
        ",".join(map(str, WAVE)) + "\n",
        lines(
            "Memo",
            (" ".join(f"{(at + k) / 100} {WAVE[at + k]}" for k in range(3)) for at in range(0, 300, 3)),
        ),
        lines(
            "Memo", (" ".join(str(k**3 % 97) for k in range(at, min(at + 8, 403))) for at in range(0, 403, 8))
        ),
    ],
    ids=["v2", "eight", "timed", "three", "one line", "pairs", "noise"],
)
def test_wrapped_values_are_refused_without_advice_of_a_column(read, file, column):
    with pytest.raises(FileError, match="wrapped") as refusal:
        read(file, column=column)
    assert "--" not in str(refusal.value)


def test_channels_that_move_alike_are_not_wrapped(read):
    text = "".join(f"{value} {value * 1.01:.3f} {value * 1.02:.3f} {value * 1.03:.3f}\n" for value in WAVE)
    assert read(text, column="1").values == WAVE


def block(header="time,disp"):
    return lines(header, (f"{row / 10},{value}" for row, value in enumerate(WAVE[:30])))


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (f"Sensor: north\n{block()}\nSensor: south\n{block()}", "stacked blocks"),
        (f"# channel 1\n{block()}# channel 2\n{block()}", "stacked blocks"),
        (
            "".join(lines(name, map(str, WAVE[:30])) for name in ("Displacement", "Velocity")),
            "stacked blocks",
        ),
        (f"{block()}\n{block('time,load')}", "another table"),
        (f"{block()}\n{block('a,b')}", "another table"),
        (block("time,disp [mm]") + block("time,disp [cm]"), "name or unit"),
        (f"North\n{block()}\nSouth\n{block()}", "stacked blocks"),
        (f"{block()}\nPeak loads\n1,800\n2,900\n", "stacked blocks"),
        (
            "\n".join(lines(name, map(str, WAVE[:30])) for name in ("disp_north", "disp_south")),
            "stacked blocks",
        ),
    ],
    ids=range(9),
)
def test_further_blocks_are_refused(read, text, layout):
    with pytest.raises(FileError, match=layout):
        read(text)


def test_a_second_table_is_left_out_and_the_first_goes_on_below_it(read):
    peaks = "\nCycle,Peak [kN],Valley [kN]\n" + "1,400,-400\n" * 15
    result = read(block() + peaks + block() + peaks)
    assert result.values == WAVE[:30] * 2
    assert "second table" in result.notices


@pytest.mark.parametrize("remark", ["Load reversed", "sensor,fault", "Test paused", "Cycle 2"])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_remark_among_the_rows_ends_no_table(read, remark, separator):
    rows = block().replace(",", separator).splitlines()
    assert read(lines(rows[0], [*rows[1:15], remark, *rows[15:]])).values == WAVE[:30]


def test_a_logs_own_words_for_no_reading(read):
    rows = ["Out of range" if row == 5 else f"Distance: {value} cm" for row, value in enumerate(WAVE[:30])]
    assert read("\n".join(rows) + "\n").values == [*WAVE[:5], None, *WAVE[6:30]]


@pytest.mark.parametrize("junk", ["@@ ~~", "read failed"])
def test_rows_that_are_lost_leave_a_missing_reading(read, junk):
    rows = block().splitlines()
    rows[15] = junk
    assert read(lines(rows[0], [*rows[1:], "End of data"])).values == [*WAVE[:14], None, *WAVE[15:30]]


@pytest.mark.parametrize(
    "text",
    [
        "time,value,unit\n0,8,mm\n1,1.5,cm\n2,0.02,m\n",
        "time,uom,value\n0,mm,8\n1,cm,1.5\n2,m,0.02\n",
        "time,disp,disp_unit,temp,temp_unit\n0,8,mm,20,degC\n1,1.5,cm,20,degC\n2,0.02,m,20,degC\n",
        "time,disp,force,units\n0,8,1,mm\n1,1.5,2,cm\n2,0.02,3,m\n",
        "time,disp\n0,8 mm\n1,1.5cm\n2,0.02 m\n",
        "Distance: 8 mm\nDistance: 1.5 cm\nDistance: 0.02 m\n",
        "Stroke = 8 mm, Temp = 21 C\nStroke = 1.5 cm, Temp = 21 C\nStroke = 0.02 m, Temp = 21 C\n",
        "Unit: cm\nindex,time,disp,load\n1,0,0.8,1\n2,1,1.5,2\n3,2,2,3\n",
        "time,metric,value\n0,Disp [cm],0.8\n1,Disp [cm],1.5\n2,Disp [cm],2\n",
    ],
)
def test_a_stated_unit_counts(read, text):
    result = read(text)
    assert [value * unit_size(result.unit, "length") for value in result.values] == pytest.approx(
        [0.008, 0.015, 0.02]
    )


def test_a_row_whose_unit_is_garbled_is_no_reading(read):
    assert read("time,value,unit\n0,8,mm\n1,9,m?\n2,7,mm\n").values == [8, None, 7]


@pytest.mark.parametrize(
    ("header", "good", "bad", "keys"),
    [
        ("value,quality", "192", "0", {}),
        ("value,Status", "Good", "Bad_CommFailure", {}),
        ("value,q", "true", "false", {}),
        ("disp,disp_valid", "1", "0", {}),
        ("disp,health", "OK", "drifting", {"quality_field": "health"}),
        ("disp,other", "x", "x", {"missing_values": [0]}),
    ],
)
def test_a_reading_that_is_marked_bad_is_missing(read, header, good, bad, keys):
    rows = (f"{row},0,{bad}" if row in (0, 7) else f"{row},125.5,{good}" for row in range(12))
    result = read(lines(f"time,{header}", rows), member=ChannelSettings(**keys))
    assert result.values == [None, *[125.5] * 6, None, *[125.5] * 4]


def test_a_flag_belongs_to_its_own_channel(read):
    text = "time,a,a_status,b,b_status\n0,1,ok,5,ok\n1,2,ok,0,bad\n2,3,ok,7,ok\n"
    assert (read(text, column="a").values, read(text, column="b").values) == ([1, 2, 3], [5, None, 7])


def test_the_members_rate_serves_a_file_without_times(read):
    member = ChannelSettings(sample_rate=4)
    assert read("disp\n1\n2\n3\n", member=member).times == [0, 0.25, 0.5]
    assert read("time,disp\n0,1\n1,2\n", member=member).times == [0, 1]


def test_hexadecimal_is_not_read_as_decimal(read):
    with pytest.raises(FileError, match="hexadecimal"):
        read("time,pdin\n0,0310\n1,0314\n2,03E4\n3,031A\n4,0320\n")


def test_campbell_counts_seconds_from_1990(read):
    rows = (f"{1_136_073_600 + row // 4},{row % 4 * 250_000_000},{row},1.5" for row in range(8))
    result = read(lines("SECONDS,NANOSECONDS,RECORD,Disp", rows))
    assert result.times == [1_767_225_600 + row / 4 for row in range(8)]


@pytest.mark.parametrize("unset", ["1970-01-01 00:00:00", "2000-01-01 00:00:07", "0000-00-00 00:00:00"])
@pytest.mark.parametrize("row", [0, 5])
def test_an_unset_time_is_no_time(read, unset, row):
    rows = (f"{unset if at == row else f'2026-01-01 00:00:0{at}'},{at}.5" for at in range(9))
    assert read(lines("time,disp", rows)).times == [1_767_225_600 + at for at in range(9)]


def test_a_temperature_called_t_is_not_the_time(read):
    rows = [f"{value},{20 + row // 9 / 10}" for row, value in enumerate(WAVE[:60])]
    assert read(lines("disp,t", rows)).times is None


def test_whole_seconds_give_the_rate(read):
    rows = (f"2026-01-01 00:00:0{row // 20},{value}" for row, value in enumerate(WAVE[:80]))
    result = read(lines("time,disp", rows))
    assert (result.summary.rate, result.values) == (20, WAVE[:80])
