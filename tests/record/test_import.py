"""A logger's card is merged into the history."""

import json
import time

import numpy as np
import pytest

from shm_agent.common.errors import FileError
from shm_agent.common.samples import Block
from tests.agent.bench import Bench
from tests.agents import Agent, Client, brace, command, native, write_config
from tests.monitor.rig import blocks
from tests.signals import START, earthquake, quiet, saxey_damage

CARD = np.r_[quiet(60, seed=7), earthquake(peak=70), quiet(60, seed=8)]
TIMES = START + np.arange(len(CARD)) / 100
STREAM = blocks(CARD)
DAMAGE = pytest.approx(saxey_damage(CARD), rel=1e-4)
OUTAGES = {
    "in the shaking": np.s_[76:84],
    "before it": np.s_[50:130],
    "for good": np.s_[55:],
    "from the start": np.s_[:120],
}


def after_an_outage(folder, outage="in the shaking", **keys):
    bench, lost = Bench(folder, [brace("a", **keys)]), range(len(STREAM))[OUTAGES[outage]]
    for part in (STREAM[: lost.start], STREAM[lost.stop :]):
        bench.rush(a=part)
    return bench, 100 * len(lost)


@pytest.mark.parametrize("outage", OUTAGES)
@pytest.mark.parametrize("ahead", [0, 0.37, -3600])
def test_the_card_fills_the_outage_whatever_its_clock_says_and_only_once(tmp_path, outage, ahead):
    bench, lost = after_an_outage(tmp_path, outage)
    found = bench.import_(TIMES + ahead, a=CARD.round(4))["a"]
    assert (found.offset, found.clock) == (pytest.approx(ahead, abs=1e-4), "matched")
    assert (found.new, found.known, found.contradicting) == (lost, len(CARD) - lost, 0)
    assert bench.import_(TIMES + ahead, a=CARD.round(4))["a"].new == 0
    bench.play(a=STREAM[::3])  # The logger's own backlog comes after all.
    status = bench.status()
    assert (status["damage"], status["samples"], status["faults"], status["verdict"]) == (
        DAMAGE,
        len(CARD),
        {},
        "reuse",
    )
    assert [entry.action for entry in bench.store.journal.audit()] == ["import"]


def test_another_converter_on_the_same_sensor_is_lined_up_by_the_motion(tmp_path):
    bench, _ = after_an_outage(tmp_path)
    times = TIMES[0] + 0.004 + np.arange(33_000) / 200
    other = np.interp(times, TIMES, CARD) + np.random.default_rng(5).normal(0, 0.02, len(times))
    assert bench.import_(times + 7.5, a=other)["a"].offset == pytest.approx(7.5, abs=0.002)
    assert (bench.status()["damage"], bench.status()["verdict"]) == (
        pytest.approx(saxey_damage(CARD), rel=0.01),
        "reuse",
    )


@pytest.mark.parametrize("outage", ["in the shaking", "before it"])
@pytest.mark.parametrize(
    ("card", "cause"),
    [(CARD / 25.4, "0.0394 times as much"), (-CARD, "-1 times as much"), (CARD + 30, "another sensor")],
)
def test_another_unit_sign_or_level_is_refused(tmp_path, outage, card, cause):
    bench, _ = after_an_outage(tmp_path, outage)
    before = bench.status()
    with pytest.raises(FileError, match=cause):
        bench.import_(TIMES, a=card)
    assert bench.status() == before


@pytest.mark.parametrize("card", [np.r_[quiet(60), earthquake(seed=5), quiet(60)], quiet(170, seed=2)])
def test_another_sensor_is_refused(tmp_path, card):
    with pytest.raises(FileError, match="another sensor"):
        after_an_outage(tmp_path)[0].import_(TIMES, a=card)


def test_a_stated_unit_is_converted(tmp_path):
    bench, _ = after_an_outage(tmp_path)
    bench.import_(TIMES, a=CARD / 25.4, unit="in")
    assert bench.status()["damage"] == DAMAGE


def test_what_contradicts_the_record_is_named_and_no_reading_is_replaced(tmp_path):
    seen = CARD.copy()
    seen[3000:3010] += 3
    seen[7700:7900] = np.nan
    bench = Bench(tmp_path, [brace("a")])
    bench.rush(a=blocks(seen))
    found = bench.import_(TIMES, a=CARD)["a"]
    assert (found.new, found.contradicting, found.contradictions) == (200, 10, [(TIMES[3000], TIMES[3009])])
    assert (bench.status()["samples"], bench.status()["dropped"], bench.status()["verdict"]) == (
        len(CARD),
        {},
        "reuse",
    )


def test_a_file_without_dates_is_placed_by_its_overlap_or_its_start(tmp_path):
    bench, lost = after_an_outage(tmp_path / "a")
    assert bench.import_(TIMES - START, a=CARD)["a"].new == lost
    empty = Bench(tmp_path / "b", [brace("a")])
    with pytest.raises(FileError, match="give --start"):
        empty.import_(TIMES - START, a=CARD)
    empty.import_(TIMES - START, a=CARD, start=START)
    assert bench.status()["damage"] == empty.status()["damage"] == DAMAGE
    assert empty.status()["time"] == pytest.approx(TIMES[-1])


def test_one_columns_offset_serves_a_member_that_has_no_overlap(tmp_path):
    bench = Bench(tmp_path, [brace("a"), brace("b")])
    bench.rush(a=STREAM)
    found = bench.import_(TIMES + 60, a=CARD, b=-CARD)
    assert (found["b"].offset, found["b"].new) == (pytest.approx(60), len(CARD))
    assert bench.verdicts() == {"a": "reuse", "b": "reuse"}


def test_files_may_overlap_in_any_order_but_not_disagree(tmp_path):
    order = np.r_[9000:17_000, 0:10_000]
    bench = Bench(tmp_path, [brace("a")])
    assert bench.import_(TIMES[order], a=CARD[order])["a"].new == len(CARD)
    with pytest.raises(FileError, match="stepped back"):
        bench.import_(TIMES[order], a=np.r_[CARD[9000:], -CARD[:10_000] + 5])


@pytest.mark.parametrize("running", [True, False])
def test_the_command_reads_a_card_for_the_whole_site(tmp_path, mosquitto, running):
    members = [brace("a"), brace("b"), brace("absent", field="none")]
    config = write_config(tmp_path, members, mqtt={"port": mosquitto.port})
    card = tmp_path / "card.csv"
    np.savetxt(card, np.c_[TIMES + 2, CARD, -CARD], "%.4f", ",", header="time,a [mm],b [mm]", comments="")
    with Agent(config) as agent, Client(mosquitto.port) as client:
        for name, values in (("a", CARD), ("b", -CARD)):
            client.publish(f"sensors/{name}", native(values)[:76] + native(values)[84:])
        agent.wait_for("b", samples=16_200, verdict="insufficient-data")
        if not running:
            agent.stop()
        dry = json.loads(command("import", card, "-c", config, "--dry-run", "--json").stdout)
        assert [(each["id"], each["new"], round(each["offset"], 3)) for each in dry["members"]] == [
            ("a", 800, 2),
            ("b", 800, 2),
        ]
        assert agent.status("a")["samples"] == 16_200
        done = command("import", card, "-c", config, "--by", "me", "--note", "the card")
        assert "2.000 s ahead" in done.stdout, done.stderr
        assert [(agent.status(name)["damage"], agent.status(name)["verdict"]) for name in "ab"] == [
            (DAMAGE, "reuse")
        ] * 2
        assert "Nothing was changed" in command("import", card, "-c", config).stdout
    audit = json.loads(command("audit", "-c", config, "--json").stdout)["audit"]
    assert [(entry["member"], entry["by"], entry["note"]) for entry in audit] == [
        (name, "me", "the card") for name in "ab"
    ]
    assert not list(agent.settings.state_dir.glob("request-*"))


def test_the_very_same_samples_under_another_date_are_not_counted_again(tmp_path):
    bench, lost = after_an_outage(tmp_path)
    found = bench.import_(TIMES + 3 * 86400, a=CARD)["a"]
    assert (found.offset, found.new, bench.status()["damage"]) == (pytest.approx(3 * 86400), lost, DAMAGE)


@pytest.mark.parametrize("every", [5, 100])
def test_a_faster_card_adds_the_motion_between_the_samples_once(tmp_path, every):
    bench = Bench(tmp_path, [brace("a")])
    bench.rush(a=blocks(CARD[::every], step=every / 100))
    before, found = bench.status()["samples"], bench.import_(TIMES, a=CARD)["a"]
    assert (bench.status()["damage"], bench.status()["samples"]) == (DAMAGE, before + found.new)
    assert bench.import_(TIMES, a=CARD)["a"].new == 0


def test_motion_that_a_sensor_without_times_may_have_sent_late_needs_a_decision(tmp_path):
    bench = Bench(tmp_path, [brace("a")])
    bench.runner.feed("a", [Block(CARD[:100], step=0.01)], START + 1, 0)
    bench.runner.feed("a", [Block(CARD[100:], step=0.01)], START + 900, 0)
    with pytest.raises(FileError, match="may have come late"):
        bench.import_(TIMES, a=CARD)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("imported", [False, True])
def test_stamps_that_jitter_take_a_card_or_a_buffer(tmp_path, seed, imported):
    random = np.random.default_rng(seed)
    stream = [Block(each.values, each.start + random.uniform(-0.02, 0.02), 0.01) for each in STREAM]
    bench = Bench(tmp_path, [brace("a")])
    bench.rush(a=stream[:76] + stream[84:])
    bench.import_(TIMES, a=CARD) if imported else bench.rush(a=stream)
    status = bench.status()
    assert (status["damage"], status["faults"]) == (pytest.approx(saxey_damage(CARD), rel=1e-3), {})
    assert status["samples"] == pytest.approx(len(CARD), abs=10)


def test_a_file_that_only_touches_the_gap_must_join_the_record(tmp_path):
    bench = Bench(tmp_path, [brace("a")])
    bench.rush(a=blocks(CARD + 125)[:50] + blocks(CARD + 125)[130:])
    with pytest.raises(FileError, match="a step of 120 mm"):
        bench.import_(TIMES[5000:13_000], a=(CARD[5000:13_000] + 125) / 25.4)
    assert bench.import_(TIMES[5000:13_000], a=CARD[5000:13_000] + 125)["a"].clock == "unchecked"
    assert bench.status()["damage"] == DAMAGE


def test_a_card_is_refused_where_the_live_clock_was_set_in_between(tmp_path):
    later = np.r_[quiet(600), earthquake(seed=2)]
    bench = Bench(tmp_path, [brace("a")])
    bench.rush(a=blocks(CARD, START - 600) + blocks(later, START + 170))
    with pytest.raises(FileError, match="count twice"):
        bench.import_(START + np.arange(82_000) / 100, a=np.r_[CARD, later])


def test_a_live_earthquake_is_no_repeat_of_an_imported_rest(tmp_path):
    bench = Bench(tmp_path, [brace("a")])
    bench.import_(TIMES, a=quiet(170, seed=3))
    bench.play(a=STREAM)
    assert bench.status()["damage"] == DAMAGE
    with pytest.raises(FileError, match="cannot be right"):
        bench.import_(time.time() + 3600 + TIMES - START, a=quiet(170, seed=4))


CYCLES = (
    15 * np.sin(np.pi * (TIMES - START)) * np.clip(np.minimum(TIMES - START, TIMES[-1] - TIMES) / 5 - 1, 0, 1)
).round(4)


@pytest.mark.parametrize("lost", [np.s_[50:80], np.s_[50:170]])
def test_a_card_that_joins_the_record_as_stamped_is_not_slid_onto_equal_cycles(tmp_path, lost):
    bench, stream = Bench(tmp_path, [brace("a")]), blocks(CYCLES)
    bench.rush(a=stream[: lost.start] + stream[lost.stop :])
    rows = np.s_[100 * lost.start : 100 * lost.stop]
    assert bench.import_(TIMES[rows], a=CYCLES[rows])["a"].known == 0
    assert bench.status()["damage"] == pytest.approx(saxey_damage(CYCLES), rel=1e-4)


@pytest.mark.parametrize(
    ("first", "second"), [(CYCLES[1000:5000], CYCLES[5100:9100]), (CARD, 0.97 * CARD + quiet(170, seed=77))]
)
def test_a_card_that_only_resembles_earlier_motion_needs_its_offset(tmp_path, first, second):
    bench = Bench(tmp_path, [brace("a")])
    bench.rush(a=blocks(first))
    with pytest.raises(FileError, match="--offset 0"):
        bench.import_(TIMES[: len(second)] + 600, a=second)
    bench.import_(TIMES[: len(second)] + 600, offset=0, a=second)
    assert bench.status()["damage"] == pytest.approx(saxey_damage(np.r_[first, second]), rel=1e-4)
