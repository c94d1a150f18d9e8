"""Cards over a stream. There is one sample a second, and its value says where it came from."""

import msgspec
import numpy as np
import pytest

from shm_agent.common.shelf import ALWAYS, NEVER, Shelf
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.record.layers import ImportLayers
from shm_agent.record.stretch import SampleOrigin, Stretch
from shm_agent.record.timed import TimedSamples
from tests.monitor.hand import setup


def stretch(number, first, last, step=1.0):
    times = np.arange(first, last + step / 2, step)
    return Stretch.of(
        TimedSamples(times, np.full(len(times), float(number)), None), SampleOrigin(imported=number)
    )


class Layered:
    """The stream has the seconds from 0 to 9."""

    def __init__(self, *cards):
        self.record, self.aside = SensorFeed(setup()).record, Shelf()
        self.layers = ImportLayers(self.record, self.aside)
        self.record.append(stretch(0, 0, 9))
        for card in cards:
            self.layers.lay(stretch(*card))

    def shown(self):
        """After a restart."""
        self.layers = ImportLayers(self.record, self.aside, msgspec.to_builtins(self.layers.state))
        return "".join(f"{v:.0f}" for each in self.record.read(NEVER, ALWAYS) for v in each.samples.values)

    def set_aside(self):
        return sorted((each.source.imported, t) for each in self.aside.between() for t in each.samples.times)


def test_a_card_takes_the_place_of_the_samples_within_half_its_step():
    one = Layered((1, 2.4, 4.4))
    assert (one.shown(), one.set_aside()) == ("0011100000", [(0, 2), (0, 3), (0, 4)])
    assert one.layers.state.spans[1] == pytest.approx((1.9, 4.9), abs=1e-3)
    assert Layered((1, 2, 4, 0.5)).shown() == "001111100000"
    assert Layered((1, 2, 2)).shown() == "0010000000"


@pytest.mark.parametrize(("first", "then", "between"), [(1, 2, "0000222200"), (2, 1, "0011110000")])
def test_cards_that_overlap_are_withdrawn_in_any_order_and_laid_again(first, then, between):
    one = Layered((1, 2, 5), (2, 4, 7))
    assert one.shown() == "0011222200"
    one.layers.withdraw(first, {first})
    assert one.shown() == between
    one.layers.withdraw(then, {1, 2})
    assert (one.shown(), len(one.set_aside())) == ("0000000000", 8)
    for number in (1, 2):
        one.layers.reinstate(number)
    assert (one.shown(), len(one.set_aside())) == ("0011222200", 8)


def test_a_card_in_two_parts_is_withdrawn_whole_and_spares_what_lies_between():
    one = Layered((1, 1, 2), (1, 8, 11), (2, 4, 5))
    assert one.shown() == "011022001111"
    one.layers.withdraw(1, {1})
    assert one.shown() == "0000220000"


def test_what_comes_back_goes_around_a_newer_card():
    one = Layered((1, 1, 8), (2, 4, 5))
    one.layers.withdraw(1, {1})
    assert one.shown() == "0000220000"
    assert [time for number, time in one.set_aside() if number == 0] == [4, 5]


def test_sealing_forgets_what_was_set_aside_up_to_its_time():
    one = Layered((1, 1, 2), (2, 4, 7))
    one.layers.seal(5)
    assert one.set_aside() == [(0, 6), (0, 7)]
