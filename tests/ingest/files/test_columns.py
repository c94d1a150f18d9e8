import pytest

from shm_agent.common.errors import FileError
from shm_agent.ingest.files import open_table
from shm_agent.ingest.files.columns import name_and_unit

ROWS = "\n0.5,1.5,2.5\n1.0,1.75,2.75\n"
SECOND, THIRD = [1.5, 1.75], [2.5, 2.75]


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Weg [µm]", "µm"),
        ("Disp (mm) north", "mm"),
        ("Disp (north)", None),
        ("Disp (0.01 mm)", "0.01 mm"),
        ("Disp (N)", None),
        ("Temp (min)", None),
        ("Temp, °F (LGR S/N: 123)", "°F"),
        ("AI[3]", None),
        ("Weg in mm", "mm"),
        ("displacement_in", "in"),
        ("gauge_in", None),
        ("stiffness_kN_mm", None),
        ("vel_mm_s", None),
        ("Force K N", "kN"),
        ("force_N", "N"),
        ("disp_N", None),
        ("time_min", "min"),
        ("temp_min", None),
        ("t_min", None),
        ("temp_f", "°F"),
        ("Перемещение, мм", "mm"),
    ],
)
def test_units_in_headings(heading, unit):
    assert name_and_unit(heading)[1] == unit


def test_in_is_no_unit_beside_out():
    assert name_and_unit("disp_in", ["disp_in", "disp_out"])[1] is None


@pytest.mark.parametrize("wanted", ["Disp A", " disp a ", "DISP_A", "Disp A [mm]", "disp a (mm)", "2"])
def test_a_column_answers_to_its_name_however_it_is_typed(save, wanted):
    assert open_table(save("t, Disp A [mm] ,Disp B" + ROWS)).find(wanted, role="reading").number == 2


@pytest.mark.parametrize("wanted", ["Disp", "Disp A [in]", "0", "4"])
def test_an_absent_column_lists_those_there_are(save, wanted):
    with pytest.raises(FileError, match=r'Give --x .*"Disp A" \(column 2, mm\), "Disp B"'):
        open_table(save("t,Disp A [mm],Disp B" + ROWS)).find(wanted, role="reading", flag="--x")


def test_hints(save):
    table = open_table(save("temp,temp_max,temp_min" + ROWS))
    assert table.find(None, hints=["tmax", "max"], role="high").number == 2
    assert table.find(None, hints=["temp"], role="temperature").number == 1
    with pytest.raises(FileError, match="several columns could be the extreme"):
        table.find(None, hints=["max", "min"], role="extreme")


@pytest.mark.parametrize(
    ("header", "options", "values", "force"),
    [
        ("time,load,stroke", {}, THIRD, SECOND),
        ("time,a [kN],b [mm]", {}, THIRD, SECOND),
        ("time,load,ch1", {}, THIRD, SECOND),
        ("time,load,stroke", {"force_column": "None"}, THIRD, None),
        ("time,load [%],stroke", {}, THIRD, None),
        ("time,displacement rate,displacement", {}, THIRD, None),
        ("index,time,value", {}, THIRD, None),
        ("force 1,force 2,disp", {}, THIRD, None),
        ("time,a,b", {"force_column": "b"}, SECOND, THIRD),
        ("time,a,b", {"field": "data.b", "force_field": "a"}, THIRD, SECOND),
        ("time,a,b", {"field": "b", "column": "a"}, SECOND, None),
        ("time,disp,b", {"field": "absent", "force_field": "absent"}, SECOND, None),
        (",North,South\ntime,disp,disp", {"column": "south disp"}, THIRD, None),
    ],
)
def test_choice_of_reading_and_force(read, header, options, values, force):
    result = read(header + ROWS, **options)
    assert (result.values, result.force) == (values, force)


@pytest.mark.parametrize("header", ["time,disp,disp_2", "t,F,s", "time,a,b", "time,disp [mm],ch2 [mm]"])
def test_doubt_lists_the_candidates(read, header):
    with pytest.raises(FileError, match=r"--column .*column 2.*column 3"):
        read(header + ROWS)


def test_a_dead_sensor_does_not_hand_over_to_its_neighbour(read):
    with pytest.raises(FileError, match="several columns"):
        read("time,disp_a,disp_b\n0,NAN,1.5\n1,NAN,2.5\n")


def test_a_force_is_never_taken_for_the_reading(read):
    with pytest.raises(FileError, match="cannot tell which column"):
        read("time,force [kN]\n0,1.5\n1,2.5\n")
