"""Motion that can have no place in the record is remembered. Times count from START."""

from shm_agent.monitor.sensor_feed import SensorFeed, Uncounted
from shm_agent.record.stretch import SampleOrigin, Stretch
from shm_agent.record.timed import samples_of
from tests.monitor.hand import rest, sealed, setup, swings, watched
from tests.monitor.rig import blocks, live
from tests.signals import START


def with_a_sealed_gap():
    return sealed(live(blocks(rest(5)) + blocks(rest(5), START + 100), watched()))


def test_a_backlog_of_a_sealed_gap_is_a_doubt_only_if_it_shows_motion():
    for values, verdict in ((rest(3), "reuse"), (swings(10), "insufficient-data")):
        status = live(blocks(values, START + 50, 300), with_a_sealed_gap()).status()
        assert (status["verdict"], status["dropped"], status["samples"]) == (verdict, {"late": 300}, 1000)


def test_a_card_of_sealed_time_is_remembered_with_its_import_and_whether_it_was_strong():
    for amplitude, strong in ((1, False), (10, True)):
        sensor = with_a_sealed_gap().monitor.sensor
        card = Stretch.of(samples_of(blocks(swings(amplitude), START + 50)), SampleOrigin(imported=3))
        sensor.lay(card)
        assert sensor.state.uncounted == [Uncounted(card.start, card.end, "late", 3, strong)]


def test_uncounted_motions_of_one_source_within_ten_seconds_are_one_and_stay_an_earthquake():
    sensor = SensorFeed(setup())
    for each in [(0, 5, "late", 0, True), (15, 20, "late"), (31, 35, "late"), (0, 5, "late", 1)]:
        sensor.note_uncounted(Uncounted(*each))
    assert sensor.state.uncounted == [
        Uncounted(*each) for each in [(0, 20, "late", 0, True), (31, 35, "late"), (0, 5, "late", 1)]
    ]
