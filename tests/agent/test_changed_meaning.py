"""The verdict where a config, a clock or a backup changes what the stored past means."""

import numpy as np
import pytest

from shm_agent.agent.restore import restore_backup
from shm_agent.common.errors import ShmError
from shm_agent.store.backup import back_up
from shm_agent.store.store import Store
from tests.agent.test_crossings import DAMAGE, DOUBT, A, B, load, site, twin, verdicts
from tests.agents import brace
from tests.signals import START, quiet, saxey_damage
from tests.site.bench import LiveSite, messages

REST = quiet(1500)[::10]


def at_rest(*spans, ahead=0):
    return [
        message
        for start, end in spans
        for message in messages(REST[10 * start : 10 * end], rate=10, start=start, clock=ahead, every=5)
    ]


def test_a_gust_in_which_only_a_twin_yields_is_an_earthquake(tmp_path):
    bench = site(tmp_path, brace("a"), twin("s", "a", partner_factor=8))
    load(bench, (0, 104), (118, 400), a=A / 12)
    assert (verdicts(bench)["s"], len(bench.explain("s").earthquakes)) == (DOUBT, 1)
    load(bench, a=A / 12)
    assert verdicts(bench) == {"a": "reuse", "s": "reuse"}


def test_a_clock_that_is_put_right_moves_no_past_outage(tmp_path):
    bench, spans = LiveSite(tmp_path, [brace("a"), brace("b")]), [(0, 400), (600, 1000)]
    bench.deliver(a=at_rest(*spans, ahead=-100), b=at_rest(*spans))
    bench.deliver(a=at_rest((1000, 1300)), b=at_rest((1000, 1300)))
    assert verdicts(bench) == {"a": DOUBT, "b": DOUBT}
    bench.do("calm", start=START + 395, end=START + 605)
    assert verdicts(bench) == {"a": "reuse", "b": "reuse"}


def test_a_clock_that_was_an_hour_slow_leaves_no_blind_time(tmp_path):
    """Until its new offset is known, the step cannot be told from an outage."""
    bench = LiveSite(tmp_path, [brace("a"), brace("b")])
    bench.deliver(a=at_rest((0, 600), ahead=-3600) + at_rest((600, 900)), b=at_rest((0, 900)))
    assert verdicts(bench) == {"a": "reuse", "b": "reuse"}
    assert [alert["verdict"] for alert in bench.sent("mqtt") if alert["kind"] == "verdict"][-1] == "reuse"


@pytest.mark.parametrize(("scale", "expected"), [(0.001, DOUBT), (0.04, DOUBT), (0.5, "reuse")])
def test_sealed_motion_that_a_rescale_more_than_doubles_is_in_doubt(tmp_path, scale, expected):
    bench = site(tmp_path, brace("a", scale=scale), twin("s", "a"))
    load(bench, a=A)
    bench.seal()
    bench.edit([brace("a"), twin("s", "a")])
    bench.do("rescale", "a", running=False)
    assert verdicts(bench) == {"a": expected, "s": expected}
    bench.do("inspect", "a")
    assert verdicts(bench)["a"] == "reuse"


def test_so_is_sealed_motion_under_a_far_shorter_length_or_read_by_a_far_weaker_twin(tmp_path):
    bench = site(tmp_path, brace("a", yield_length="38 m"), brace("b", yield_length="38 m"))
    load(bench, (0, 104), (118, 400), a=A / 2, b=B / 2)
    bench.seal("a")
    bench.seal("b")
    assert verdicts(bench) == {"a": "reuse", "b": "reuse"}
    bench.restart([brace("a"), brace("b", yield_length="38 m"), twin("s", "b")])
    assert verdicts(bench) == {"a": DOUBT, "b": "reuse", "s": DOUBT}
    for length, expected in (("38 m", "reuse"), ("20 m", "reuse"), ("11 m", DOUBT)):
        bench.restart([brace("a", yield_length=length), brace("b", yield_length="38 m")])
        assert verdicts(bench)["a"] == expected


@pytest.fixture
def restored(tmp_path):
    """From a backup that ends at 80 s, before the earthquake."""
    bench = site(tmp_path, brace("a"), twin("s", "a"))
    load(bench, (0, 80), a=A)
    back_up(bench.settings.state_dir, tmp_path / "copy.db")
    load(bench, (0, 180), a=A)
    bench.store.connection.close()
    restore_backup(bench.settings, tmp_path / "copy.db", accept_loss=True)
    bench.store = Store.for_counting(bench.settings.state_dir)
    bench.restart()
    yield bench
    bench.store.connection.close()


def test_a_renamed_twin_keeps_the_doubt_of_a_restore(restored):
    restored.restart([brace("a"), twin("t", "a")])
    assert verdicts(restored) == {"a": DOUBT, "t": DOUBT}
    restored.do("inspect", "a")
    assert verdicts(restored) == {"a": "reuse", "t": "reuse"}


@pytest.mark.parametrize(("at", "expected"), [(90, DOUBT), (181, "reuse")])
def test_a_member_that_was_put_in_within_the_lost_time_is_in_doubt(restored, at, expected):
    restored.do("replace", "a", at=START + at)
    load(restored, (182, 400), a=A)
    assert verdicts(restored)["a"] == expected


def test_undoing_a_replacement_does_not_count_the_old_member_with_the_new_ones_length(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, a=A)
    bench.edit([brace("a", yield_length="8000 mm")])
    bench.do("replace", "a", running=False)
    with pytest.raises(ShmError, match="put the config back first"):
        bench.do("undo", statement=2, running=False)
    bench.edit([brace("a")])
    bench.do("undo", statement=2, running=False)
    assert bench.status()["damage"] == DAMAGE


def test_a_twin_that_has_moved_is_in_doubt_while_its_former_sensor_shows_more(tmp_path):
    bench = site(tmp_path, brace("a"), brace("b"), twin("s", "a"))
    load(bench, a=A / 2, b=B)
    bench.edit([brace("a"), brace("b"), twin("s", "b")])
    bench.do("carry", "s", running=False)
    assert verdicts(bench)["s"] == "reuse"
    bench.edit([brace("a", scale=2), brace("b"), twin("s", "b")])
    bench.do("rescale", "a", running=False)
    assert verdicts(bench) == {"a": "reuse", "b": "reuse", "s": DOUBT}
    bench.do("inspect", "s")
    assert verdicts(bench)["s"] == "reuse"


def test_a_twin_that_has_moved_keeps_its_events_on_its_former_sensors_clock(tmp_path):
    bench = LiveSite(tmp_path, [brace("a"), brace("b"), twin("s", "a")])
    bench.deliver(a=messages(A[:30_000], clock=30), b=messages(B[:30_000]))
    bench.edit([brace("a"), brace("b"), twin("s", "b")])
    bench.do("carry", "s", running=False)
    assert verdicts(bench) == {"a": "reuse", "b": "reuse", "s": "reuse"}


def test_calm_does_not_answer_for_a_pause_in_which_the_sensor_swung(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, a=A)
    bench.do("pause", "a", at=START + 80)
    bench.do("rezero", "a", at=START + 150)
    assert "member inspect" in bench.do("calm")
    assert verdicts(bench) == {"a": DOUBT}
    assert "swung" in bench.explain().unwatched[0].words
    bench.do("inspect", "a")
    assert verdicts(bench) == {"a": "reuse"}


def test_the_doubt_of_a_weak_twin_that_joins_goes_when_its_config_is_put_right(tmp_path):
    strong = brace("b", yield_length="38 m")
    bench = site(tmp_path, strong)
    load(bench, b=B / 2)
    bench.seal("b")
    bench.restart([strong, twin("s", "b")])
    assert verdicts(bench)["s"] == DOUBT
    bench.restart([strong, twin("s", "b", yield_length="38 m")])
    assert verdicts(bench)["s"] == "reuse"


def test_a_whole_card_takes_the_place_of_assumed_damage_though_its_peaks_have_a_bound(tmp_path):
    bench, times, coarse = site(tmp_path, brace("a")), START + np.arange(8000) / 20, A[::5]
    heard = (times < START + 104) | (times > START + 118)
    bench.import_(times[heard], a=coarse[heard])
    bench.do("inspect", "a", assumed_damage=0.3)
    bench.import_(times, a=coarse)
    assert any(finding.bounded for finding in bench.runner.monitors["a"].proof.cases[0].findings)
    assert bench.status("a")["damage"] == pytest.approx(saxey_damage(coarse), rel=0.01)


def test_assumed_damage_stays_when_a_card_holds_only_the_last_gust_of_a_silence(tmp_path):
    bench, gusts = site(tmp_path, brace("a"), brace("b")), np.tile(A[8000:18_000] / 20, 4)
    load(bench, b=gusts)
    load(bench, (0, 10), (390, 400), a=gusts)
    bench.do("inspect", "a", assumed_damage=0.2)
    load(bench, (290, 400), a=gusts)
    bench.do("inspect", "a")
    assert (verdicts(bench)["a"], bench.status("a")["damage"]) == ("reuse", pytest.approx(0.2, abs=0.01))
    load(bench, a=gusts)
    assert bench.status("a")["damage"] < 0.01


def test_a_card_that_begins_at_a_carry_need_not_join_the_old_readings(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, (0, 60), a=A + 20)
    bench.edit([brace("a", scale=2.0)])
    bench.do("carry", "a", running=False)
    load(bench, (60, 400), a=(A + 20) / 2)
    assert bench.status("a")["damage"] == pytest.approx(saxey_damage(A), rel=0.01)
