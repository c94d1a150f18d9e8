"""One member excuses the unwatched time of another. By default, loggers send a sample a second."""

import pytest

from shm_agent.common.samples import Block
from tests.agent.bench import Bench
from tests.monitor.hand import table
from tests.signals import START


def send(bench, member, first, last, step=1.0):
    """Without a command or the end of the service, either of which derives every proof again."""
    block = Block([0.0] * int((last - first) / step + 1), START + first, step)
    bench.runner.feed(member, [block], START + last, bench.now)
    bench.settle()


def unwatched(bench, member="a"):
    spans = bench.runner.monitors[member].proof.unwatched
    return [(each.start - START, each.end - START, each.excused_by) for each in spans]


def with_a_gap(folder, **keys):
    bench = Bench(folder, [table(), table("b", **keys)])
    send(bench, "a", 0, 100)
    send(bench, "a", 500, 1000)
    return bench


def test_a_witness_excuses_a_gap_as_far_as_its_own_samples_have_come(tmp_path):
    bench = with_a_gap(tmp_path)
    assert unwatched(bench) == [(100, 500, None)]
    send(bench, "b", 0, 200)
    assert unwatched(bench) == [(100, 200, "b"), (200, 500, None)]
    send(bench, "b", 201, 300)
    assert unwatched(bench) == [(100, 300, "b"), (300, 500, None)]
    send(bench, "b", 450, 1000)
    assert unwatched(bench) == [(100, 300, "b"), (300, 450, None), (450, 500, "b")]
    assert (unwatched(bench, "b"), set(bench.verdicts().values())) == (
        [(300, 450, None)],
        {"insufficient-data"},
    )
    send(bench, "a", 101, 499)
    assert (unwatched(bench), unwatched(bench, "b")) == ([], [(300, 450, "a")])
    assert set(bench.verdicts().values()) == {"reuse"}


@pytest.mark.parametrize(("logging", "witness"), [("continuous", None), ("triggered", "b")])
def test_a_slow_logger_is_no_witness_beside_a_faster_one(tmp_path, logging, witness):
    bench = with_a_gap(tmp_path, logging=logging)
    send(bench, "b", 0, 1000, step=10.0)
    assert unwatched(bench) == [(100, 500, witness)]
    assert unwatched(bench, "b") == ([] if witness else [(0, 100, "a"), (100, 500, None), (500, 1000, "a")])


def test_a_slow_logger_keeps_the_watch_where_none_is_faster(tmp_path):
    bench = Bench(tmp_path, [table(), table("b")])
    for first, last in ((0, 100), (500, 1000)):
        send(bench, "a", first, last, step=10.0)
    assert unwatched(bench) == [(100, 500, None)]
