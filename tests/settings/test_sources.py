"""The file as editors save it, [defaults], the environment and systemd's credentials."""

import pytest

INFLUX = '[influx]\nurl = "http://127.0.0.1:8086"\norg = "o"\nbucket = "b"\ntoken = "from-file"'
PANEL = """
[[members]]
id = "panel"
topic = "sensors/panel"
unit = "mm"
model = "shear-panel-tamai"
height = "240 mm"
width = "240 mm"
thickness = "12 mm"
steel = "LY235"
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_as_editors_save_it(config, encoding, line_end):
    settings = config.load(member='description = "Süd"', swap=("\n", line_end), encoding=encoding)
    assert (settings.members[0].description, settings.members[0].yield_length) == ("Süd", pytest.approx(3.8))


def test_a_code_page_is_never_guessed(config):
    assert config.load("# Süd", encoding="cp1252").site == "lab"
    assert "line 11 has a character that is not UTF-8" in config.error("", 'field = "Süd"', encoding="cp1252")


def test_paths_are_beside_the_file(config):
    settings = config.load('[mqtt]\nca_file = "ca.crt"')
    assert settings.state_dir == config.path.with_name("state")
    assert settings.mqtt.ca_file == config.path.with_name("ca.crt")


def test_a_member_overrides_defaults(config):
    brace, panel = config.load('[defaults]\nwarning = 0.2\ngate = "1 mm"', f"warning = 0.1{PANEL}").members
    assert (brace.warning, panel.warning, brace.gate, panel.gate) == (0.1, 0.2, 0.001, 0.001)


def test_a_mistake_in_defaults_is_told_once(config):
    sentence = '[defaults] gate = 1 has no unit; write "1 mm"'
    assert config.error("[defaults]\ngate = 1", PANEL) == f"{config.path}: {sentence}"
    error = config.error("[defaults]\nyield_strain = 0.002", PANEL)
    assert 'member "panel"' in error
    assert "[defaults] sets yield_strain" in error


@pytest.mark.parametrize("token", ["12345", "007", "1e3", "true", "null", '{"a": 1}', "[1]", '"x"', "a__b=="])
def test_a_token_from_the_environment_stays_text(config, monkeypatch, token):
    monkeypatch.setenv("SHM_INFLUX__TOKEN", token)
    influx = config.load(INFLUX).influx
    assert (influx.token.get_secret_value(), influx.bucket) == (token, "b")


def test_the_environment_overrides_each_kind_of_key(config, monkeypatch):
    variables = {"SITE": "7", "COMMIT_INTERVAL": "2 min", "MQTT__PORT": "1884", "MQTT__VERIFY": "false"}
    variables |= {"DEFAULTS__GATE": "1 mm", "WEB__PORT": "81", "MQTT__HOST": "", "SIZE": "another program's"}
    for name, value in variables.items():
        monkeypatch.setenv(f"SHM_{name}", value)
    settings = config.load('[mqtt]\nhost = "localhost"\nport = 1')
    assert (settings.site, settings.commit_interval, settings.web.port) == ("7", 120, 81)
    assert (settings.mqtt.address, settings.mqtt.verify) == (("localhost", 1884), False)
    assert settings.members[0].gate == 0.001


@pytest.mark.parametrize("text", ["json://a\njson://b", '["json://a", "json://b"]'])
def test_a_list_from_the_environment(config, monkeypatch, text):
    monkeypatch.setenv("SHM_NOTIFY__URLS", text)
    assert [url.get_secret_value() for url in config.load().notify.urls] == ["json://a", "json://b"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("SHM_MQTT__PORT", "[mqtt] port (from SHM_MQTT__PORT) must be a whole number"),
        ("SHM_INFLUX__TOKN", "tokn (from SHM_INFLUX__TOKN) is not a known key; did you mean token?"),
        ("SHM_INFLUX", "SHM_INFLUX names no key"),
        ("SHM_INFLUXDB__TOKEN", "SHM_INFLUXDB__TOKEN names no key"),
        ("SHM_INFLUX__TOKEN__X", "names no key"),
        ("SHM_MEMBERS__0__GATE", "names no key"),
    ],
)
def test_a_bad_variable_is_named_without_its_value(config, monkeypatch, name, words):
    monkeypatch.setenv(name, "hunter2")
    error = config.error(INFLUX)
    assert words in error
    assert "hunter2" not in error


def test_a_token_alone_asks_for_no_influxdb(config, monkeypatch):
    monkeypatch.setenv("SHM_INFLUX__TOKEN", "x")
    assert config.load().influx is None


def test_credentials_lie_between_the_file_and_the_environment(config, monkeypatch, tmp_path):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    contents = {
        "influx.token": "from-credential\n",
        "mqtt.password": " pass word \r\n",
        "influx.password": "",
    }
    for name, text in (contents | {"notify.urls": "json://a\n\njson://b\n"}).items():
        (tmp_path / name).write_text(text)
    top = f'{INFLUX}\n[mqtt]\nusername = "agent"'
    settings = config.load(top)
    assert settings.influx.token.get_secret_value() == "from-credential"
    assert settings.mqtt.password.get_secret_value() == " pass word "
    assert (len(settings.notify.urls), settings.influx.password) == (2, None)
    assert "from-credential" not in f"{settings!r}{settings.model_dump_json()}"

    monkeypatch.setenv("SHM_INFLUX__TOKEN", "from-environment")
    assert config.load(top).influx.token.get_secret_value() == "from-environment"
    (tmp_path / "mqtt.password").write_bytes(b"\xff")
    assert "mqtt.password: cannot be read as UTF-8" in config.error(top)


def test_the_digest_follows_members_and_not_servers(config):
    plain = config.load().digest()
    assert config.load(INFLUX).digest() == plain != config.load(member="warning = 0.2").digest()
