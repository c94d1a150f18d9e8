from datetime import UTC, datetime

import pytest

from shm_agent.common.errors import FileError
from shm_agent.ingest.files import open_table, source

MOMENT = datetime(2026, 3, 14, 15, 9, 26, tzinfo=UTC).timestamp()
MIDNIGHT = MOMENT - (15 * 3600 + 9 * 60 + 26)


def table(times, heading="time"):
    return f"{heading};disp\n" + "".join(f"{time};{row}.5\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("2026-03-14T15:09:26Z", MOMENT),
        ("2026-03-14 15:09:26.25", MOMENT + 0.25),
        ("2026-03-15T00:09:26+09:00", MOMENT),
        ("2026-03-14 10:09:26 -0500", MOMENT),
        ("2026-03-14 16:09:26 CET", MOMENT),
        ("2026/3/14 15:09", MOMENT - 26),
        ("14.03.2026 15:09:26,5", MOMENT + 0.5),
        ("14.03.2026-15:09:26", MOMENT),
        ("14/03/26 15:09:26:500", MOMENT + 0.5),
        ("3/14/2026 3:09:26 PM", MOMENT),
        ("3/14/2026 12:00:00 a.m.", MIDNIGHT),
        ("2026-03-13 24:00:00", MIDNIGHT),
        ("14-Mar-2026 15:09:26", MOMENT),
        ("March 14th, 2026", MIDNIGHT),
        ("14. März 2026", MIDNIGHT),
        ("Sat, 14 Mar 2026 15:09:26 GMT", MOMENT),
        ("Sat Mar 14 15:09:26 2026", MOMENT),
        ("2026年3月14日 15:09:26", MOMENT),
        ("20260314T150926Z", MOMENT),
        ("20260314150926", MOMENT),
        ("20260314", MIDNIGHT),
        ("46095.5", MIDNIGHT + 43_200),
        (f"{MOMENT:.0f}", MOMENT),
        (f"{MOMENT:.0f}250", MOMENT + 0.25),
        (f"{MOMENT:.0f}250000", MOMENT + 0.25),
        (f"{MOMENT:.0f}250000000", MOMENT + 0.25),
        (f"{MOMENT + 2_082_844_800:.0f}", MOMENT),
    ],
)
def test_date_spellings(read, cell, seconds):
    result = read(table([cell], "date"))
    assert result.recording.absolute_time
    assert result.times == pytest.approx([seconds], abs=1e-6, rel=0)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,disp\n14/03/2026,15:09:26,1\n14/03/2026,15:09:27,2\n",
        "Time,Date,disp\n3:09:26 PM,2026-03-14,1\n3:09:27 PM,2026-03-14,2\n",
        "time disp\n2026-03-14 15:09:26 1\n2026-03-14 15:09:27 2\n",
        "Year,Month,Day,Hour,Minute,Second,disp\n2026,3,14,15,9,26,1\n2026,3,14,15,9,27,2\n",
        '"Date Time, GMT-05:00",disp\n2026-03-14 10:09:26,1\n2026-03-14 10:09:27,2\n',
        f"{MOMENT},1\n{MOMENT + 1},2\n",
    ],
)
def test_dates_over_several_columns_or_without_a_name(read, text):
    result = read(text)
    assert (result.values, result.times) == ([1, 2], [MOMENT, MOMENT + 1])


@pytest.mark.parametrize(
    ("heading", "cells", "times"),
    [
        ("time [ms]", [0, 250, 500], [0, 0.25, 0.5]),
        ("millis", [1000, 1250, 1500], [0, 0.25, 0.5]),
        ("time_us", [1_700_000_000, 1_700_500_000], [0, 0.5]),
        ("Zeit (min)", [0, 1, 2], [0, 60, 120]),
        ("elapsed hours", [0, 0.5], [0, 1800]),
        ("time", ["23:59:58", "23:59:59", "00:00:00"], [0, 1, 2]),
        ("time", ["59:59.0", "59:59.5", "00:00.0"], [0, 0.5, 1]),
        ("time", [0, 1, 2, 0, 1], [0, 1, 2, 3, 4]),
        ("time", ["", 1, "??", 3, "bad", 5, "n/a"], [0, 1, 2, 3, 4, 5, 6]),
    ],
)
def test_times_from_the_start(read, heading, cells, times):
    result = read(table(cells, heading))
    assert not result.recording.absolute_time
    assert result.values == [row + 0.5 for row in range(len(cells))]
    assert result.times == pytest.approx(times)


def test_a_row_without_a_time_is_kept_and_mentioned(read):
    result = read(table(["2026-03-14 15:09:26", "2026-03-14 15:0?", "2026-03-14 15:09:28"]))
    assert result.times == [MOMENT, MOMENT + 1, MOMENT + 2]
    assert "no readable time" in result.notices


def test_days_as_a_spreadsheet_counts_them_differ_from_seconds_since_midnight(read):
    days = [f"{46095 + row / 96:.8f}" for row in range(4)]
    assert read(table(days)).times == [MIDNIGHT + 900 * row for row in range(4)]
    assert read(table([46095, 46095.5, 46096])).times == [0, 0.5, 1]


def test_day_and_month_order(read):
    doubtful = ["01/03/2026", "02/03/2026"]
    with pytest.raises(FileError, match=r"01/03/2026.*--day-first or --month-first"):
        read(table(doubtful))
    assert read(table(doubtful), day_first=True).times[0] == MIDNIGHT - 13 * 86_400
    assert read(table(doubtful), day_first=False).times[0] == MIDNIGHT - 70 * 86_400
    assert read(table(doubtful), rate=1).times == [0, 1]
    assert read(table(["26/03/13", "26/03/14", "26/03/15"])).times[1] == MIDNIGHT
    with pytest.raises(FileError, match="--month-first"):
        read(table(["14/03/2026"]), day_first=False)


def test_the_order_may_show_far_down(read):
    cells = [f"03/12/2026 {row // 3600:02}:{row // 60 % 60:02}:{row % 60:02}" for row in range(2500)]
    assert read(table([*cells, "03/14/2026 00:00:00"])).times[0] == MIDNIGHT - 2 * 86_400


def test_the_hour_that_comes_twice_in_autumn(read):
    cells = [f"2025-10-26 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
    first = datetime(2025, 10, 25, 23, 30, tzinfo=UTC).timestamp()
    assert read(table(cells), timezone="Europe/Berlin").times == [first + 1800 * row for row in range(6)]
    assert "--timezone" in read(table(cells)).notices
    with pytest.raises(FileError, match="Mars"):
        read(table(cells), timezone="Mars/Olympus")


@pytest.mark.parametrize("first", [[0, 1, 2, 3], [0, 260, 520, 260], [0, 0, 0, 0]])
def test_a_first_column_that_is_no_time(read, first):
    result = read("".join(f"{cell} 0.5\n" for cell in first), column="2")
    assert all((block.start, block.step, block.times) == (None, None, None) for block in result.blocks)
    assert "not used as the time" in result.notices


def test_each_channel_has_its_own_times(read):
    text = "Time 1,a,Time 2 [s],b\n0,1.5,0,5.5\n1,2.5,2,6.5\n2,3.5,,\n"
    assert read(text, column="a").times == [0, 1, 2]
    result = read(text, column="b")
    assert (result.values, result.times) == ([5.5, 6.5], [0, 2])


def test_rate_and_time_options(read):
    text = table([0, 1, 2])
    assert read(text, rate=4).times == [0, 0.25, 0.5]
    assert read(text, time_column="none").times is None
    assert read("a [s],b\n0,1.5\n2,2.5\n", time_column="a").times == [0, 2]
    assert read("Sample rate: 4 Hz\ndisp\n1\n2\n").times == [0, 0.25]
    for rate in (0, -1, float("nan"), float("inf")):
        with pytest.raises(FileError, match="--rate"):
            read(text, rate=rate)


@pytest.mark.parametrize("chunk_bytes", [50, 1 << 20])
@pytest.mark.parametrize("rate", [None, 1])
def test_newest_first_is_turned_round(read, monkeypatch, chunk_bytes, rate):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk_bytes)
    result = read(table([MOMENT - row for row in range(20)]), rate=rate)
    assert result.values == [row + 0.5 for row in reversed(range(20))]
    assert result.times == sorted(result.times)
    assert "newest first" in result.notices


def test_shuffled_dates_are_refused(read):
    with pytest.raises(FileError, match="Sort the rows"):
        read(table([MOMENT + row * 7 % 10 for row in range(10)]))


def test_files_with_relative_times_follow_on(read):
    assert read(table([0, 2, 4], "time_s"), table([0, 2], "time_s")).times == [0, 2, 4, 6, 8]
    result = read("1\n2\n", "3\n", rate=2)
    assert (result.values, result.times, result.recording.progress) == ([1, 2, 3], [0, 0.5, 1], 1)


def test_each_file_keeps_its_own_unit(read):
    assert [block.unit for block in read("disp_mm\n1\n", "disp [in]\n1\n").blocks] == ["mm", "in"]


def test_files_with_dates(read, save):
    early, late = save(table([MOMENT, MOMENT + 1]), "a.csv"), save(table([MOMENT + 1, MOMENT + 2]), "b.csv")
    assert read(early, late).times == [MOMENT, MOMENT + 1, MOMENT + 1, MOMENT + 2]
    with pytest.raises(FileError, match=r"in this order: \S*a.csv \S*b.csv"):
        read(late, early)
    with pytest.raises(FileError, match="--rate"):
        read(early, table([0, 1]))


def test_a_table_gives_numbers_then_dates(save):
    weather = open_table(save("day,low,high\n2026-03-14,1,\n\nsoon,2,3\n2026-03-16,3,4\n"))
    day, low, _ = weather.columns
    ((lows, days),) = weather.read(numbers=[low], dates=[day])
    assert (lows.tolist(), days.tolist()) == ([1, 3], [MIDNIGHT, MIDNIGHT + 2 * 86_400])
    assert (weather.summary.rows_used, weather.summary.rows_skipped) == (2, 2)
