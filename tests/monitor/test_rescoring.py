"""Sealed figures follow a corrected config."""

import pytest

from shm_agent.common.records import Event
from shm_agent.monitor.rescoring import Rescoring

CHANGE = Rescoring(4, (0.1, 0.2), deformation_ratio=2, force_ratio=3)


def test_only_counted_damage_is_scaled_and_the_rest_is_exchanged():
    event = Event(1, 0, 1, 0.15, 0.01, 0.02, -0.03, 0.04)
    CHANGE.apply(event)
    assert event == Event(1, 0, 1, pytest.approx(0.4), 0.04, 0.04, -0.06, 0.08)
    assert (CHANGE.damage(0.05), Rescoring(1, (0.1, 0)).damage(0.05)) == pytest.approx((0.15, 0))


def test_a_second_correction_does_what_the_first_has_left():
    left = Rescoring(2, (0.1, 0.5), deformation_ratio=6, force_ratio=12).after(CHANGE.figures)
    assert (left.figures, left.fixed_damage) == ((0.5, 3, 4, 0.5), (0.2, 0.5))
    assert (CHANGE.after(None), CHANGE.after((0, 1, 1, 0)).damage_ratio) == (CHANGE, 1)
