from pathlib import Path

import pytest
from pydantic import ValidationError

from shm_agent.publish.settings import InfluxSettings, NotifySettings

URL = "http://127.0.0.1:8086"


def test_defaults_and_units():
    settings = InfluxSettings(url=URL + "/", database="shm")
    assert (settings.url, settings.api, settings.interval, settings.verify) == (URL, "v1", 10, True)
    assert settings.outbox_cap == 100e6
    table = {"url": URL, "database": "shm", "interval": "2 min", "outbox_cap": "1 GB", "ca_file": "ca.pem"}
    settings = InfluxSettings.model_validate(table, context={"folder": "/etc/shm"})
    assert (settings.interval, settings.outbox_cap, settings.ca_file) == (120, 1e9, Path("/etc/shm/ca.pem"))


def test_a_login_in_the_url_becomes_a_secret():
    settings = InfluxSettings(url="https://ann:hunter%402@[::1]:8086/influx/", database="shm")
    assert (settings.url, settings.username) == ("https://[::1]:8086/influx", "ann")
    assert settings.password.get_secret_value() == "hunter@2"
    assert "hunter" not in repr(settings) + settings.model_dump_json()


def test_a_token_from_a_file_loses_its_newline():
    assert InfluxSettings(url=URL, org="o", bucket="b", token="abc\n").token.get_secret_value() == "abc"


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"api": "v1"}, 'add database = "shm"'),
        ({"org": "o"}, "needs bucket"),
        ({"org": "o", "bucket": "b", "token": "hunter\n2"}, "line break"),
        ({"database": "d", "password": "hunter2"}, "add username"),
        ({"database": "d", "url": "ann:hunter2@localhost:8086"}, "not an HTTP address"),
        ({"database": "d", "url": "http://ann:hunter/2@localhost"}, "not an HTTP address"),
        ({"database": "d", "url": "http://ann:12/hunter@localhost"}, "not an HTTP address"),
        ({"database": "d", "url": "http://localhost?u=ann&p=hunter2"}, "its own key"),
        ({"database": "d", "interval": 0}, "greater than 0"),
        ({"database": "d", "outbox_cap": 100}, "has no unit"),
    ],
)
def test_a_mistake_names_its_remedy_and_no_secret(table, words):
    with pytest.raises(ValidationError, match=words) as caught:
        InfluxSettings(**{"url": URL} | table)
    assert "hunter" not in str(caught.value)


def test_notify_urls_are_secret_and_may_be_lines_of_one_text():
    settings = NotifySettings(urls="json://a/hunter2\r\n\n json://b\n")
    assert [url.get_secret_value() for url in settings.urls] == ["json://a/hunter2", "json://b"]
    assert "hunter" not in repr(settings)
