"""Settings from the environment, such as SHM_INFLUX__TOKEN."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from shm_agent.common.errors import ConfigError
from shm_agent.settings.keys import Location
from shm_agent.settings.messages import printable

_TABLES = ("mqtt", "influx", "notify", "web", "defaults")


class _Environment(BaseSettings):
    """Values stay text here. They are checked with the rest of the config."""

    model_config = SettingsConfigDict(env_prefix="SHM_", env_nested_delimiter="__", env_ignore_empty=True)

    site: str | None = None
    state_dir: str | None = None
    commit_interval: str | None = None
    waveform_cap: str | None = None
    mqtt: dict[str, str] = {}
    influx: dict[str, str] = {}
    notify: dict[str, str] = {}
    web: dict[str, str] = {}
    defaults: dict[str, str] = {}


def read_environment() -> Iterator[tuple[Location, Any, str]]:
    """Each value, with its place in the config and the name of its variable."""
    for name, text in os.environ.items():
        if text and name.upper().startswith("SHM_"):
            _check_name(name)
    for name, found in EnvSettingsSource(_Environment)().items():
        values = {(name, key): found[key] for key in found} if name in _TABLES else {(name,): found}
        for location, value in values.items():
            if location in (("notify", "urls"), ("defaults", "range")) and value.startswith("["):
                with suppress(ValueError, RecursionError):
                    value = json.loads(value)
            yield location, value, f"SHM_{'__'.join(location).upper()}"


def _check_name(name: str) -> None:
    """Other programs use the prefix too, so only a name in our own style is held to our keys."""
    table, *keys = name.lower().removeprefix("shm_").split("__")
    if (table in _TABLES and len(keys) != 1) or (table not in _TABLES and (keys or table == "members")):
        raise ConfigError(
            f"the environment variable {printable(name)} names no key; write SHM_TABLE__KEY, as in "
            f"SHM_INFLUX__TOKEN, with one of the tables {', '.join(_TABLES)}"
        )
