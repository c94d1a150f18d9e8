import datetime

import numpy as np
import pytest

from shm_agent.common.errors import ShmError
from shm_agent.studies.thermal import Bridge
from tests.shared import shared_file
from tests.studies.cli import EXAMPLES, command, document

SYNTHETIC = EXAMPLES / "synthetic-temperatures.csv"
HEADER, *ROWS = SYNTHETIC.read_text(encoding="utf-8").splitlines()
PLAIN = "a36-coffin-manson"
AREAS = {"deck_area": 2.0, "core_area": 0.002}


def study(path, *flags):
    return document("thermal", path, "--model", PLAIN, *flags)


def lives(result, model=PLAIN):
    return [brace["life_years"][model] for brace in result["braces"]]


def weather(tmp_path, rows=ROWS, header=HEADER):
    (tmp_path / "weather.csv").write_text("\n".join([header, *rows, ""]), encoding="utf-8")
    return tmp_path / "weather.csv"


def rewritten(form):
    """The example's rows, with `form` given each one's date, minimum and maximum."""
    cells = (row.split(",") for row in ROWS)
    return [form(datetime.date.fromisoformat(day), float(low), float(high)) for day, low, high in cells]


def with_row(index, low, high):
    return [*ROWS[:index], f"{ROWS[index][:10]},{low},{high}", *ROWS[index + 1 :]]


@pytest.fixture(scope="module")
def clean():
    return study(SYNTHETIC)


@pytest.mark.parametrize(
    ("name", "unit", "expected", "paper"),
    [
        ("memphis_2012.csv", "F", [1.5, 8.8, 26.0, 58.1, 111.3, 193.2], [2, 8, 25, 55, 105, 183]),
        ("seattle-weather.csv", "C", [2.9, 17.0, 51.5, 117.9, 230.9, 408.7], [3, 17, 52, 118, 253, 366]),
    ],
)
def test_weis_table_4(name, unit, expected, paper):
    result = study(shared_file(f"data/{name}"), "--unit", unit, "--year", 2012, "--life-factor", 1)
    assert lives(result) == pytest.approx(expected, abs=0.05)
    assert lives(result) == pytest.approx(paper, rel=0.12, abs=0.5)
    assert (result["days"], result["years"], result["warnings"]) == (366, 1, [])


def test_life_and_shortest_core_by_hand(tmp_path):
    # 852.4 reversals at an amplitude of 0.015 (Wei, Table 1), which 30 °C gives a core of 1 % of the span.
    path = weather(tmp_path, rewritten(lambda day, *_: f"{day},0,30"))
    years = 0.1 * 852.4 / 729
    flags = "--span", "30 m", "--brace-length", "600mm", "--deck-expansion", "1e-5/°C"
    result = study(path, *flags, "--design-life", years)
    assert lives(result) == pytest.approx([years], rel=1e-4)
    assert result["shortest"][PLAIN]["core_length_m"] == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize("equation", [13, 17, 19, 21])
def test_the_shortest_brace_just_lasts_on_every_model(equation):
    flags = "--span", "30m", "--equation", equation, "--deck-area", "2m2", "--core-area", "2000mm2"
    for model, found in document("thermal", SYNTHETIC, *flags)["shortest"].items():
        length = f"{found['brace_length_m']} m"
        result = document("thermal", SYNTHETIC, *flags, "--model", model, "--brace-length", length)
        assert 75 <= lives(result, model)[0] < 75.1


@pytest.mark.parametrize(("plastic", "elastic"), [(19, 13), (21, 17)])
def test_the_yield_force_opposes_movement_only_past_yield(plastic, elastic):
    cooling = np.array([-30, -1, 0, 1, 30])
    held, springs = (Bridge(equation, **AREAS).strain(cooling, 0.03) for equation in (plastic, elastic))
    assert held[1:4] == pytest.approx(springs[1:4])
    assert held == pytest.approx(-held[::-1])
    assert held[-1] > springs[-1]


def test_a_warm_installation_shortens_life_on_the_mean_stress_models():
    cold, warm = (document("thermal", SYNTHETIC, "--installed-at", at) for at in ("-5C", "95 °F"))
    assert warm["installed_at"] == 35
    assert lives(warm) == pytest.approx(lives(cold))
    for model in ("a36-swt", "a36-morrow"):
        assert lives(warm, model)[-1] < lives(cold, model)[-1]


def test_the_table_shows_its_assumptions_and_an_unreachable_life():
    result = command("thermal", SYNTHETIC)
    for words in ("Life factor  0.1", "the record's highest", "Shortest core for 75 years", "a36-morrow"):
        assert words in result.stdout
    assert "365 used" in result.stderr
    flags = "--yield-share", 0.01, "--design-life", 10_000
    assert "would not last" in command("thermal", SYNTHETIC, *flags).stdout


@pytest.mark.parametrize(
    ("header", "rows", "warning"),
    [
        (
            "Day,MaxTempF,MinTempF",
            rewritten(lambda day, low, high: f"{day},{high * 1.8 + 32:.2f},{low * 1.8 + 32:.2f}"),
            None,
        ),
        (
            "DATE,Max wind,Min Temp (°C),Max Temp (°C)",
            rewritten(lambda day, low, high: f"{day:%Y%m%d},9,{low},{high}"),
            None,
        ),
        (
            "Year,Month,Day,tmin_c,tmax_c",
            rewritten(lambda day, low, high: f"{day.year},{day.month},{day.day},{low},{high}"),
            None,
        ),
        ("Low (C),High (C)", rewritten(lambda _, low, high: f"{low},{high}"), "consecutive days"),
        (HEADER, ROWS[1::2] + ROWS[::2], "were sorted"),
        (HEADER, ROWS[:200] + ROWS[199:], "merged into its extremes: 1"),
        (HEADER, with_row(50, *ROWS[50].split(",")[:0:-1]), "swapped back: 1"),
        (HEADER, [*ROWS[:9], ",5,10", *ROWS[9:]], "without a readable date"),
    ],
)
def test_the_same_weather_gives_the_same_life(tmp_path, clean, header, rows, warning):
    result = study(weather(tmp_path, rows, header))
    assert lives(result) == pytest.approx(lives(clean))
    assert [warning in text for text in result["warnings"]] == [True] * bool(warning)


@pytest.mark.parametrize("placeholder", [-9999, -99, -99.9, 9999.9, 88, "M"])
def test_a_placeholder_is_a_missing_day(tmp_path, clean, placeholder):
    result = study(weather(tmp_path, with_row(100, placeholder, placeholder)))
    assert (result["days"], result["lowest"], result["highest"]) == (364, clean["lowest"], clean["highest"])
    assert "1 of 365" in result["warnings"][-1]


def test_missing_days_do_not_lengthen_life(tmp_path):
    steady = rewritten(lambda day, *_: f"{day},0,30")
    whole, halved = (lives(study(weather(tmp_path, rows))) for rows in (steady, steady[::2]))
    assert halved == pytest.approx(whole, rel=0.002)


def test_a_part_year_is_not_for_design(tmp_path):
    result = study(weather(tmp_path, ROWS[90:]))
    assert not result["covers_all_seasons"]
    assert "Not for design: the record has few or no days in Jan, Feb, Mar," in result["warnings"][0]


def test_celsius_called_fahrenheit_is_doubted(tmp_path):
    assert (
        "If the figures are °C"
        in study(weather(tmp_path, header="date,min,max"), "--unit", "F")["warnings"][0]
    )


@pytest.mark.parametrize(
    ("header", "rows", "flags", "message"),
    [
        ("date,TMIN,TMAX", ROWS, "", "--unit C or --unit F"),
        (HEADER, ROWS, "--unit F", "means --unit C"),
        ("date,min (°C),max (°F)", ROWS, "", "differ in unit"),
        ("date,tmin (K),tmax (K)", ROWS, "--unit C", "Convert it first"),
        (HEADER, rewritten(lambda day, low, high: f"{day},{low * 10:.0f},{high * 10:.0f}"), "", "tenths"),
        ("date,a,b", ROWS, "--unit C", "--min-column"),
        (HEADER, ROWS, "--min-column 3", "same minimum and maximum"),
        (HEADER, ROWS + rewritten(lambda day, *_: f"{day},1,2"), "", "several stations"),
        (HEADER, ROWS[:5], "", "has 5 days"),
        (HEADER, ROWS, "--year 2012", "runs from 2023-01-01"),
        (HEADER, ROWS, "--equation 19", "needs both areas"),
        (HEADER, ROWS, "--deck-area 2m2", "Eq. 9 does not use"),
        (HEADER, ROWS, "--span 30", "has no unit"),
        (HEADER, ROWS, "--brace-length 1m", "needs --span"),
        (HEADER, ROWS, "--span 30m --brace-length 900m", "not between"),
        (HEADER, ROWS, "--installed-at 70", "such as 20C or 70F"),
        (HEADER, ROWS, "--brace-expansion 0.000065/F", "fits no building material"),
        (HEADER, ROWS, "--life-factor nan", "not between"),
        (HEADER, ROWS, "--yield-share 50", "not between"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(tmp_path, header, rows, flags, message):
    with pytest.raises(ShmError, match=message):
        command("thermal", weather(tmp_path, rows, header), *flags.split())
