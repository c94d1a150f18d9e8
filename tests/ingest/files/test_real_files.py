"""Other people's recordings give the sample counts and spans that are listed beside them."""

import numpy as np
import pytest

from shm_agent.ingest.files import open_table
from tests.shared import shared_file


@pytest.mark.parametrize(
    ("name", "column", "samples", "span", "unit"),
    [
        ("brb_PC160.csv", None, 34_100, 8.336359, "in"),
        ("brb_PC250.csv", "Deformation[in]", 16_325, 6.243577, "in"),
        ("perforated_plate_SPC1.csv", "2", 33_028, 169.11, "mm"),
        ("zion_crackmeter_TOA5.dat", "Disp_Lower", 5_753, 0.55525, "mm"),
        ("zion_crackmeter_TOA5.dat", "Disp_CTRL", 5_278, 5.43847, "mm"),
        ("catman_openLAB_bridge.txt", "LWA_1 CH=34", 10_398, 3.05526, "mm"),
        ("catman_openLAB_bridge.txt", "LWA_4 CH=45", 10_398, 269.48243, "mm"),
        ("catman_openLAB_bridge.txt", "16", 0, None, "mm"),
        ("instron_semicolon_pl.csv", "Przemieszczenie", 460, 4.54199, "mm"),
        ("opensees_damper_Disp.out", "2", 9_645, 0.14, None),
        ("short.lvm", "Excitation (Trigger)", 10, 1.046658 - 0.394070, "Newtons"),
        ("with_empty_fields.lvm", "Dev0/Ai0", 7, 0.020074 - 0.009206, None),
        ("raw1.tdms", "first channel", 2_000, None, "Volts"),
        ("RSN6_IMPVALL.I_I-ELC180.AT2", None, 5_372, None, "g"),
        ("NIS090.AT2", None, 4_096, None, "g"),
    ],
)
def test_samples_and_span(read, name, column, samples, span, unit):
    result = read(shared_file(f"data/{name}"), column=column)
    valid = [value for value in result.values if value is not None]
    assert (len(valid), result.unit, result.summary.rows_skipped) == (samples, unit, 0)
    if span:
        assert max(valid) - min(valid) == pytest.approx(span, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "column", "rate"),
    [
        ("zion_crackmeter_TOA5.dat", "Disp_Upper", 1 / 900),
        ("catman_openLAB_bridge.txt", "lwa_2", 5),
        ("short.lvm", "2", 25_600),
        ("raw1.tdms", "2", 50_000),
        ("NIS090.AT2", None, 100),
        ("opensees_damper_Disp.out", "2", None),
    ],
)
def test_rate(read, name, column, rate):
    assert read(shared_file(f"data/{name}"), column=column).summary.rate == pytest.approx(rate)


def test_a_polish_force_column_is_found_in_its_code_page(read):
    summary = read(shared_file("data/instron_semicolon_pl.csv")).summary
    assert summary.encoding == "cp1250"
    assert "Obciążenie" in summary.columns["force"]


@pytest.mark.parametrize(("name", "days"), [("memphis_2012.csv", 366), ("seattle-weather.csv", 1461)])
def test_weather_tables(name, days):
    table = open_table(shared_file(f"data/{name}"))
    high = table.find(None, hints=["tmax", "max"], role="high")
    ((highs, dates),) = table.read([high], [table.find("date", role="date")])
    assert np.isfinite(highs).all()
    assert dates.tolist() == [1_325_376_000 + 86_400 * day for day in range(days)]
