"""The verdict where two things that an operator does meet. `a` and `b` have sensors, and `s` has none."""

import time

import numpy as np
import pytest

from shm_agent.common.errors import ShmError
from shm_agent.monitor.recount import Recount
from tests.agent.bench import Bench
from tests.agents import brace
from tests.monitor.rig import blocks
from tests.signals import START, earthquake, quiet, saxey_damage

DOUBT = "insufficient-data"
TIMES = START + np.arange(40_000) / 100
A, B = (
    np.r_[quiet(90, seed), earthquake(60) - quiet(50, 1) + quiet(50, seed + 1), quiet(260, seed + 2)]
    for seed in (3, 7)
)
"""400 s each, with one earthquake from 100 to 125 s."""
DAMAGE = pytest.approx(saxey_damage(A), rel=1e-3)


def twin(name, partner, **keys):
    return {k: v for k, v in brace(name, partner=partner, **keys).items() if k not in ("topic", "unit")}


def site(folder, *members, **top):
    return Bench(folder, list(members or (brace("a"), brace("b"))), **top)


def load(bench, *spans, **columns):
    """A card of these seconds. Afterwards the state must be the one that is derived from nothing."""
    kept = np.any(
        [
            (start - 1e-4 <= TIMES - START) & (end - 1e-4 > TIMES - START)
            for start, end in spans or [(0, 400)]
        ],
        0,
    )
    found = bench.import_(TIMES[kept], **{name: values[kept] for name, values in columns.items()})
    bench.runner.wind_up()
    assert bench.verify() == []
    return found


def verdicts(bench):
    bench.runner.wind_up()
    assert bench.verify() == []
    return bench.verdicts()


def test_a_sensor_that_was_sealed_in_the_dark_answers_for_a_neighbours_card(tmp_path):
    bench = site(tmp_path)
    load(bench, (0, 60), (150, 400), a=A, b=B)
    bench.seal("a")
    assert verdicts(bench) == {"a": "reuse", "b": "reuse"}
    load(bench, b=B)
    assert verdicts(bench) == {"a": DOUBT, "b": "reuse"}
    bench.do("undo", statement=bench.last_statement)
    assert verdicts(bench) == {"a": "reuse", "b": "reuse"}


def test_a_sealed_sensor_that_showed_nothing_is_not_believed(tmp_path):
    bench = site(tmp_path)
    load(bench, a=quiet(400))
    bench.seal("a")
    load(bench, b=B)
    assert verdicts(bench) == {"a": DOUBT, "b": "reuse"}
    assert bench.explain("a").earthquakes[0].findings[0].outcome == "untested"


def test_sealing_keeps_what_was_found_and_a_sealed_partner_still_shows_up_a_loose_mount(tmp_path):
    bench = site(tmp_path, brace("a"), brace("b", partner="a"), brace("c", partner="a"))
    load(bench, a=A)
    load(bench, (0, 104), (106, 400), c=B)
    filled = bench.status("c")["damage"]
    bench.seal("a")
    load(bench, b=B / 2)
    assert verdicts(bench) == {"a": "reuse", "b": DOUBT, "c": "reuse"}
    assert (bench.status("c")["damage"], bench.status("c")["estimated"]) == (pytest.approx(filled), True)


def test_a_card_for_a_sealed_gap_makes_the_others_answer_too(tmp_path):
    bench = site(tmp_path)
    load(bench, (0, 60), (150, 400), a=A, b=B)
    bench.seal("a")
    load(bench, a=A)
    assert verdicts(bench) == {"a": DOUBT, "b": DOUBT}
    bench.do("undo", statement=bench.last_statement)
    assert verdicts(bench) == {"a": "reuse", "b": "reuse"}


def test_a_member_that_left_answers_for_what_happened_meanwhile(tmp_path):
    bench = site(tmp_path)
    load(bench, (0, 60), a=A, b=B)
    bench.restart([brace("a")])
    load(bench, a=A)
    bench.restart([brace("a"), brace("b")])
    assert verdicts(bench) == {"a": "reuse", "b": DOUBT}
    load(bench, b=B)
    assert verdicts(bench) == {"a": "reuse", "b": "reuse"}


def test_a_twin_goes_on_ageing_while_it_is_out_of_the_config_even_across_sealing(tmp_path):
    bench = site(tmp_path, brace("a"), twin("s", "a"))
    load(bench, (0, 60), a=A)
    bench.restart([brace("a")])
    load(bench, a=A)
    bench.seal("a")
    bench.restart([brace("a"), twin("s", "a")])
    bench.runner.wind_up()
    assert bench.status("s")["damage"] / 1.5 == DAMAGE


def test_the_only_witness_of_an_earthquake_may_leave(tmp_path):
    bench = site(tmp_path, brace("a"), brace("b", partner="a"))
    load(bench, a=A, b=B / 2)
    bench.restart([brace("b", life_factor=0.9)])
    assert verdicts(bench) == {"b": DOUBT}


@pytest.mark.parametrize(("keys", "expected"), [({}, DOUBT), ({"prior_damage": 0}, "reuse")])
def test_a_member_that_joins_answers_for_the_past_unless_its_prior_damage_is_stated(tmp_path, keys, expected):
    bench = site(tmp_path, brace("a"))
    load(bench, (0, 300), a=A)
    bench.restart([brace("a"), brace("b", **keys)])
    load(bench, (300, 400), a=A, b=B)
    assert verdicts(bench) == {"a": "reuse", "b": expected}
    bench.restart([brace("a"), brace("b", prior_damage=0.1)])
    assert verdicts(bench)["b"] == "reuse"
    bench.restart([brace("a"), brace("b")])
    assert verdicts(bench)["b"] == DOUBT
    bench.do("replace", "b", at=START + 299)
    assert verdicts(bench)["b"] == "reuse"


def test_a_twin_that_joins_after_its_partners_replacement_was_sealed_is_in_doubt(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, a=A)
    bench.do("replace", "a", at=START + 300)
    bench.restart([brace("a"), twin("s", "a")])
    assert (verdicts(bench)["s"], bench.status("s")["damage"] / 1.5) == ("reuse", DAMAGE)
    bench.seal("a")
    bench.restart([brace("a"), twin("s", "a"), twin("t", "a")])
    assert verdicts(bench) == {"a": "reuse", "s": "reuse", "t": DOUBT}


def test_a_late_card_from_before_a_carry_has_the_old_scale_for_every_reader(tmp_path):
    bench = site(tmp_path, brace("a"), twin("s", "a"))
    load(bench, (0, 60), (150, 300), a=A)
    bench.edit([brace("a", scale=10), twin("s", "a")])
    bench.do("carry", "a", running=False)
    load(bench, (0, 300), a=A)
    bench.restart([brace("a", scale=10), twin("s", "a"), twin("t", "a")])
    bench.runner.wind_up()
    assert [
        bench.status(name)["damage"] / margin for name, margin in zip("ast", (1, 1.5, 1.5), strict=True)
    ] == [DAMAGE] * 3


def test_a_wrong_unit_is_put_right_for_a_twin_across_its_partners_replacement(tmp_path):
    bench = site(tmp_path, brace("a"), twin("s", "a"))
    load(bench, a=A / 10)
    bench.do("replace", "a", at=START + 300)
    bench.edit([brace("a", unit="cm"), twin("s", "a")])
    bench.do("rescale", "a", running=False)
    assert (bench.status("s")["damage"] / 1.5, bench.store.archived("a")[0]["damage"]) == (DAMAGE, DAMAGE)


@pytest.mark.parametrize(("spans", "expected"), [([(0, 300)], "reuse"), ([(0, 103), (128, 300)], DOUBT)])
def test_a_twin_that_gets_a_sensor_keeps_its_damage_and_its_doubt(tmp_path, spans, expected):
    bench = site(tmp_path, brace("a"), twin("s", "a"))
    load(bench, *spans, a=A)
    before = bench.status("s")["damage"]
    bench.edit([brace("a"), brace("s")])
    bench.do("carry", "s", running=False)
    load(bench, (300, 400), s=B + 20)
    load(bench, a=A)
    bench.restart()
    assert (verdicts(bench)["s"], bench.status("s")["damage"]) == (expected, pytest.approx(before))


def test_a_member_that_gives_up_its_sensor_answers_for_an_earthquake_that_is_found_later(tmp_path):
    bench = site(tmp_path)
    load(bench, (0, 60), (150, 300), a=A, b=B)
    bench.edit([brace("a"), twin("b", "a")])
    bench.do("carry", "b", running=False)
    assert verdicts(bench) == {"a": "reuse", "b": "reuse"}
    load(bench, a=A)
    bench.restart()
    assert verdicts(bench) == {"a": "reuse", "b": DOUBT}


def test_a_late_card_goes_to_the_archived_member(tmp_path):
    bench = site(tmp_path)
    load(bench, (0, 103), (128, 200), a=A, b=B)
    bench.do("replace", "a", at=START + 300)
    assert bench.store.archived("a")[0]["verdict"] == DOUBT
    load(bench, a=A, b=B)
    (archived,) = bench.store.archived("a")
    assert (archived["verdict"], archived["damage"], bench.status()["damage"]) == (
        "reuse",
        DAMAGE,
        pytest.approx(0, abs=1e-9),
    )


def test_a_new_member_that_comes_online_in_an_earthquake_is_in_doubt(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, (0, 60), (106, 400), a=A)
    bench.do("replace", "a", at=START + 70)
    assert verdicts(bench) == {"a": DOUBT}


def test_without_at_a_site_of_cards_takes_the_present_time(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, (0, 60), a=A)
    bench.do("replace", "a")
    load(bench, a=A)
    assert (bench.store.archived("a")[0]["damage"], bench.status()["samples"]) == (DAMAGE, 0)


def test_an_inspection_answers_only_for_what_had_happened_by_its_time(tmp_path):
    bench = site(tmp_path)
    load(bench, (0, 103), (128, 400), a=A, b=B)
    bench.do("inspect", "a", at=START + 50)
    bench.do("inspect", "b", at=START + 200)
    assert verdicts(bench) == {"a": DOUBT, "b": "reuse"}
    bench.do("strike", "b", start=START + 130, end=START + 131)
    assert verdicts(bench)["b"] == "reuse"
    bench.do("strike", "b", start=START + 102.5, end=START + 103)
    assert verdicts(bench)["b"] == DOUBT


def test_an_inspection_of_data_that_ends_in_the_earthquake_outlasts_the_sensors_return(tmp_path):
    bench = site(tmp_path, brace("a", residual_limit=1), brace("b"))
    load(bench, (0, 106), a=A)
    load(bench, b=B)
    bench.do("inspect", "a", running=False, assumed_damage=0.05)
    load(bench, (300, 400), a=A - A[30_000] + A[10_599])
    assert (verdicts(bench)["a"], bench.explain().earthquakes[0].evidence) == ("reuse", "inspected")
    assert bench.status()["damage"] == pytest.approx(saxey_damage(A[:10_600]) + 0.05, rel=0.01)


def test_assumed_damage_stays_until_all_that_it_stood_for_is_measured(tmp_path):
    bench = site(tmp_path)
    load(bench, (0, 103), (128, 400), a=A, b=B)
    bench.do("inspect", "a", assumed_damage=0.2)
    load(bench, (0, 110), a=A)
    assert (verdicts(bench)["a"], bench.status()["damage"] > 0.2) == ("reuse", True)
    load(bench, a=A)
    assert bench.status()["damage"] == DAMAGE
    bench.do("undo", statement=bench.last_statement)
    assert bench.status()["damage"] > 0.2


def test_calm_does_not_excuse_an_earthquake_that_a_card_shows_later(tmp_path):
    bench = site(tmp_path)
    load(bench, (0, 60), (300, 400), a=A, b=B)
    bench.do("calm")
    assert verdicts(bench) == {"a": "reuse", "b": "reuse"}
    load(bench, b=B)
    assert verdicts(bench) == {"a": DOUBT, "b": "reuse"}


def test_a_member_whose_data_has_ended_excuses_nobody(tmp_path):
    bench = site(tmp_path)
    load(bench, (0, 60), a=quiet(400))
    load(bench, (0, 60), (300, 400), b=quiet(400, 1))
    assert verdicts(bench) == {"a": "reuse", "b": DOUBT}


def test_a_recount_that_fails_stays_a_doubt_that_no_inspection_clears(tmp_path, monkeypatch):
    bench, stream = site(tmp_path, brace("a")), blocks(A[:20_000])
    bench.runner.survives_defects = True
    bench.play(205, a=stream[:60] + [None] * 90 + stream[150:])
    with monkeypatch.context() as patch:
        patch.setattr(Recount, "step", lambda *_: 1 / 0)
        bench.rush(a=stream[60:150])
        bench.do("inspect", "a")
        assert bench.verdicts() == {"a": DOUBT}
    bench.restart()
    assert (verdicts(bench), bench.status()["damage"]) == ({"a": "reuse"}, DAMAGE)


@pytest.mark.parametrize("outage", [20, 45])
def test_an_outage_in_an_earthquake_leaves_one_event_and_one_summary(tmp_path, outage):
    values = np.r_[A[:10_500], 30 * np.sin(np.arange(100 * outage) / 16), A[10_500:20_000]]
    bench, stream = site(tmp_path, brace("a")), blocks(values)
    bench.play(a=stream[:105] + [None] * outage + stream[105 + outage :])
    assert (bench.status()["events"], len(bench.explain().earthquakes)) == (1, 1)
    assert [notice["title"] for notice in bench.sent("notify") if "shaking" in notice["title"]] == [
        "lab: shaking, 1 insufficient-data"
    ]


@pytest.mark.parametrize("action", ["replace", "pause", "rezero", "inspect"])
def test_a_time_in_the_future_is_refused(tmp_path, action):
    bench = site(tmp_path, brace("a"))
    load(bench, (0, 60), a=A)
    with pytest.raises(ShmError, match="in the future"):
        bench.do(action, "a", at=time.time() + 3600)


def test_upkeep_cannot_be_dated_in_sealed_time(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, (0, 60), a=A)
    bench.seal()
    with pytest.raises(ShmError, match="sealed up to"):
        bench.do("replace", "a", at=START + 30)


@pytest.mark.parametrize("noise", [0.1, 1, 3])
def test_two_partners_that_die_together_are_no_witnesses_for_each_other(tmp_path, noise):
    bench = site(tmp_path, brace("a"), brace("b", partner="a"), brace("c"))
    load(bench, a=noise * quiet(400, 1), b=noise * quiet(400, 2), c=A / 3)
    assert verdicts(bench) == {"a": DOUBT, "b": DOUBT, "c": "reuse"}
