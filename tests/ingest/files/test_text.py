"""However a table is saved, it reads the same, or the error names the cause."""

import gzip

import pytest

from shm_agent.common.errors import FileError
from shm_agent.ingest.files import source

CLEAN = "time,disp (mm)\n0.0,1.5\n0.1,-2.25\n0.2,3\n0.3,0.125\n"
BODY = CLEAN.partition("\n")[2]
VALUES, TIMES = [1.5, -2.25, 3, 0.125], [0, 0.1, 0.2, 0.3]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = "time,disp\n" + "".join(f"{row / 10:.1f},{row % 7 + 10:.3f}\n" for row in range(40))

SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "dos end mark": CLEAN + "\x1a",
    "decimal comma": GERMAN,
    "decimal comma with tabs": GERMAN.replace(";", "\t"),
    "decimal comma with spaces": GERMAN.replace(";", "   "),
    "quoted decimal comma": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "bars": CLEAN.replace(",", "|"),
    "padding": CLEAN.replace(",", " ,\t"),
    "separator line": "sep=;\n" + GERMAN,
    "trailing separators": CLEAN.replace("\n", ",,\n") + ",,,\n",
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "title": "Brace test 3\n\n" + CLEAN,
    "metadata": "Operator,AB\nLength,3800\nDate,2026-01-02\n" + CLEAN,
    "more metadata than data": "".join(f"Setting {key},{ord(key)}\n" for key in "abcdefghijklm") + CLEAN,
    "tabs below a title": "Test 12345 of 2026\n" + CLEAN.replace(",", "\t"),
    "tabs doubled in the header": "time\t\tdisp (mm)\n" + BODY.replace(",", "\t"),
    "tabs doubled in the rows": "time\tdisp (mm)\n" + BODY.replace(",", "\t\t"),
    "symbols below a title": "Brace,B1\nt,d [mm]\n" + BODY,
    "results table": "Width,Length\n25,60\n26,61\n\n" + CLEAN,
    "comments": "# by logger 7\n# time,disp (mm)\n" + BODY.replace("0.2,", "# paused, 12\n0.2,"),
    "unit row": "time,disp\ns,mm\n" + BODY,
    "unit row and blank row": "time,disp\n[s],[mm]\n\n" + BODY,
    "blank row above the units": "time,disp\n\ns,mm\n" + BODY,
    "labelled unit row": "time,disp\nUnit,mm\n" + BODY,
    "unit in the preamble": "Units: mm\ntime,disp\n" + BODY,
    "unit as a suffix": "time_s,disp_mm\n" + BODY,
    "unit after a slash": "t/s,disp/mm\n" + BODY,
    "unit in each cell": "time,disp\n" + BODY.replace("\n", " mm\n"),
    "group row": "Logger,Brace 1\n" + CLEAN,
    "repeated header": CLEAN.replace("0.2,", "time,disp (mm)\n0.2,"),
    "repeated preamble": "Run,1\n" + CLEAN.replace("0.2,", "Run,2\ntime,disp (mm)\n0.2,"),
    "totals": CLEAN + "Total,2.375\n",
    "footer": CLEAN + "\nRows written,4\nEnd of test\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "markdown table": "| time | disp (mm) |\n|---|---|\n| " + BODY.replace(",", " | ").replace("\n", " |\n|"),
    "typographic minus": CLEAN.replace("-", "−"),
    "accountant's minus": CLEAN.replace("-2.25", "(2.25)"),
    "trailing minus": CLEAN.replace("-2.25", "2.25-"),
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "fortran exponent": CLEAN.replace("0.125", "1.25D-01"),
    "break in a comment": CLEAN.replace("(mm)", "(mm),note").replace("1.5", '1.5,"one\n2,3 two"'),
    "break in a heading": CLEAN.replace("disp (mm)", '"disp\n(mm)"'),
    "stray quote": CLEAN.replace("(mm)", "(mm),note").replace("1.5", '1.5,"one').replace("125", '125,bar 5"'),
    "row numbers without a name": '"time" "disp_mm"\n1 0 1.5\n2 0.1 -2.25\n3 0.2 3\n4 0.3 0.125\n',
    "row numbers with commas": "time,disp_mm\n1,0,1.5\n2,0.1,-2.25\n3,0.2,3\n4,0.3,0.125\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_saved_another_way(read, name):
    result = read(SAVED[name])
    assert (result.values, result.times, result.unit) == (VALUES, TIMES, "mm")


@pytest.mark.parametrize("size", [1, 2, 3, 7])
@pytest.mark.parametrize("name", ["windows line ends", "break in a comment", "repeated header", "footer"])
def test_where_a_chunk_ends_makes_no_difference(read, monkeypatch, name, size):
    whole = read(SAVED[name])
    monkeypatch.setattr(source, "CHUNK_BYTES", size)
    result = read(SAVED[name])
    assert (result.values, result.summary.skipped) == (VALUES, whole.summary.skipped)


@pytest.mark.parametrize(
    ("encoding", "heading"),
    [
        ("cp1252", "Déplacement"),
        ("cp1252", "Stütze Süd"),
        ("cp1250", "Obciążenie"),
        ("cp1251", "Перемещение"),
        ("cp932", "変位"),
        ("gbk", "位移"),
        ("cp949", "변위"),
    ],
)
def test_code_pages(read, encoding, heading):
    assert read(f"a,{heading}\n{BODY}".encode(encoding), column=heading).values == VALUES


def test_a_stated_encoding_is_used(read):
    assert read(f"a,Βέλος\n{BODY}".encode("cp737"), column="βελος", encoding="cp737").values == VALUES


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1.5\n-2\n", [1.5, -2]),
        ("7\n", [7]),
        ("disp\n1,5\n-2,25\n", [1.5, -2.25]),
        ("Weg, mm\n1,5\n-2,25\n1,5\n", [1.5, -2.25, 1.5]),
        ("0,05\n1,5\n", [0.05, 1.5]),
        ("0,5\n1,7\n2,-3\n", [5, 7, -3]),
        ("t,x\n0,5\n1,7\n", [5, 7]),
        ("Log of 3 May\nDisplacement (mm)\n1\n2\n", [1, 2]),
        ("disp\nNaN\n1\n#N/A\n2\n", [None, 1, None, 2]),
        ("disp\n1\n2\nsensor fault\n3\n4\n5\n", [1, 2, None, 3, 4, 5]),
        ('disp\n#DIV/0!\n1\n""\n2\n', [None, 1, None, 2]),
        ("disp\napprox 1.5\n1\n2\n", [None, 1, 2]),
        (",0\n0,1.5\n1,2.5\n", [1.5, 2.5]),
        ("0,1\n0.0,1.5\n0.5,2.5\n", [1.5, 2.5]),
        ("t;x\n0,5;1.234,5\n1,5;2 345,5\n2,5;3.456\n", [1234.5, 2345.5, 3456]),
        ('t,x\n0.5,"1,234.5"\n1.5,"2,345"\n', [1234.5, 2345]),
        ("t;x\n0;77,642\n1;77,655\n", [77.642, 77.655]),
        ("peak,disp\nmax,1.5\nmin,-1\nmax,2\nmin,-2\n", [1.5, -1, 2, -2]),
        ("step,disp\na,1.5\nb,-1\nTotal,0.5\n", [1.5, -1]),
    ],
)
def test_small_tables(read, text, values):
    assert read(text).values == values


@pytest.mark.parametrize(
    "word", ["", "NaN", '"NAN"', "-INF", "n/a", "#DIV/0!", "---", "1.#QNAN", "-9999", "-1000000", "9.9e37"]
)
def test_a_missing_reading_keeps_its_row(read, word):
    result = read(CLEAN.replace("-2.25", word))
    assert (result.values, result.times) == ([1.5, None, 3, 0.125], TIMES)


@pytest.mark.parametrize("cell", ["approx 2", "1_0", "2.2.5", "2 kN", "0x10", "1e", "2\x005"])
@pytest.mark.parametrize("row", [0, 1, 3])
def test_an_unreadable_reading_is_missing_and_its_line_is_named(read, cell, row):
    lines = CLEAN.splitlines()
    lines[row + 1] = f"{TIMES[row]},{cell}"
    result = read("\n".join(lines) + "\n")
    assert result.values == [None if index == row else value for index, value in enumerate(VALUES)]
    assert [tally.lines for tally in result.summary.unreadable.values()] == [[row + 2]]


def test_a_signal_may_pass_through_a_placeholder(read):
    assert read("disp_um\n-990\n-999\n-1010\n").values == [-990, -999, -1010]


def test_rows_run_together_give_no_number(read):
    assert read(LONG.replace("11.000\n0.2,", "1" + "\0" * 5000 + "0.2,", 1)).values[:3] == [10, None, 13]


def test_a_gap_among_spaces_does_not_shift_the_columns(read):
    assert read("t disp temp\n0 1.5 20\n1 21\n2 2.5 22\n3 3.5 23\n").values == [1.5, None, 2.5, 3.5]


@pytest.mark.parametrize("tail", ["4", "4.0,", "4.0,1", "4.0,15.", "4.0,15.1", "4.0,15.125\0\0\0"])
def test_a_last_line_cut_short_gives_no_number(read, tail):
    result = read(LONG + tail)
    assert len(result.values) == 40
    assert result.summary.skipped["cut short"].lines == [42]


def test_a_whole_last_line_needs_no_line_end(read):
    assert read(LONG + "4.0,15.125").values[-1] == 15.125


def test_skipped_rows_are_accounted_for(read):
    summary = read(CLEAN.replace("0.2,", "\ntime,disp (mm)\n0.2,")).recording.summary.as_dict()["files"][0]
    assert (summary["rows_used"], summary["rows_skipped"], summary["rate"]) == (4, 2, 10)
    assert summary["skipped"] == {
        "blank": {"count": 1, "lines": [4]},
        "repeated header": {"count": 1, "lines": [5]},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,disp\n", "no rows of numbers"),
        ("Width;6,6;mm\nLength;25,0;mm\n\nTime;Displacement\n(s);(mm)\n", "no rows of numbers"),
        (LONG + "Peak force,Peak stroke\n120,35\n", "line 42: a second header"),
        ("1,5\n3,25\n2,5\n", "--decimal"),
        ("t\tx\n0\t1,234\n1\t2,345\n", 'line 2: in "1,234".*--decimal'),
        ("time,disp\n0,1,2,5\n0,2,3,5\n", "commas both"),
        (LONG + "disp,time\n1.5,4.0\n", "second header"),
        (LONG.replace("disp", "disp[mm]") + "time,disp[in]\n4.0,1.5\n", "second header"),
        (
            "time,sensor,disp\n" + "".join(f"{row // 2},{'AB'[row % 2]},1.5\n" for row in range(12)),
            "several series",
        ),
        ('[{"t": 1, "value": 2}]', "JSON"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as xlsx"),
        (bytes(range(256)) * 4, "binary"),
        (gzip.compress(LONG.encode(), mtime=0)[:-20], "cut short"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals_name_their_cause(read, text, message):
    with pytest.raises(FileError, match=message):
        read(text)


def test_the_decimal_option_settles_doubt(read):
    text = "t\tx\n0\t1,234\n1\t2,345\n"
    assert read(text, decimal=",").values == [1.234, 2.345]
    assert read(text, decimal=".").values == [1234, 2345]


def test_paths_that_are_no_file(read, tmp_path):
    with pytest.raises(FileError, match="No such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(FileError, match="folder"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "1" * 3_000_000, "longer than the limit"),
        (lambda: LONG + "1" * 1_100_000 + "\n", "longer than the limit"),
        (lambda: "1.5," * 20_000 + "\n", "more columns than the limit"),
        (lambda: gzip.compress(b"0\n" * 2**22, mtime=0) * 10, "unpacks past the limit"),
    ],
)
def test_limits(read, make, message):
    with pytest.raises(FileError, match=message):
        read(make())
