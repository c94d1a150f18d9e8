import pytest

from tests.report.sites import four_verdicts, tower


@pytest.fixture(scope="session")
def site_config(tmp_path_factory):
    return four_verdicts(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="session")
def tower_config(tmp_path_factory):
    return tower(tmp_path_factory.mktemp("tower"), storeys=8, lines="AB")
