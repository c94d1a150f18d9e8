"""The screen and the motion detector by themselves: bursts, pauses, wild readings, hum and noise."""

import msgspec
import numpy as np
import pytest

from shm_agent.members.build import build_member
from shm_agent.monitor.motion import MotionDetector, MotionSignal
from shm_agent.monitor.screen import Screen
from shm_agent.record.timed import TimedSamples
from shm_agent.settings import MemberSettings
from tests.agents import brace
from tests.signals import START, earthquake, quiet, saxey_damage


class Screened:
    """Millimetres through both, in chunks of `size` with a restart after each."""

    def __init__(self, values, times=None, size=10**9, timed=True, step=None, **keys):
        spec = MemberSettings.model_validate(brace("a", **keys))
        member, values = build_member(spec), np.array(values, float) / 1e3
        times = START + (np.arange(len(values)) / 100 if times is None else np.array(times, float))
        screen, self.faults, parts = Screen.of(member, spec), {}, []
        for at in range(0, len(values), size):
            run = TimedSamples(times[at : at + size], values[at : at + size], None)
            parts.append(screen.feed(run, timed, self._note, at + size >= len(values), step))
            screen = Screen.of(member, spec, msgspec.msgpack.decode(msgspec.msgpack.encode(screen.state())))
        self.spacing = screen.spacing
        self.times, readings = (np.concatenate(column) for column in list(zip(*parts, strict=True))[:2])
        self.values = 1e3 * readings
        motion, done, self.marks = MotionDetector.of(member, spec), 0, []
        while done < len(readings):
            done, mark = motion.follow(self.times, readings, done, timed, True)
            self.marks += [MotionSignal(mark)] * (mark != MotionSignal.NONE) + [MotionSignal.STUCK] * int(
                motion.now.flat_stuck
            )
        self.events = self.marks.count(MotionSignal.START)

    def _note(self, kind, start, end, dropped, value, _):
        first, _, count, most = self.faults.get(kind, (start, end, 0, 0))
        self.faults[kind] = first, end, count + dropped, max(most, abs(1e3 * (value or 0)))


def hum(seconds, size, frequency=60, rate=100):
    time = np.arange(seconds * rate) / rate
    return size * np.cos(2 * np.pi * frequency * time) + np.random.default_rng(1).normal(0, 0.01, len(time))


def noise(seconds, size, rate=100, seed=2):
    return np.random.default_rng(seed).normal(0, size, seconds * rate)


def in_bursts(count, period, within):
    burst, place = np.divmod(np.arange(count), round(100 * period))
    return period * (burst + np.random.default_rng(0).uniform(0, 0.2, count)[burst]) + within * place


@pytest.mark.parametrize(("period", "within"), [(0.05, 2e-4), (0.25, 1e-3), (0.25, 0), (1, 1e-5)])
def test_stamps_in_bursts_are_no_fault_but_a_lost_burst_and_a_spike_are(period, within):
    values = earthquake(peak=80)
    times = in_bursts(len(values), period, within)
    clean = Screened(values, times)
    assert (clean.faults, len(clean.values), clean.events) == ({}, len(values), 1)
    assert clean.spacing == pytest.approx(0.01, rel=0.1)
    values[1512] += 150
    kept = np.ones(len(values), bool)
    kept[2000 : 2000 + max(15, round(100 * period))] = False
    assert set(Screened(values[kept], times[kept]).faults) == {"gap", "spike"}


def test_a_fast_sensor_that_loses_a_message_has_a_gap():
    times = np.delete(np.arange(3000) / 1000, slice(1000, 1500))
    assert set(Screened(quiet(25), times).faults) == {"gap"}


@pytest.mark.parametrize("logging", ["triggered", "on-change"])
def test_a_logger_that_may_pause_has_a_gap_only_beyond_max_gap(logging):
    values = earthquake(before=60, after=60)
    kept = np.flatnonzero((np.arange(len(values)) % 1000 == 0) | (abs(np.arange(len(values)) - 7300) < 1500))
    assert Screened(values[kept], kept / 100, logging=logging).faults == {}
    assert set(Screened(values[kept], kept / 100, logging=logging, max_gap=5).faults) == {"gap"}


def test_a_triggered_logger_that_misses_heartbeats_has_a_gap():
    times = np.delete(np.arange(0, 3000, 60), [10, 11, 20, 21, 22, 23])
    result = Screened(quiet(len(times) / 100), times, logging="triggered")
    assert result.faults == {"gap": (START + 19 * 60, START + 24 * 60, 0, 0)}


@pytest.mark.parametrize("wild", [[0], [0, 0, 0], [400]])
def test_a_wild_first_reading_after_a_gap_is_a_spike(wild):
    values = np.concatenate([125 + quiet(3), wild, 125 + quiet(3)])
    result = Screened(values, np.arange(len(values)) / 100 + 2 * (np.arange(len(values)) >= 300))
    assert (set(result.faults), result.faults["spike"][2]) == ({"gap", "spike"}, len(wild))
    assert np.ptp(result.values) < 0.2


def test_a_true_move_across_a_gap_is_neither_spike_nor_step():
    values = np.concatenate([quiet(3), 125 + quiet(3)])
    result = Screened(values, np.arange(600) / 100 + 2 * (np.arange(600) >= 300))
    assert (set(result.faults), len(result.values)) == ({"gap"}, 600)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("level", "wild"), [(25, -999.9999), (25, 8190), (1500, 0), (25, 3.4e38), (25, 1e300)]
)
@pytest.mark.parametrize("where", [slice(100, 101), slice(100, 250)])
def test_a_reading_out_of_reach_is_no_motion(timed, level, wild, where):
    values = level + quiet(5)
    values[where] = wild
    result = Screened(values, timed=timed)
    kind = "spike" if timed and where.stop == 101 and wild < 1e100 else "unreachable"
    assert (result.events, result.faults[kind][2]) == (0, where.stop - where.start)
    assert ("gap" in result.faults) == (where.stop > 101)
    assert "oversize" not in result.faults


def test_a_placeholder_at_the_start_is_not_taken_for_the_zero():
    result = Screened([8190] * 3 + [*(25 + quiet(1))], size=1)
    assert (len(result.values), np.ptp(result.values) < 0.2) == (100, True)
    assert len(Screened(1500 + quiet(1), size=1).values) == 100


def test_a_unit_a_thousand_times_too_large_is_named_and_not_just_dropped():
    assert "oversize" in Screened([0, 20e3, -20e3, 30e3, -10e3, 0], timed=False).faults


def test_a_stated_step_screens_samples_without_times_for_spikes_but_not_for_gaps():
    values, arrivals = quiet(2), np.cumsum(np.random.default_rng(0).exponential(0.05, 200) ** 2)
    values[50] = 300
    assert set(Screened(values, arrivals, timed=False, step=0.05).faults) == {"spike"}
    assert Screened(values, arrivals, timed=False).faults == {}


INTERFERENCE = {
    "60 Hz at 100": ("hum", 100, hum(120, 0.5)),
    "50 Hz at 100": ("hum", 100, hum(120, 1, 50)),
    "50 Hz beating at 100": ("hum", 100, hum(120, 1, 50.02)),
    "50 Hz at 200": ("hum", 200, hum(120, 2, 50, 200)),
    "50 Hz at 1000": ("hum", 1000, hum(120, 0.5, 50, 1000)),
    "60 Hz at 50": ("hum", 50, hum(120, 1, 60, 50)),
    "50 Hz at 20": ("hum", 20, hum(120, 1, 50, 20)),
    "0.2 mm at 100": ("noise", 100, noise(120, 0.2)),
    "0.5 mm at 200": ("noise", 200, noise(120, 0.5, 200)),
    "0.3 mm at 20": ("noise", 20, noise(120, 0.3, 20)),
}


@pytest.mark.parametrize("name", INTERFERENCE)
@pytest.mark.parametrize("calm_first", [0, 5])
def test_interference_is_named_and_is_neither_an_event_nor_a_cycle(name, calm_first):
    kind, rate, values = INTERFERENCE[name]
    values = np.concatenate([noise(calm_first, 0.01, rate), values])
    times = np.arange(len(values)) / rate
    result = Screened(values, times)
    assert (set(result.faults), result.marks, len(result.values)) == ({kind}, [], len(values))
    assert np.ptp(result.values[20 * rate :]) < 0.7  # the cut-off of high-cycle fatigue is 0.76 mm
    gate = result.faults[kind][3]
    assert 0.8 * np.ptp(values) < gate < 1.6 * np.ptp(values)
    assert Screened(values, times, gate=f"{1.1 * gate} mm").marks == []


@pytest.mark.parametrize("added", [hum(70, 1), hum(70, 1, 50), noise(70, 0.2)])
def test_an_earthquake_on_top_of_interference_is_counted_whole(added):
    """The interference is counted with it, which adds up to 2 mm to ranges of up to 72 mm."""
    values = earthquake(before=20, after=25)
    result = Screened(values + added)
    assert result.marks == [MotionSignal.START, MotionSignal.END]
    assert saxey_damage(values) < saxey_damage(result.values) <= saxey_damage(values + added)


def test_motion_and_ordinary_noise_pass_untouched():
    time = np.arange(6000) / 100
    for values in earthquake(), noise(60, 0.05) + np.sin(2 * np.pi * 8 * time) * (time > 10):
        result = Screened(values)
        assert (result.faults, np.allclose(result.values, values, rtol=1e-12)) == ({}, True)


@pytest.mark.parametrize(("frequency", "rate"), [(10, 100), (12, 1000), (5, 20), (7, 20)])
def test_a_steady_vibration_that_cannot_be_mains_is_counted(frequency, rate):
    values = hum(20, 1, frequency, rate)
    result = Screened(values, np.arange(len(values)) / rate)
    assert (result.faults, np.allclose(result.values, values, rtol=1e-12)) == ({}, True)


@pytest.mark.parametrize("size", [0.05, 0.2, 0.5, 2])
def test_a_random_walk_is_no_interference(size):
    values = np.cumsum(noise(300, size))
    result = Screened(values, range=["-1 m", "1 m"])
    assert (result.faults, np.allclose(result.values, values, rtol=1e-12)) == ({}, True)


def test_without_a_gate_every_reading_is_counted_as_it_came():
    assert np.allclose(Screened(noise(10, 0.5), gate="0 mm").values, noise(10, 0.5), rtol=1e-12)


def test_readings_pass_untouched_again_once_hum_has_ended():
    values = np.concatenate([hum(10, 1), quiet(50)])
    assert np.allclose(Screened(values).values[-1000:], values[-1000:], rtol=1e-12)


@pytest.mark.parametrize("size", [1, 7, 100])
@pytest.mark.parametrize("bursts", [False, True])
def test_any_chunking_with_restarts_gives_the_same(size, bursts):
    values = np.concatenate(
        [[8190], quiet(1), hum(3, 1), earthquake(before=0)[:600], noise(3, 0.3), quiet(1)]
    )
    values[[300, 700]], values[900:920] = 200, -9999
    times = in_bursts(len(values), 0.25, 1e-3) if bursts else np.arange(len(values)) / 100
    times[700:] += 3
    whole, cut = Screened(values, times), Screened(values, times, size)
    assert {"hum", "spike", "unreachable", "gap"} <= set(whole.faults)
    assert (cut.faults, cut.values.tolist()) == (whole.faults, whole.values.tolist())
