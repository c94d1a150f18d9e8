"""Remaining life by hand, and probabilities from a table of the normal distribution."""

import math

import pytest

from shm_agent.fatigue.curves import Scatter
from shm_agent.monitor.life import (
    WEEK,
    events_left,
    fracture_probability,
    probability_words,
    wear_rate,
    years_left,
)

YEAR = 31_557_600


@pytest.mark.parametrize(
    ("damage", "worst", "left"),
    [(0.25, 0.125, 4), (0.25, 0.3, 1), (0.25, 0.0, None), (0.75, 0.0, 0), (2.0, 0.1, 0), (0, 1e-12, 10**6)],
)
def test_events_left(damage, worst, left):
    assert events_left(damage, 0.75, worst) == left


@pytest.mark.parametrize(
    ("damage", "in_a_year", "years"),
    [(0.2, 0.005, 80), (0.2, 0, 1e6), (0.2, 1e-12, 1e6), (0.6, 0, 0), (0.7, 1, 0)],
)
def test_years_left(damage, in_a_year, years):
    assert years_left(damage, 0.6, in_a_year / YEAR) == pytest.approx(years)


@pytest.mark.parametrize(
    ("first_week", "damages", "now", "in_a_week"),
    [
        (1, [], (2, 6), 3),
        (1, [1, 2, 3], (3.5, 7), 2),
        (1, [1, 2, 3, 4], (4.5, 9), 1),
        (100, [0, 0, 0, 0, 8], (104.5, 12), 2),
        (100, [0, 8, 8, 8, 8, 8, 8], (106.5, 8), 2),
        (100, [208] * 5, (104.5, 208), 2),
    ],
    ids=["first days", "first weeks", "whole weeks only", "a new machine", "calm since", "a calm month"],
)
def test_the_present_rate_is_the_highest_of_the_whole_life_and_any_recent_four_weeks(
    first_week, damages, now, in_a_week
):
    weeks = [(week * WEEK, damage) for week, damage in enumerate(damages, first_week)]
    assert wear_rate(weeks, (now[0] * WEEK, now[1])) * WEEK == pytest.approx(in_a_week)


@pytest.mark.parametrize(("deviations", "chance"), [(0, 0.5), (1, 0.84134), (-2, 0.02275)])
def test_the_probability_of_fracture_is_lognormal(deviations, chance):
    damage = 0.8 * math.exp(0.3 * deviations)
    assert fracture_probability(damage, Scatter(0.8, 0.3)) == pytest.approx(chance, abs=1e-5)


def test_the_probability_without_damage_or_scatter():
    assert fracture_probability(0.5, None) is None
    assert fracture_probability(0.0, Scatter(0.8, 0.3)) == 0
    assert [fracture_probability(damage, Scatter(0.8, 0.0)) for damage in (0.79, 0.8)] == [0, 1]


def test_the_tails_get_no_number():
    chances = [0.0009, 0.001, 0.5, 0.999, 0.9991]
    assert [*map(probability_words, chances)] == ["below 0.1 %", "0.1 %", "50.0 %", "99.9 %", "above 99.9 %"]
    assert [probability_words(chance, True) for chance in (0.0, 0.5)] == ["not known", "≥ 50.0 %"]
