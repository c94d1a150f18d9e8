"""Settings from the environment, such as SHM_INFLUX__TOKEN."""

from typing import Any

from pydantic import ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from shm_agent.common.errors import ConfigError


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


def read_environment() -> dict[str, Any]:
    try:
        return _Environment().model_dump(exclude_defaults=True)
    except (SettingsError, ValidationError):
        raise ConfigError(
            "an SHM_ environment variable names a whole section; name one key, as in SHM_INFLUX__TOKEN"
        ) from None
