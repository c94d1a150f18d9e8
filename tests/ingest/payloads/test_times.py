from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from shm_agent.common.samples import Block
from tests.ingest.payloads.helpers import NEW_YEAR, block_of, error_of, only_block, router_for, send

T = NEW_YEAR


@pytest.mark.parametrize(
    ("stamp", "settings", "seconds"),
    [
        (T * 10**3 + 10, {}, 1767225600.01), (T * 10**6 + 10**4, {}, 1767225600.01),
        (T * 10**9 + 10**7, {}, 1767225600.01), (f"{T}.01", {}, 1767225600.01),
        (1500, {"time_unit": "ms"}, 1.5), (1500, {"time_unit": "µs"}, 0.0015), (3, {}, 3), (4e9, {}, 4e9),
        ("2026-01-01T00:00:00.123456789+00:00", {}, T + 0.123456789),
        ("2026-01-01 00:00:00 UTC", {"timezone": "+09:00"}, T),
        ("2026-01-01T09:00:00", {"timezone": "Asia/Tokyo"}, T),
        ("2025-12-31 20:30:00", {"timezone": "-03:30"}, T),
        ("1970-01-01T00:00:00", {"timezone": "UTC+1"}, -3600),
        ("nonsense", {"time_field": "none"}, None), (None, {}, None),
    ],
)  # fmt: skip
def test_times(stamp, settings, seconds):
    start = block_of({"t": stamp, "value": 1}, **settings).start
    assert start == (None if seconds is None else pytest.approx(seconds, abs=1e-6, rel=0))


@pytest.mark.parametrize(
    "stamp", ["NaN", "1e300", "-1e12", "9" * 400, "true", '"noon"', '"9999-12-31"', "{}"]
)
def test_impossible_times_are_rejected(stamp):
    assert "the time" in error_of(f'{{"t":{stamp},"value":1}}')


def test_time_field():
    message = {"t": 21.5, "meta": {"at": T}, "x": 1}
    assert block_of(message, time_field="meta.at") == Block([1], T)
    assert "no time at 'meta.on'" in error_of(message, field="x", time_field="meta.on")
    assert block_of(f"j x=1,at={T}i 5", time_field="at") == Block([1], T)


@pytest.mark.parametrize("minutes_apart", [1, 15, 60])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
def test_the_repeated_hour_of_autumn_live(zone, minutes_apart):
    change = (
        datetime(2026, 10, 25, 1, tzinfo=UTC) if "Berlin" in zone else datetime(2026, 11, 1, 6, tzinfo=UTC)
    )
    router = router_for(timezone=zone)
    for minute in range(-120, 120, minutes_apart):
        moment = change + timedelta(minutes=minute)
        message = {"Time": moment.astimezone(ZoneInfo(zone)).strftime("%Y-%m-%dT%H:%M:%S"), "x": 1}
        assert only_block(send(router, message, now=moment.timestamp() + 2)).start == moment.timestamp()


def test_the_repeated_hour_of_autumn_in_a_backlog():
    router = router_for(timezone="Europe/Berlin")
    first = datetime(2026, 10, 24, 23, 50, tzinfo=UTC).timestamp()
    clock = ["01:50", "02:10", "02:30", "02:50", "02:10", "02:30", "02:50", "03:10"]
    for index, shown in enumerate(clock):
        block = only_block(send(router, {"Time": f"2026-10-25T{shown}:00", "x": 1}, now=first + 86400))
        assert block.start == first + 1200 * index
