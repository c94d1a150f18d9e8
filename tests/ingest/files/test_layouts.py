"""A layout says how a file is read, and a file that no longer fits it is refused."""

import json
import math
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import pytest

from shm_agent.common.errors import ConfigError, FileError
from shm_agent.common.units import unit_size
from shm_agent.ingest.files import source
from shm_agent.settings import load_settings
from shm_agent.settings.layout import KEYS
from tests.agents import brace, write_config
from tests.shared import shared_file
from tests.studies.cli import command, document

MOMENT = datetime(2026, 3, 4, 1, 5, 9, tzinfo=UTC).timestamp()
WAVE = [round(40 * math.sin(row / 3), 3) for row in range(30)]
ROWS = "".join(f"{row * 20},{value:.3f},{row % 5}.5\n" for row, value in enumerate(WAVE))
CARD = f"Logger 7\nclock,gap,air\nms,cm,°C\n{ROWS}"
LAYOUT = 'names_row = 2\nunits_row = 3\nfirst_row = 4\ncolumn = "gap"\nunit = "cm"\ntime_column = 1\n'


@pytest.mark.parametrize(
    ("name", "layout", "samples", "span", "step", "first"),
    [
        (
            "csmip_chan001.v2",
            'wrapped = true\nwidth = 10\nfirst_row = 3299\nends_before = "/&"\nunit = "cm"\nrate = 200',
            *(13_000, 0.0657, 0.005, 0),
        ),
        ("mts_two_tables.dat", 'first_row = 16\nends_before = ""\ncolumn = "Ch 1 Weg"', 931, 3.1337, 0.5, 0),
        (
            "openbdlm_joint.csv",
            'column = 2\ntime_column = 1\ntime_unit = "d"\ntime_origin = "matlab"',
            *(19_366, 1.00873, 3600, datetime(2013, 8, 1, tzinfo=UTC).timestamp()),
        ),
        ("catman.xlsx", 'names_row = 2\nunits_row = 3\ncolumn = "Extenso"', 6_573, 0.4806, 0.05, 0),
        ("arduino_millis.txt", 'column = 2\ntime_column = 1\ntime_unit = "ms"', 2_097, None, 0.5, 0),
        (
            "yokogawa.GTD",
            'names_row = 23\nunits_row = 26\ncolumn = 7\ntimezone = "+09:00"',
            *(120, 66.4, 120, datetime(2025, 2, 6, 22, 2, tzinfo=UTC).timestamp()),
        ),
    ],
    ids=["csmip", "mts", "openbdlm", "catman", "arduino", "yokogawa"],
)
def test_real_loggers(read, name, layout, samples, span, step, first):
    result = read(shared_file(f"data/loggers/{name}"), layout=layout)
    assert (len(result.values), result.times[0]) == (samples, first)
    assert 1 / result.summary.rate == pytest.approx(step, rel=0.01)
    if span:
        millimetres = 1000 * (unit_size(result.unit or "mm", "length") or 0.001)
        assert (max(result.values) - min(result.values)) * millimetres == pytest.approx(span, rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_layout_as_editors_save_it(read, encoding):
    result = read(CARD, layout=f"# Süd\n{LAYOUT}".replace("\n", "\r\n").encode(encoding))
    assert (result.values, result.unit, result.times[1]) == (WAVE, "cm", 0.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Logger 7\n", "", 'no column "gap" in line 2|line 3, the layout.s units_row, holds data'),
        ("Logger 7\n", "Logger 7\nPier 2\n", "line 4, the layout's first_row, holds text"),
        ("°C\n", "°C\n,Smp,\n", "line 4, the layout's first_row, holds text"),
        ("gap", "tilt", 'no column "gap" in line 2'),
        ("ms,cm", "ms,mm", r"line 3 gives .*mm.* unit is cm"),
        ("ms,cm,°C\n", "", "line 3, the layout's units_row, holds data"),
        ("clock,gap,air", "", "line 2, the layout's names_row, is empty"),
        (ROWS, f"{ROWS}clock,air,gap\n{ROWS}", "line 34: a second header"),
        (ROWS, "", "no line 4"),
    ],
)
def test_a_file_that_no_longer_fits(read, old, new, message):
    with pytest.raises(FileError, match=f"(?s)({message}).*shm-agent layout .* --layout"):
        read(CARD.replace(old, new), layout=LAYOUT)


@pytest.mark.parametrize("chunk_bytes", [40, 1 << 20])
@pytest.mark.parametrize("end", ["last_row = 33", 'ends_before = "Fühler"', 'ends_before = ""'])
def test_where_the_data_ends(read, monkeypatch, end, chunk_bytes):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk_bytes)
    result = read(f"{CARD},,\nFühler 2\n{ROWS}".encode("cp1252"), layout=LAYOUT + end)
    assert result.values == WAVE
    assert result.summary.skipped["past the layout's end"].count in (31, 32)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("last_row = 20", "rows go on below line 20"),
        ("last_row = 31", "ends before line 31"),
        ("first_row = 3", "rows begin above line 3"),
        ("columns = 4", "line 1 has 3 columns, not 4"),
    ],
)
def test_no_rows_are_left_out_by_a_layout_of_another_file(read, layout, message):
    with pytest.raises(FileError, match=message):
        read(ROWS, layout=f'column = 2\ntime_unit = "ms"\n{layout}')


def test_a_second_block_far_down(read):
    text = "Sensor: north\nt,x\n" + "0.5,1.5\n" * 2500 + "\nSensor: south\nt,x\n0,7\n0.5,8\n"
    assert read(text, layout="names_row = 2505\nfirst_row = 2506").values == [7, 8]


def test_ignored_lines_end_no_table(read):
    text = f"{CARD}\nPeak force, peak stroke\n{ROWS}"
    with pytest.raises(FileError, match="second header"):
        read(text, layout=LAYOUT)
    assert read(text, layout=LAYOUT + 'ignore = "Peak"').values == 2 * WAVE


@pytest.mark.parametrize(
    ("cells", "layout"),
    [
        ("04.03.26 01h05m{:02}", 'time_column = 1\ntime_format = "%d.%m.%y %Hh%Mm%S"'),
        ("2026,63,105,{}", 'time_column = [1, 2, 3, 4]\ntime_format = "%Y %j %H%M %S"'),
        ("260304,1005{:02}", 'time_column = [1, 2]\ntime_format = "%y%m%d %H%M%S"\ntimezone = "+09:00"'),
        ("2026-03-04,01:05,{}000", 'time_column = [1, 2, 3]\ntime_unit = "ms"'),
        ("{}000", 'time_column = 1\ntime_unit = "ms"\ntime_origin = 2026-03-04T01:05:00Z'),
        ("{}", 'time_column = 1\ntime_unit = "s"\ntime_origin = "2026-03-04 02:05"\ntimezone = "CET"'),
        ("04/03/2026 01:05:{:02}", "day_first = true"),
    ],
)
def test_declared_times(read, cells, layout):
    text = "".join(f"{cells.format(second)},{second % 2}.5\n" for second in (9, 10, 11))
    result = read(text, layout=f"separator = ','\ncolumn = {cells.count(',') + 2}\n{layout}")
    assert (result.times, result.recording.absolute_time) == ([MOMENT, MOMENT + 1, MOMENT + 2], True)


def test_a_time_in_another_unit_or_format_is_refused(read):
    with pytest.raises(FileError, match="is not in s, the layout's time_unit"):
        read(CARD, layout=LAYOUT + 'time_unit = "s"')
    with pytest.raises(FileError, match="holds no readable times"):
        read("2026-03-04,1.5\n2026-03-05,2.5\n", layout='time_column = 1\ntime_format = "%d.%m.%Y"')


def test_a_name_is_no_position(read):
    text = "t,3,2\n0,1.5,7.5\n0.5,2.5,8.5\n"
    layouts = (f"names_row = 1\ncolumn = {column}" for column in ('"2"', "2"))
    assert [read(text, layout=layout).values for layout in layouts] == [[7.5, 8.5], [1.5, 2.5]]


def test_a_unit_with_a_factor_and_one_that_the_file_garbles(read):
    result = read("x [Zehntel]\n15\n-20\n", layout='unit = "0.1 mm"')
    assert (result.values, result.unit) == ([1.5, -2], "mm")


def test_wrapped_values(read):
    layout = 'wrapped = true\nfirst_row = 2\nunit = "cm"\nrate = 4\n'
    result = read("Record\n1.5, -2.0,3.0\n4.0-5.0\n", layout=layout)
    assert (result.values, result.times[-1]) == ([1.5, -2, 3, 4, -5], 1)
    assert read("Record\n 1.510.0\n-2.5\n", layout=layout + "width = 4").values == [1.5, 10, -2.5]
    with pytest.raises(FileError, match="line 3 holds text"):
        read("Record\n1 2 3\nVelocity in cm/s\n4 5 6\n", layout=layout)


def test_flags_win_over_the_layout(read):
    result = read(CARD, layout='column = "air"\nrate = 1', column="gap", rate=2)
    assert (result.values, result.times[1]) == (WAVE, 0.5)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("name_row = 2", "did you mean names_row"),
        ('first_row = "4"', "whole number"),
        ("first_row = 999999999", "from 1 to 100,000"),
        ("column = true", "whole number"),
        ('unit = "sun"', "is not understood"),
        ('time_unit = "mm"', "no unit of time"),
        ('timezone = "Mars"', "no time zone"),
        ('time_column = 1\ntime_format = "%H:%M"', "a year and a day"),
        ('time_origin = "unix"', "needs time_unit"),
        ("wrapped = true", "needs unit"),
        ("names_row = 5\nfirst_row = 5", "names_row must lie above first_row"),
        ("unit = mm", "put text in quotes"),
        ("rate = nan", "no sample rate"),
    ],
)
def test_mistakes_in_a_layout(read, layout, message):
    with pytest.raises(ConfigError, match=message):
        read(CARD, layout=layout)


def test_every_key_is_in_the_manual():
    page = (Path(__file__).parents[3] / "docs/reference/files.md").read_text()
    assert [key for key in KEYS if f"`{key}`" not in page] == []


def test_the_command_shows_the_rows_and_writes_what_reads_the_same(read, save, tmp_path):
    card = save(CARD.replace("gap", '"g ""[b]\\\x1b[2J"'), 'a"\nunit = 1.csv')
    shown = command("layout", card, "-o", tmp_path / "logger.toml").stdout
    for expected in ("names     2", "reading (cm)", f"{WAVE[-1]}", f"{max(WAVE)} |", "Nothing is in doubt"):
        assert expected in shown
    assert "\x1b" not in shown
    written = (tmp_path / "logger.toml").read_text()
    assert tomllib.loads(written).items() >= {"first_row": 4, "unit": "cm", "time_unit": "ms"}.items()
    assert read(card, layout=written).values == WAVE
    with pytest.raises(ConfigError, match="exists already"):
        command("layout", card, "-o", tmp_path / "logger.toml")


@pytest.mark.parametrize(
    "text", [ROWS, f"time,x (Zoll),y\n{ROWS}", "No numbers\n", f"{CARD}\ntime,load,air\n{ROWS}"]
)
def test_a_doubt_is_not_written_as_if_it_were_known(read, save, tmp_path, text):
    assert "is refused until" in command("layout", save(text), "-o", tmp_path / "logger.toml").stdout
    written = (tmp_path / "logger.toml").read_text()
    assert "TO DECIDE" in written
    with pytest.raises(FileError):
        read(text, layout=written)


def test_a_layout_is_written_again_unchanged(save, tmp_path):
    first = save(LAYOUT + 'ignore = ["Peak"]\ntime_unit = "ms"\ntime_origin = "2026-03-04"\n', "first.toml")
    command("layout", save(CARD), "--layout", first, "-o", tmp_path / "second.toml")
    assert tomllib.loads((tmp_path / "second.toml").read_text()) == tomllib.loads(first.read_text())


@pytest.fixture
def site(tmp_path):
    """Two members on one logger, one on another, and one with no layout."""
    (tmp_path / "a.toml").write_text(LAYOUT)
    (tmp_path / "b.toml").write_text(LAYOUT.replace('"gap"', "3").replace('"cm"', '"mm"'))
    (tmp_path / "c.toml").write_text('names_row = 1\ncolumn = "CH1"\n')
    members = [*(brace(name, layout=f"{name}.toml", gate="0 mm") for name in "abc"), brace("d")]
    return write_config(tmp_path, members)


def test_members_are_read_by_their_own_layouts(site, save):
    card = save(CARD)
    result = document("assess", card, "--all", "--config", site)
    assert (result["read"]["found"], list(result["read"]["not_found"])) == (["a", "b"], ["d", "c"])
    a, b, *_ = result["members"]
    assert a["max_range"] / b["max_range"] == pytest.approx(10 * (max(WAVE) - min(WAVE)) / 4)
    assert document("assess", card, "-m", "a", "--config", site)["max_range"] == a["max_range"]
    other = document("assess", save("time,d\n0,1\n0.5,2\n"), "--all", "--config", site)
    assert other["read"]["found"] == ["d"]
    assert "layout does not fit" in json.dumps(other["read"]["not_found"])


def test_a_shared_layout_gives_no_member_anothers_column(tmp_path, save):
    (tmp_path / "a.toml").write_text(LAYOUT)
    config = write_config(tmp_path, [brace("gap", layout="a.toml"), brace("air", layout="a.toml")])
    with pytest.raises(FileError, match=r'layout gives "gap".*"air"'):
        command("assess", save(CARD), "-m", "air", "--config", config)


def test_naming_a_layout_is_no_edit_of_the_running_config(tmp_path):
    plain, named = (
        load_settings(write_config(tmp_path, [brace("a", **keys)])) for keys in ({}, {"layout": "x"})
    )
    assert (named.members[0].layout, named.digest()) == (tmp_path / "x", plain.digest())


def test_a_stray_blank_line_does_not_end_the_data(read):
    with pytest.raises(FileError, match="rows go on below"):
        read(f"{CARD}\n{ROWS}", layout=LAYOUT + 'ends_before = ""')


def test_the_layouts_unit_is_not_that_of_another_column(read):
    assert read(ROWS, layout='column = 2\nunit = "cm"\ntime_unit = "ms"', column="3").unit is None


def test_the_order_of_day_and_month_is_kept_for_a_day_that_does_not_show_it(read, save, tmp_path):
    command("layout", save("time,x\n25/03/2026 01:05:09,1\n"), "-o", tmp_path / "logger.toml")
    result = read("time,x\n04/03/2026 01:05:09,1\n", layout=(tmp_path / "logger.toml").read_text())
    assert result.times == [MOMENT]


@pytest.mark.parametrize("unit", ["kN", "MPa", "ms", "mm/s"])
def test_a_channel_of_another_quantity_is_not_read_as_a_length(read, unit):
    with pytest.raises(FileError, match=f"line 3 gives .*{unit}.* unit is cm"):
        read(CARD.replace("ms,cm", f"ms,{unit}"), layout=LAYOUT)


@pytest.mark.parametrize("unit", ["V", "counts", "Zoll"])
def test_a_raw_or_unknown_unit_is_overruled(read, unit):
    result = read(CARD.replace("ms,cm", f"ms,{unit}"), layout=LAYOUT)
    assert (result.values, result.unit) == (WAVE, "cm")
    assert "as the layout says" in result.notices


@pytest.mark.parametrize("more", ["", "wrapped = true"])
def test_ignore_passes_over_no_readings(read, more):
    rows = [f"{value:.3f}\n" for value in WAVE]
    text = "".join(["gap\n", *rows[:12], "- saved -\n", *rows[12:]])
    assert read(text, layout=f'first_row = 2\nunit = "mm"\nignore = "-"\n{more}').values == WAVE


def test_an_end_among_the_rows_is_named(read):
    with pytest.raises(FileError, match='rows go on at the line that begins with "100"'):
        read(CARD, layout=LAYOUT + 'ends_before = "100"')
