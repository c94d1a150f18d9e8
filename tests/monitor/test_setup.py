"""A member is made again from the config's history."""

from dataclasses import replace

import msgspec
import pytest

from shm_agent.monitor.motion import MotionDetector
from shm_agent.monitor.scoring_config import ScoringConfig, differences
from shm_agent.monitor.setup import Setup
from shm_agent.monitor.thresholds import largest_motion, yield_deformation
from tests.monitor.hand import setup

KEYS = [
    {"scale": 2, "zero": "3 mm", "gate": "0.2 mm", "force_scale": 3, "range": ["-50 mm", "50 mm"]},
    {"mounting": "drift", "angle": "60 deg", "prior_damage": 0.1, "life_factor": 0.5, "yield_strain": 0.001},
    {"mounting": "strain-gauge", "unit": "microstrain", "logging": "triggered", "event_quiet": "20 s"},
    {"model": "a36-swt", "curve": None},
    {"model": "brb-saxey", "curve": None, "detail_category": "100 MPa"},
]


@pytest.mark.parametrize("keys", KEYS)
@pytest.mark.parametrize("like", [None, setup(description="north", warning=0.2)])
def test_a_stored_config_gives_a_member_that_is_counted_as_it_was(keys, like):
    former = setup(**keys)
    stored = msgspec.convert(msgspec.to_builtins(former.config), ScoringConfig)
    again = Setup.from_history("a", stored, like)
    assert not differences(Setup.of(again.member, again.settings).config, former.config)
    assert (again.member.sensor.stroke, again.member.high_cycle) == (
        former.member.sensor.stroke,
        former.member.high_cycle,
    )
    assert (again.settings.logging, again.settings.event_quiet) == (
        former.settings.logging,
        former.settings.event_quiet,
    )
    assert again.member.curve.cycles_to_failure(0.02) == pytest.approx(
        former.member.curve.cycles_to_failure(0.02)
    )
    assert (again.member.id, again.member.kind, again.trigger) == ("a", "brace", former.trigger)
    assert (again.member.description, again.settings.warning) == (("north", 0.2) if like else ("", 0.3))
    assert [again.factor_for(None), again.force_factor_for("N")] == pytest.approx(
        [former.factor_for(None), former.force_factor_for("N")]
    )


def test_an_unchanged_config_gives_the_present_setup():
    present = setup()
    assert Setup.from_history("a", setup().config, present) is present
    assert present.reading(setup()) is present
    assert present.digest == setup().digest != setup(scale=2).digest


def test_a_brace_at_sixty_degrees_is_triggered_by_twice_the_drift():
    one = setup(mounting="drift", angle="60 deg")
    assert (one.trigger, MotionDetector.of(one.member, one.settings).now.trigger) == pytest.approx(
        (0.001, 0.001)
    )
    assert (yield_deformation(one.member), largest_motion(one.member)) == pytest.approx((0.002, 0.2))


def test_a_member_that_shares_a_sensor_reads_it_with_that_sensors_mounting():
    own = setup("e")
    own = Setup.of(replace(own.member, elastic_correction=(0.003, 0.001), margin=1.5), own.settings, share=3)
    found = own.reading(setup(mounting="drift", angle="60 deg", scale=2, zero="1 mm", gate="0.4 mm")).member
    # Three times half the drift, on a length of 1 m.
    assert (found.metres_per_reading, found.strain_per_reading, found.margin) == pytest.approx(
        (1.5, 1.5, 1.5)
    )
    assert found.elastic_correction == pytest.approx((0.002, 0.001 / 1.5))
    assert (found.id, found.sensor.factor, found.sensor.zero, found.sensor.gate) == (
        "e",
        0.002,
        0.001,
        0.0004,
    )
