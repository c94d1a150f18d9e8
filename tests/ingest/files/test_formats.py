import gzip
import io
import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

from shm_agent.common.errors import FileError
from shm_agent.ingest.files import limits

NOON = datetime(2026, 3, 4, 12)
TOA5 = (
    '"TOA5","Pier","CR6","1","OS","CPU:a.CR6","2","fast"\n"TIMESTAMP","RECORD","Gap"\n"TS","RN","mm"\n"","","Smp"\n'
    '"2026-03-04 12:00:00",0,"NAN"\n"2026-03-04 12:00:00.5",1,1.5\n"2026-03-04 12:00:01",2,-7999\n'
)
CATMAN = (
    "HBM_CATMAN_DATAFILE_40\n\n04.03.2026\n12:00\nCHANNELS: 2\nSEPARATOR: 9\n\nZeit 1\tWeg CH=1\ns\tµm\n"
    "04.03.2026-12:00\t04.03.2026-12:00\n\t\ndt =500 ms\tdt =500 ms\n0 Null\t2,5 Null\n\n"
    "0\t1,5\t\n0,5\t-1000000\t\n1\t2,5\t\n"
).encode("cp1252")
SEGMENT = (
    "Channels\t1\t\nSamples\t2\t\nY_Unit_Label\tmm\t\nX0\t{0}\t\nDelta_X\t0.5\t\n***End_of_Header***\t\t\n"
    "X_Value\tGap\tComment\n\t{0}.5\n\t{0}.75\n\n"
)
LVM = (
    "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\n" + SEGMENT.format(1) + SEGMENT.format(2)
)
PEER = "A\nB\nDISPLACEMENT TIME SERIES IN UNITS OF CM\nNPTS= 3, DT= .0200 SEC\n.1E+01-.2E+01\n.3E+01\n"


def workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def tdms(*groups):
    file = io.BytesIO()
    with TdmsWriter(file) as writer:
        for values in ([1.5, 2.5], [3.5, np.inf]):
            properties = {"unit_string": "mm", "wf_increment": 0.25}
            writer.write_segment(
                [ChannelObject(name, "Gap", np.array(values), properties) for name in groups]
            )
    return file.getvalue()


def test_campbell(read):
    result = read(TOA5)
    assert (result.values, result.unit) == ([None, 1.5, None], "mm")
    assert result.times[1] == NOON.replace(tzinfo=UTC).timestamp() + 0.5
    assert read(TOA5 + TOA5).values == 2 * result.values


def test_catman(read):
    result = read(CATMAN, column="weg")
    assert (result.values, result.times, result.unit) == ([1.5, None, 2.5], [0, 0.5, 1], "µm")


def test_labview_with_a_header_before_each_segment(read):
    result = read(LVM)
    assert (result.values, result.times, result.unit) == ([1.5, 1.75, 2.5, 2.75], [0, 0.5, 1, 1.5], "mm")


def test_peer(read):
    result = read(PEER)
    assert (result.values, result.times, result.unit) == ([1, -2, 3], [0, 0.02, 0.04], "cm")
    assert "states 3 values" in read(PEER.removesuffix("1\n")).notices


def test_tdms(read):
    result = read(tdms("Run"))
    assert (result.values, result.times, result.unit) == ([1.5, 2.5, 3.5, None], [0, 0.25, 0.5, 0.75], "mm")
    assert read(tdms("One", "Two"), sheet="two").values == result.values
    with pytest.raises(FileError, match='--sheet one of: "One", "Two"'):
        read(tdms("One", "Two"))
    cut = read(tdms("Run")[:-3])
    assert cut.values == [1.5, 2.5, 3.5]
    assert "cut short" in cut.notices


def test_workbook(read):
    cells = [1.25e-7, "1,5", None, "#N/A", 1.234, 7]
    rows = [["Brace 3"], [], ["When", "Gap\n(mm)"]]
    rows += [[NOON.replace(second=second), cell] for second, cell in enumerate(cells)]
    result = read(workbook(Notes=[["Length", 3800]], Data=rows))
    assert (result.values, result.unit) == ([1.25e-7, 1.5, None, None, 1.234, 7], "mm")
    assert result.times[0] == NOON.replace(tzinfo=UTC).timestamp()


def test_a_choice_of_sheets(read):
    book = workbook(One=[[1], [2]], Two=[[3], [4]])
    assert read(book, sheet="TWO").values == read(book, sheet="2").values == [3, 4]
    for sheet in (None, "Three"):
        with pytest.raises(FileError, match='--sheet one of: "One", "Two"'):
            read(book, sheet=sheet)


def test_a_workbook_that_swells_is_refused(read):
    file = io.BytesIO(workbook(One=[[1]]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", bytes(limits.UNPACKED_BYTES_AT_ANY_RATIO + 1))
    with pytest.raises(FileError, match="unpacks past the limit"):
        read(file.getvalue())


def stored(book):
    """The same workbook unpacked, with the edit applied inside its sheet, past the zip checksums."""

    def rebuild(edit):
        file = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(file, "w") as new:
            for name in old.namelist():
                new.writestr(name, edit(old.read(name)) if "worksheets" in name else old.read(name))
        return file.getvalue()

    return rebuild


def edited(content, edits):
    for place, length, insert in edits:
        at = place % (len(content) + 1)
        content = content[:at] + insert + content[at + length :]
    return content


def assert_samples_or_refusal(read, content, **options):
    try:
        blocks = read(content, **options).blocks
    except FileError:
        return
    for block in blocks:
        assert block.values.dtype == np.float64
        assert len(block.values) > 0
        assert not np.isinf(block.values).any()
        assert block.force is None or len(block.force) == len(block.values)
        if block.times is not None:
            assert len(block.times) == len(block.values)
            assert np.isfinite(block.times).all()


PIECES = [
    *',;\t |"\n\r\0#.-:e(',
    "1e999",
    "1e308",
    "NaN",
    "0",
    "12",
    "1,5",
    "2026-03-04",
    "12:00",
    "time",
    "mm",
    "²",
]
INSERTS = st.binary(max_size=4) | st.sampled_from(PIECES).map(str.encode)
EDITS = st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 12), INSERTS), min_size=1, max_size=5)
OPTIONS = st.sampled_from(
    [{}, {"column": "1"}, {"column": "2", "time_column": "1"}, {"timezone": "Asia/Tokyo"}]
)
BOOK = workbook(One=[["time", "disp"], [NOON, 1.5], [NOON.replace(second=1), 2.5]])
SEEDS = {
    "csv": b'Test 4\nDate;Time;Load (kN);Weg\n1.3.2026;12:00;"1,5";2\n1.3.2026;12:01;2,5;3\n',
    "plain": b"0.0 1.5\n0.5 2.5\n1.0 3.5\n",
    "utf-16": "t,disp\n0,1.5\n1,2.5\n".encode("utf-16"),
    "toa5": TOA5.encode(),
    "catman": CATMAN,
    "lvm": LVM.encode(),
    "peer": PEER.encode(),
    "tdms": tdms("Run"),
    "xlsx": BOOK,
    "gzip": gzip.compress(TOA5.encode(), mtime=0),
}
SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS)
@SEEDED
@given(edits=EDITS, options=OPTIONS)
def test_damaged_files(read, name, edits, options):
    assert_samples_or_refusal(read, edited(SEEDS[name], edits), **options)


@SEEDED
@given(edits=EDITS)
def test_damaged_worksheets(read, edits):
    assert_samples_or_refusal(read, stored(BOOK)(lambda xml: edited(xml, edits)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "opening", [b"", b"\xff\xfe", b"\x1f\x8b", b"TDSm", b"PK\x03\x04", b"TOA5", b"HBM_CATMAN\n"]
)
@SEEDED
@given(content=st.binary(max_size=200) | st.lists(INSERTS, max_size=60).map(b"".join), options=OPTIONS)
def test_arbitrary_bytes(read, opening, content, options):
    assert_samples_or_refusal(read, opening + content, **options)
