"""Without a layout a file is read only if one reading accounts for it. No restart is closed up."""

import math
from datetime import UTC, datetime

import numpy as np
import pytest

from shm_agent.common.errors import FileError
from shm_agent.ingest.files import delimited, source
from shm_agent.ingest.topic_settings import ChannelSettings
from tests.shared import shared_file

WAVE = [round(40 * math.sin(row / 3), 3) for row in range(100)]
NINE = datetime(2026, 3, 10, 9, tzinfo=UTC).timestamp()


def table(header="time,disp", time=lambda row: row / 10, rows=range(100)):
    return f"{header}\n" + "".join(f"{time(row)},{WAVE[row]:.3f}\n" for row in rows)


def date(row, start=NINE, end=None):
    return f"{datetime.fromtimestamp(start + row / 10, UTC):%Y-%m-%d %H:%M:%S.%f}"[:end]


def restarts(result):
    starts = np.cumsum([0, *(len(block.values) for block in result.blocks)]).tolist()
    return [at for at, block in zip(starts, result.blocks, strict=False) if block.restart]


@pytest.fixture(params=["by rows", "scanned in small chunks"])
def _each_way(request, monkeypatch):
    if request.param != "by rows":
        monkeypatch.setattr(delimited, "SCANNED_FROM_BYTES", 0)
        monkeypatch.setattr(source, "CHUNK_BYTES", 1100)


DOUBTFUL = {
    "unit in brackets": (table("time,Weg (Zoll)"), {}, 'unit = "in"'),
    "sign for a unit": (table("time,Weg (″)"), {}, 'unit = "in"'),
    "unit after a slash": (table("time,Weg / Zoll"), {}, 'unit = "in"'),
    "unit with a factor": (table("time,disp (0.01 mm)"), {}, 'unit = "mm"'),
    "row of units": (table("time,disp\n,Zoll"), {}, 'unit = "in"'),
    "unit in the preamble": (table("Unit: sun\ntime,value"), {}, 'unit = "mm"'),
    "two lengths in the preamble": (table("Unit: cm\nUnits: in\ntime,value"), {}, 'unit = "cm"'),
    "column of units": (
        table("time,value,unit").replace("\n", ",sun\n").replace("t,sun", "t"),
        {},
        'unit = "mm"',
    ),
    "unit after each number": ("".join(f"{value} sun\n" for value in WAVE), {}, 'unit = "mm"'),
    "milliseconds or seconds": (table(time=lambda row: 1200 + 20 * row), {}, 'time_unit = "ms"'),
    "unit of time": (table("time [ticks],disp"), {}, 'time_unit = "s"'),
    "days from the year 0": (table(time=lambda row: 735447 + row / 24), {}, 'time_unit = "d"'),
    "a column that climbs": (table("a,b", lambda row: row / 8), {"column": "b"}, "time_column = 1"),
    "unreadable times": (table(time=lambda row: f"9h{row}x"), {}, 'time_column = "none"'),
    "another rate": (table("Sample rate: 200 Hz\ntime,disp"), {}, "time_column = 1"),
    "another count": (table("Number of samples: 500\ntime,disp"), {}, "first_row = 3"),
    "stray lines": (table() + "\nPeak [kN],Valley [kN],n\n" + "400,-400,1\n" * 60, {}, "first_row = 2"),
    "zone in minutes": (table("Time Zone,540\ntime,disp", date), {}, 'timezone = "+09:00"'),
    "zone in the heading": (table("time (JST),disp", date), {}, 'timezone = "+09:00"'),
    "zone beside the dates": (table(time=lambda row: f"{date(row)} AEST"), {}, 'timezone = "+10:00"'),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubt_is_named_and_its_key_ends_it(read, name):
    text, options, layout = DOUBTFUL[name]
    with pytest.raises(FileError, match=rf"state it as {layout.split()[0]}\.\n.*shm-agent layout \S+\.csv$"):
        read(text, **options)
    assert read(text, layout=layout, **options).values == WAVE


def test_a_wider_table_below_is_not_taken_for_the_only_one(read):
    with pytest.raises(FileError, match="another table stands above"):
        read(table(time=date, rows=range(12)) + "\nCycle,Stroke,Force,Energy\n" + "1,2,3,4\n5,1,2,2\n" * 90)


def test_an_empty_column_does_not_make_its_times_the_reading(read):
    assert read("millis,disp_mm\n" + "".join(f"{20 * row},\n" for row in range(30))).values == [None] * 30


def test_times_are_not_taken_for_the_reading(read):
    with pytest.raises(FileError, match="only climbs"):
        read(table("disp,x", lambda row: 735447 + row / 24))


@pytest.mark.parametrize(
    "text",
    [
        table("time,Disp (north)"),
        table("time,Disp (B2 avg)"),
        table("Force unit: kN\nLength unit: mm\ntime,disp"),
        table("Unit: 3\nNumber of samples: 100\nSample rate: 10 Hz\ntime,disp"),
        table("Sample rate: 0.1 Hz\ntime,disp", lambda row: 10 * row),
        table("Time Zone,540\ntime,disp", lambda row: f"{date(row)}Z"),
        table("a,disp", lambda row: row),
        table("Unit ID: 44\ntime,disp\nfloat,CH1"),
        table("time,sensors/gap"),
        table("Y_Unit_Label,mm\nDelta_X,0.1\nX_Value,Gap,Comment"),
        table(rows=range(50)) + table("# note, by AB\n# more text", rows=range(50, 100)),
    ],
)
def test_what_one_reading_accounts_for(read, text):
    assert read(text).values == WAVE


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("csmip_chan001.v2", {}),
        ("csmip_chan001.v2", {"column": "1", "rate": 200}),
        ("openbdlm_joint.csv", {}),
        ("openbdlm_joint.csv", {"column": "2"}),
        ("arduino_millis.txt", {"column": "2"}),
        ("yokogawa.GTD", {"column": "7"}),
    ],
)
def test_real_files_that_need_a_layout(read, name, options):
    with pytest.raises(FileError, match="shm-agent layout"):
        read(shared_file(f"data/loggers/{name}"), **options)


def test_a_row_of_units_far_above_and_numbers_for_names(read):
    header = "Ch,0001,0002,0003\nUnit,mm,mm,cm\nKind,Max,Max,Max\nSampling Data"
    text = table(header, lambda row: f"{date(row)},1.5,2.5")
    result = read(text, column="0003")
    assert (result.values, result.unit, result.times[0]) == (WAVE, "cm", NINE)


def test_a_stated_zone_wins_over_the_members_and_the_users_over_both(read):
    text = table('"Timezone","Asia/Tokyo"\n\ntime,disp', date)
    berlin = ChannelSettings(timezone="Europe/Berlin")
    assert read(text).times[0] == read(text, member=berlin, timezone=berlin.timezone).times[0] == NINE - 32400
    assert read(text, timezone="+01:00").times[0] == NINE - 3600


def test_a_file_that_begins_in_the_hour_that_comes_twice(read):
    text = table(time=lambda row: f"2026-10-25 02:30:{row / 10:04.1f}")
    with pytest.raises(FileError, match=r"ambiguous.*\+0200 or \+0100"):
        read(text, timezone="Europe/Berlin")
    both = read(text + text, timezone="Europe/Berlin")
    assert (both.times[100] - both.times[0], restarts(both)) == (3600, [])


@pytest.mark.usefixtures("_each_way")
@pytest.mark.parametrize(
    ("header", "time", "expected"),
    [
        ("millis,disp", lambda row: 1300 + row % 12 * 60_000, list(range(12, 100, 12))),
        ("", lambda row: row % 70 / 10, [70]),
        ("time,disp", lambda row: f"10:00:{row % 70 / 10:04.1f}", [70]),
        ("time,disp", lambda row: date(row, NINE if row < 70 else NINE - 60), [70]),
        ("time,disp", lambda row: date(row, 0 if 60 <= row < 80 else NINE), [60, 80]),
        ("time,disp", lambda row: date(row + 70 * (row > 79)) if row // 5 != 15 else "?", [75]),
        ("time,disp", lambda row: date(row) if row < 80 else "2165-165-165 165:165:85", [80]),
        ("time [s],disp", lambda row: row / 10 + NINE * (row >= 70), [70]),
        ("time,disp", lambda row: row / 10 + 500 * (row >= 70), []),
    ],
    ids=[
        "boots",
        "no name",
        "clock",
        "dates",
        "1970",
        "no clock for a while",
        "no clock to the end",
        "set by NTP",
        "a plain gap",
    ],
)
def test_a_restart_begins_a_block(read, header, time, expected):
    result = read(table(header, time))
    assert (result.values, restarts(result)) == (WAVE, expected)
    assert result.recording.absolute_time or result.times == sorted(set(result.times))


@pytest.mark.parametrize(
    ("time", "second", "expected"),
    [
        (lambda row: row / 10, range(50, 100), []),
        (lambda row: row / 10, range(50), [50]),
        (lambda row: row / 10, range(70, 100), [50]),
        (date, range(70, 100), []),
        (lambda row: date(row, 0 if row >= 50 else NINE), range(50, 100), [50]),
    ],
)
def test_between_two_files_with_an_empty_one_between_them(read, time, second, expected):
    for empty in ("time,disp\n", "", "\0" * 512):
        result = read(table(time=time, rows=range(50)), empty, table(time=time, rows=second))
        assert (len(result.values), restarts(result)) == (50 + len(second), expected)
        assert "holds no rows" in result.notices


def test_the_numbers_in_an_empty_files_preamble_are_no_readings(read):
    header = "Length,3800\nWidth,250\nGain,2\nt [s],x"
    assert read(table(header), f"{header}\n").values == WAVE


def test_a_row_of_remarks_does_not_hide_the_unit_in_the_preamble(read):
    assert read(table("Unit: cm\n\ntime,disp\ns,CH1")).unit == "cm"


def test_a_header_that_fits_no_columns_still_gives_its_unit(read):
    rows = table().partition("\n")[2].replace(",", " ")
    assert read(f"Time in s, and stroke in cm\n{rows}").unit == "cm"
    assert read(f"A core of 380 cm\n{rows}").unit is None


def test_a_file_with_more_than_a_header_is_not_empty(read):
    with pytest.raises(FileError, match="no rows of numbers"):
        read(table(), "time,disp\nsoon,far\nlater,near\n")


@pytest.mark.usefixtures("_each_way")
@pytest.mark.parametrize("rows", [range(100), range(3, 96), [*range(44), *range(67, 100)]])
def test_rows_stamped_in_whole_seconds_are_spread(read, rows):
    result = read(table(time=lambda row: date(row, end=19), rows=rows))
    assert result.times == pytest.approx([NINE + row / 10 for row in rows], abs=1e-6, rel=0)


@pytest.mark.parametrize("scanned_from", [0, 1 << 30])
@pytest.mark.parametrize("chunk_bytes", [*range(480, 560, 8), 1 << 20])
def test_a_line_cut_before_a_new_header_gives_no_number(read, monkeypatch, chunk_bytes, scanned_from):
    monkeypatch.setattr(delimited, "SCANNED_FROM_BYTES", scanned_from)
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk_bytes)
    result = read(table(rows=range(46)) + "4.6,1\n" + table(rows=range(60, 100)))
    assert result.values == [*WAVE[:46], None, *WAVE[60:]]


def test_a_narrower_table_is_not_joined_to_the_first(read):
    with pytest.raises(FileError, match="line 102: the rows below have other columns"):
        read(table("time,n,disp", lambda row: f"{row / 10},{row}") + "\n11,900\n12,800\n", column="2")


@pytest.mark.parametrize(
    "header",
    ["time,disp\ns,{}", "time,disp\n,{}", "time,disp\nUnit,{}", "Unit: {}\ntime,disp", "time,disp ({})"],
)
@pytest.mark.parametrize("unit", ["cm", "Zoll"])
def test_a_repeated_header_with_another_unit(read, header, unit):
    first = table(header.format("mm"))
    assert read(first + first).values == 2 * WAVE
    with pytest.raises(FileError, match="changes a name or unit"):
        read(first + table(header.format(unit)))


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("time,disp", "time,north"),
        ("t,x", "t,y"),
        ("time,disp\ns,mm", "s,in"),
        ("time,disp\ns,mm", "time,disp\nms,mm"),
        ("Brace north\ntime,disp", "Brace south\ntime,disp"),
    ],
)
def test_a_header_that_is_nearly_the_first_begins_another_table(read, first, second, separator):
    with pytest.raises(FileError, match=r"line 10\d: .* A layout can end the data there"):
        read((table(first) + table(second)).replace(",", separator))


class Member(ChannelSettings):
    unit: str = "mm"
    scale: float = 1.0


@pytest.mark.parametrize(
    "files",
    [
        [table("time,disp_cm_north")],
        [table("time,dispCm")],
        [table("time,DISP_CM_1")],
        [table("time,перемещение см")],
        [table("All displacements in cm\ntime,disp")],
        [table("Ch1: stroke [cm]\n\ntime,Ch1")],
        [table("time,disp [cm]", rows=range(50)), table("", rows=range(50, 100))],
        [table("", rows=range(50)), table("time,disp [cm]", rows=range(50, 100))],
    ],
    ids=["inside", "hump", "capitals", "Russian", "sentence", "legend", "file before", "file after"],
)
def test_the_members_unit_is_not_taken_over_one_that_is_mentioned(read, files):
    for member in (Member(), Member(unit="cm", scale=0.01)):
        with pytest.raises(FileError, match=r'states no unit.* "cm".*state it as unit'):
            read(*files, member=member)
    assert read(*files, member=Member(unit="cm")).values == WAVE
    assert {block.unit for block in read(*files, member=Member(), layout='unit = "cm"').blocks} == {"cm"}


@pytest.mark.parametrize(
    "header",
    [
        "time,LVDT_50mm_north",
        "time,crack meter",
        "Stroke rate: 5 mm/min\ntime,disp",
        "Width (mm): 250\ntime,disp",
        "Times in hh:mm:ss\ntime,disp",
        "Displacements in cm\ntime,disp [in]",
    ],
)
def test_a_length_that_is_not_the_readings_unit(read, header):
    assert read(table(header), member=Member(unit="in")).values == WAVE


@pytest.mark.parametrize("heading", ["disp (m) x1000", "disp [mm] × 0.01", "disp *1e3", "disp [mm] (x10)"])
def test_a_factor_beside_the_unit_is_not_passed_over(read, heading):
    with pytest.raises(FileError, match="is not understood"):
        read(table(f"time,{heading}"))


def test_a_unit_in_lenticular_brackets(read):
    assert read(table("time,変位【cm】")).unit == "cm"


@pytest.mark.usefixtures("_each_way")
@pytest.mark.parametrize("row", ["{};{}\n", "{},0.5,{}\n"], ids=["separator", "a channel more"])
def test_unreadable_rows_at_the_end_are_no_padding(read, row):
    other = "".join(row.format(10 + at / 10, 5 * WAVE[at]) for at in range(12))
    for layout in (None, "names_row = 1\nfirst_row = 2\ncolumn = 2\ntime_column = 1"):
        with pytest.raises(FileError, match=r"last 12 rows cannot be read.*lines 102, .*last_row"):
            read(table() + other, layout=layout)
    assert read(table() + other, layout="last_row = 101").values == WAVE
    assert read(table() + other + "11.2,1.000\n").values == [*WAVE, *[None] * 12, 1]
    assert read(table() + "#N/A,#N/A\n" * 12).values == WAVE


def test_a_long_second_table_of_the_reading_is_not_skipped(read):
    first = "time [s],disp [mm]\n" + "".join(f"{row / 10},{WAVE[row % 100]}\n" for row in range(1000))
    burst = "".join(f"{row},{5 * WAVE[row]},1\n" for row in range(60))
    text = f"{first}\nEvent\nn,disp [mm],load [kN]\n{burst}"
    for layout in (None, "first_row = 2"):
        with pytest.raises(FileError, match=r"a column of the same name, in these lines: 62 \(lines 1003, "):
            read(text, layout=layout)
    assert read(text, layout='first_row = 2\nends_before = "Event"').values == 10 * WAVE
    assert read(f"{first}\nCycles\nn,energy [J],load [kN]\n{burst}").values == 10 * WAVE
    assert read(f"{first}\nPeaks\nn,disp [mm],load [kN]\n1,40,3\n2,40,3\n").values == 10 * WAVE


def test_a_file_of_rows_is_not_empty_for_being_shorter_than_a_header(read):
    rows = "".join(f"{10 + row / 10},{WAVE[row]},{row % 3}\n" for row in range(30))
    with pytest.raises(FileError, match="several columns"):
        read(table("note\n" * 40 + "time,disp"), rows)


def test_a_file_of_one_row_opens_no_gap(read):
    result = read(*(table(rows=rows) for rows in (range(50), [50], range(51, 100))))
    assert result.times == pytest.approx([row / 10 for row in range(100)])


@pytest.mark.parametrize("tag", ["BRB1", "SP-3", "pot_12", "Strebe 4"])
def test_a_sensors_tag_in_brackets_is_no_unit(read, tag):
    result = read(table(f"time,disp ({tag})"))
    assert (result.values, result.unit) == (WAVE, None)


@pytest.mark.parametrize("text", ["x10", "mm-2", "cm 1", "Zoll/10", "Zoll 100"])
def test_a_scaled_unit_is_no_tag(read, text):
    with pytest.raises(FileError, match="state it as unit"):
        read(table(f"time,disp ({text})"))


def column(header, values=WAVE):
    return f"{header}\n" + "".join(f"{value:.3f}\n" for value in values)


@pytest.mark.usefixtures("_each_way")
@pytest.mark.parametrize(
    "text",
    [
        table("Pier east\ntime,disp") + table("\nAbutment\ntime,disp"),
        table("Strebe A\ntime,disp") + table("Strebe B"),
        table() + table("West side\ntime,disp"),
        table() + table("alpha,beta"),
        column("Pier east\ndisp") + column("\nAbutment\ndisp"),
        column("Sensor 1\nWeg") + column("Sensor 2\nWeg"),
        column("Weg") + column("Kraft"),
    ],
    ids=range(7),
)
def test_a_new_title_where_the_rows_begin_again_is_another_table(read, text):
    with pytest.raises(FileError, match=r"(?s)line 10\d: .*end the data there.*shm-agent layout"):
        read(text)


@pytest.mark.parametrize("line", ["REBOOT", "Logger 8", "Operator: CD\ntime,disp"])
def test_a_restart_with_a_message_is_no_other_table(read, line):
    result = read(table("Logger 7\nOperator: AB\ntime,disp") + table(line))
    assert ([value for value in result.values if value is not None], len(restarts(result))) == (2 * WAVE, 1)


@pytest.mark.usefixtures("_each_way")
@pytest.mark.parametrize("text", [table(), column("disp")], ids=["timed", "untimed"])
@pytest.mark.parametrize("kept", ["1", "14.", "14.6"])
def test_a_line_cut_among_the_rows_gives_no_number(read, text, kept):
    assert WAVE[46] == 14.637
    result = read(text.replace("14.637", kept))
    assert result.values == [*WAVE[:46], None, *WAVE[47:]]
    assert result.summary.unreadable["cut short"].lines == [48]


@pytest.mark.usefixtures("_each_way")
def test_a_short_number_is_whole_where_the_format_allows_it(read):
    assert read(table().replace("14.637", "0")).values[46] == 0
    assert read(column("disp") + "1.5\n2.5\n3.5\n").values[-3:] == [1.5, 2.5, 3.5]
    assert read(column("disp", [0.125] * 50) + "3\n0.125\n").values[-2] == 3


@pytest.mark.usefixtures("_each_way")
@pytest.mark.parametrize("text", [table("time,disp [cm]"), column("disp [cm]")], ids=["timed", "untimed"])
@pytest.mark.parametrize("first", [0, 40, 88])
def test_rows_that_are_commented_out(read, text, first):
    header, *rows = text.splitlines(keepends=True)

    def without(count):
        return header + "".join("# " * (first <= at < first + count) + row for at, row in enumerate(rows))

    few = read(without(3))
    assert (few.values[-97:], few.unit) == ([*WAVE[:first], None, None, None, *WAVE[first + 3 :]][-97:], "cm")
    with pytest.raises(FileError, match=r"(?s)commented out.*12 \(lines.*ignore.*shm-agent layout"):
        read(without(12))
    assert read(without(12), layout='ignore = "#"').values == [*WAVE[:first], *WAVE[first + 12 :]]


@pytest.mark.parametrize(
    "line", ["Scale: 0.01", "Scale factor,0.01", "# calibration = 20", "Unit: 0.01 mm", "Multiply by 25.4"]
)
def test_a_factor_above_the_table_is_not_passed_over(read, line):
    counts = f"{line}\ntime,disp [mm]\n" + "".join(f"{row / 10},{row % 7}\n" for row in range(30))
    for text in (table(f"{line}\ntime,disp"), counts):
        with pytest.raises(FileError, match=r"(?s)states a factor.*state it as unit.*shm-agent layout"):
            read(text)
    assert read(counts, layout='unit = "0.5 mm"').values[:3] == [0, 0.5, 1]
    assert read(table(f"{line}\ntime,disp"), member=Member(scale=0.01)).values == WAVE
    calibrated = read(table(f"{line}\ntime,disp [mm]"))
    assert (calibrated.values, "is taken as applied" in calibrated.notices) == (WAVE, True)


@pytest.mark.parametrize(
    "line", ["Scale: 1.0", "Full scale: 100 mm", "Load scale: 20", "Calibration: 2026-01-02"]
)
def test_a_line_that_scales_no_reading(read, line):
    assert read(table(f"{line}\ntime,disp")).values == WAVE


@pytest.mark.parametrize("top", ["100\n0.01", "0.01\n100", "Record A\n100\n0.01", "4096\n0.01", "100"])
def test_a_bare_count_above_one_column_is_no_reading(read, top):
    with pytest.raises(FileError, match=r"(?s)may be a count.*state it as first_row.*shm-agent layout"):
        read(column(top))
    assert read(column(top), layout=f"first_row = {len(top.splitlines()) + 1}").values == WAVE


@pytest.mark.parametrize("first", [0, 30, -9999])
def test_a_whole_first_reading_is_no_count(read, first):
    assert read(column(first)).values == [None if first < 0 else first, *WAVE]
