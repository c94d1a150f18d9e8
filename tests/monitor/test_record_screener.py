"""What a plan and the screen leave of a few samples, and the faults that they name.

There are eight a second, in millimetres. The brace tears at 200 mm, and may move by 10 mm in a step.
"""

import numpy as np
import pytest

from shm_agent.monitor.plan import Mark, Period, Plan, Strike
from shm_agent.monitor.record_screener import KeptReadings, OutlineReadings, RecordScreener
from shm_agent.record.stretch import SampleOrigin, Stretch, outline_of
from shm_agent.record.timed import TimedSamples
from shm_agent.store.database import pack, unpack
from tests.monitor.hand import setup

NAN = np.nan
STROKE = {"range": ["-5 mm", "5 mm"]}


def stretch(values, first=0, lost=0, jump=False, times=None, **source):
    """Times are in eighths of a second, here and in what is found."""
    times = (first + np.arange(len(values)) if times is None else np.array(times)) / 8
    samples = TimedSamples(times, np.array(values, float), None)
    return Stretch(samples, SampleOrigin(**source), len(values), lost=lost, jump=jump)


def screened(*stretches, marks=(), strikes=(), **keys):
    """The readings that are kept, and each fault's kind, start, end, dropped samples and reading."""
    one, faults, saved, items = setup(max_velocity="0.08 m/s", **keys), [], None, []
    plan = Plan(Period(one, one), list(marks), list(strikes))

    def note(kind, start, end, dropped, value, spacing):
        faults.append((kind, 8 * start, 8 * end, dropped, value and round(1e3 * value, 6)))

    for each in stretches:
        screener = RecordScreener(plan, note, saved)
        items += [*screener.feed(each), *(screener.flush() if each is stretches[-1] else ())]
        saved = unpack(pack(screener.saved()))
    kept = [item.samples.values for item in items if isinstance(item, KeptReadings | OutlineReadings)]
    return (1e3 * np.concatenate([[], *kept])).round(6).tolist(), faults


@pytest.mark.parametrize(
    ("values", "keys", "kept", "faults"),
    [
        ([0, 1, 10.9, 1, 0], {}, [0, 1, 10.9, 1, 0], []),
        ([0, 1, 11.1, 1, 0], {}, [0, 1, 1, 0], [("spike", 2, 2, 1, 11.1)]),
        ([0, 1, 30, -40, 1, 0], {"max_gap": "1 s"}, [0, 1, 1, 0], [("spike", 2, 3, 2, -40)]),
        ([0, 1, 30, 30, 31], {}, [0, 1, 30, 30, 31], [("step", 1, 2, 0, 30)]),
        ([0, 1, NAN, 2], {}, [0, 1, 2], [("invalid", 2, 2, 1, None)]),
        ([0, 1, NAN, NAN, 2], {}, [0, 1, 2], [("invalid", 2, 3, 2, None), ("gap", 1, 4, 0, None)]),
        ([0, 1, 5, 1], STROKE, [0, 1, 5, 1], [("clipping", 2, 2, 0, 5)]),
        ([0, 1, -5.1, 1], STROKE, [0, 1, 1], [("clipping", 2, 2, 1, -5.1)]),
        ([999, 0, 1], {}, [0, 1], [("unreachable", 0, 0, 1, 999)]),
        ([999, 998, 999], {}, [999, 998, 999], []),
        ([0, 1, 999], {}, [0, 1], [("unreachable", 2, 2, 1, 999)]),
    ],
)
def test_each_fault_has_its_time_its_dropped_samples_and_its_most_extreme_reading(values, keys, kept, faults):
    assert screened(stretch(values), **keys) == (kept, faults)
    assert screened(*(stretch([value], at) for at, value in enumerate(values)), **keys)[0] == kept


@pytest.mark.parametrize(
    ("far", "oversize"), [([300, 400, 500, 600], True), ([300, 400, 500], False), ([300, 310] * 3, False)]
)
def test_four_different_readings_out_of_reach_are_a_wrong_unit_and_no_placeholder(far, oversize):
    kept, faults = screened(stretch([0, 1, *far]))
    assert (kept, "oversize" in [fault[0] for fault in faults]) == ([0, 1], oversize)


@pytest.mark.parametrize(
    ("times", "keys", "gaps"),
    [
        ([0, 1, 2, 4.5], {}, []),
        ([0, 1, 2, 4.75], {}, [(2, 4.75)]),
        ([0, 1, 2, 10], {"max_gap": "1 s"}, []),
        ([0, 1, 2, 11], {"max_gap": "1 s"}, [(2, 11)]),
        ([0, 1, 2, 102, 202, 302, 402], {}, [(2, 202)]),
        ([0, 1, 2, 9999], {"logging": "on-change"}, []),
        ([0, 80, 160, 240, 520], {"logging": "triggered"}, []),
        ([0, 80, 160, 240, 521], {"logging": "triggered"}, [(240, 521)]),
        ([0, 80, 160, 999], {"logging": "triggered"}, []),
    ],
)
def test_a_gap_is_longer_than_two_steps_and_a_half_or_three_heartbeats_and_a_half(times, keys, gaps):
    assert screened(stretch([0] * len(times), times=times), **keys)[1] == [
        ("gap", *each, 0, None) for each in gaps
    ]


def test_without_times_five_bad_or_struck_samples_are_a_gap_and_only_a_stated_step_shows_a_spike():
    for count, gaps in ((4, 0), (5, 1)):
        assert (
            screened(stretch([0, *[NAN] * count, 0], timed=False))[1][1:] == [("gap", 0, 5, 0, None)] * gaps
        )
        struck = screened(stretch(range(7), timed=False), strikes=[Strike(1 / 8, count / 8, 1)])
        assert struck == ([0, *range(count + 1, 7)], [("gap", 1, 5, 0, None)] * gaps)
    assert screened(stretch([0, 1, 50, 1, 0], timed=False))[0] == [0, 1, 50, 1, 0]
    assert screened(stretch([0, 1, 50, 1, 0], timed=False, step=0.125))[0] == [0, 1, 1, 0]


@pytest.mark.parametrize(("imported", "kept"), [(0, [0, 2]), (1, [0, 2]), (3, [0, 1, 2])])
def test_a_strike_spares_what_was_imported_after_it(imported, kept):
    assert screened(stretch([0, 1, 2], imported=imported), strikes=[Strike(1 / 8, 1 / 8, 2)])[0] == kept


@pytest.mark.parametrize(
    ("second", "keys", "faults"),
    [
        (stretch([0], 3.5, lost=1), {}, []),
        (stretch([0], 4, lost=1), {}, [("gap", 2, 4)]),
        (stretch([0], 3, lost=1), {"logging": "triggered"}, [("gap", 2, 3)]),
        (stretch([0], 3, lost=1), {"max_gap": "1 s"}, [("gap", 2, 3)]),
        (stretch([0], 3, lost=1, timed=False), {}, [("gap", 2, 3)]),
        (stretch([0], 3, jump=True), {}, [("clock", 2, 3)]),
        (stretch([0, 0], 3, guessed=True), {}, [("clock", 3, 4)]),
    ],
)
def test_what_the_record_says_between_two_stretches_is_a_fault(second, keys, faults):
    assert screened(stretch([0] * 3, lost=1), second, **keys)[1] == [(*each, 0, None) for each in faults]
    assert screened(stretch([0], 80, jump=True))[1] == [("clock", 40, 40, 0, None)]


@pytest.mark.parametrize(
    ("swings", "value"), [([0, 5, 0, 5, 0, 5, 0.5], 0.5), ([0, 5, 0, 5, 0, 5, 1.1], None)]
)
def test_a_pause_is_a_gap_that_gets_a_reading_after_six_turns_beyond_the_elastic_range(swings, value):
    marks = Mark(1 / 8, "pause"), Mark(2 / 8, "pause"), Mark(8 / 8, "rezero")
    kept, faults = screened(stretch([0, 1, *swings, 90, 91]), marks=marks)
    assert (kept, faults[-2:]) == ([0, 1, 90, 91], [("gap", 1, 8, 0, value), ("gap", 1, 9, 0, None)])


@pytest.mark.parametrize(
    ("former", "kept"),
    [((-0.008, 0.002), [0, -7, 0, 4, 0]), ((-0.002, 0.008), [0, 0, 4, 7, 0]), (None, [0, -7, 0, 4, 7, 0])],
)
def test_a_changed_range_drops_no_reading_that_either_range_holds(former, kept):
    marks = [Mark(5 / 8, "range", former)]
    assert screened(stretch([0, -7, 0, 4, 7, 0, 7, -7]), marks=marks, **STROKE)[0] == kept


def test_an_outline_passes_as_it_is_unless_it_touches_the_stroke():
    assert screened(outline_of(stretch([1] * 40), every=99), stretch([2], 40), **STROKE) == ([1, 1, 2], [])
    for level in (5, -5):
        kept, faults = screened(outline_of(stretch([level] * 40), every=99), **STROKE)
        assert (kept, faults[-1]) == ([level] * 40, ("clipping", 1, 39, 0, level))
