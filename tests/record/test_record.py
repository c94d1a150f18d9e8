"""Stretches go into a record and come out again. Values are millimetres of the hand brace, one a second."""

import numpy as np
import pytest

from shm_agent.common.shelf import ALWAYS
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.record.record import DAY
from shm_agent.record.stretch import SampleOrigin, Stretch, outline_of
from shm_agent.record.timed import TimedSamples
from tests.monitor.hand import setup


def stretch(times, values=None, lost=0, **source):
    """By default each value is its time."""
    times = np.array(times, float)
    return Stretch.of(
        TimedSamples(times, np.array(times if values is None else values, float), None),
        SampleOrigin(**source),
        lost,
    )


class Reader(list):
    """Keeps the changes of the past that it is told of."""

    def take(self, stretch):
        pass

    def revise(self, *change):
        self.append(change)

    def seal(self, time):
        pass


def holding(*stretches):
    record, told = SensorFeed(setup()).record, Reader()
    record.readers.append(told)
    for each in stretches:
        record.append(each)
    return record, told


def values(record):
    return [each.samples.values.tolist() for each in record.read()]


def test_a_range_of_a_trigger_is_motion_and_one_of_eight_is_strong():
    record, _ = holding()
    spans = [stretch([0, 1, 2], [0, np.nan, size]) for size in (0.49, 0.5, 3.99, 4)]
    assert [(record.moves(each), record.is_strong(each)) for each in spans] == [
        (0, 0),
        (1, 0),
        (1, 0),
        (1, 1),
    ]


def test_a_few_late_samples_are_mixed_in_in_the_records_unit_and_replace_no_reading():
    record, told = holding(stretch([0, 1, 4, 5], [0, np.nan, 4, 5]))
    record.insert(stretch([1, 2], [0.001, 0.002], unit="m"))
    assert (values(record), told) == ([[0, 1, 2, 4, 5]], [(1, 2, True)])
    record.insert(stretch([3], imported=1))
    assert (values(record), told[1:]) == ([[0, 1, 2], [3], [4, 5]], [(3, 3, False)])


@pytest.mark.parametrize(("messages", "lost"), [(0, 3), (2, 1), (5, 0)])
def test_late_samples_make_up_for_lost_messages(messages, lost):
    record, _ = holding(stretch([0, 1]), stretch([5, 6], lost=3))
    record.insert(stretch([2, 3]), messages)
    assert [(each.start, each.lost) for each in record.read()] == [(0, 0), (2, 0), (5, lost)]


def test_a_loss_that_comes_to_light_parts_its_stretch():
    record, told = holding(stretch(range(4)))
    record.note_loss_after(1)
    assert ([(each.start, each.lost) for each in record.read()], told) == ([(0, 0), (2, 1)], [(1, 2, False)])


def test_what_is_taken_out_lies_after_the_start_and_up_to_the_end():
    record, told = holding(stretch(range(6)))
    assert [each.samples.values.tolist() for each in record.take_out(1, 3)] == [[2, 3]]
    assert (values(record), record.end, told) == ([[0, 1], [4, 5]], 5, [(2, 3, True)])
    record.take_out(3, ALWAYS)
    assert (record.end, record.state.size, record.newest_values().tolist()) == (1, 120, [1])
    record.seal(1)
    assert (record.take_out(0, 9), record.end, record.state.size) == ([], 1, 0)


def test_a_change_shows_in_the_version_of_its_own_days():
    record, _ = holding()
    record.revised(DAY + 5, 2 * DAY + 5)
    record.revised(DAY, DAY)
    assert [record.version(day * DAY, day * DAY + 9) for day in range(4)] == [0, 2, 1, 0]
    assert record.version(0, 9 * DAY) == 3


def test_many_stretches_are_read_once_each_and_a_new_day_is_a_milestone():
    record, _ = holding(*(stretch([1000 * n, 1000 * n + 1], lost=1) for n in range(200)))
    assert [each.start for each in record.read(1001, 199_000)] == list(range(1000, 200_000, 1000))
    assert [each.start for each in record.read() if each.milestone] == [87_000, 173_000]
    assert [record.before(time).start for time in (1000, 1001, ALWAYS)] == [0, 1000, 199_000]


def test_an_outline_keeps_the_ends_the_extremes_and_one_sample_every_so_often():
    outline = outline_of(stretch(range(10), [0, 0, 3, 0, 0, 0, 0, -1, 0, 0]), every=5)
    assert (outline.samples.times.tolist(), outline.count, outline.form) == ([0, 2, 5, 7, 9], 10, "outline")
    assert [part.values.tolist() for part in outline.filled_in(6)] == [
        [0, 1.5, 3, 2, 1, 0],
        [-0.5, -1, -0.5, 0],
    ]
    part = outline.between(0.5, 6)
    assert (part.samples.times.tolist(), part.samples.values.tolist(), part.count) == (
        [1, 2, 5, 6],
        [1.5, 3, 0, -0.5],
        6,
    )
    assert (outline.between(2, 3).samples.times.tolist(), outline.between(2, 2.9)) == ([3], None)
