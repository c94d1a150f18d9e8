"""Signs of lost strength, on recordings of real braces and on a model of hardening steel."""

import msgspec
import numpy as np
import pytest

from shm_agent.monitor.force import ForceChannel
from tests.shared import shared_file

YIELD, STRENGTH = 0.004, 1e6
RECORDINGS = {
    "PC160.csv": 0.251 * 0.0254,
    "PC250.csv": 0.255 * 0.0254,
    "PC750A.csv.gz": 4.679 * 0.00131,
    "PC1200B.csv.gz": 4.605 * 0.00131,
    "PC3SB.csv.gz": 1.981 * 0.00138,
}


def recording(name):
    force, deformation = np.loadtxt(shared_file(f"data/brb_{name}"), delimiter=",", skiprows=1).T
    return deformation * 0.0254, force * 4448.2


def follow(path, force, yields_at=YIELD, kind="brace", pieces=1):
    """The channel after these samples, saved and restored between the pieces."""
    channel = ForceChannel(yields_at, kind=kind)
    for rows in np.array_split(np.arange(len(path)), pieces):
        channel.feed(rows + 1.0, path[rows], force[rows], int(rows[0]))
        channel = ForceChannel(
            yields_at, msgspec.msgpack.decode(msgspec.msgpack.encode(channel.state())), kind
        )
    return channel


def steel(path, hardening=0.03):
    """Springs that slip one after another, which gives rounded loops with Masing's memory."""
    limits, shares = YIELD * np.array([0.7, 1.2, 2.5, 6]), np.array([0.5, 0.3, 0.1, 0.03])
    stretch, force = np.zeros(4), np.zeros(len(path))
    for index, step in enumerate(np.diff(path), 1):
        stretch = np.clip(stretch + step, -limits, limits)
        force[index] = shares @ stretch
    return (force + hardening * path) * STRENGTH / YIELD


CYCLE = np.arange(3000) / 100
WAVES = 8 * YIELD * np.sin(2 * np.pi * CYCLE)
SOUND = steel(WAVES)


def at_rest(*forces):
    """Three cycles, a pull to the peak, and then these shares of the peak force without movement."""
    path = np.append(WAVES[:326], np.full(len(forces), WAVES[325]))
    return path, np.append(SOUND[:326], SOUND[325] * np.array(forces))


@pytest.mark.parametrize("name", RECORDINGS)
def test_real_braces_in_any_chunks_and_at_any_rate(name):
    path, force = recording(name)
    channel = follow(path, force, RECORDINGS[name])
    assert follow(path, force, RECORDINGS[name], pieces=97).state() == channel.state()
    row = {"PC160.csv": pytest.approx(33_638, abs=20), "PC3SB.csv.gz": pytest.approx(51_800, abs=100)}.get(
        name
    )
    for step in (1, 5):
        facts = follow(path[::step].copy(), force[::step], RECORDINGS[name]).facts()
        assert (facts.fracture and facts.fracture.sample * step) == row
        assert bool(facts.withdrawn) == ("750A" in name)


def test_a_failure_in_compression_is_named():
    sign = follow(*recording("PC3SB.csv.gz"), RECORDINGS["PC3SB.csv.gz"]).facts().fracture
    assert "compression fell from 1,875 kN" in sign.reason("rows")


@pytest.mark.parametrize("kind", ["brace", "panel"])
def test_sound_steel_gives_no_sign_however_it_is_shaken(kind):
    for seed in range(12):
        random = np.random.default_rng(seed)
        time = np.arange(3000) / 100
        waves = sum(
            np.sin(2 * np.pi * (hertz * time + random.random())) for hertz in random.uniform(0.3, 3, 5)
        )
        drift = np.cumsum(random.normal(0, 0.04, len(time)))
        path = YIELD * random.uniform(1, 6) * (waves * np.sin(np.pi * time / 10) ** 2 + drift - drift[0])
        force = steel(path, hardening=random.uniform(0, 0.05)) + random.normal(0, 0.005 * STRENGTH, len(time))
        assert follow(path + random.normal(0, 2e-5, len(time)), force, kind=kind).changes == 0, seed


@pytest.mark.parametrize(("kind", "left"), [("brace", 0.75), ("panel", 0.9)])
@pytest.mark.parametrize("sides", ["both", "tension", "compression"])
def test_strength_that_fades_from_cycle_to_cycle(kind, left, sides):
    def sign(final):
        share = np.interp(np.floor(CYCLE), [3, 25], [1, final])
        fades = {"both": True, "tension": SOUND > 0, "compression": SOUND < 0}[sides]
        return follow(WAVES, SOUND * np.where(fades, share, 1), kind=kind, pieces=7).facts().fracture

    assert sign(left + 0.015) is None
    found = sign(left - 0.1)
    assert found.loss == "weakening"
    assert left - 0.035 < found.force_after / found.force_before < left


def test_a_drop_at_rest_needs_only_a_few_samples_and_is_withdrawn_when_strength_returns():
    assert follow(*at_rest(1, 1, 1, 0.02, 0.02)).changes == 0
    dropped = follow(*at_rest(1, 1, 1, 0.02, 0.02, 0.02, 0.9, 0.9, 0.9))
    assert (dropped.changes, dropped.facts().fracture.sample, dropped.facts().withdrawn) == (1, 330, None)
    back = follow(*at_rest(1, 1, 1, 0.02, 0.02, 0.02, 1, 1, 1))
    assert (back.changes, back.facts().fracture, back.facts().withdrawn.returned) == (2, None, 335)
    assert "Check the connections" in back.facts().withdrawn.reason("rows")
    again = follow(*at_rest(*[0.02] * 3, 1, 1, 1, *[0.02] * 3)).facts()
    assert (again.fracture.sample, again.withdrawn.sample) == (333, 327)


def test_bearing_in_compression_does_not_withdraw_a_fracture_in_tension():
    force = np.where(CYCLE > 5.2, np.minimum(SOUND, 0), SOUND)
    facts = follow(WAVES, force).facts()
    assert (facts.fracture.sample, facts.fracture.force_name, facts.withdrawn) == (522, "tension", None)


def test_a_brace_that_never_yielded_can_break_too():
    path = WAVES[:1000] / 16
    force = steel(path)
    assert follow(path, force).changes == 0
    assert (
        follow(path, np.where(CYCLE[:1000] > 5.2, np.minimum(force, 0), force)).facts().fracture.sample == 522
    )


def test_a_sign_saved_in_format_1_stands_and_can_be_withdrawn():
    saved = dict.fromkeys(("deformation", "longest", "pull_reach"), 0.03) | {
        "shortest": -0.03,
        "roughness": 1e3,
    }
    saved |= dict.fromkeys(("tension", "compression", "strongest", "pull_force", "fracture_from"), 1e6)
    saved |= dict.fromkeys(("force", "force_before", "fracture_to"), 2e4)
    saved |= {"samples": 500.0, "energy": 9e4, "fracture_time": 4.9, "fracture_sample": 490.0}
    channel = ForceChannel(YIELD, saved)
    facts = channel.facts()
    assert (facts.energy, facts.tension, facts.compression) == (9e4, 1e6, 1e6)
    assert facts.fracture.reason("seconds") == (
        "A sign of fracture at 4.9 s: tension fell from 1,000 kN to 20 kN without unloading."
    )
    channel.feed(np.arange(5.0, 8.0), np.full(3, 0.03), np.full(3, 1e6), 500)
    assert (channel.facts().fracture, channel.facts().withdrawn.sample) == (None, 490)


@pytest.mark.parametrize(("stretch", "factor"), [(25.4, 4.448), (1, -1)])
def test_a_corrected_unit_or_sign_neither_raises_a_sign_nor_hides_one(stretch, factor):
    force = SOUND * np.interp(CYCLE, [20, 28], [1, 0.6])
    wrong = follow(WAVES[:1010] / stretch, force[:1010] / factor, YIELD / stretch)
    channel = ForceChannel(YIELD, wrong.state())
    channel.rescale(stretch, factor)
    channel.feed(np.arange(1011.0, 3001), WAVES[1010:], force[1010:], 1010)
    found, expected = channel.facts(), follow(WAVES, force).facts()
    assert (found.energy, found.tension) == pytest.approx((expected.energy, expected.tension))
    assert (found.fracture.sample, found.withdrawn) == (expected.fracture.sample, None)


def test_an_upper_yield_point_and_the_slowing_before_a_reversal_are_no_softening():
    """Real braces lose a tenth in each of these ways, and within one pull."""
    path = YIELD * np.concatenate([np.linspace(0, 4, 200), np.full(10, 4), np.linspace(4, 3, 50)])
    force = STRENGTH * np.interp(np.arange(260), [0, 50, 70, 199, 209, 259], [0, 1, 0.88, 0.86, 0.76, -0.2])
    assert follow(path, force).changes == 0
    buckled = STRENGTH * np.interp(np.arange(260), [0, 50, 199, 209, 259], [0, 1, 0.72, 0.72, -0.2])
    assert follow(-path, -buckled).facts().fracture.loss == "softening"
