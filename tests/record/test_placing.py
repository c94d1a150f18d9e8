"""Where the timeline puts each message. One has four samples in a second, and times count from START."""

import numpy as np
import pytest

from shm_agent.common.samples import Block
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.record.record import DAY
from shm_agent.record.timeline import Timeline
from shm_agent.store.database import pack, unpack
from tests.monitor.hand import setup
from tests.signals import START


class Line:
    """It has heard `seconds` messages on time, and is restarted before each further one if `restarts`."""

    def __init__(self, seconds=5, restarts=False):
        self.record, self.missed, self.restarts = SensorFeed(setup()).record, [], restarts
        self.timeline, self.now = Timeline(self.record, self.missed.append), 0
        for second in range(seconds):
            self.send(second)

    def send(self, *stamps, level=0.0, wait=1, **more):
        """Each value is a thousandth of its stamp, so that no two are the same and none is motion."""
        for stamp in stamps:
            self.place(Block(level + (stamp + np.arange(4) / 4) / 1000, START + stamp, 0.25, **more), wait)
        return self

    def place(self, block, wait=1):
        if self.restarts:
            self.timeline = Timeline(self.record, self.missed.append, unpack(pack(self.state)))
        self.now += wait
        self.timeline.place([block], START + self.now)
        return self

    def pause(self):
        self.timeline.release()
        return self

    @property
    def state(self):
        return self.timeline.state

    def column(self, index):
        return np.concatenate([each.samples[index] for each in self.record.read()])

    @property
    def times(self):
        return (self.column(0) - START).tolist()

    @property
    def outcome(self):
        """The second at which each message lies, the repeats, and the samples that were set aside."""
        return self.times[::4], self.state.repeats, self.state.set_aside


@pytest.mark.parametrize(
    ("stamps", "seconds", "repeats"),
    [
        ([2, 3, 5], [5], 8),
        ([7, 6, 5, 6], [5, 6, 7], 4),
        ([15], [15], 0),
        ([17], [], 0),
        ([30, 30], [], 4),
        ([30, 31], [30, 31], 0),
        ([31, 30], [30], 0),
        ([17, 5], [5], 0),
        ([500, 501], [500, 501], 0),
        ([-3], [-3], 0),
    ],
)
def test_repeats_are_dropped_late_messages_put_in_and_a_sudden_leap_waits_for_a_second(
    stamps, seconds, repeats
):
    assert Line(restarts=True).send(*stamps).outcome == (sorted([0, 1, 2, 3, 4, *seconds]), repeats, 0)


def test_a_leap_that_waits_is_placed_when_the_stream_pauses_or_comes_up_to_it():
    assert Line().send(17).pause().outcome == ([0, 1, 2, 3, 4, 17], 0, 0)
    assert Line().send(17, 7).pause().outcome == ([0, 1, 2, 3, 4, 7, 17], 0, 0)
    assert Line().send(17, 7, 12, 16, 18).outcome == ([0, 1, 2, 3, 4, 7, 12, 16, 17, 18], 0, 0)
    assert Line().send(500, 7).pause().outcome == ([0, 1, 2, 3, 4, 7], 0, 0)
    assert Line().send(100, wait=96).outcome == ([0, 1, 2, 3, 4, 100], 0, 0)


def test_a_steady_clock_may_leap_by_only_two_seconds_on_one_messages_word():
    assert [Line(20).send(stamp).times[-4] for stamp in (23, 24)] == [23, 19]


@pytest.mark.parametrize(("stamp", "level"), [(2, 0.3), (5 * DAY, 0), (-START + 9, 0)])
def test_one_stray_stamp_fills_the_hole_that_it_leaves(stamp, level):
    line = Line().send(stamp, level=level).send(6)
    assert (line.outcome, line.missed) == (([0, 1, 2, 3, 4, 5, 6], 0, 0), [])
    assert [each.start - START for each in line.record.read() if each.jump] == [5]


def test_other_values_for_a_covered_time_are_set_aside_unless_the_stream_goes_on_from_them():
    for line in (Line().send(1, 2, level=0.3).send(5), Line().send(5).send(1, 2, level=0.3).pause()):
        assert line.outcome == ([0, 1, 2, 3, 4, 5], 0, 8)
        assert [(each.start - START, each.count) for each in line.missed] == [(1, 8)]
    # The stamps are within a minute of the agent's clock, so their offset is given up at 1 %.
    line = Line().send(0, 0, 1, 2, 3, level=0.3, wait=0.5)
    assert line.outcome == (pytest.approx([0, 1, 2, 3, 4, 5, 5.99, 6.98, 7.97]), 4, 0)
    assert [era.offset for era in line.state.eras] == [0, 5]
    assert line.send(1, level=0.3).send(1).outcome[1:] == (12, 0)


@pytest.mark.parametrize(
    ("seconds", "restarts", "guessed"), [(20, False, False), (20, True, True), (5, False, True)]
)
def test_a_clock_that_restarts_is_dated_by_the_agents_and_that_is_a_guess_unless_it_was_followed(
    seconds, restarts, guessed
):
    line = Line(seconds, restarts)
    for stamp, wait in ((0, 31), (1, 1), (2, 1)):
        line.place(Block([0.0] * 4, stamp, 0.25), wait)
    last = list(line.record.read())[-1]
    assert (last.start - START, last.count) == (pytest.approx(seconds + 30, abs=0.25), 12)
    assert (last.jump, last.source.guessed) == (True, guessed)


def test_a_clock_that_leaps_into_the_future_goes_on_from_the_last_sample_until_it_is_right_again():
    line = Line().send(5 * DAY, 5 * DAY + 1)
    assert line.outcome == ([0, 1, 2, 3, 4, 5, 6], 0, 0)
    assert line.send(7, 8, 9).pause().outcome == ([0, 1, 2, 3, 4, 5, 6, 7, 8, 9], 0, 0)
    assert line.state.eras[-1].offset == 0


def test_a_message_that_overlaps_by_jitter_is_squeezed_back_towards_its_stamps():
    line = Line().send(4.625, level=0.3)
    # It begins a step after the last sample, and takes nine tenths of its 0.75 s.
    assert line.times[20:] == pytest.approx([5, 5.225, 5.45, 5.675], abs=1e-5)
    assert line.state.slip == pytest.approx(0.375)


def test_readings_under_whole_second_stamps_are_told_from_a_message_that_comes_again():
    def after(*readings):
        line = Line(0)
        for stamp, value in readings:
            line.place(Block([value], START + stamp), 0.25)
        return line.column(1).tolist(), line.state.repeats, line.state.ties

    assert after((0, 1), (0, 1), (1, 2)) == ([1, 2], 1, False)
    assert after((0, 1), (0, 1), (0, 1), (0, 2)) == ([1, 1, 1, 2], 0, True)
    assert after(*[(0, 1)] * 5) == ([1], 4, False)
    assert after(*[(0, 1)] * 6) == ([1] * 6, 0, True)
    once = [(0, 1), (0, 2), (1, 3), (1, 4)]
    assert after(*once, *once, (1, 5)) == ([1, 2, 3, 4, 5], 4, True)


def test_late_samples_of_sealed_time_are_missed_and_repeats_of_it_set_aside():
    line = Line().send(99, wait=95)
    line.record.seal(line.record.end)
    line.send(6).send(0, 100)
    assert ([each.start - START for each in line.missed], line.state.repeats, line.state.set_aside) == (
        [6],
        0,
        8,
    )


def test_samples_without_times_end_at_their_arrival_and_never_run_back():
    line = Line(0).place(Block([0.0] * 2, step=0.25)).place(Block([0.0] * 2), 2)
    assert line.times == [0.75, 1, 3, 3]
    line.place(Block([0.0]), -100).place(Block([0.0]), 10)
    assert line.times[4:] == pytest.approx([3, 12.9])
    assert Line().place(Block([0.0] * 2), 5).times[20:] == [5, 5.25]


@pytest.mark.parametrize(
    ("block", "times", "base"),
    [
        (Block([0.0] * 2), [1, 2], "rows"),
        (Block([0.0] * 2, 5, 1), [5, 6], "seconds"),
        (Block([0.0], START), [START], "unix"),
    ],
)
def test_a_recording_keeps_its_own_kind_of_time(block, times, base):
    line = Line(0)
    line.timeline.place([block], None)
    assert (line.column(0).tolist(), line.record.state.time_base) == (times, base)


def test_a_batch_is_parted_where_messages_are_lost_the_unit_changes_or_the_clock_restarted():
    line, keys = Line(0), [{}, {}, {"lost": 2}, {}, {"unit": "m"}, {"unit": "m", "restart": True}]
    line.timeline.place(
        [Block([0.0] * 4, START + n, 0.25, **each) for n, each in enumerate(keys)], START + 6, 1
    )
    found = [(s.start - START, s.count, s.lost, s.source.unit, s.jump) for s in line.record.read()]
    assert found == [
        (0, 8, 1, None, False),
        (2, 8, 2, None, False),
        (4, 4, 0, "m", False),
        (5, 4, 0, "m", True),
    ]
    blocks = Block([0.0], START + 6), Block([0.0], times=[START + 5.75]), Block([0.0])
    assert [line.timeline.is_ahead(block) for block in blocks] == [True, False, False]
