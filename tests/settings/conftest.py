import os

import pytest

from shm_agent.common.errors import ConfigError
from shm_agent.settings import load_settings

MEMBER = """
[[members]]
id = "L1-north"
topic = "sensors/L1-north"
unit = "mm"
model = "brb-saxey"
yield_length = "3800 mm"
yield_strain = 0.0015
"""


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("SHM_") or name == "CREDENTIALS_DIRECTORY":
            monkeypatch.delenv(name)


class Config:
    """A sound config with `top` above its one member and `member` below it, after any `swap` of text."""

    def __init__(self, path):
        self.path = path

    def write(self, top="", member="", swap=("", ""), encoding="utf-8"):
        self.path.write_bytes(f'site = "lab"\n{top}\n{MEMBER}{member}\n'.replace(*swap).encode(encoding))
        return self.path

    def load(self, *parts, **named):
        return load_settings(self.write(*parts, **named))

    def error(self, *parts, **named):
        with pytest.raises(ConfigError) as caught:
            self.load(*parts, **named)
        return str(caught.value)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return Config(tmp_path_factory.mktemp("config") / "agent.toml")
