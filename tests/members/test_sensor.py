import pytest

from tests.members.examples import BRACE, GAUGE, member


def assert_outcome(outcome, factor, words):
    assert outcome[0] == pytest.approx(factor)
    assert outcome[1] is None if words is None else words in outcome[1]


@pytest.mark.parametrize(
    ("table", "stated", "factor", "words"),
    [
        (BRACE, None, 1e-3, None),
        (BRACE, " ", 1e-3, None),
        (BRACE, "Millimetres", 1e-3, None),
        (BRACE, "in", 0.0254, 'used instead of the config\'s "mm"'),
        (BRACE | {"scale": -1}, "mm", -1e-3, None),
        (BRACE | {"scale": -12.5}, "mm", -1e-3, "with a scale of 12.5"),
        (BRACE | {"scale": -12.5}, "V", -12.5e-3, '"V" is no length unit'),
        (BRACE, "microstrain", 1e-3, "no length unit"),
        (GAUGE, "µm/m", 1e-6, None),
        (GAUGE, "%", 1e-2, "used instead"),
        (GAUGE, "mm", 1e-6, "no strain unit"),
    ],
)
def test_a_stated_unit_wins_only_if_it_fits(table, stated, factor, words):
    assert_outcome(member(table).sensor.factor_for(stated), factor, words)


@pytest.mark.parametrize(
    ("keys", "stated", "factor", "words"),
    [
        ({}, None, 1e3, "kN is assumed"),
        ({}, "V", 1e3, '"V" is no force unit, so kN is assumed'),
        ({}, "kip", 4448.2216, None),
        ({"force_scale": -50}, "N", -1, "force_scale of 50"),
        ({"force_unit": "kip"}, None, 4448.2216, None),
        ({"force_unit": "kip", "force_scale": -1}, "kN", -1e3, "used instead"),
        ({"force_unit": "kN", "force_scale": 50}, "V", 50e3, "no force unit"),
    ],
)
def test_the_force_channel_follows_the_same_rule(keys, stated, factor, words):
    assert_outcome(member(BRACE | keys).sensor.force_factor_for(stated), factor, words)


@pytest.mark.parametrize(("scale", "stroke", "zero"), [(5, (0.01, 0.1), 0.03), (-5, (-0.1, -0.01), -0.03)])
def test_range_and_zero_follow_only_the_sign_of_scale(scale, stroke, zero):
    sensor = member(BRACE, scale=scale, range=["10 mm", "100 mm"], zero="30 mm").sensor
    assert (*sensor.stroke, sensor.zero) == pytest.approx((*stroke, zero))


def test_a_sources_unit_is_shown_as_one_short_line():
    _, sentence = member(BRACE).sensor.factor_for("\x1b[2J\n" + "x" * 1000)
    assert sentence.isprintable()
    assert len(sentence) < 150
