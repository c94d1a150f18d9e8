"""What people do to one member."""

import numpy as np
import pytest

from shm_agent.common.errors import ShmError
from shm_agent.common.samples import Block
from shm_agent.common.shelf import ALWAYS, NEVER
from shm_agent.monitor import upkeep
from shm_agent.monitor.findings import AssumedDamage, BlindTime, ShakingFinding
from tests.decisions.hand import SHAKE, rest, shake, watched
from tests.monitor.rig import NOW, alerts, blocks, live
from tests.signals import START


def minute():
    """One sample a second, from 00:00:00 to 00:00:59."""
    return live([Block([0.0] * 60, START, 1.0)], watched())


def samples(one):
    one.step()
    return one.monitor.samples


def struck(one):
    return [(s.start - START, s.end - START, s.by) for s in one.monitor.channel.record.state.strikes]


def test_strikes_include_both_ends_and_a_later_one_cuts_an_earlier():
    one = minute()
    answer = upkeep.strike(one.monitor, START + 10, START + 30, "first", "")
    assert answer.endswith("00:00:10 UTC to 2026-01-01 00:00:30 UTC were struck: 21.")
    upkeep.strike(one.monitor, START + 15, START + 20, "second", "")
    assert upkeep.strike(one.monitor, START + 50, ALWAYS, "third", "").endswith("00:59 UTC were struck: 10.")
    assert [(round(a), round(b), by) for a, b, by in struck(one)] == [
        (10, 15, "first"),
        (15, 20, "second"),
        (20, 30, "first"),
        (50, 59, "third"),
    ]
    assert samples(one) == 29

    answer = upkeep.unstrike(one.monitor, START + 30, START + 50)
    assert answer.endswith("00:00:30 UTC to 2026-01-01 00:00:50 UTC count again: 2.")
    assert samples(one) == 31
    with pytest.raises(ShmError, match="no struck samples"):
        upkeep.unstrike(one.monitor, START + 31, START + 49)
    answer = upkeep.unstrike(one.monitor, NEVER, ALWAYS)
    assert answer.endswith("00:00:10 UTC to 2026-01-01 00:00:59 UTC count again: 29.")
    assert (samples(one), struck(one)) == (60, [])


def test_a_single_sample_can_be_struck_and_left_struck():
    one = minute()
    upkeep.strike(one.monitor, START + 10, START + 10, "me", "")
    upkeep.strike(one.monitor, START + 20, START + 20, "me", "")
    assert struck(one) == [(10, 10, "me"), (20, 20, "me")]
    with pytest.raises(ShmError, match="no samples"):
        upkeep.strike(one.monitor, START + 10.2, START + 10.8, "me", "")


def test_the_last_sealed_sample_is_neither_struck_nor_put_back():
    one = minute()
    upkeep.strike(one.monitor, START + 50, START + 59, "me", "")
    one.monitor.channel.record.seal(START + 59)
    with pytest.raises(ShmError, match="sealed up to 2026-01-01 00:00:59"):
        upkeep.strike(one.monitor, START + 59, ALWAYS, "me", "")
    with pytest.raises(ShmError, match="not yet sealed"):
        upkeep.unstrike(one.monitor, NEVER, ALWAYS)


@pytest.mark.parametrize("paused", [True, False])
def test_a_rezero_keeps_the_deformation(paused):
    one = live(blocks(np.r_[rest(10), np.linspace(0, 40, 100), rest(19, 40)], size=500), watched())
    if paused:
        assert "paused" in upkeep.pause(one.monitor, 0.0)
        assert [(a.key, a.time) for a in alerts(one, "fault")] == [("gap-1", one.time)]
        one.feed(blocks(rest(1, 90), START + 30), NOW)
    assert upkeep.rezero(one.monitor, 0.0).endswith(" 40.00 mm.")
    assert one.monitor.channel.state.interrupted == paused
    one.feed(blocks(rest(5, -70), START + 30 + paused), NOW)
    assert (one.status()["residual_mm"], one.monitor.damage) == pytest.approx((40, 0.02))


def test_a_second_assumed_damage_adds_to_the_first():
    one = live(blocks(shake(), size=500), watched())
    doubts = [
        ShakingFinding(1, 2, ["gap"], "earlier"),
        ShakingFinding(3, 4, ["gap"]),
        ShakingFinding(5, 6, ["gap"], event=7),
    ]
    doubts[-1].event_damage = 0.03
    for doubt in doubts:
        one.monitor.findings.replace(None, doubt)
    assert upkeep.doubts_about(one.monitor, 7) == doubts[2:]
    with pytest.raises(ShmError, match=r"about event 2; in doubt: 7$"):
        upkeep.doubts_about(one.monitor, 2)
    assert upkeep.record_inspection(one.monitor, upkeep.doubts_about(one.monitor, None), None, 0.1) == (
        "An inspection settled all earlier events, a shaking that it did not record and event 7 "
        "and added an assumed damage of 0.1."
    )
    upkeep.record_inspection(one.monitor, [], None, 0.05)
    assert one.monitor.findings.state.assumed == [
        AssumedDamage(one.time, 0.1, 7, 0.03),
        AssumedDamage(one.time, 0.05),
    ]
    assert one.changes.history[-1] == (one.time, pytest.approx(SHAKE + 0.15), None)
    assert one.monitor.news
    assert (one.status()["damage"], one.status()["reserve"]) == pytest.approx((SHAKE + 0.15, 0.13))
    with pytest.raises(ShmError, match=r"in doubt: none$"):
        upkeep.doubts_about(one.monitor, 7)


@pytest.mark.parametrize(("until", "doubt", "blind"), [(900, 800, 700), (800, 900, 700), (700, 800, 900)])
def test_an_inspection_of_everything_covers_all_that_it_names(until, doubt, blind):
    one = watched()
    findings = one.monitor.findings
    findings.replace(None, ShakingFinding(1, doubt, ["gap"], event=1))
    findings.site_blind, findings.state.restored = [BlindTime(0, blind)], True
    assert upkeep.record_inspection(one.monitor, findings.doubts, until, 0.0) == (
        "An inspection settled event 1, a time in which the site was blind and the time since the backup."
    )
    assert (findings.state.vouched, findings.state.assumed) == (900, [])
    assert upkeep.record_inspection(one.monitor, [], until, 0.0) == "An inspection found no doubt to settle."
    upkeep.record_inspection(one.monitor, [], None, 0.1)
    assert (findings.state.assumed, one.changes.history) == ([AssumedDamage(0.0, 0.1)], [])


def test_an_inspection_marks_only_the_events_of_its_doubts():
    one = watched()
    for start in (10.0, 50.0, 90.0):
        one.monitor.note_missed(start, start + 5, "late")
    upkeep.record_inspection(one.monitor, upkeep.doubts_about(one.monitor, 2), None, 0.0)
    assert [(e.settled, e.doubted) for e in one.events] == [(False, True), (True, False), (False, True)]


def test_samples_from_before_a_pause_that_come_after_it_still_count():
    one = live(blocks(rest(5)), watched())
    upkeep.pause(one.monitor, 25.0)
    one.feed(blocks(np.r_[shake()[500:], rest(5, 90)], START + 5), NOW)
    upkeep.rezero(one.monitor, 5.0)
    one.feed(blocks(np.r_[rest(5, 70), rest(5, 50)], START + 35), NOW)
    assert (one.monitor.damage, one.status()["residual_mm"]) == pytest.approx((SHAKE, 0))
