"""`shm-agent init`, the sample config, and the page that lists the keys."""

import re
from pathlib import Path

import pytest

from shm_agent.common.errors import ConfigError
from shm_agent.settings import load_settings
from shm_agent.settings.keys import keys_at
from shm_agent.settings.template import write_template
from tests.agents import command

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "config/agent.toml"


@pytest.mark.parametrize("flag", [[], ["--config"]])
def test_init_writes_the_sample_config(tmp_path, flag):
    path = tmp_path / "new" / "site.toml"
    assert command("init", *flag, path).returncode == 0
    assert path.read_bytes() == SAMPLE.read_bytes()
    assert [member.id for member in load_settings(path).members] == ["L1-north"]


def test_nothing_is_overwritten(tmp_path):
    (mine := tmp_path / "agent.toml").write_text("mine")
    (link := tmp_path / "link").symlink_to(tmp_path / "absent")
    for path, words in ((mine, "exists"), (link, "exists"), (tmp_path, "folder"), (mine / "x", "cannot be")):
        with pytest.raises(ConfigError, match=words):
            write_template(path)
    assert mine.read_text() == "mine"
    assert not link.exists()


def test_the_commented_keys_load(tmp_path):
    (path := tmp_path / "agent.toml").write_text(re.sub(r"(?m)^#(?=\S)", "", SAMPLE.read_text()))
    settings = load_settings(path)
    assert [member.kind for member in settings.members] == ["brace", "panel"]
    assert (settings.influx.bucket, settings.web.port, len(settings.notify.urls)) == ("shm", 8080, 1)


@pytest.mark.parametrize("table", [(), ("mqtt",), ("influx",), ("notify",), ("web",)])
def test_every_key_is_documented(table):
    page = (ROOT / "docs/reference/configuration.md").read_text()
    assert [key for key in keys_at(table) if not re.search(rf"`\[*{key}\]*`", page)] == []
