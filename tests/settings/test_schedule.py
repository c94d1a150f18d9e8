"""The brace schedule gives the same members as `[[members]]` tables, however it was saved."""

import datetime
import subprocess
import sys

import pytest
from openpyxl import Workbook

from shm_agent.common.errors import ConfigError
from shm_agent.settings import load_settings
from tests.agents import command

TOP = 'site = "lab"\n{}\n[defaults]\nunit = "mm"\nmodel = "brb-saxey"\nyield_strain = 0.002\n'
TABLES = """
[[members]]
id = "Süd-1"
storey = "01"
topic = "s/1"
yield_length = "3800 mm"
yield_strain = 0.0015
[[members]]
id = "007"
storey = "2"
yield_length = "2400.5 mm"
partner = "Süd-1"
"""
CLEAN = "id,storey,topic,yield_length,yield_strain,partner\n"
CLEAN += "Süd-1,01,s/1,3800 mm,0.0015,\n007,2,,2400.5 mm,,Süd-1\n"
GERMAN = (
    "Streben;;\r\n\r\nMark;Floor;Topic;Yield length [mm];Yield Strain (%);Partner;Notes;# Maker\r\n"
    'Süd-1;01;s/1;3.800;0,15;-;"two\r\nlines";X\r\n;;;\r\n 007 ;2;;2.400,5;;Süd-1;;Y\r\nTotal;;;6.200,5\r\n'
)


@pytest.fixture
def load(tmp_path):
    def load(content, top='schedule = "list.csv"', tables=""):
        if isinstance(content, dict):
            book = Workbook()
            for name, rows in content.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(tmp_path / "list.csv")
        else:
            (tmp_path / "list.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "agent.toml").write_text(TOP.format(top) + tables)
        return load_settings(tmp_path / "agent.toml")

    return load


SHEET = [
    [None, "Schedule"],
    [None, "ID", "Storey", "Topic", "yield_length_mm", "yieldStrain", "Partner"],
    [None, "Süd-1", "01", "s/1", 3800, 0.0015],
    [None, "007", 2, None, 2400.5, None, "Süd-1"],
]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "sep=,\n" + CLEAN.replace(" mm", "").replace("partner\n", "partner\n,,,mm,-,\n"),
        CLEAN.replace("3800 mm", '"3,800\u00a0mm"').replace("\n007", f"\n{CLEAN.splitlines()[0]}\n007"),
        GERMAN.encode("cp1252"),
        {"Notes": [["Revision", 3]], "Braces": SHEET},
    ],
    ids=range(7),
)
def test_saved_in_any_way(load, content):
    assert load(content).members == load("", top="", tables=TABLES).members


def test_lists_and_tables(load):
    (member,) = load(
        "id,topic,yield_length,range [mm],tags.Loc,missing_values,restrainer.length,inspect_glitches\n"
        "a,t,3 m,-50 to 80,north,8190; ERR,,yes\n"
    ).members
    assert (member.range, member.tags, member.inspect_glitches) == ((-0.05, 0.08), {"Loc": "north"}, True)
    assert member.missing_values == ("8190", "ERR")


@pytest.mark.parametrize(
    ("cell", "millimetres"),
    [
        ("13'-1 1/2\"", 4000.5),
        ("13′ 1½″", 4000.5),
        ("13 ft 6 in", 4114.8),
        ("13'", 3962.4),
        ('150 11/16"', 3827.4625),
    ],
)
def test_feet_and_inches(load, cell, millimetres):
    (member,) = load({"A": [["id", "topic", "Yield length [mm]"], ["a", "t", cell]]}).members
    assert member.yield_length == pytest.approx(millimetres / 1000)


@pytest.mark.parametrize(
    ("heading", "value", "form"),
    [
        ("yield_strain [%]", 0.0015, "0.00%"),
        ("yield_strain", 0.0015, "0%"),
        ("yield_strain [%]", 0.15, '0.00"%"'),
    ],
)
def test_a_cell_that_is_shown_in_per_cent(load, tmp_path, heading, value, form):
    book = Workbook()
    book.active.append(["id", "topic", "yield_length", heading, "warning"])
    book.active.append(["a", "t", "4 m", value, 0.25])
    book.active["D2"].number_format, book.active["E2"].number_format = form, "0%"
    book.save(tmp_path / "book.xlsx")
    (member,) = load((tmp_path / "book.xlsx").read_bytes()).members
    assert (member.yield_strain, member.warning) == pytest.approx((0.0015, 0.25))


def test_beside_members_of_the_config(load):
    text = "id,yield_length,partner\nx,3 m,Süd-1\n"
    assert [member.id for member in load(text, tables=TABLES).members] == ["Süd-1", "007", "x"]
    with pytest.raises(ConfigError, match=r'row 2: .*agent.toml has a member "007" too'):
        load(text.replace("x,", "007,"), tables=TABLES)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2400.5 mm", "2400.5", r'list.csv: row 3, column D: member "007": yield_length = .* has no unit'),
        ("2400.5 mm", "", r"list.csv: row 3, column D: .*needs yield_length"),
        ("0.0015", "0.15", r"row 2, column E: .*looks like per cent"),
        ("0.0015", "#REF!", r"row 2, column E: .*spreadsheet's error"),
        ("0.0015,", "0,0015,x", r"row 2, column G: .*no name above it"),
        (",Süd-1", ",Süd-2", r"row 3, column F: .*partner is no member's id"),
        ("007", "Süd-1", r"row 3, column A: row 2 has id"),
        ("007", "", r"row 3, column A: .*id is missing"),
        ("yield_strain", "yeild_strain", r"row 1, column E: .*did you mean yield_strain"),
        ("partner", "Supplier", r"row 1, column F: .*start its name with #"),
        ("partner", "Topic", r"row 1, column F: topic has two columns"),
        ("s/1", '"s/1', r"row 2: a quoted cell does not end"),
        ("id,", "x,", "has no header"),
        ("3800 mm,0.0015", '"3,800 mm","0,0015"', r"row 2, column D: .*thousands"),
    ],
)
def test_mistakes_are_named_by_row_and_column(load, old, new, message):
    with pytest.raises(ConfigError, match=message):
        load(CLEAN.replace(old, new))


def test_workbook_mistakes(load):
    with pytest.raises(ConfigError, match='schedule_sheet to one of "A", "B"'):
        load({"A": SHEET, "B": SHEET})
    assert len(load({"A": SHEET, "B": SHEET[:3]}, 'schedule = "list.csv"\nschedule_sheet = "b"').members) == 1
    with pytest.raises(ConfigError, match=r"row 5, column B: .*date"):
        load({"A": [*SHEET, [None, datetime.datetime(2026, 1, 2), 1, "t", 3000]]})
    with pytest.raises(ConfigError, match=r"absent.csv: cannot be read"):
        load("", 'schedule = "absent.csv"')


@pytest.mark.parametrize("name", ["braces.csv", "lists/braces.xlsx"])
def test_init_writes_one_and_status_reads_it_without_numba(tmp_path, name):
    config = tmp_path / "etc" / "agent.toml"
    assert command("init", config, "--schedule", tmp_path / name).returncode == 0
    assert [member.has_sensor for member in load_settings(config).members] == [True, False]
    assert command("init", config, "--schedule", tmp_path / name).returncode == 2
    words = [sys.executable, "-X", "importtime", "-m", "shm_agent", "status", "--config", config]
    result = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "settings.schedule" in result.stderr
    assert "numba" not in result.stderr
