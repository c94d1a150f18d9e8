import json
import random

import pytest

from shm_agent.ingest.payloads.sequence import REMEMBERED
from tests.ingest.payloads.helpers import NEW_YEAR as T
from tests.ingest.payloads.helpers import NOW, binary_block, readings, router_for, send, stream

TIMED = {
    "native": lambda seq, n: {"t": T + n, "dt": 0.5, "values": [n / 100, 0], "seq": seq},
    "single": lambda seq, n: {"t": T + n, "value": n / 100, "seq": seq},
    "json": lambda seq, n: {"time": T + n, "disp": n / 100, "seq": str(seq)},
    "binary": lambda seq, n: binary_block([(b"d", b"", 1)], [n, 0], "h", (T + n) * 10**6, 0.5, seq=seq),
}
pytestmark = pytest.mark.parametrize("restart_every", [0, 1])


def timed_losses(shape, messages, restart_every):
    """`messages` are (seq, second), or one number for both. Gives the loss by second."""
    pairs = [each if isinstance(each, tuple) else (each, each) for each in messages]
    blocks, errors = stream([TIMED[shape](*pair) for pair in pairs], restart_every=restart_every)
    assert (len(blocks), errors) == (len(pairs), [])
    return {block.start - T: block.lost for block in blocks if block.lost}


@pytest.mark.parametrize("shape", TIMED)
@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        ([1, 2, 3, 21, 22], {21: 17}),
        ([1, 2, 3, 4, 2, 3, 3, 5, 1, 6], {}),
        ([1, 2, 3, 10, 4, 11, 5, 12, 8, 9, 13], {10: 6, 8: 2}),
        ([(254, 1), (255, 2), (0, 3), (1, 4), (3, 6)], {6: 1}),
        ([(65533, 1), (65534, 2), (2, 6)], {6: 3}),
        ([(2**32 - 2, 1), (2**32 - 1, 2), (0, 3), (1, 4)], {}),
        ([(70, 1), (71, 2), (1, 3), (2, 4), (4, 6)], {6: 1}),
        ([(70, 1), (71, 2), (1, 30), (2, 31), (70, 1), (71, 2), (3, 32)], {30: 1}),
        ([(70, 500), (71, 501), (1, 1), (2, 2), (5, 5)], {5: 2}),
        ([(100, 1), (200, 2), (300, 3)], {}),
        ([(7, 1), (7, 2), (7, 9)], {}),
    ],
    ids=[
        "loss", "repeats", "backlog between live", "wrap", "loss at a wrap", "wide wrap", "seamless restart",
        "restart and old buffer", "restart and clock reset", "counts samples", "constant",
    ],
)  # fmt: skip
def test_numbers_with_times(shape, messages, expected, restart_every):
    assert timed_losses(shape, messages, restart_every) == expected


def test_a_counter_shared_with_other_topics_loses_nothing_between_seamless_blocks(restart_every):
    assert timed_losses("native", [(1, 1), (2, 2), (5, 3), (9, 4)], restart_every) == {}


def test_every_hole_shows_in_any_order_of_arrival(restart_every):
    chance = random.Random(1)
    for _ in range(30):
        later = [n for n in range(3, 14) if chance.random() < 0.8]
        holes = {n for n in later if n - 1 not in [2, *later]}
        arrived = [1, 2, *chance.sample(later, len(later))]
        assert holes <= set(timed_losses("native", arrived, restart_every))


@pytest.mark.parametrize(
    ("sent", "counted", "lost"),
    [
        ([0, 1, 2, 1, 2, 3, 0, 1, 2, 3, 3, 4], [0, 1, 2, 3, 4], {}),
        ([0, 1, 5, 6], [0, 1, 5, 6], {5: 3}),
        ([0, 1, 5, 2, 3, 6, 4, 5, 2, 7], [0, 1, 5, 2, 3, 6, 4, 7], {5: 3, 2: 1, 6: 1, 4: 1, 7: 1}),
        ([0, 1, 2, (0, 10), (1, 11), (1, 11), (2, 12)], [0, 1, 2, 10, 11, 12], {10: 1}),
        ([(254, 1), (255, 2), (0, 3), (255, 2), (0, 3), (1, 4)], [1, 2, 3, 4], {}),
        ([(n % 256, 5) for n in range(300)], [5] * 300, {}),
        ([(0, 1), (0, 2), (0, 1)], [1, 2, 1], {}),
    ],
    ids=["repeats", "loss", "backlog", "restart", "repeat at a wrap", "wraps at rest", "constant"],
)
def test_numbers_without_times(sent, counted, lost, restart_every):
    pairs = [each if isinstance(each, tuple) else (each, each) for each in sent]
    payloads = [{"seq": seq, "value": value} for seq, value in pairs]
    blocks, _ = stream(payloads, restart_every=restart_every, sample_rate=20)
    assert readings(blocks) == counted
    assert {block.values[0]: block.lost for block in blocks if block.lost} == lost
    assert {block.step for block in blocks} == {0.05}


def test_a_buffer_is_known_again_as_far_as_the_memory_goes(restart_every):
    payloads = [{"seq": n, "value": n % 50} for n in range(REMEMBERED + 10)]
    blocks, _ = stream(payloads + payloads[10:] + payloads[:1], restart_every=restart_every * 4000)
    assert [block.lost for block in blocks] == [0] * len(payloads) + [1]


def test_sequence_field(restart_every):
    payloads = [{"ts": T + n, "x": 1, "m": {"count": n}, "seq": n} for n in (1, 2, 5)]
    for field, lost in [("m.count", 2), ("none", 0)]:
        blocks, _ = stream(payloads, restart_every=restart_every, field="x", sequence_field=field)
        assert [block.lost for block in blocks] == [0, 0, lost]


def test_a_retained_message_hides_no_loss(restart_every):
    router = router_for()
    for n in (1, 2):
        send(router, TIMED["native"](n, n))
    router.route("s", json.dumps(TIMED["native"](9, 9)).encode(), NOW, retained=True)
    assert send(router, TIMED["native"](10, 10))[0].lost == 7
