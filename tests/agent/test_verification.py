"""`verify` finds a stored status that does not follow from the record."""

import pytest

from shm_agent.agent.verification import open_as_stored, verify
from tests.agent.sites import broken, site
from tests.monitor.hand import SHAKE, shake, table


def differences(bench, monkeypatch, **stored):
    status = bench.status() | stored
    monkeypatch.setattr(bench.store, "statuses", lambda: {"a": status})
    return verify(bench.settings, bench.store, open_as_stored(bench.settings, bench.store))


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ({"damage": 1.0009 * SHAKE}, []),
        ({"damage": 1.002 * SHAKE}, ["a: damage is stored as 0.027555, and derived as 0.0275"]),
        ({"verdict": "inspect"}, ["a: verdict is stored as inspect, and derived as reuse"]),
    ],
)
def test_a_difference_is_named_with_both_values(tmp_path, monkeypatch, stored, expected):
    assert differences(site(tmp_path, a=[(0, shake())]), monkeypatch, **stored).differences == expected


def test_a_status_is_not_held_to_be_final_while_work_waits_or_under_an_edited_config(tmp_path, monkeypatch):
    bench = site(tmp_path, a=[(0, shake())])
    bench.store.put("unsettled", True)
    assert differences(bench, monkeypatch, events=9).differences == []
    bench.store.put("unsettled", False)
    bench.edit([table(warning=0.01)])
    found = differences(bench, monkeypatch, events=9)
    assert (found.differences, found.edited) == ([], ["a"])


def test_a_doubt_that_a_stored_review_has_lost_is_found(tmp_path):
    bench = site(tmp_path, a=broken() + broken(30))
    shakings = bench.runner.site.shakings
    shakings.earthquakes[0].answers["a"].findings.clear()
    shakings.put(shakings.earthquakes[0])
    bench.runner.wind_up()
    (difference,) = bench.verify()
    assert (
        "the stored doubts are ['gap at 1767225640'], and the derived ones ['gap at 1767225610', "
        in difference
    )
