"""The high-cycle sum and the signs of lost strength, as a live member meets them."""

import numpy as np
import pytest

from shm_agent.common.samples import Block
from shm_agent.common.statements import Statement
from tests.monitor.rig import NOW, blocks, live, monitor, recorded, restarted, stored
from tests.signals import START

CORE = {"yield_length": "2400 mm"}
NINETY_DAYS = 90 * 86400
# A range of 100 MPa, which lasts two million cycles.
WIND = 1200 * 100 / 205_000 * np.cos(2 * np.pi * np.arange(100 * 600 + 1) / 100)


@pytest.mark.parametrize(("hertz", "rate"), [(50, 200), (60, 100), (50.02, 100), (60, 1000), (50, 128)])
def test_mains_hum_wears_nothing_in_ninety_days(hertz, rate):
    """Its range is 51 MPa, above the cut-off. The wear of the second five minutes is what goes on."""
    time = np.arange(600 * rate) / rate
    hum = 0.3 * np.sin(2 * np.pi * hertz * time + 1.2) + np.random.default_rng(0).normal(0, 0.005, len(time))
    assert recorded(hum, time, **CORE).status()["verdict"] == "inspect"
    half, whole = (recorded(hum[:end], time[:end], **CORE, tone="hum").status() for end in (300 * rate, None))
    assert whole["verdict"] == "reuse"
    assert (whole["damage"] - half["damage"]) * NINETY_DAYS / 300 < 0.01


def test_wind_sets_the_years_and_raises_the_warning():
    calm = np.full(3000, WIND[-1])
    status = live(blocks(np.append(WIND, calm)), **CORE, min_history="1 min", warning=0.0002).status()
    assert status["damage"] == status["high_cycle_damage"] == pytest.approx(600 / 2e6, rel=0.01)
    assert status["years_left"] == pytest.approx(0.6 / 3e-4 * 630 / (365.25 * 86400), rel=0.01)
    assert (status["governs"], status["level"], status["verdict"]) == ("high-cycle", "warning", "inspect")


@pytest.mark.parametrize(("before", "after", "damage"), [("none", None, 3e-4), (None, "50 MPa", 24e-4)])
def test_a_changed_detail_category_applies_to_the_past(before, after, damage):
    watched = live(blocks(WIND), **CORE, detail_category=before)
    watched.wait(60)
    changed = monitor(stored(watched), **CORE, detail_category=after)
    changed.step()
    assert changed.status()["high_cycle_damage"] == pytest.approx(damage, rel=0.01)


def test_a_stated_scatter_sets_the_probability():
    keys = {"prior_damage": 0.4, "scatter": {"median": 0.4, "log_sd": 0.2}}
    assert recorded([0, 0, 0], **keys).status()["fracture_probability"] == pytest.approx(0.5)


def test_a_drop_after_a_long_rest_is_announced_withdrawn_and_settled_by_an_inspection():
    def rest(watched, start, kilonewtons):
        noise = np.random.default_rng(start).normal(0, 1, (2, 30_000))
        stream = blocks(12 + 0.005 * noise[0], START + start, force=(kilonewtons + noise[1]).tolist())
        watched = live(stream, restarted(watched))
        watched.now += 300
        watched.step()
        verdicts = [str(alert) for alert in watched.changes.alerts if alert.kind == "verdict"]
        return watched, watched.status(), " ".join(verdicts)

    pull = np.linspace(0, 12, 1000)
    watched = monitor(force_unit="kN")
    watched.feed([Block(pull, START - 10, 0.01, force=np.minimum(pull / 5.7, 1) * 1000)], NOW)
    watched, status, _ = rest(watched, 0, 1000)
    assert status["verdict"] == "reuse"
    watched, status, said = rest(watched, 300, 20)
    assert (status["verdict"], status["fracture_sign"]["sample"]) == ("replace", 31_001)
    assert "sign of fracture" in said
    watched, status, said = rest(watched, 600, 1000)
    assert (status["verdict"], status["fracture_sign"]) == ("inspect", None)
    assert "full strength had returned" in said
    watched.site.add(Statement(1, "inspect", "a", watched.time, of_everything=True))
    assert watched.status()["verdict"] == "reuse"


@pytest.mark.parametrize(("hertz", "rate"), [(1, 100), (10, 100), (5, 20)])
@pytest.mark.parametrize("stress", [70, 175, 350])
def test_steady_vibration_that_cannot_be_mains_hum_counts_in_full(hertz, rate, stress):
    time = np.arange(300 * rate + 1) / rate
    status = recorded(1200 * stress / 205_000 * np.cos(2 * np.pi * hertz * time), time, **CORE).status()
    life = 2e6 * (100 / stress) ** 3 if stress > 73.7 else 5e6 * (73.68 / stress) ** 5
    assert status["damage"] == pytest.approx(300 * hertz / life, rel=0.01)
    assert any("below its tested range" in note for note in status["notes"])
