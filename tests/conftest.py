"""Servers as fixtures, seeded property tests, and a CI in which no missing program goes unnoticed."""

import os

import pytest
from hypothesis import HealthCheck, settings

from tests.servers import InfluxDB, Mosquitto

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as broker:
        yield broker


@pytest.fixture(scope="session")
def influxdb(tmp_path_factory):
    """One server for all tests: use a database of your own, and leave the server running."""
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


def _fail_missing_program(report):
    reason = report.longrepr[2] if report.skipped and isinstance(report.longrepr, tuple) else ""
    if os.environ.get("CI", "").lower() == "true" and "apt-get install" in reason:
        report.outcome = "failed"
        report.longrepr = f"CI must run this test. {reason}"
    return report


# Both hooks run where the test runs, so a pytest-xdist worker already reports the failure.
@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_missing_program((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_missing_program((yield))
