import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shm_agent import curve
from shm_agent.common.records import Event, Fault, Waveform
from shm_agent.report import axes, figures, thinning
from tests.signals import START, saxey_life


def lines(figure, name):
    """Each stretch of a path, back in the units of its axes."""

    def unplace(axis, share):
        if axis.logarithmic:
            return axis.low * (axis.high / axis.low) ** share
        return axis.low + (axis.high - axis.low) * share

    for stretch in figure.paths[name].split("M")[1:]:
        points = np.array(re.findall(r"-?\d+", stretch), float).reshape(-1, 2).cumsum(axis=0) / axes.SIZE
        yield unplace(figure.across, points[:, 0]), unplace(figure.up, 1 - points[:, 1])


def test_a_long_waveform_keeps_single_sample_peaks_and_breaks_at_a_gap():
    times = np.concatenate([np.arange(0, 300, 0.001), np.arange(400, 600, 0.001)])
    metres = 0.001 * np.sin(40 * times)
    metres[123_457], metres[400_001] = 0.05, -0.03
    gap = Fault(1, "gap", START + 300, START + 400)
    event = Event(1, START, START + 600, 0.0)
    figure = figures.waveform(Waveform(START + times, metres, None), event, [gap], "unix")
    (early_times, early), (late_times, late) = lines(figure, "trace")
    assert (early.max(), late.min()) == pytest.approx((50, -30), abs=0.1)
    assert early_times[early.argmax()] == pytest.approx(123.457, abs=0.5)
    assert (early_times[-1], late_times[0]) == pytest.approx((300, 400), abs=0.5)
    assert figure.paths["fault"] == "M500 1000V0H667V1000z"
    assert len(figure.paths["trace"]) < 10_000


@pytest.mark.parametrize("loops", [3, 2000])
def test_a_thinned_loop_never_cuts_across(loops):
    angle = np.linspace(0, 2 * np.pi * loops, 200 * loops)
    figure = figures.hysteresis(Waveform(angle, 0.02 * np.cos(angle), 5e5 * np.sin(angle)))
    for millimetres, kilonewtons in lines(figure, "trace thin"):
        points = millimetres / 20 + 1j * kilonewtons / 500
        assert np.abs((points[1:] + points[:-1]) / 2) == pytest.approx(1, abs=0.015)
    assert len(figure.paths["trace thin"]) < 40_000
    assert bool(figure.remark) == (loops == 2000)


def test_the_curve_is_drawn_by_range_and_in_full_cycles():
    rows = np.array(
        [(1e-8, 7.0, 0.0), (0.02, 10.0, 0.1)], [("range", "f8"), ("count", "f8"), ("damage", "f8")]
    )
    figure = figures.cycles_against_curve(rows, curve("brb-saxey"), (0.005, 0.06), "brace")
    ((percent, cycles),) = lines(figure, "curve")
    assert cycles == pytest.approx([saxey_life(value / 100) for value in percent], rel=0.03)
    left, _, top, right, _ = map(int, re.findall(r"\d+", figure.paths["bars heavy"]))
    assert left < figure.across.place(2.0) < right
    assert axes.SIZE - top == pytest.approx(figure.up.place(10.0), abs=1)
    assert figure.remark.startswith("7 smaller cycles")


@given(st.lists(st.tuples(st.integers(0, 20), st.floats(-1e6, 1e6)), min_size=1, max_size=60))
def test_thinning_keeps_the_extremes_whatever_the_times(points):
    times, values = np.array(points).T
    kept = values[thinning.peaks(times, values, 3)]
    assert (kept.min(), kept.max()) == (values.min(), values.max())


@pytest.mark.parametrize("seconds", [0, 0.01, *np.geomspace(3, 3e9, 25).round()])
def test_a_time_axis_has_a_few_different_labels(seconds):
    axis = axes.timeline(START + 7, START + 7 + seconds, "unix")
    assert 1 <= len({label for _, label in axis.ticks}) == len(axis.ticks) <= 5
    assert all(axis.low <= value <= axis.high for value, _ in axis.ticks)
