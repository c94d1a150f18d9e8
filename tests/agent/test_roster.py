"""Members join, leave and change. Times count from START."""

import pytest

from shm_agent.agent.roster import pairs_of, setups_of
from shm_agent.common.errors import ShmError, StateError
from shm_agent.common.shelf import ALWAYS
from shm_agent.settings import load_settings
from tests.agent.sites import send, site
from tests.agents import write_config
from tests.monitor.hand import SHAKE, estimated, rest, shake, table
from tests.signals import START


def restart(bench, *members):
    bench.restart(list(members))
    bench.runner.wind_up()


def test_members_with_a_sensor_come_first_and_only_they_make_pairs(tmp_path):
    members = [
        estimated(partner_factor=-3),
        table(partner="b", partner_factor=-2, logging="triggered"),
        table("b"),
    ]
    settings = load_settings(write_config(tmp_path, members))
    found = [(name, each.config.share, each.settings.logging) for name, each in setups_of(settings).items()]
    assert found == [("a", 1, "triggered"), ("b", 1, "continuous"), ("e", 3, "triggered")]
    assert pairs_of(settings) == [("a", "b", 2)]


@pytest.mark.parametrize(("keys", "verdict"), [({}, "insufficient-data"), ({"prior_damage": 0}, "reuse")])
def test_a_member_that_joins_answers_for_the_past_unless_its_prior_damage_is_stated(tmp_path, keys, verdict):
    bench = site(tmp_path, a=[(0, shake())])
    restart(bench, table(), table("b", **keys))
    assert bench.runner.roster.config.members["b"].joined - START == pytest.approx(29.99)
    assert not bench.runner.is_heard(bench.runner.monitors["a"])
    send(bench, a=[(30, rest(5))], b=[(30, rest(5))])
    assert bench.verdicts() == {"a": "reuse", "b": verdict}


@pytest.mark.parametrize("sealed", [False, True])
def test_a_member_that_joins_without_a_sensor_is_counted_from_its_partners_past(tmp_path, sealed):
    bench = site(tmp_path, a=[(0, shake())])
    if sealed:
        bench.seal()
    restart(bench, table(), estimated(partner_factor=2, partner_margin=1.5))
    assert (bench.status("e")["damage"], bench.verdicts()["e"]) == (
        pytest.approx(6 * SHAKE, rel=1e-3),
        "reuse",
    )


def test_a_member_that_leaves_keeps_its_pair_and_answers_for_its_absence(tmp_path):
    bench = site(tmp_path, table("b", partner="a", warning=0.2), a=[(0, rest(10))])
    send(bench, b=[(0, rest(10))])
    restart(bench, table())
    config = bench.runner.roster.config
    assert (config.members["b"].absences, config.pairs) == ([(START + 9.99, ALWAYS)], [("b", "a", 1)])
    send(bench, a=[(10, shake())])
    restart(bench, table())
    assert (bench.status("b")["limits"]["warning"], bench.status("b")["verdict"]) == (
        0.2,
        "insufficient-data",
    )
    restart(bench, table(), table("b"))
    config = bench.runner.roster.config
    assert (config.members["b"].absences, config.pairs) == ([(START + 9.99, START + 39.99)], [])
    assert not config.members["b"].has_left
    assert [config.members["b"].was_absent(START + time) for time in (9.99, 10, 39.99, 40)] == [0, 1, 1, 0]
    assert (bench.verdicts(), bench.verify()) == ({"a": "reuse", "b": "insufficient-data"}, [])


def test_a_correction_is_a_statement_that_cannot_be_undone_and_a_limit_is_none(tmp_path):
    bench = site(tmp_path, a=[(0, shake())])
    restart(bench, table(warning=0.02))
    assert (bench.verdicts(), bench.store.journal.audit()) == ({"a": "inspect"}, [])
    restart(bench, table(life_factor=0.5, prior_damage=0.1))
    (entry,) = bench.store.journal.audit()
    assert (entry.member, entry.action, entry.number) == ("a", "config", 1)
    assert entry.message.endswith("Counted again, the damage is 0.15500.")
    with pytest.raises(ShmError, match="put the config back instead"):
        bench.do("undo", statement=1)


def test_carried_damage_stays_fixed_through_later_corrections(tmp_path):
    bench = site(tmp_path, a=[(0, shake())])
    bench.edit([table(scale=2)])
    assert "from 0.001 to 0.002" in bench.do("carry", "a")
    send(bench, a=[(30, shake(5))])
    bench.seal()
    for life_factor in (0.5, 1):
        restart(bench, table(scale=2, life_factor=life_factor))
        assert bench.status()["damage"] == pytest.approx(SHAKE + SHAKE / life_factor, rel=1e-3)


def test_a_member_that_never_had_a_sample_may_read_another_sensor_without_a_decision(tmp_path):
    bench = site(tmp_path, a=[(0, shake())], b=[])
    restart(bench, table(), estimated("b", partner_margin=1))
    assert (bench.status("b")["damage"], bench.verdicts()["b"]) == (pytest.approx(SHAKE), "reuse")


@pytest.mark.parametrize(
    ("keys", "cause", "commands"),
    [
        ({"scale": 2}, "the sensor is new", ["rescale", "carry", "replace"]),
        ({"mounting": "strain-gauge", "unit": "microstrain"}, "another way", ["carry", "replace"]),
        ({"model": "a36-swt", "curve": None}, "only ranges are kept", ["carry", "replace"]),
    ],
)
def test_a_refusal_lists_only_the_ways_out_that_work(tmp_path, keys, cause, commands):
    bench = site(tmp_path, a=[(0, shake())])
    bench.seal()
    with pytest.raises(StateError, match=f'member "a": The config has changed .*{cause}') as refusal:
        bench.restart([table(**keys)])
    _, back, *ways = str(refusal.value).split("\n  - ")
    assert "config back" in back
    assert [way.split("`")[1] for way in ways] == [f"shm-agent member {each} a" for each in commands]
    if "rescale" not in commands:
        with pytest.raises(ShmError, match=cause):
            bench.do("rescale", "a", running=False)
