"""A corrected config, and what people do to a member."""

import numpy as np
import pytest

from shm_agent.common.errors import ShmError, StateError
from shm_agent.monitor import upkeep
from tests.monitor.rig import alerts, blocks, live, monitor, restarted, stored
from tests.signals import START, earthquake, quiet, saxey_damage

HISTORY = np.r_[earthquake(peak=70), earthquake(seed=2)]
LATER = blocks(earthquake(seed=3), START + 100)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({}, {"yield_length": "2900 mm"}),
        ({}, {"model": "a36-coffin-manson"}),
        ({}, {"model": "aluminium-6061-t6"}),
        ({}, {"life_factor": 0.5, "yield_strain": 0.002, "prior_damage": 0.05}),
        ({}, {"mounting": "drift", "angle": "40 deg"}),
        ({}, {"zero": "-3 mm"}),
        ({"model": "a36-swt"}, {}),
        ({"model": "a36-swt"}, {"model": "a36-swt", "life_factor": 0.3}),
    ],
)
def test_a_corrected_config_scores_the_whole_history_again(old, new):
    corrected = monitor(stored(live(blocks(HISTORY), **old)), **new)
    assert "config has changed" in corrected.tally.rescoring.message
    assert restarted(corrected).tally.rescoring is None
    got, all_along = live(LATER, corrected).status(), live(blocks(HISTORY) + LATER, **new).status()
    for name in ("damage", "samples", "max_range", "cumulative_inelastic", "peak_tension_mm", "residual_mm"):
        assert got[name] == pytest.approx(all_along[name], rel=0.01), name
    assert 0.97 < got["worst_event_damage"] / all_along["worst_event_damage"] < 1.5


def test_the_same_config_in_other_units_is_no_change():
    assert monitor(stored(live(blocks(HISTORY))), yield_length="3.8 m").tally.rescoring is None


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ({}, {"model": "a36-swt"}, "stresses"),
        ({"model": "a36-morrow"}, {"model": "a36-morrow", "yield_length": "3 m"}, "stresses"),
        ({}, {"unit": "cm"}, "member rescale a"),
        ({}, {"scale": -1}, "another way"),
    ],
)
def test_what_cannot_be_scored_again_is_refused_and_may_be_carried(old, new, cause):
    before = live(blocks(HISTORY), **old)
    with pytest.raises(StateError, match=cause) as refusal:
        monitor(stored(before), **new)
    assert "member carry a" in str(refusal.value)

    status = live(blocks(quiet(3) / 10 + 5, START + 100), monitor(stored(before), "carry", **new)).status()
    assert status["damage"] == pytest.approx(before.status()["damage"])
    assert (status["samples"], status["events"]) == (len(HISTORY) + 300, 2)
    assert any("carried over" in note for note in status["notes"])


def test_a_wrong_unit_can_be_put_right_for_the_whole_history():
    in_centimetres = HISTORY / 10
    corrected = monitor(stored(live(blocks(in_centimetres), gate="0 mm")), "rescale", unit="cm")
    live(blocks(quiet(3) / 10, START + 100), corrected)
    assert corrected.status()["damage"] == pytest.approx(saxey_damage(HISTORY), rel=0.01)
    assert corrected.status()["peak_tension_mm"] == pytest.approx(HISTORY.max() - HISTORY[0])


def test_a_level_that_a_correction_undoes_is_raised_again_with_a_new_id():
    watched = live(blocks(HISTORY), warning=0.1)
    corrected = monitor(stored(watched), warning=0.1, life_factor=2)
    live(blocks(earthquake(peak=70), START + 100), corrected)
    assert [alert.key for each in (watched, corrected) for alert in alerts(each, "damage")] == [
        "warning",
        "warning-2",
    ]


def test_a_sensor_is_moved_without_a_false_cycle():
    watched = live(blocks(HISTORY))
    upkeep.pause(watched)
    watched = restarted(live(blocks(earthquake(peak=150), START + 100), watched))
    upkeep.rezero(watched)
    later = earthquake(seed=3)
    status = live(blocks(later + 120, START + 150), restarted(watched)).status()
    assert status["damage"] == pytest.approx(saxey_damage(np.r_[HISTORY, later]), rel=1e-3)
    assert (status["events"], status["verdict"], status["faults"]) == (3, "reuse", {"gap": 1})


def test_an_inspection_settles_one_doubt_or_all_and_its_damage_joins_the_reserve():
    stream = blocks(HISTORY)
    watched = live(stream[:15] + stream[16:65] + stream[66:])
    counted, second = watched.status()["damage"], watched.changes.events[2].damage_added
    with pytest.raises(ShmError, match="in doubt: 1 and 2"):
        upkeep.record_inspection(watched, 7, 0)
    upkeep.record_inspection(watched, 1, 0)
    assert watched.status()["verdict"] == "insufficient-data"
    upkeep.record_inspection(watched, None, 0.18)
    status = restarted(watched).status()
    assert (status["verdict"], status["lower_bound"]) == ("inspect", False)
    assert (status["damage"], status["reserve"]) == pytest.approx((counted + 0.18, second + 0.18))


def test_a_new_member_starts_clean_and_does_not_count_the_old_samples():
    old = live(blocks(HISTORY), prior_damage=0.4)
    new = restarted(upkeep.successor(old.member, old.settings, stored(old)))
    status = live(blocks(HISTORY)[-40:] + LATER, new).status()
    assert (status["installation"], status["samples"]) == (2, 5000)
    assert status["damage"] == pytest.approx(saxey_damage(earthquake(seed=3)), rel=1e-5)
    assert list(new.changes.events) == [3]


def test_an_old_doubt_outlasts_any_number_of_newer_ones():
    spiked = earthquake(peak=10)
    spiked[1500] += 60
    stream = blocks(np.tile(spiked, 12))
    watched = live(stream[:14] + stream[15:])
    for number in range(5, 13):
        upkeep.record_inspection(watched, number, 0)
    assert restarted(watched).status()["verdict"] == "insufficient-data"
    upkeep.record_inspection(watched, None, 0)
    assert watched.status()["verdict"] == "reuse"
