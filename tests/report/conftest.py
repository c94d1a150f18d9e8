import pytest

from tests.report.sites import four_verdicts


@pytest.fixture(scope="session")
def site_config(tmp_path_factory):
    return four_verdicts(tmp_path_factory.mktemp("site"))
