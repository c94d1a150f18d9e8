"""Each mistake is told with the file, the key and the remedy, and never with a secret."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shm_agent.common.errors import ConfigError
from shm_agent.settings import load_settings
from shm_agent.settings.keys import keys_at
from tests.agents import command

INFLUX = '[influx]\nurl = "http://127.0.0.1:8086"\ndatabase = "shm"\n'
SECRET = "hunter2Secret"


def test_the_command_prints_one_sentence(config):
    path = config.write(swap=('"3800 mm"', "3800"))
    result = command("run", "--config", path)
    sentence = 'member "L1-north": yield_length = 3800 has no unit; write "3800 mm"'
    assert (result.returncode, result.stderr) == (2, f"error: {path}: {sentence}\n")


@pytest.mark.parametrize(
    ("top", "member", "words"),
    [
        ('stat_dir = "x"', "", "stat_dir is not a known key; did you mean state_dir?"),
        ("[default]\nwarning = 0.2", "", "default is not a known key; did you mean defaults?"),
        ("[MQTT]\nport = 1", "", "MQTT is not a known key; did you mean mqtt?"),
        ("[mqtt]\nprot = 1", "", "[mqtt] prot is not a known key; did you mean port?"),
        ("[mqtt]\nzzz = 1", "", "[mqtt] zzz is not a known key; remove it"),
        ('[mqtt]\nstate_dir = "x"', "", "it belongs at the top of the file"),
        ('gate = "1 mm"', "", "gate is not a known key; it belongs under [[members]]"),
        ("", 'bucket = "x"', 'member "L1-north": bucket is not a known key; it belongs under [influx]'),
        ("[mqtt]\nport = 70000", "", "[mqtt] port = 70000 must be less than or equal to 65535"),
        ("[mqtt]\nport = 1.5", "", "[mqtt] port = 1.5 must be a whole number"),
        ('[mqtt]\ntls = "maybe"', "", "[mqtt] tls must be true or false"),
        ("[mqtt]\nprotocol = 4", "", "must be 'auto', '5' or '3.1.1'"),
        ('[mqtt]\nhost = ""', "", "[mqtt] host is empty; fill it in"),
        ('[mqtt]\nhost = "broker:1883"', "", "[mqtt] host must be a bare name or address"),
        ('[mqtt]\npassword = "x"', "", "[mqtt] password has no username; add username"),
        ("[[mqtt]]\nport = 1", "", "mqtt must be one table"),
        ('[influx]\ndatabase = "x"', "", '[influx] url is missing; add url = "http://127.0.0.1:8086"'),
        ('[influx]\nurl = "http://127.0.0.1"', "", '[influx] api = "v2" needs org and bucket; add'),
        ("[notify]\nurls = 5", "", "[notify] urls must be a list"),
        ("state_dir = 5", "", "state_dir = 5 must be a path; put it in quotes"),
        ('state_dir = "~no-such-user/x"', "", "home folder that does not exist; write the whole path"),
        ('state_dir = "a\\u0000"', "", "has a NUL character; remove it"),
        ("waveform_cap = 500", "", 'waveform_cap = 500 has no unit; write "500 MB"'),
        ("commit_interval = nan", "", "commit_interval = NaN must be a finite number"),
        ("", 'warning = "30 %"', 'warning = "30 %" must be a plain number'),
        ("", "warning = 0.7", 'member "L1-north": warning = 0.7 is above critical = 0.5; lower it'),
        ("", 'gate = "0,2 mm"', 'gate = "0,2 mm" has a comma; write a decimal point'),
        ("", 'tags = "j1"', 'tags = "j1" must be a table, such as { id = "j1" }'),
        ("", '[members.restrainer]\ngate = "1 mm"', "restrainer.gate is not a known key; it belongs to the"),
        ("", "[[members]]", 'member 2: id is missing; add id = "L1-north"'),
        ("defaults = 1", "", "defaults must be one table; write [defaults]"),
        ("", "gate = 0.2 mm", 'put a number with its unit in quotes, as in "3800 mm"'),
        ("", "warning = 0,2", "write a decimal point, not a comma"),
        ("", "warning = .2", "write a 0 before the decimal point"),
        (
            "",
            "field = disp",
            "field: not valid TOML: Invalid value (at line 11, column 9); put text in quotes",
        ),
        ("", "field = “disp”", "it has curly quotes"),
        ("", 'field = "disp', "close the quotes"),
        ("```toml", "", "remove the ``` lines"),
        ("", "field: disp", "write key = value"),
        ("", 'unit = "mm"', "it is given twice in one table"),
        ("[mqtt]\nhost = 127.0.0.1", "", "put text in quotes"),
        ("[mqtt]\ntls = True", "", "write true and false in lower case"),
        ('state_dir = "C:\\state"', "", "a backslash starts an escape"),
        pytest.param("x = " + "[" * 5000, "", "nested too deeply", id="deep"),
        pytest.param("#" * 4_000_001, "", "larger than 4 MB", id="large"),
    ],
)
def test_mistake(config, top, member, words):
    error = config.error(top, member)
    assert error.startswith(f"{config.path}: ")
    assert words in error


@pytest.mark.parametrize(
    ("swap", "words"),
    [
        (('site = "lab"', ""), 'site is missing; add site = "pier-7"'),
        (('"lab"', '"a/b"'), 'site = "a/b" becomes part of MQTT topics'),
        (('"L1-north"', "7"), "member 1: id = 7 must be text; put it in quotes"),
        (("[[members]]", "[members]"), "write [[members]], with double brackets"),
        (("[[members]]", "[[member]]"), "did you mean members?"),
        (("brb-saxey", "brb"), 'model = "brb" is not known; use one of brb-saxey'),
        (("yield_strain = 0.0015", ""), "needs yield_strain; for example"),
    ],
)
def test_changed_line(config, swap, words):
    assert words in config.error(swap=swap)


def test_no_file_no_member_and_two_of_one_name(config):
    with pytest.raises(ConfigError, match=r"absent\.toml: cannot be read .*shm-agent init"):
        load_settings(config.path.with_name("absent.toml"))
    member = config.write().read_text().partition("\n")[2]
    assert '2 members have id = "L1-north"' in config.error(member)
    assert "there is no member; add a [[members]] table" in config.error(swap=(member, ""))


def test_all_mistakes_are_told_at_once(config):
    assert len(config.error("[mqtt]\nport = 0\nwindow = true", "gate = 1").splitlines()) == 3


def test_a_key_cannot_steer_the_terminal(config):
    assert "\x1b" not in config.error('"\\u001b[2J" = 1')


def places():
    """Each key of each table, as a function from its value to the arguments of `config.load`."""
    tables = {"": "", "mqtt": "[mqtt]\n", "influx": INFLUX, "notify": "[notify]\n", "web": "[web]\n"}
    for table, head in tables.items():
        for key in keys_at((table,) if table else ()):
            kept = "".join(line for line in head.splitlines(True) if not line.startswith(f"{key} "))
            yield table, key, lambda value, kept=kept, key=key: (f"{kept}{key} = {value}", "")
    for key in keys_at(("members", 0)):
        yield "members", key, lambda value, key=key: ("", f"{key} = {value}")


def test_true_is_only_for_switches(config):
    accepted = set()
    for _, key, arguments in places():
        with suppress(ConfigError):
            config.load(*arguments("true"))
            accepted.add(key)
    switches = {"embedded", "isolate_topics", "tls", "verify", "sparkplug_rebirth", "inspect_glitches"}
    assert accepted == switches
    assert "[mqtt] port = true is not a number" in config.error("[mqtt]\nport = true")


@pytest.mark.parametrize(
    "form",
    [
        '"S"',
        '["S"]',
        '[["S"]]',
        '{ a = "S" }',
        "S",
        '"S',
        '"S\\q"',
        '"S\\u0000"',
        '"S\\né"',
        '"x://u:S@h/?S"',
    ],
)
def test_no_secret_is_shown_whatever_key_it_is_under(config, form):
    errors = []
    for table, _, arguments in places():
        if table in ("mqtt", "influx", "notify") or "://" in form:
            try:
                config.load(*arguments(form.replace("S", SECRET)))
            except ConfigError as error:
                errors.append(str(error))
    assert errors
    assert [error for error in errors if SECRET in error] == []


@pytest.mark.parametrize(
    "top",
    ["S==", 'token = "S"', '[mqtt]\npasswd = "S"', 'notify = ["S"]', '[[influx]]\ntoken = "S"', 'mqtt = "S"'],
)
def test_no_misplaced_secret_is_shown(config, top):
    assert SECRET not in config.error(top.replace("S", SECRET))


def test_a_secret_that_is_a_number_is_not_shown(config):
    assert "48151623" not in config.error('[mqtt]\nusername = "a"\npassword = 48151623')


VALUES = st.recursive(
    st.one_of(st.integers(), st.floats(), st.booleans(), st.text(max_size=8), st.just("1e999 mm")),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
).map(lambda value: json.dumps(value, ensure_ascii=False).replace("NaN", "nan").replace("Infinity", "inf"))


@given(VALUES | st.sampled_from(["{}", "{ a = 1 }", "[{}]", "2026-01-01", "9" * 400]), st.randoms())
def test_any_value_loads_or_is_explained(config, value, random):
    for _, _, arguments in random.sample(list(places()), 4):
        try:
            outcome = config.load(*arguments(value)).site
        except ConfigError as error:
            outcome = str(error).partition(": ")[0]
        assert outcome in ("lab", str(config.path))
