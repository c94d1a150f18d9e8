"""Which changes of config matter, and which of them the past can follow."""

import pytest
from msgspec.structs import replace

from shm_agent.monitor.scoring_config import curve_of, describe, differences, doubt_about, obstacle
from shm_agent.monitor.stored import config_change
from tests.monitor.hand import member, setup, spec, watched

PLAIN, STRESSES = setup().config, setup(model="a36-swt", curve=None).config
CORRECTED, SHARED = replace(PLAIN, elastic_correction=(0.003, 0.001)), replace(PLAIN, source="b")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"yield_length": "1 m", "warning": 0.2, "description": "north"}, ""),
        ({"scale": 2, "zero": "1 mm"}, "the unit or scale from 0.001 to 0.002, zero"),
        ({"life_factor": 0.5}, "the curve or its life factor"),
        ({"model": "brb-saxey", "curve": None}, "the model from custom to brb-saxey"),
        ({"logging": "triggered"}, "how samples are screened or summed"),
        ({"range": ["-5 mm", "5 mm"]}, "how samples are screened or summed"),
        ({"detail_category": "100 MPa"}, "how samples are screened or summed"),
    ],
)
def test_a_change_is_named(keys, words):
    assert describe(PLAIN, setup(**keys).config) == words
    assert config_change(watched().stored()[0], member(**keys), spec(**keys)) == (words or None)


def test_rules_that_were_never_stored_do_not_differ():
    assert differences(replace(PLAIN, rules=None), setup(logging="triggered").config) == []


def test_a_table_of_lives_is_made_again_with_its_life_factor():
    curve = {"measure": "range", "life": "cycles", "points": [[0.01, 1000], [0.1, 10]]}
    again = curve_of(setup(curve=curve, life_factor=0.5).config)
    assert (again.info.name, again.cycles_to_failure(0.02)) == ("custom", pytest.approx(125))


@pytest.mark.parametrize(
    ("old", "change", "doubted", "even_if_rescaled", "sealed_follows"),
    [
        (PLAIN, {"strain_per_reading": 2.0, "zero": 0.1}, False, False, True),
        (PLAIN, {"factor": 0.002}, True, False, True),
        (PLAIN, {"factor": -0.001}, True, False, False),
        (PLAIN, {"quantity": "strain"}, True, True, True),
        (PLAIN, {"source": "b"}, True, True, True),
        (SHARED, {"factor": 0.002}, False, False, True),
        (PLAIN, {"elastic_correction": (0.003, 0.001)}, False, False, False),
        (CORRECTED, {"zero": 0.1}, False, False, False),
        (CORRECTED, {"factor": 0.002}, True, False, False),
        (CORRECTED, {"strain_per_reading": 2.0}, False, False, True),
        (STRESSES, {"curve": STRESSES.curve | {"life_factor": 0.5}}, False, False, True),
        (STRESSES, {"strain_per_reading": 2.0}, False, False, False),
        (STRESSES, {"zero": 0.1}, False, False, False),
        (STRESSES, {"factor": 0.002}, True, False, False),
    ],
)
def test_what_needs_a_decision_and_what_a_histogram_can_follow(
    old, change, doubted, even_if_rescaled, sealed_follows
):
    new = replace(old, **change)
    assert (bool(doubt_about(old, new)), bool(doubt_about(old, new, rescale=True))) == (
        doubted,
        even_if_rescaled,
    )
    assert (obstacle(old, new) is None) == sealed_follows
