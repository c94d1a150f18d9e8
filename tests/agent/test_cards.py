"""Cards whose rate or clock is not the stream's, and what they take the place of."""

import numpy as np
import pytest

from shm_agent.common.samples import Block
from tests.agent.test_crossings import DAMAGE, DOUBT, TIMES, A, B, load, site, verdicts
from tests.agents import brace, command
from tests.signals import START, earthquake, quiet, saxey_damage
from tests.site.bench import LiveSite, messages


def test_a_card_at_twice_the_rate_takes_the_streams_place_in_motion(tmp_path):
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=messages(A[:20_000:10], rate=10))
    assert bench.status()["damage"] < 0.99 * saxey_damage(A[::5])
    for _ in range(2):
        bench.import_(TIMES[:20_000:5], a=A[:20_000:5])
        assert bench.status()["damage"] == pytest.approx(saxey_damage(A[::5]), rel=1e-4)
    assert (bench.last_statement, bench.verify()) == (1, [])


def test_a_coarser_card_fills_the_gaps_and_leaves_the_stream(tmp_path):
    """Each of its samples stands for half a step to either side, so one sample before each gap gives way."""
    sent = messages(A[:20_000])
    bench = LiveSite(tmp_path, [brace("a")]).deliver(a=sent[:104] + sent[105:107] + sent[108:])
    assert bench.import_(TIMES[:20_000:2], a=A[:20_000:2])["a"].new == 100
    assert (bench.status()["samples"], bench.verdicts()) == (19_800 + 100 - 2, {"a": "reuse"})


@pytest.mark.parametrize("drift", [100e-6, -100e-6])
@pytest.mark.parametrize("ahead", [0, 3600])
def test_a_card_whose_clock_drifts_fills_gaps_at_both_of_its_ends(tmp_path, drift, ahead):
    motion = np.r_[earthquake(60), quiet(3000), earthquake(40, seed=2), quiet(20)]
    time, bench = np.arange(len(motion)) / 100, site(tmp_path, brace("a"))
    heard = (abs(time - 19) > 3) & (abs(time - 3069) > 3)
    bench.import_(START + time[heard], a=motion[heard])
    card = np.interp(time / (1 + drift), time, motion) + quiet(len(time) / 100, seed=5) / 4
    found = bench.import_(START + ahead + time, offset=ahead or None, a=card)["a"]
    assert found.drift == pytest.approx(3050 * drift, abs=0.01)
    assert (verdicts(bench), bench.status()["damage"]) == (
        {"a": "reuse"},
        pytest.approx(saxey_damage(motion), rel=0.01),
    )


def test_a_card_nine_hours_off_is_struck_and_then_merged_rightly(tmp_path):
    bench = site(tmp_path, brace("a"))
    load(bench, (0, 60), (150, 400), a=A)
    bench.import_(TIMES[6000:15_000] + 9 * 3600, a=A[6000:15_000])
    bench.do("strike", "a", start=START + 9 * 3600, end=START + 10 * 3600)
    assert load(bench, (60, 150), a=A)["a"].new == 9000
    assert bench.status()["damage"] == DAMAGE


def test_the_same_false_readings_do_not_come_back_with_the_card(tmp_path):
    bench, blocked = site(tmp_path, brace("a")), quiet(400)
    blocked[20_000:20_400] += 90 * np.sin(np.linspace(0, np.pi, 400))
    load(bench, a=blocked)
    bench.do("strike", "a", start=START + 199.9, end=START + 204.1)
    assert (load(bench, a=blocked)["a"].new, bench.status()["damage"]) == (0, pytest.approx(0, abs=1e-9))


def after_a_power_cut(folder, values):
    """The power fails at 104 s and returns at 114 s, when the sensor and the Pi have both lost the time."""
    bench = LiveSite(folder, [brace("a")]).deliver(a=messages(A[:10_400]))
    bench.restart()
    for second, part in enumerate(np.split(values, len(values) // 100)):
        bench.now += 1
        bench.runner.feed("a", [Block(part, 5.0 + second, 0.01)], START + bench.now, bench.now)
        bench.runner.tick(bench.now)
    bench.settle()
    return bench


def test_a_card_takes_the_place_of_samples_whose_time_was_a_guess(tmp_path):
    bench = after_a_power_cut(tmp_path, A[11_400:17_000])
    assert (bench.verdicts(), bench.status()["damage"] < 0.6 * saxey_damage(A)) == ({"a": DOUBT}, True)
    load(bench, a=A)
    assert (verdicts(bench), bench.status()["damage"], bench.status()["samples"]) == (
        {"a": "reuse"},
        DAMAGE,
        40_000,
    )


def test_motion_under_a_guessed_time_that_the_card_lacks_does_not_vanish(tmp_path):
    bench = after_a_power_cut(tmp_path, np.r_[quiet(30), earthquake(50, seed=9)])
    assert load(bench, a=A)["a"].missed
    assert verdicts(bench) == {"a": DOUBT}


def test_guessed_time_excuses_nobody(tmp_path):
    bench = after_a_power_cut(tmp_path, np.r_[A[10_399] + quiet(200)])
    assert any("No member of the site was watching" in reason for reason in bench.status()["reasons"])


@pytest.mark.parametrize("origin", [5, 946_684_805])
@pytest.mark.parametrize(("heard_from", "verdict"), [(400, DOUBT), (200, "reuse")])
def test_a_card_whose_clock_restarted_is_placed_by_its_overlap_or_is_a_guess(
    tmp_path, origin, heard_from, verdict
):
    """The logger restarts at 60 s, and takes no time to do so. Only an overlap can show that."""
    bench, values = site(tmp_path, brace("a")), np.r_[A[:30_000], B[9000:19_000]]
    load(bench, (0, 50), (heard_from, 400), a=values)
    times = np.r_[TIMES[:6000], origin + np.arange(34_000) / 100]
    np.savetxt(tmp_path / "card.csv", np.c_[times, values], "%.6f", ",", header="time,a", comments="")
    done = command("import", tmp_path / "card.csv", "-c", bench.config)
    assert (done.returncode, "is a guess" in done.stdout) == (0, verdict == DOUBT), done.stderr
    assert (bench.verdicts(), bench.verify()) == ({"a": verdict}, [])
    assert bench.status()["damage"] == pytest.approx(saxey_damage(values), rel=1e-3)
    assert "Nothing was changed" in command("import", tmp_path / "card.csv", "-c", bench.config).stdout


def test_rows_without_a_number_are_not_called_known(tmp_path):
    values = quiet(10)
    values[500:510] = np.nan
    found = site(tmp_path, brace("a")).import_(TIMES[:1000], a=values)["a"]
    assert (found.new, found.known, found.unreadable) == (990, 0, 10)


@pytest.mark.parametrize("heard", [None, (0, 400)])
def test_files_that_overlap_in_the_earthquake_count_it_once(tmp_path, heard):
    bench, files = site(tmp_path, brace("a")), [tmp_path / "1.csv", tmp_path / "2.csv"]
    if heard:
        load(bench, heard, a=A)
    for file, rows in zip(files, (np.s_[:11_500], np.s_[10_500:]), strict=True):
        np.savetxt(file, np.c_[TIMES, A][rows], "%.6f", ",", header="time,a", comments="")
    assert command("import", *files, "-c", bench.config).returncode == 0
    status = bench.status()
    assert (status["verdict"], status["damage"], status["samples"]) == ("reuse", DAMAGE, 40_000)
