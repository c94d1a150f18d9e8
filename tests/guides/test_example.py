"""The figures of the worked example in "After an earthquake", against a peer."""

import re
from pathlib import Path

import numpy as np

from shm_agent.settings import load_settings
from tests.signals import saxey_damage

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "guides/after-an-earthquake.md").read_text()
EXAMPLE = DOCS / "examples/outage"


def test_the_page_gives_the_damage_of_the_recordings():
    received, card = (
        np.loadtxt(EXAMPLE / name, delimiter=",", skiprows=1, usecols=(1, 2))
        for name in ("received.csv", "card.csv")
    )
    assert f"{len(card):,} readings, {len(received):,} were known" in PAGE
    for column, member in enumerate(load_settings(EXAMPLE / "agent.toml").members):
        (row,) = re.findall(rf"^\| `{member.id}` .*", PAGE, re.MULTILINE)
        damages = [member.prior_damage + saxey_damage(values[:, column]) for values in (received, card)]
        assert re.findall(r"\d\.\d\d", row) == [f"{damage:.2f}" for damage in damages]
